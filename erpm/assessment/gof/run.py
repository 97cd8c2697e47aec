"""From a request for checks to their values in observed and simulated partitions."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from erpm.assessment.gof.checks import Batch, BlockSet, Check, CheckedStatistic, term_checks
from erpm.assessment.gof.defaults import default_checks
from erpm.assessment.gof.functions import UserFunction
from erpm.assessment.gof.result import GoodnessOfFit
from erpm.assessment.gof.spread import spread_advice, spread_checks
from erpm.data.layout import Layout
from erpm.engine.completions import drawn_completion
from erpm.errors import ERPMError
from erpm.fitted import FittedModel, Model
from erpm.report.facts import cautions
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, kernel_seed, resolve_seed, stream
from erpm.runtime.settings import whole_number
from erpm.simulation import fitted_sampler

FEWEST_DRAWS = 19  # with fewer, no p-value reaches 0.05
MOST_FIGURES = 100_000_000  # statistics times draws, at 8 bytes each
_BATCH_LABELS = 500_000


def _splits(by: Any, model: Model) -> list[str]:
    """Read `by` as some of "block" and "wave", in that order."""
    block = model.design.layout.blocks[0]
    options = model.specification.options
    present = {"block": (block.by_name, options["by"])}
    present["wave"] = block.wave_name, options["wave"]
    columns = {kind: column for kind, (name, column) in present.items() if name is not None}
    words = {kind: kind for kind in columns} | {column: kind for kind, column in columns.items()}
    wanted = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    for word in wanted:
        if not isinstance(word, str | int) or word not in words:
            known = f"one or a list of {', '.join(map(repr, words))}"
            known = known if words else "left out, as the model has neither wave= nor by="
            raise ERPMError(f"by must be {known}; it cannot be {word!r}.")
    return [kind for kind in columns if kind in {words[word] for word in wanted}]


def _parts(layout: Layout, splits: Sequence[str]) -> list[BlockSet]:
    blocks = layout.modelled_blocks
    members: dict[tuple[str, ...], list[int]] = {}
    for number, block in sorted(enumerate(blocks), key=lambda b: b[1].step * (splits == ["wave"])):
        names = {"block": block.by_name, "wave": block.wave_name}
        members.setdefault(tuple(str(names[kind]) for kind in splits), []).append(number)
    return [BlockSet(key, layout, own, [blocks[k] for k in own]) for key, own in members.items()]


def _requests(formula: Any) -> list[tuple[str | None, Any]]:
    if isinstance(formula, Mapping):
        requests: list[tuple[str | None, Any]] = [(str(k), item) for k, item in formula.items()]
    else:
        listed = formula if isinstance(formula, list | tuple) else [formula]
        requests = [(None, item) for item in listed]
    if not requests or not all(i is None or isinstance(i, str) or callable(i) for _, i in requests):
        hint = " To set the number of draws, write nsim=." if isinstance(formula, int) else ""
        raise ERPMError(
            "formula must be terms as text, a function of the labels, a list or dict of those, "
            f"or None for the default checks, not {formula!r:.60}.{hint}"
        )
    return requests


def _tell_apart(statistics: Sequence[CheckedStatistic]) -> list[CheckedStatistic]:
    """Drop a statistic that was asked for twice, and number different ones that share a name."""
    kept: list[CheckedStatistic] = []
    namesakes: dict[tuple[tuple[str, ...], str], list[CheckedStatistic]] = {}
    for one in statistics:
        others = namesakes.setdefault((one.part, one.name), [])
        if not any(np.array_equal(one.values, other.values, equal_nan=True) for other in others):
            others.append(one)
            suffix = f" ({len(others)})" if len(others) > 1 else ""
            kept.append(replace(one, name=one.name + suffix, check=one.check + suffix))
    return kept


def _function_title(function: Any, taken: Counter[str]) -> str:
    name = getattr(getattr(function, "func", function), "__name__", "<lambda>")
    name = name.replace("<lambda>", "function")
    taken[name] += 1
    return name if taken[name] == 1 else f"{name} {taken[name]}"


def goodness_of_fit(
    fitted: FittedModel,
    formula: Any = None,
    nsim: int = 1000,
    *,
    by: Any = None,
    seed: Seed = None,
    n_jobs: int = -1,
    progress: ProgressOption = "auto",
    depth: int = 0,
    draw: Callable[[int, np.random.Generator], Iterator[tuple[Ints, Floats]]] | None = None,
    notes: Sequence[str] | None = None,
) -> GoodnessOfFit:
    """Run the checks of `results.gof`. Formulas read the scope `depth` frames above the caller.

    A posterior passes its own way to `draw` batches, and `notes` in place of those of the fit.
    """
    model, design, fit = fitted.model, fitted.design, fitted.fit
    nsim = whole_number("nsim", nsim, FEWEST_DRAWS)
    seed = kernel_seed(stream(fit.seed, "gof")) if seed is None else resolve_seed(seed)
    splits = _splits(by, model)
    parts = _parts(design.layout, splits)

    checks: dict[Check, bool] = {}  # whether each was asked for by name
    titles: Counter[str] = Counter()
    skipped: list[str] = []
    for title, request in _requests(formula):
        if request is None:
            own = term_checks(design) if splits else []  # parameters may differ between the parts
            checks |= dict.fromkeys([*own, *default_checks(design)], False)
            if not splits:
                spread, skipped = spread_checks(model.compiled, fit.free, nsim)
                checks |= dict.fromkeys(spread, False)
        elif isinstance(request, str):
            auxiliary = model.specification.auxiliary(request, depth=depth + 1)
            checks |= dict.fromkeys(term_checks(auxiliary, title), True)
        else:
            checks[UserFunction(request, title or _function_title(request, titles))] = True

    notes = [*(cautions(fitted) if notes is None else notes), *skipped]
    if design.layout.unknown is not None:
        notes.append("The unknown groups were drawn from the model, once, to complete the data.")
    if fit.random is not None:
        notes.append("Each block was simulated with its own estimated coefficients.")
    observed = Batch(drawn_completion(model.compiled, fit.params, stream(seed, "completion"))[None])
    measured = {check: [[found] for found in check.measure(observed, parts)] for check in checks}
    width = sum(
        len(check.statistics(found, part))
        for check in checks
        for found, part in zip(measured[check], parts, strict=True)
    )
    if width * nsim > MOST_FIGURES:
        raise ERPMError(
            f"{width:,} statistics in {nsim:,} draws are past the limit of {MOST_FIGURES:,} "
            "figures. Lower nsim, or ask for fewer checks."
        )
    modelled = [model.compiled.statistics(observed.labels)]
    step = max(_BATCH_LABELS // design.layout.n_rows, 1)
    with Progress("Simulating", progress) as bar:
        if draw is None:
            sampler, on_draws = fitted_sampler(fitted, stream(seed, "draws"), n_jobs, bar)
            batches, notes = sampler.batches(nsim), notes + on_draws
        else:
            batches = draw(nsim, stream(seed, "draws"))
        for labels, sums in batches:
            modelled.append(np.array(sums[:, : len(fit.free)]))
            for start in range(0, len(labels), step):
                batch = Batch(labels[start : start + step])
                for check, parts_so_far in measured.items():
                    for earlier, found in zip(
                        parts_so_far, check.measure(batch, parts), strict=True
                    ):
                        earlier.append(found)

    statistics = [
        one
        for number, part in enumerate(parts)
        for check, requested in checks.items()
        for one in check.statistics(measured[check][number], part)
        if requested or (one.varies and not np.isnan(one.values[0]))
    ]
    if not statistics:
        raise ERPMError(
            "No statistic of these checks varies among the allowed partitions. Name others in a "
            "formula or a function."
        )
    if fit.clusters is None:
        notes += spread_advice(statistics, fitted)
    return GoodnessOfFit(
        _tell_apart(statistics),
        np.concatenate(modelled)[:, fit.free],
        splits=splits,
        formula=design.formula,
        notes=notes,
        seed=seed,
        converged=fit.converged or draw is not None,
    )

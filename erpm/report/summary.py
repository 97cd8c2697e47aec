"""The summary of one fit."""

import math
from collections.abc import Iterable
from typing import Literal

from erpm.errors import ERPMError
from erpm.fitted import FittedModel
from erpm.report.coefficients import coefficient_table
from erpm.report.facts import (
    cautions,
    data_counts,
    estimation_facts,
    format_likelihood,
    likelihood_figures,
    wave_order_notes,
)
from erpm.report.numbers import format_count, format_fixed, format_number
from erpm.report.table import Summary
from erpm.runtime.settings import number_between


def _bounds(pairs: Iterable[tuple[int, int, int]]) -> str:
    """Describe inclusive limits, given as (least, most, actors) for each partition."""
    leasts, mosts, actors = zip(*pairs, strict=True)
    least, most = max(leasts), max(mosts)
    if mosts == actors:
        return "any" if least == 1 else f"{least} or more"
    return str(least) if least == most else f"{least} to {most}"


def support_facts(fitted: FittedModel) -> dict[str, str]:
    layout = fitted.design.layout
    if layout.strata is not None:
        column = str(fitted.model.specification.options["fix_counts"])
        return {"Sizes allowed": "as observed", "Counts fixed by": column}
    blocks = [(block.limits, block.size) for block in layout.modelled_blocks]
    if blocks[0][0].sizes is not None:
        return {"Sizes allowed": "as observed"}
    facts = {"Sizes allowed": _bounds((b.min_size, b.max_size, n) for b, n in blocks)}
    if any(b.min_groups > -(-n // b.max_size) or b.max_groups < n // b.min_size for b, n in blocks):
        facts["Groups allowed"] = _bounds((b.min_groups, b.max_groups, n) for b, n in blocks)
    return facts


def summarize(
    fitted: FittedModel,
    alpha: float = 0.05,
    *,
    exponentiate: bool = False,
    llf: bool | Literal["auto"] = "auto",
) -> Summary:
    """Describe a fit, with intervals that miss the truth with probability `alpha`."""
    alpha = number_between("alpha", alpha, 0, 1)
    design, fit = fitted.design, fitted.fit
    if not (isinstance(llf, bool) or (isinstance(llf, str) and llf == "auto")):
        raise ERPMError(f"llf must be True, False or 'auto', not {llf!r:.40}.")
    figures, unavailable = likelihood_figures(fitted, llf)
    error = figures.pop("MC error")
    likelihood = {name: format_likelihood(value) for name, value in figures.items()}
    if error > 0:
        likelihood["Log-likelihood"] += f" (MC err {format_number(error, 2)})"
    facts = {
        "Formula": " ".join(design.formula.split()),
        **data_counts(fitted),
        **support_facts(fitted),
        "Method": fit.method,
        **{key: text for key, text in estimation_facts(fitted).items() if text != fit.method},
        "Converged": "yes" if fit.converged else "NO",
        **(likelihood if fitted.has_likelihood and llf else {}),
    }
    if fit.method not in ("exact", "pseudo"):
        largest = fitted.labelled(fit.convergence_ratios).abs().max()
        facts["Max. conv. ratio"] = format_fixed(largest) or "n/a"
    if math.isfinite(fit.df_resid):
        facts["Df of t tests"] = format_count(fit.df_resid)
    if fit.method != "exact":
        facts["Seed"] = fit.seed
    notes = cautions(fitted) + unavailable
    notes += wave_order_notes(fitted.model)
    history = sorted({block.step for block in design.layout.blocks if not block.modelled})
    if history:
        waves = "wave serves" if len(history) == 1 else f"{len(history)} waves serve"
        notes.append(f"The first {waves} only as history.")
    table = coefficient_table(fitted.coefficients(alpha), alpha, exponentiate=exponentiate)
    return Summary("Exponential Random Partition Model", facts, [table], notes)

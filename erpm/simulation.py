"""Simulated partitions, as users ask for them and get them."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.labels import internal_labels
from erpm.data.layout import Layout
from erpm.data.limits import describe_block
from erpm.engine.chains import WORK_PER_PROPOSAL
from erpm.engine.compiled import CompiledModel
from erpm.engine.forward import sequence_batches
from erpm.engine.past import looks_back
from erpm.engine.sampling import PartitionDrawer, Sampling, end_to_end, read_chains
from erpm.errors import ConvergenceWarning, DataError, DegeneracyWarning, ERPMError, warn
from erpm.estimation.advice import distant_evidence
from erpm.estimation.fit import Fit
from erpm.fitted import FittedModel
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import effective_size, split_rhat
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, stream
from erpm.runtime.settings import one_of, whole_number
from erpm.runtime.threads import count_threads

__all__ = ["Simulation"]

MOST_BYTES = 2**31
_WORK_PER_DRAW = 8e4, 12  # in proposals, outright or for each actor: 6 seconds for 1,000 draws
_NOTED_INDEPENDENCE = 0.5


class Simulation:
    """Partitions drawn from a model, as `ERPM.simulate` returns them.

    Attributes
    ----------
    labels : ndarray or None
        One row for each draw, with a group number for each row of the data that the model kept.
        Numbers start from 0 in each wave and block. Waves that serve only as history keep their
        observed groups. None if ``keep_labels=False``.
    statistics : DataFrame
        The model's statistics for each draw. The draws of one chain follow those of the last.
    acceptance : Series
        For each kind of move, the share of proposals that changed the partition. Empty where the
        draws are independent.
    method : str
        ``"exact"`` or ``"mcmc"``.
    seed : int
        The seed that reproduces these draws.
    """

    def __init__(
        self,
        labels: Ints | None,
        statistics: pd.DataFrame,
        acceptance: pd.Series,
        method: str,
        seed: int,
        by_chain: Floats | None,
    ) -> None:
        self.labels, self.statistics, self.acceptance = labels, statistics, acceptance
        self.method, self.seed, self._by_chain = method, seed, by_chain

    @cached_property
    def ess(self) -> pd.Series:
        """The effective sample size of each statistic."""
        count = len(self.statistics)
        sizes = count if self._by_chain is None else effective_size(self._by_chain).clip(max=count)
        return pd.Series(sizes, self.statistics.columns, float, name="ess")

    @cached_property
    def rhat(self) -> pd.Series:
        """The split R-hat of each statistic, which is near 1 where the chains agree."""
        draws = self.statistics.to_numpy()[None] if self._by_chain is None else self._by_chain
        return pd.Series(split_rhat(draws), self.statistics.columns, name="rhat")

    def __repr__(self) -> str:
        return f"<Simulation: {len(self.statistics):,} draws by {self.method}, seed {self.seed}>"


def statistics_by_chain(simulation: Simulation) -> Floats | None:
    """Chains by draws by statistics; None where the draws are independent."""
    return simulation._by_chain


def draw_batches(
    compiled: CompiledModel,
    theta: Floats,
    nsim: int,
    *,
    seed: int,
    n_jobs: int,
    progress: ProgressOption,
) -> Iterator[tuple[Ints, Floats]]:
    """Batches of nearly independent draws, with labels in layout order, and their statistics."""
    with Progress("Simulating", progress) as bar:
        options, rng = Sampling(n_jobs=n_jobs), stream(seed, "draws")
        yield from PartitionDrawer(compiled, theta, options, rng, bar).batches(nsim)


def simulate_fit(fitted: FittedModel, nsim: int, seed: Seed, **options: Any) -> Simulation:
    """`simulate` at the estimates, with the fit's settings where `options` have none."""
    options = {"n_jobs": fitted.n_jobs, "progress": fitted.progress} | options
    law, seed = fitted.law(), fitted.seed_or(seed)
    warn_of_verdict(fitted.fit)
    drawn = simulate(*law, nsim, seed, is_judged=fitted.fit.is_judged, **options)
    count = len(fitted.fit.params)  # any later columns stand for random effects
    drawn.statistics = drawn.statistics.iloc[:, :count]
    if drawn._by_chain is not None:
        drawn._by_chain = drawn._by_chain[..., :count]
    return drawn


def warn_of_verdict(fit: Fit) -> None:
    """Repeat, where a fit is simulated from, what its own warning said."""
    if fit.degenerate:
        warn(
            "This fit is degenerate, so what is simulated from it says little about the data. Its "
            "summary gives the remedy.",
            DegeneracyWarning,
        )
    elif not fit.converged:
        warn(
            "This fit did not converge, so what is simulated from it is unreliable. Its summary "
            "gives the remedy.",
            ConvergenceWarning,
        )


def _warn_of_mode(sampler: PartitionDrawer, statistics: Floats) -> list[str]:
    mode = sampler.distant_mode(statistics)
    if mode is None:
        return []
    note = (
        "The model is degenerate at these parameters, and the draws show only a part of it. "
        f"{distant_evidence(mode.origin)} Simulate from a fit with taper=True, or give pair terms "
        "diminishing returns with lam=3."
    )
    warn(note, DegeneracyWarning)
    return [note]


def fitted_sampler(
    fitted: FittedModel, rng: np.random.Generator, n_jobs: int, progress: Progress
) -> tuple[PartitionDrawer, list[str]]:
    """For figures that need many draws from a fit in a bounded work; and notes on those draws."""
    warn_of_verdict(fitted.fit)
    work = WORK_PER_PROPOSAL * max(_WORK_PER_DRAW[0], _WORK_PER_DRAW[1] * fitted.nobs)
    options = Sampling(n_jobs=n_jobs, work_per_draw=work)
    sampler = PartitionDrawer(*fitted.law(), options, rng, progress)
    notes = [] if fitted.fit.is_judged else _warn_of_mode(sampler, np.zeros((0, 0, 0)))
    if sampler.independence < _NOTED_INDEPENDENCE:
        notes.append(
            f"The chains are slow, so about {1 / sampler.independence:.0f} draws are worth one "
            "independent draw. Raise nsim for steadier figures."
        )
    return sampler, notes


def _read_sampling(
    layout: Layout, method: str, start: Any, burnin: Any, thin: Any, chains: int, n_jobs: int
) -> Sampling:
    """Check the options of `simulate`."""

    def sweeps(name: str, value: Any, minimum: int) -> int | None:
        if isinstance(value, str) and value == "auto":
            return None
        count = whole_number(f"{name} (unless it is 'auto')", value, minimum)
        if count > 10**9:
            raise ERPMError(f"{name} counts sweeps of all actors, and is limited to a billion.")
        return count

    return Sampling(
        one_of("method", method, ("auto", "exact", "mcmc")),
        None if start is None else _read_start(layout, start),
        sweeps("burnin", burnin, 0),
        sweeps("thin", thin, 1),
        read_chains(chains),
        count_threads(n_jobs),
    )


def _read_start(layout: Layout, start: Any) -> Ints:
    labels = internal_labels(layout, start)
    for block in layout.blocks:
        if not block.modelled and layout.groups is not None:
            labels[block.rows] = layout.groups[block.rows]
        elif block.modelled and not block.limits.allow(np.bincount(labels[block.rows])):
            sizes = np.bincount(labels[block.rows])
            raise DataError(
                f"start has {len(sizes)} groups of sizes {sizes.min()} to {sizes.max()}, which the "
                "model's limits do not allow. Pass a partition within them, or leave start out."
            )
        elif block.modelled and not layout.allows(block, labels[block.rows]):
            raise DataError(
                f"The groups in start{describe_block(block)} do not have the observed counts of "
                "each level, which fix_counts keeps. Exchange only actors of one level, or leave "
                "start out."
            )
    return labels


def _check_memory(nsim: int, n_rows: int, n_columns: int, keep_labels: bool) -> None:
    for what, needed, remedy in (
        (
            "labels",
            4 * nsim * n_rows if keep_labels else 0,
            "Pass keep_labels=False, or lower nsim.",
        ),
        ("statistics", 8 * nsim * n_columns, "Lower nsim."),
    ):
        if needed > MOST_BYTES:
            raise ERPMError(
                f"The {what} of {nsim:,} draws would take {needed / 2**30:,.1f} GiB, and the limit "
                f"is {MOST_BYTES // 2**30} GiB. {remedy}"
            )


def _collect(
    batches: Iterable[tuple[Ints, Floats]], keep_labels: bool
) -> tuple[Ints | None, Floats]:
    kept = [(labels if keep_labels else None, statistics) for labels, statistics in batches]
    labels, statistics = zip(*kept, strict=True)
    return np.concatenate(labels) if keep_labels else None, np.concatenate(statistics)


def simulate(
    compiled: CompiledModel,
    theta: Floats,
    nsim: int,
    seed: int,
    /,
    *,
    is_judged: bool,
    n_jobs: int,
    progress: ProgressOption,
    method: str = "auto",
    start: Any = None,
    burnin: Any = "auto",
    thin: Any = "auto",
    chains: int = 4,
    keep_labels: bool = True,
    forward: bool = False,
) -> Simulation:
    """Takes the options of `ERPM.simulate` as the user gave them."""
    design, rng, nsim = compiled.design, stream(seed, "simulate"), whole_number("nsim", nsim)
    options = _read_sampling(design.layout, method, start, burnin, thin, chains, n_jobs)
    layout = design.layout
    _check_memory(nsim, layout.n_rows, len(theta), keep_labels)
    by_chain, acceptance = None, {}
    with Progress("Simulating", progress) as bar:
        # With no observed groups, the only past that there can be is a simulated one.
        if (forward or layout.groups is None) and any(map(looks_back, design.columns)):
            if options.start is not None or options.thin is not None:
                raise ERPMError("Simulated sequences are independent, so leave out start and thin.")
            if compiled.taper is not None:
                raise ERPMError(
                    "A taper holds the sum over all waves near the observed one, so its waves "
                    "cannot be drawn one after another. Leave out forward=True."
                )
            method = "exact" if options.method == "exact" else "mcmc"
            batches = sequence_batches(design, theta, nsim, options, rng, bar)
            labels, statistics = _collect(batches, keep_labels)
        else:
            sampler = PartitionDrawer(compiled, theta, options, rng, bar)
            labels, drawn = sampler.draw(nsim, keep_labels)
            labels = None if labels is None else end_to_end(labels, nsim)
            method, statistics = sampler.method, end_to_end(drawn, nsim)
            if not is_judged:
                _warn_of_mode(sampler, drawn)
            if sampler.chains is not None:
                by_chain = drawn
                acceptance = {move: rates[1] for move, rates in sampler.chains.acceptance.items()}
    if labels is not None and (np.diff(layout.positions) < 0).any():
        labels = labels[:, np.argsort(layout.positions)]
    table = pd.DataFrame(statistics, columns=design.names)
    rates = pd.Series(acceptance, dtype=float, name="acceptance")
    return Simulation(labels, table, rates, method, seed, by_chain)

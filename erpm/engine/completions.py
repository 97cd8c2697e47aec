"""Completions: the partitions that agree with every known group, where some are unknown."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from erpm.data.layout import Limits
from erpm.data.unknown import known_groups
from erpm.engine.chains import WORK_PER_PROPOSAL, Budget, OutOfWorkError, Run
from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import completion_cost, completion_model, exact_cost
from erpm.engine.exact.sizes import log_factorials
from erpm.engine.guides import find_guides
from erpm.engine.sampling import prefers_exact
from erpm.engine.starts import usual_starts
from erpm.engine.taper import Taper
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import autocorrelation_time
from erpm.runtime.seeds import kernel_seed
from erpm.runtime.threads import run_tasks
from erpm.terms.design import Design
from erpm_ext.completions import Completer
from erpm_ext.stop import Stop

_MOST_GUIDES = 200  # of one actor; counting more would cost more than it saves
_SETTLED_LENGTH = 20  # a run this many autocorrelation times long estimates that time well enough
_WARM_UP_DRAWS = 128
_MEAN_DRAWS = 100  # of each chain; their noise widens a robust error by well under one percent
_MOST_WARM_UP_WORK = 4e9
_NEGLIGIBLE_LOG = 40  # counts by the number of groups have one peak; so far past it, they add 0


def completed(design: Design, labels: Ints | None = None) -> CompiledModel:
    """The model of a data set in which one completion was observed: by default, the layout's."""
    groups = design.layout.groups if labels is None else labels
    layout = replace(design.layout, groups=groups, unknown=None)
    return CompiledModel(replace(design, layout=layout))


def prefers_exact_sums(compiled: CompiledModel, evaluations: float) -> bool:
    """As `prefers_exact`, but counting any sums over completions too."""
    design = compiled.design
    extra = 0.0 if design.layout.unknown is None else completion_cost(design)
    return extra < math.inf and prefers_exact(
        compiled, evaluations * (1 + extra / exact_cost(design))
    )


def drawn_completion(compiled: CompiledModel, theta: Floats, rng: np.random.Generator) -> Ints:
    """The observed partition, with any unknown groups drawn from the model."""
    layout = compiled.design.layout
    assert layout.groups is not None
    if layout.unknown is None:
        return layout.groups
    chains = Completions(compiled, np.tile(layout.groups, (2, 1)), rng, Budget())
    chains.warm_up(theta)
    return chains.labels[0]


def expected_block_statistics(
    compiled: CompiledModel, theta: Floats, exact: bool, rng: np.random.Generator, budget: Budget
) -> Floats:
    """The mean statistics of each modelled block, over its completions."""
    if exact:
        blocks = completion_model(compiled, deadline=budget.deadline).by_block()
        return np.array([block.moments(theta)[1] for block in blocks])
    chains = Completions(compiled, usual_starts(compiled.design.layout, 4, rng), rng, budget)
    chains.run(theta, _MEAN_DRAWS, thin=chains.warm_up(theta))
    return chains.block_means


def _guides(compiled: CompiledModel, rows: Ints) -> tuple[Ints, Ints, Ints]:
    """For each of some rows, the stretch of a list that holds its guides from all terms."""
    n_rows, guides = compiled.design.layout.n_rows, find_guides(compiled)
    lists, counts = [np.zeros(0, dtype=int)], np.zeros(n_rows, dtype=int)
    for row in rows:
        for guide in guides:
            own = guide.targets[guide.begin[row] : guide.end[row]]
            if len(own) <= _MOST_GUIDES:
                lists.append(own[own != row])
                counts[row] += len(lists[-1])
    ends = np.cumsum(counts)
    return (
        (ends - counts).astype(np.intc),
        ends.astype(np.intc),
        np.concatenate(lists, dtype=np.intc),
    )


class Completions:
    """Chains over completions, used like `Chains`. A sweep has a proposal for each unknown row."""

    taper: Taper | None = None  # they take none

    def __init__(
        self, compiled: CompiledModel, starts: Ints, rng: np.random.Generator, budget: Budget
    ) -> None:
        layout = compiled.design.layout
        assert layout.unknown is not None
        self.compiled, self.budget, self._rng = compiled, budget, rng
        self.labels = np.array(starts, dtype=np.intc, order="C")
        rows = np.flatnonzero(layout.unknown).astype(np.intc)
        blocks = [
            [
                *(index, block.start, block.stop, block.limits.min_size, block.limits.max_size),
                *(block.limits.min_groups, block.limits.max_groups),
                *np.searchsorted(rows, [block.start, block.stop]),
            ]
            for index, block in enumerate(layout.blocks)
            if block.modelled
        ]
        arguments = compiled.kernels, np.array(blocks, np.intc), rows, *_guides(compiled, rows)
        self._runners = [Completer(*arguments) for _ in self.labels]
        self.work_per_sweep = float(WORK_PER_PROPOSAL * len(rows))
        # The mean statistics of each modelled block, in the last run.
        self.block_means = np.zeros((len(blocks), len(compiled.design.columns)))

    def __len__(self) -> int:
        return len(self.labels)

    def fork(self, starts: Ints) -> "Completions":
        """Other chains, which spend from the same budget."""
        return Completions(self.compiled, starts, self._rng, self.budget)

    def run(self, theta: Floats, draws: int, *, burnin: int = 0, thin: int = 1) -> Run:
        """Take draws from each chain. Raises `OutOfWorkError` or `OutOfTimeError` if cut short."""
        sweeps = len(self) * (burnin + draws * thin)
        if sweeps * self.work_per_sweep > self.budget.work:
            raise OutOfWorkError("The chains used up the work allowed.")
        statistics = np.zeros((len(self), draws, len(theta)))
        sums, padded = np.zeros((len(self), *self.block_means.shape)), np.append(theta, 0.0)

        def task(chain: int, seed: int, stop: Stop) -> int:
            return self._runners[chain].sample(
                padded, self.labels[chain], seed, stop, burnin, thin, statistics[chain], sums[chain]
            )

        tasks = [partial(task, chain, kernel_seed(self._rng)) for chain in range(len(self))]
        n_jobs = 1 if self.compiled.calls_python else self.budget.n_jobs
        work = sum(run_tasks(tasks, n_jobs, deadline=self.budget.deadline))
        self.budget.work -= work
        self.budget.spent += work
        self.work_per_sweep = max(work / max(sweeps, 1), 1.0)
        self.block_means = sums.mean(axis=0) / max(draws, 1)
        return Run(statistics, None)

    def advance(self, theta: Floats, sweeps: int, stop: Stop) -> Floats:
        """Move the first chain on the calling thread, and return the statistics that it reaches."""
        statistics, sums = np.zeros((1, len(theta))), np.zeros(self.block_means.shape)
        seed, labels = kernel_seed(self._rng), self.labels[0]
        self._runners[0].sample(
            np.append(theta, 0.0), labels, seed, stop, 0, sweeps, statistics, sums
        )
        return statistics[0]

    def warm_up(self, theta: Floats) -> int:
        """Run until the chains have settled, and return the sweeps for each effective draw."""
        thin = 1
        while True:
            draws = self.run(theta, _WARM_UP_DRAWS, burnin=32 * thin, thin=thin).statistics
            time = thin * float(autocorrelation_time(draws).max(initial=1.0))
            sweeps = _WARM_UP_DRAWS * thin
            work = sweeps * len(self) * self.work_per_sweep
            if sweeps >= _SETTLED_LENGTH * time or work > _MOST_WARM_UP_WORK:
                break
            thin *= 2
        if (draws[:, -1, theta == -np.inf] > 1e-9).any():
            raise ERPMError(
                "No places were found for the actors of unknown group that avoid everything that "
                "the parameters at -inf forbid. Give those parameters finite values."
            )
        return math.ceil(time)


def log_count(design: Design) -> float:
    """The log of the number of completions."""
    layout = design.layout
    assert layout.groups is not None
    assert layout.unknown is not None
    total = 0.0
    for block in layout.modelled_blocks:
        unknown = layout.unknown[block.rows]
        sizes = np.bincount(known_groups(layout.groups[block.rows], unknown)[~unknown])
        total += _log_count(sizes, int(unknown.sum()), block.limits) if unknown.any() else 0.0
    return total


def _log_count(sizes: Ints, n_unknown: int, limits: Limits) -> float:
    """Multiplies the groups' exponential generating functions, whose coefficients are in logs."""
    logs, added = log_factorials(n_unknown), np.arange(n_unknown + 1)

    def times_group(series: Floats, size: int) -> Floats:
        product = np.full(len(series), -np.inf)
        for more in added[(limits.min_size <= size + added) & (size + added <= limits.max_size)]:
            product[more:] = np.logaddexp(product[more:], series[: len(series) - more] - logs[more])
        return product

    series = np.where(added == 0, 0.0, -np.inf)
    for size in sizes:
        series = times_group(series, size)
    terms = []
    for opened in range(min(limits.max_groups - len(sizes), n_unknown // limits.min_size) + 1):
        if len(sizes) + opened >= limits.min_groups:
            terms.append(series[-1] - logs[opened])
            if terms[-1] < max(terms) - _NEGLIGIBLE_LOG:
                break
        series = times_group(series, 0)
    return float(np.logaddexp.reduce(terms) + logs[-1])

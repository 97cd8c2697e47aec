"""Draws from a model, by whichever engine suits it, in batches of bounded memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from erpm.engine.chains import WORK_PER_PROPOSAL, Budget, Chains
from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import exact_cost, exact_model
from erpm.engine.modes import Mode, survey_modes
from erpm.engine.plan import make_plan
from erpm.engine.starts import usual_starts
from erpm.engine.taper import log_weights
from erpm.engine.tuning import Warmed, burn_in, warm_up
from erpm.errors import ConvergenceWarning, ERPMError, warn
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import autocorrelation_time
from erpm.runtime.progress import Progress
from erpm.runtime.settings import whole_number

MOST_CHAINS = 256
_LABELS_PER_BATCH = 4_000_000
# Draws this many autocorrelation times apart have a correlation of about 0.05.
_THINNING = 1.5
LONGEST_TIME = 200  # sweeps for each effective draw; slower chains are treated as this slow
_WARM_UP_DRAWS = 250  # where work is limited, the warm-up gets that of so many draws
_WARM_UP_PROPOSALS, _WARM_UP_SWEEPS = 5e7, 1e4  # a warm-up may have the two together
_QUICK_SECONDS, _SECONDS_PER_ROW = 3.0, 0.01  # the larger is about what a fit by chains takes
_PYTHON_SLOWDOWN = 31  # of chains that call a term written in Python
_DRAWING_COST = 6  # of exact draws, in recursions


@dataclass(frozen=True)
class Sampling:
    """How to draw. A `burnin` or `thin` of None is chosen from the chains themselves."""

    method: str = "auto"
    start: Ints | None = None
    burnin: int | None = None
    thin: int | None = None
    chains: int = 4
    n_jobs: int = -1
    work_per_draw: float = math.inf  # with less than the thinning needs, draws are correlated


def read_chains(chains: object) -> int:
    count = whole_number("chains", chains)
    if count > MOST_CHAINS:
        raise ERPMError(f"chains is limited to {MOST_CHAINS}. Four are enough for most uses.")
    return count


def prefers_exact(compiled: CompiledModel, evaluations: float) -> bool:
    """Whether so many exact recursions are quick, or at least no slower than chains would be."""
    design = compiled.design
    chain_seconds = max(_QUICK_SECONDS, _SECONDS_PER_ROW * design.layout.n_modelled)
    chain_seconds *= _PYTHON_SLOWDOWN if compiled.calls_python else 1
    return evaluations * exact_cost(design) <= chain_seconds


def warm_up_work(n_rows: int) -> float:
    """The work after which a warm-up that has not settled gives up."""
    return WORK_PER_PROPOSAL * (_WARM_UP_PROPOSALS + _WARM_UP_SWEEPS * n_rows)


class PartitionDrawer:
    """Draws at fixed parameters. Chains are warmed up once, and carry on between calls."""

    def __init__(
        self,
        compiled: CompiledModel,
        theta: Floats,
        options: Sampling,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self._compiled, self._theta, self._rng, self._progress = compiled, theta, rng, progress
        wants_chains = (options.start, options.burnin, options.thin)
        self.method = options.method
        if self.method == "auto":
            free_choice = compiled.taper is None and all(one is None for one in wants_chains)
            self.method = (
                "exact" if free_choice and prefers_exact(compiled, _DRAWING_COST) else "mcmc"
            )
        self.chains: Chains | None = None
        self.thin = 0
        self.independence = 1.0  # the effective share of the draws, if work limits the thinning
        self._warmed: Warmed | None = None
        if self.method == "mcmc":
            self._start_chains(options)
        elif compiled.taper is not None:
            raise ERPMError("A tapered model has no exact draws. Use method='mcmc'.")
        elif any(setting is not None for setting in wants_chains):
            raise ERPMError(
                "Exact draws are independent, so start, burnin and thin have no meaning for them. "
                "Leave those out, or use method='mcmc'."
            )
        else:
            self._exact = exact_model(compiled, n_jobs=options.n_jobs)

    def _start_chains(self, options: Sampling) -> None:
        if options.start is None:
            starts = usual_starts(self._compiled.design.layout, options.chains, self._rng)
        else:
            starts = np.tile(options.start, (options.chains, 1))
        budget = Budget(options.n_jobs, on_progress=lambda _: self._progress.show(0, "warming up"))
        self.chains = chains = Chains(make_plan(self._compiled), starts, self._rng, budget)
        if options.burnin is not None:
            burn_in(chains, self._theta, options.burnin)
        self.thin = options.thin or 0
        if options.burnin is not None and self.thin:
            return
        # With a burn-in given, the warm-up only measures, on copies.
        measured = chains if options.burnin is None else chains.fork(chains.labels)
        work = min(warm_up_work(chains.n_rows), _WARM_UP_DRAWS * options.work_per_draw)
        self._warmed = warmed = warm_up(measured, self._theta, work, tune=measured is chains)
        wanted = math.ceil(_THINNING * min(warmed.sweeps_per_draw, LONGEST_TIME))
        affordable = max(options.work_per_draw / measured.work_per_sweep, 1)
        self.thin = self.thin or int(min(wanted, affordable))
        if options.work_per_draw < math.inf:
            self.independence = min(self.thin / warmed.sweeps_per_draw, 1.0)
        elif not warmed.settled:
            self._refuse_forbidden(self._compiled.statistics(measured.labels))
            warn(
                "The chains had not settled when their warm-up ended, so these draws may not "
                "represent the model. It may be degenerate at these parameters: set max_size, or "
                "give simulate() a longer burnin and thin.",
                ConvergenceWarning,
            )

    def distant_mode(self, statistics: Floats) -> Mode | None:
        """A mode that the chains miss, given their latest draws. Exact draws miss nothing."""
        if self.chains is None:
            return None
        chains = self.chains.fork(self.chains.labels)
        if self._warmed is not None:
            draws, time = self._warmed.draws, self._warmed.sweeps_per_draw
        elif statistics.shape[1] >= _WARM_UP_DRAWS:
            draws, time = statistics, self.thin * autocorrelation_time(statistics).max(initial=1)
        else:
            time, _, draws = warm_up(chains, self._theta, 0.0, tune=False, monitors=False)
        return survey_modes(chains, self._theta, draws, min(time, LONGEST_TIME), self._rng).distant

    def draw(
        self, nsim: int, keep_labels: bool, done: tuple[float, float] = (0.0, 1.0)
    ) -> tuple[Ints | None, Floats]:
        """Labels (if kept) and statistics, each as chains by draws, with at least `nsim` in all.

        `done` is the stretch of the progress bar that these draws cover.
        """
        if self.chains is None:
            labels, statistics = self._exact.sample(self._theta, nsim, self._rng, keep_labels)
            self._progress.show(done[1])
            return None if labels is None else labels[None], statistics[None]
        self.chains.budget.on_progress = lambda share: self._progress.show(
            done[0] + share * (done[1] - done[0])
        )
        each = -(-nsim // len(self.chains))
        draws = self.chains.run(self._theta, each, thin=self.thin, keep_labels=keep_labels)
        self._refuse_forbidden(draws.statistics)
        return draws.labels, draws.statistics

    def _refuse_forbidden(self, statistics: Floats) -> None:
        if (self._theta == -np.inf).any() and log_weights(statistics, self._theta).min() == -np.inf:
            raise ERPMError(
                "The chains found no partition that avoids everything that the parameters at -inf "
                "forbid. There may be none; if you know one, pass it as start=."
            )

    def batches(self, nsim: int) -> Iterator[tuple[Ints, Floats]]:
        """Exactly `nsim` draws with their labels, a batch at a time."""
        for first, count in batch_spans(nsim, self._compiled.design.layout.n_rows):
            labels, statistics = self.draw(count, True, (first / nsim, (first + count) / nsim))
            assert labels is not None
            yield end_to_end(labels, count), end_to_end(statistics, count)


def batch_spans(nsim: int, n_rows: int, labels: int = _LABELS_PER_BATCH) -> list[tuple[int, int]]:
    """The first draw and the number of draws of each batch."""
    size = max(labels // n_rows // Sampling.chains * Sampling.chains, Sampling.chains)
    return [(first, min(size, nsim - first)) for first in range(0, nsim, size)]


def end_to_end(draws: np.ndarray, count: int) -> np.ndarray:
    """The first `count` draws, one chain after another."""
    return draws.reshape(draws.shape[0] * draws.shape[1], draws.shape[2])[:count]

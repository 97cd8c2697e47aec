"""Several Markov chains on one model, run on threads."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from erpm.engine.plan import SamplerPlan
from erpm.engine.starts import modelled_sizes
from erpm.engine.taper import Taper, log_weights
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.seeds import kernel_seed
from erpm.runtime.threads import run_tasks
from erpm_ext.sampler.chain import N_MONITORS, Runner
from erpm_ext.stop import Stop

# Kernels count their work in units of about one pair weight read; a plain proposal takes this many.
WORK_PER_PROPOSAL = 25
_NO_LIMIT = 2**62
_MEASURED_SWEEPS = 5  # the work of a shorter run is mostly that of starting it
# Of the sizes that moves propose, this share is spread up to a multiple of the largest size seen.
_UNSEEN_SHARE = 0.2
_SIZE_REACH = 3
_CELLS_PER_ROOT = 8


class OutOfWorkError(ERPMError):
    """The chains have used up the work that they were allowed."""


@dataclass
class Budget:
    """What chains may spend. Counting work, unlike time, gives the same answer on every run."""

    n_jobs: int = 1
    work: float = math.inf
    deadline: float = math.inf
    # Called often with the share of the current run that is done.
    on_progress: Callable[[float], None] = field(default=lambda share: None)
    spent: float = 0.0

    @contextmanager
    def at_most(self, work: float) -> Iterator[None]:
        """Leave the block quietly once it has spent this much, if the whole budget has more."""
        whole, before = self.work, self.spent
        self.work = min(whole, work)
        try:
            yield
        except OutOfWorkError:
            if whole <= work:
                raise
        finally:
            self.work = whole - (self.spent - before)


class Run(NamedTuple):
    statistics: Floats  # chains by draws by columns, then any monitors
    labels: Ints | None  # chains by draws by rows


class Proposals(NamedTuple):
    """Moves proposed but not made: one row for each that would have changed the partition."""

    moves: Ints
    changes: Floats
    log_ratios: Floats  # the log odds of acceptance at zero parameters, with any taper
    work: Floats  # spent on each move, including proposals that changed nothing
    counts: Floats  # proposals of each move

    def log_odds(self, theta: Floats) -> Floats:
        return log_weights(self.changes, theta) + self.log_ratios

    def chances(self, theta: Floats) -> Floats:
        """Of each being accepted."""
        return np.exp(np.minimum(self.log_odds(theta), 0))


class _Settings(NamedTuple):
    """What the compiled runner reads."""

    theta: Floats
    shares: Floats
    size_chances: Floats
    strengths: Floats | None
    centre: Floats | None


def size_chances(sizes: Ints, largest: int) -> Floats:
    """Running sums of the chances of proposing each size from 0, which follow the sizes seen."""
    from scipy.ndimage import gaussian_filter1d

    candidates = np.arange(1, min(largest, _SIZE_REACH * sizes.max()) + 1)
    # Sizes vary by about their square root, so they are smoothed on that scale.
    cells = np.round(_CELLS_PER_ROOT * np.sqrt(candidates)).astype(int)
    counts = np.bincount(cells[sizes - 1], minlength=cells[-1] + 1).astype(float)
    smooth = gaussian_filter1d(counts, _CELLS_PER_ROOT / 3)[cells] / np.sqrt(candidates)
    spread = 1 / (candidates + sizes.mean())
    chances = (1 - _UNSEEN_SHARE) * smooth / smooth.sum() + _UNSEEN_SHARE * spread / spread.sum()
    return np.append(0.0, np.cumsum(chances))


class Chains:
    """Chains that carry on from one run to the next, at whatever parameters each run has."""

    def __init__(
        self, plan: SamplerPlan, starts: Ints, rng: np.random.Generator, budget: Budget
    ) -> None:
        self.plan, self.budget, self._rng = plan, budget, rng
        self.labels = np.array(starts, dtype=np.intc, order="C")
        self.shares = plan.first_shares
        self.taper: Taper | None = plan.compiled.taper
        self.size_chances: Floats
        self.learn_sizes()
        self.n_rows = plan.compiled.design.layout.n_modelled
        self.work_per_sweep = float(WORK_PER_PROPOSAL * self.n_rows)
        self._tally = np.zeros((len(plan.moves), 3))
        self._runners = [Runner(plan.kernel) for _ in self.labels]

    def __len__(self) -> int:
        return len(self.labels)

    def fork(self, starts: Ints) -> "Chains":
        """Other chains with the same moves and taper, which spend from the same budget."""
        chains = Chains(self.plan, starts, self._rng, self.budget)
        chains.shares, chains.taper = self.shares, self.taper
        chains.size_chances, chains.work_per_sweep = self.size_chances, self.work_per_sweep
        return chains

    def adopt(self, other: "Chains") -> None:
        """Go back to the partitions and the moves of a fork."""
        self.labels[:], self.shares = other.labels, other.shares
        self.size_chances, self.work_per_sweep = other.size_chances, other.work_per_sweep

    def learn_sizes(self) -> None:
        """Propose sizes like those that the chains have now."""
        layout = self.plan.compiled.design.layout
        sizes = np.concatenate([modelled_sizes(layout, labels) for labels in self.labels])
        largest = max(block.limits.max_size for block in layout.modelled_blocks)
        self.size_chances = size_chances(sizes, largest)

    def _settings(self, theta: Floats, shares: Floats) -> _Settings:
        padded = np.append(theta, 0.0)  # so that a model with no terms has an address to pass
        if self.taper is None:
            return _Settings(padded, shares, self.size_chances, None, None)
        centre = np.array(self.taper.centre)
        return _Settings(padded, shares, self.size_chances, self.taper.strengths, centre)

    @property
    def acceptance(self) -> dict[str, tuple[float, float]]:
        """Each move's share of the last run's proposals, and the share of those accepted."""
        proposed, accepted = self._tally[:, 0], self._tally[:, 1]
        return {
            move.name: (float(proposed[m] / proposed.sum()), float(accepted[m] / proposed[m]))
            for m, move in enumerate(self.plan.moves)
            if proposed[m] > 0
        }

    def run(
        self,
        theta: Floats,
        draws: int,
        *,
        burnin: int = 0,
        thin: int = 1,
        keep_labels: bool = False,
        monitors: bool = False,
    ) -> Run:
        """Take draws from each chain. Raises `OutOfWorkError` or `OutOfTimeError` if cut short."""
        statistics = np.zeros((len(self), draws, len(theta) + N_MONITORS * monitors))
        kept = np.repeat(self.labels[:, None], draws, axis=1) if keep_labels else None
        limit = int(min(self.budget.work / len(self), _NO_LIMIT))
        sweeps = len(self) * (burnin + draws * thin)
        settings = self._settings(theta, self.shares)
        started: list[Runner] = []

        def task(chain: int, seed: int, stop: Stop) -> int:
            started.append(self._runners[chain])
            return self._runners[chain].sample(
                *(settings, self.labels[chain], seed, stop, limit, burnin, thin),
                statistics[chain],
                None if kept is None else kept[chain],
            )

        def tick() -> None:
            steps = sum(runner.steps for runner in started)
            self.budget.on_progress(steps / max(sweeps * self.n_rows, 1))

        work = self._in_parallel(task, tick)
        self.budget.work -= sum(work)
        self.budget.spent += sum(work)
        if max(work) > limit:
            raise OutOfWorkError("The chains used up the work allowed.")
        self._tally = np.sum([runner.tally for runner in self._runners], axis=0)
        if sweeps >= _MEASURED_SWEEPS * len(self):
            self.work_per_sweep = max(sum(work) / sweeps, 1.0)
        return Run(statistics, kept)

    def advance(self, theta: Floats, sweeps: int, stop: Stop) -> Floats:
        """Move the first chain on the calling thread, and return the statistics that it reaches."""
        settings, statistics = self._settings(theta, self.shares), np.zeros((1, len(theta)))
        self._runners[0].sample(
            *(settings, self.labels[0], kernel_seed(self._rng), stop, _NO_LIMIT, 0, sweeps),
            statistics,
            None,
        )
        return statistics[0]

    def probe(self, theta: Floats, proposals: int, shares: Floats) -> Proposals:
        """Propose moves from each chain's partition, and make none of them."""
        settings, each = self._settings(theta, shares), -(-proposals // len(self))

        def task(chain: int, seed: int, stop: Stop) -> tuple[Ints, Floats, Floats]:
            return self._runners[chain].probe(settings, self.labels[chain], seed, stop, each)

        moves, changes, ratios = map(np.concatenate, zip(*self._in_parallel(task), strict=True))
        tally = np.sum([runner.tally for runner in self._runners], axis=0, dtype=float)
        return Proposals(moves, changes, ratios, tally[:, 2], tally[:, 0])

    def _in_parallel(self, task: Callable, tick: Callable[[], None] | None = None) -> list:
        tasks = [partial(task, chain, kernel_seed(self._rng)) for chain in range(len(self))]
        # Threads that call into Python would only queue for the interpreter.
        n_jobs = 1 if self.plan.compiled.calls_python else self.budget.n_jobs
        return run_tasks(tasks, n_jobs, deadline=self.budget.deadline, tick=tick)

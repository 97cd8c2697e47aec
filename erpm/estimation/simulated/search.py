"""What the Monte Carlo solvers share: chains, units, and the record of where they went."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from erpm.engine.chains import WORK_PER_PROPOSAL, Chains
from erpm.engine.tuning import shows_sizes, tune_moves
from erpm.estimation.fit import DEFAULT_TOL, Request
from erpm.estimation.shape import split_statistic
from erpm.estimation.simulated.reweighting import Sample, ScaledPrior, Solution
from erpm.runtime.arrays import Floats
from erpm.runtime.progress import Progress

ACCEPTABLE_ERROR = 0.1  # in standard errors; it widens an interval by half a percent
FIRST_TIME = 4.0  # sweeps for each effective draw, before any is measured
_DRAWS_PER_TIME = 3
_FEWEST_DRAWS = 8
_ROUNDING = 1e-10
_USUAL_PROPOSALS, _USUAL_SWEEPS, _OVERRUN = 7e7, 1e4, 3.3
# Whoever sets tol, or asks for Robbins-Monro, has chosen to wait.
_PATIENT_PROPOSALS, _PATIENT_SWEEPS, _LEAST_FACTOR = 3e8, 3e5, 0.6


class Ending(Enum):
    CONVERGED = auto()
    OUT_OF_TIME = auto()
    TOO_SLOW = auto()  # the work allowed has run out, or clearly would
    DIVERGING = auto()  # no draw goes beyond the observed statistics in some direction
    UNSTABLE = auto()  # each step towards the data tips the chains into far-off partitions
    DIVIDED = auto()  # long runs leave the chains in different modes
    SPLIT = auto()  # the draws fall into modes on either side of the data
    DISTANT_MODE = auto()
    CUT_OFF = auto()  # forbidden pairs may keep the chains from some of the allowed partitions


class Allowance(NamedTuple):
    """The work of one fit."""

    usual: float  # after this, an error of `ACCEPTABLE_ERROR` is enough
    most: float


def allowance(request: Request, n_rows: int) -> Allowance:
    """In proposals: about 6 and 18 seconds for up to 7,000 actors. A time limit replaces it."""
    if request.max_time is not None:
        return Allowance(math.inf, math.inf)
    if request.tol == DEFAULT_TOL and request.method != "robbins-monro":
        usual = WORK_PER_PROPOSAL * max(_USUAL_PROPOSALS, _USUAL_SWEEPS * n_rows)
        return Allowance(usual, _OVERRUN * usual)
    factor = max((DEFAULT_TOL / request.tol) ** 2, _LEAST_FACTOR)
    most = WORK_PER_PROPOSAL * (_PATIENT_PROPOSALS + _PATIENT_SWEEPS * n_rows) * factor
    return Allowance(math.inf, most)


class Search:
    """A fit in progress. Its parameters are the free ones, scaled as in `reweighting`."""

    def __init__(self, chains: Chains, request: Request, progress: Progress) -> None:
        self.chains, self.request, self.progress = chains, request, progress
        self.compiled, self.free = chains.plan.compiled, request.free
        self.observed = self.compiled.observed
        self.allowance = allowance(request, chains.n_rows)
        self.units = np.ones(self.free.sum())
        self.monitors = not shows_sizes(self.compiled.design, request.theta, self.free)
        self.theta = np.zeros(self.free.sum())  # where the next run will be
        self.time = FIRST_TIME
        # The total work by which an acceptable error must be in sight, under a taper on trial.
        self.patience = math.inf
        # Under a light taper on trial, the standard deviations that the statistics should keep.
        self.usual_spread: Floats | None = None
        self.path: list[Floats] = []
        self.samples: list[Sample] = []  # the latest, and those before it that still count
        self.draws = np.zeros((0, 0, 0))  # of the latest run: every statistic, and any monitors
        self.solution: Solution | None = None
        self.suspect: Floats | None = None  # the direction in which the estimate may be infinite
        self.split_name: str | None = None

    def scaled(self, theta: Floats) -> Floats:
        return theta[self.free] * self.units

    def unscaled(self, theta: Floats) -> Floats:
        full = self.request.theta.copy()
        full[self.free] = theta / self.units
        return full

    def gaps(self, statistics: Floats) -> Floats:
        gaps = (statistics[..., : len(self.free)] - self.observed)[..., self.free] / self.units
        # Sums in another order differ by rounding, which must not count as lying beyond the data.
        noise = _ROUNDING * (1 + np.abs(self.observed[self.free] / self.units))
        return np.where(np.abs(gaps) < noise, 0.0, gaps)

    def set_taper(self, scales: Floats) -> None:
        """Runs under another taper no longer count."""
        self.chains.taper = self.compiled.tapered(scales, self.request.taper_centre).taper
        self.samples, self.solution = [], None

    @property
    def taper_curvature(self) -> Floats:
        """What the taper adds to the inverse covariance of the statistics: its diagonal."""
        taper = self.chains.taper
        return 0 * self.units if taper is None else 2 * taper.strengths[self.free] * self.units**2

    def sample(self, theta: Floats, sweeps: float, burnin: float) -> Sample:
        """Run for so many sweeps over all chains, keeping a few draws per autocorrelation time."""
        thin = max(int(self.time / _DRAWS_PER_TIME), 1)
        draws = max(math.ceil(sweeps / thin / len(self.chains)), _FEWEST_DRAWS)
        self.draws = self.chains.run(
            self.unscaled(theta), draws, burnin=int(burnin), thin=thin, monitors=self.monitors
        ).statistics
        prior = self.request.prior
        scaled = None if prior is None else ScaledPrior(prior, self.units)
        return Sample(theta, self.gaps(self.draws), thin, scaled)

    def tune(self, sample: Sample) -> None:
        draws = np.zeros((*sample.gaps.shape[:2], len(self.free)))
        draws[..., self.free] = sample.gaps * self.units
        tune_moves(self.chains, self.unscaled(sample.theta), draws, time=sample.time)

    def is_split(self) -> bool:
        """Whether the latest draws fall into separate modes; strictly, if a taper is on trial."""
        gaps = self.draws[..., : len(self.free)] - self.observed
        strict = self.chains.taper is not None and self.request.taper_scales is None
        self.split_name = split_statistic(self.compiled.design, gaps, self.free, strict)
        return self.split_name is not None

    def announce(self, first: float, last: float, note: str) -> None:
        """Say which stretch of the progress bar the next run covers."""
        self.chains.budget.on_progress = lambda share: self.progress.show(
            first + share * (last - first), note
        )

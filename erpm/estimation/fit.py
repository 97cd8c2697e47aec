"""What an estimator is asked, and what it answers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from erpm.data.clusters import Clusters
from erpm.engine.compiled import CompiledModel
from erpm.errors import ConvergenceWarning, DegeneracyWarning
from erpm.estimation.priors import Prior
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.progress import Progress

CONVERGED_RATIO = 0.1
DEFAULT_TOL = 0.03
_LIGHT_GAIN = 0.1  # in the log-likelihood; about its Monte Carlo error


@dataclass(frozen=True, eq=False)
class Request:
    """The checked options of one fit."""

    method: str
    seed: int
    free: Bools
    theta: Floats  # the fixed values, and starting values where `started`
    started: Bools
    tol: float = DEFAULT_TOL
    max_time: float | None = None
    chains: int = 4
    n_jobs: int = -1
    clusters: Clusters | None = None  # for robust standard errors
    taper: bool | Literal["auto"] = "auto"
    taper_scales: Floats | None = None  # if given, there is no search for them
    taper_centre: Floats | None = None  # the observed statistics, unless it is held elsewhere
    seeks_modes: bool = True  # False for data simulated from a model that has been judged
    prior: Prior | None = None
    deadline: float = math.inf  # when max_time runs out, by `time.monotonic`


@dataclass(frozen=True, eq=False)
class FittedTaper:
    scales: Floats  # infinite for a statistic that is left alone
    is_automatic: bool
    gain: float  # the mean penalty, by about which the taper raises the log-likelihood

    @property
    def is_heavy(self) -> bool:
        """Whether its likelihood cannot be compared with that of another fit."""
        return not self.is_automatic and not self.gain < _LIGHT_GAIN


@dataclass(frozen=True)
class Cost:
    """What a fit's chains took, in the kernels' units of work."""

    work: float
    work_per_sweep: float
    sweeps_per_draw: float


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """How coefficients vary between series. Arrays cover the random columns."""

    sd: Floats
    sd_errors: Floats  # NaN where the estimate is 0
    effects: Floats  # each series' most likely departures from the common coefficients
    loglike_shift: Estimate  # the marginal log-likelihood, less that given these effects


@dataclass(frozen=True, eq=False)
class Fit:
    """Where an estimator ended. Arrays cover every column, with NaN where fixed or unknown."""

    method: str
    seed: int
    tol: float
    chains: int
    free: Bools
    params: Floats
    cov_params: Floats
    mcse: Floats
    convergence_ratios: Floats
    ess: Floats  # of each statistic in the final sample; NaN for an exact fit, as is `rhat`
    rhat: Floats
    path: Floats  # the parameters at each iteration
    converged: bool
    degenerate: bool = False
    notes: tuple[str, ...] = ()  # what the user is warned of, with the remedy
    acceptance: dict[str, tuple[float, float]] = field(default_factory=dict)  # share, and accepted
    df_resid: float = math.inf  # the degrees of freedom of t tests; if infinite, they are z tests
    clusters: Clusters | None = None  # if there are any, `cov_params` is their sandwich
    taper: FittedTaper | None = None
    remarks: tuple[str, ...] = ()  # for tables, with no warning
    cost: Cost | None = None
    prior: Prior | None = None
    random: RandomEffects | None = None

    @property
    def warning(self) -> type[Warning]:
        """The kind of warning that carries the notes."""
        is_cut_off = self.converged and self.taper is not None and self.taper.is_automatic
        return DegeneracyWarning if self.degenerate or is_cut_off else ConvergenceWarning

    @property
    def is_judged(self) -> bool:
        """Whether the model has been searched for distant modes at these parameters."""
        return self.degenerate or (self.converged and self.cost is not None)

    @property
    def conditioned(self) -> Bools:
        """The size terms that a pseudo-likelihood conditions on. They have no value."""
        return ~self.free & np.isnan(self.params)


Estimator = Callable[[CompiledModel, Request, Progress], Fit]


def blank_fit(request: Request, params: Floats) -> Fit:
    """An unconverged fit about which nothing but the parameters is known."""
    unknown = np.full(len(params), np.nan)
    return Fit(
        method=request.method,
        seed=request.seed,
        tol=request.tol,
        chains=request.chains,
        free=request.free,
        params=params,
        cov_params=np.outer(unknown, unknown),
        mcse=unknown,
        convergence_ratios=unknown,
        ess=unknown,
        rhat=unknown,
        path=params[None],
        converged=False,
        prior=request.prior,
    )


def spread_over(values: Floats, free: Bools, fill: float = np.nan) -> Floats:
    """Widen a vector or square matrix over the free parameters to one over all."""
    full = np.full((len(free),) * values.ndim, fill)
    full[np.ix_(*[free] * values.ndim)] = values
    return full


def invert(covariance: Floats) -> Floats:
    """Invert on the scale of correlations, so that units cannot matter. NaN if it is singular."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    if len(scale) == 0 or not (np.isfinite(covariance).all() and (scale > 0).all()):
        return np.full(covariance.shape, np.nan)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    if values[0] < 1e-13:
        return np.full(covariance.shape, np.nan)
    return (vectors / values) @ vectors.T / np.outer(scale, scale)

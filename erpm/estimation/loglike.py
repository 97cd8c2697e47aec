"""Log-likelihoods, and differences between them, always with their Monte Carlo errors."""

import math
from dataclasses import dataclass

import numpy as np

from erpm.engine.chains import WORK_PER_PROPOSAL, Budget, Chains
from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import exact_model, size_model
from erpm.engine.plan import make_plan
from erpm.engine.sampling import warm_up_work
from erpm.engine.starts import usual_starts
from erpm.engine.taper import log_weights
from erpm.engine.tuning import shows_sizes, warm_up
from erpm.errors import ConvergenceWarning, warn
from erpm.estimation.degeneracy import exactly_split_statistic
from erpm.estimation.path import Path
from erpm.estimation.start import fit_sizes, size_columns
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import Estimate, error_of_mean
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import stream
from erpm.terms.design import Design

_CHAINS = 4
_LOGLIKE_TOL = 0.05
_DIFFERENCE_TOL = 0.025


@dataclass(frozen=True)
class Effort:
    """How to compute. With no `tol`, a usual precision is sought within a few seconds' work."""

    exact: bool
    seed: int
    n_jobs: int = -1
    tol: float | None = None
    progress: ProgressOption = "auto"


def null_loglike(design: Design) -> float:
    """The log-likelihood of the uniform law on the partitions that the limits allow."""
    return -size_model(design).log_constant(np.zeros(size_columns(design).sum()))


def loglike(compiled: CompiledModel, theta: Floats, effort: Effort) -> Estimate:
    energy = float(log_weights(compiled.observed, theta))
    sizes = size_columns(compiled.design)
    if energy == -math.inf:
        return Estimate(energy)
    if not theta[~sizes].any():
        exact = size_model(compiled.design, n_jobs=effort.n_jobs)
        return Estimate(energy - exact.log_constant(theta[sizes]))
    if effort.exact:
        return Estimate(energy - exact_model(compiled, n_jobs=effort.n_jobs).log_constant(theta))
    with Progress("Log-likelihood", effort.progress) as progress:
        constant = _simulated_constant(compiled, theta, effort, progress)
    return Estimate(energy - constant, constant.mcse)


def loglike_difference(
    compiled: CompiledModel, theta: Floats, other: Floats, effort: Effort
) -> Estimate:
    """The log-likelihood at theta less that at other parameters, which forbid the same things."""
    if effort.exact or not np.any((theta != 0) & ~size_columns(compiled.design)):
        one, two = loglike(compiled, theta, effort), loglike(compiled, other, effort)
        return Estimate(one - two, math.hypot(one.mcse, two.mcse))
    with Progress("Likelihood ratio", effort.progress) as progress:
        chains, time = _settled_chains(compiled, theta, effort, progress)
        work = _work(effort, 1e8 + 2e4 * chains.n_rows)
        path = Path(chains, other, theta, progress)
        ratio = path.integrate(8, time, effort.tol or _DIFFERENCE_TOL, work)
    return Estimate(float(compiled.observed @ path.direction) - ratio, ratio.mcse)


def _work(effort: Effort, proposals: float) -> float:
    return WORK_PER_PROPOSAL * proposals * (1 if effort.tol is None else 1000)


def _settled_chains(
    compiled: CompiledModel, theta: Floats, effort: Effort, progress: Progress
) -> tuple[Chains, float]:
    rng, layout = stream(effort.seed, "log-likelihood"), compiled.design.layout
    budget = Budget(effort.n_jobs, on_progress=lambda _: progress.show(0.0))
    chains = Chains(make_plan(compiled), usual_starts(layout, _CHAINS, rng), rng, budget)
    seen = shows_sizes(compiled.design, theta, np.isfinite(theta))
    warmed = warm_up(chains, theta, warm_up_work(chains.n_rows), monitors=not seen)
    if not warmed.settled:
        warn(
            "The chains did not settle at these parameters, so the log-likelihood may be further "
            "off than its Monte Carlo error says. The model may be degenerate there.",
            ConvergenceWarning,
        )
    return chains, min(warmed.sweeps_per_draw, 200)


def _simulated_constant(
    compiled: CompiledModel, theta: Floats, effort: Effort, progress: Progress
) -> Estimate:
    """The exact constant of a model of sizes alone, plus the path from there."""
    chains, time = _settled_chains(compiled, theta, effort, progress)
    tol, sizes = effort.tol or _LOGLIKE_TOL, size_columns(compiled.design)
    mean = chains.run(theta, 16, thin=math.ceil(time)).statistics.mean(axis=(0, 1))
    end, allowed = _relax(chains, theta, time, tol)
    base = _base(compiled, end, mean, stream(effort.seed, "base"))
    ratio = Path(chains, base, end, progress).integrate(16, time, tol, _work(effort, 7e7))
    constant = size_model(compiled.design, n_jobs=effort.n_jobs).log_constant(base[sizes])
    return Estimate(constant + ratio + allowed, math.hypot(ratio.mcse, allowed.mcse))


def _base(compiled: CompiledModel, theta: Floats, mean: Floats, rng: np.random.Generator) -> Floats:
    """A model of sizes alone with the same mean sizes, so that they stay alike along the path."""
    design, sizes = compiled.design, size_columns(compiled.design)
    own = np.where(sizes, theta, 0.0)
    uniform = np.where(own == -np.inf, own, 0.0)
    base = fit_sizes(design, mean, own, sizes & np.isfinite(theta), math.inf)
    if base is None:
        return uniform
    exact = size_model(design)
    _, centre, covariance = exact.moments(base[sizes])
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    # Chains could not follow a degenerate base into its far mode.
    split = exactly_split_statistic(exact, base[sizes], centre, deviations, rng)
    return base if split is None else uniform


def _relax(chains: Chains, theta: Floats, time: float, tol: float) -> tuple[Floats, Estimate]:
    """Replace -inf, where the exact base cannot hold it, by a value at which it seldom matters.

    Also returns the log chance, there, of a partition with nothing forbidden in it.
    """
    forbidden = (theta == -np.inf) & ~size_columns(chains.plan.compiled.design)
    if not forbidden.any():
        return theta, Estimate(0.0)
    relaxed, thin = np.where(forbidden, 0.0, theta), math.ceil(time)
    for _ in range(200):
        values = chains.run(relaxed, 32, burnin=3 * thin, thin=thin).statistics[..., forbidden]
        if np.mean((values > 0).any(axis=2)) < 0.1:
            break
        # Each step makes the mildest violation seen of each kind e times rarer.
        relaxed[forbidden] -= 1 / np.where(values > 0, values, np.inf).min(axis=(0, 1))
    draws = min(math.ceil(1 / tol**2), 5000)
    values = chains.run(relaxed, draws, thin=thin).statistics[..., forbidden]
    clean = np.where((values <= 0).all(axis=2, keepdims=True), 1.0, 0.0)
    return relaxed, Estimate(np.log(clean.mean()), error_of_mean(clean)[0] / clean.mean())

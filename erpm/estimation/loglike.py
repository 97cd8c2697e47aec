"""Log-likelihoods, and differences between them, always with their Monte Carlo errors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from erpm.engine.chains import WORK_PER_PROPOSAL, Budget, Chains
from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import ExactModel, exact_model, size_model
from erpm.engine.modes import survey_modes
from erpm.engine.plan import make_plan
from erpm.engine.sampling import LONGEST_TIME, batch_spans, warm_up_work
from erpm.engine.starts import extreme_starts, usual_starts
from erpm.engine.taper import Taper, log_weights
from erpm.engine.tuning import Warmed, shows_sizes, warm_up
from erpm.errors import ConvergenceWarning, DegeneracyWarning, warn
from erpm.estimation.advice import distant_evidence
from erpm.estimation.fit import Cost
from erpm.estimation.path import Path, walk_sweeps
from erpm.estimation.shape import exactly_split_statistic
from erpm.estimation.sizes import fit_sizes
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import Estimate, error_of_mean
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import stream
from erpm.terms.design import Design

_CHAINS = 4
_LOGLIKE_TOL, _DIFFERENCE_TOL = 0.05, 0.025
_FINE, _COARSE = 16, 8  # the first intervals of a path
# Work, in proposals: outright, and for each actor.
_LOGLIKE_WORK, _DIFFERENCE_WORK = (7e7, 0.0), (1e8, 2e4)
_ASKED_WORK = 1000  # times those, if a precision was asked for
_SECOND, _MOST_FOR_A_TABLE = 1.3e7, (3.5e7, 5e3)
_OVERRUN = 1.5  # of its planned work, after which a table does without the log-likelihood
_BASE_LABELS, _BASE_DRAWS = 3e6, (200, 4000)
_RARE_VIOLATIONS = 0.1
# For finding finite parameters under which draws often avoid what -inf forbids, and how often.
_MOST_RELAXATIONS, _RELAXED_DRAWS, _RELAXED_BURNIN, _MOST_CLEAN_DRAWS = 200, 32, 3, 5000


@dataclass(frozen=True)
class Effort:
    """How to compute. With no `tol`, a usual precision is sought within a few seconds' work."""

    exact: bool
    seed: int
    n_jobs: int = -1
    tol: float | None = None
    progress: ProgressOption = "auto"
    fit_cost: Cost | None = None  # of a fit that has already searched for distant modes here
    is_limited: bool = False  # raise `OutOfWorkError` where a table should not wait


def table_work(cost: Cost, n_rows: int) -> float:
    """As much as the fit took, but at least about a second and at most about three."""
    most = max(_MOST_FOR_A_TABLE[0], _MOST_FOR_A_TABLE[1] * n_rows)
    return float(np.clip(cost.work, WORK_PER_PROPOSAL * _SECOND, WORK_PER_PROPOSAL * most))


def suits_a_table(cost: Cost, n_rows: int, intervals: int = _COARSE) -> bool:
    sweeps = _CHAINS * walk_sweeps(intervals, cost.sweeps_per_draw)
    return sweeps * cost.work_per_sweep < table_work(cost, n_rows)


def null_loglike(design: Design) -> float:
    """The log-likelihood of the uniform law on the partitions that the limits allow."""
    return -size_model(design).log_constant(np.zeros(design.size_sums.sum()))


def loglike(compiled: CompiledModel, theta: Floats, effort: Effort) -> Estimate:
    """NaN, with a warning, where the chains would miss a mode."""
    energy = float(log_weights(compiled.observed, theta, compiled.taper))
    sizes = compiled.design.size_sums
    if energy == -math.inf:
        return Estimate(energy)
    if compiled.taper is None and not theta[~sizes].any():
        exact = size_model(compiled.design, n_jobs=effort.n_jobs)
        return Estimate(energy - exact.log_constant(theta[sizes]))
    if compiled.taper is None and effort.exact:
        return Estimate(energy - exact_model(compiled, n_jobs=effort.n_jobs).log_constant(theta))
    with Progress("Log-likelihood", effort.progress) as progress:
        constant = _simulated_constant(compiled, theta, effort, progress)
    return Estimate(energy - constant, constant.mcse)


def loglike_difference(
    compiled: CompiledModel, theta: Floats, other: CompiledModel, params: Floats, effort: Effort
) -> Estimate:
    """The log-likelihood of one model less that of another, by a path between the two.

    They must have the same rows and limits, and forbid the same things.
    """
    joint, places = _joined(compiled, other, effort.seed)
    end, start, strengths, first = np.zeros((4, len(joint.design.columns)))
    end[: len(theta)], start[places] = theta, params
    start[end == -np.inf] = -np.inf
    end[start == -np.inf] = -np.inf
    if compiled.taper is not None:
        strengths[: len(theta)] = compiled.taper.strengths
    if other.taper is not None:
        first[places] = other.taper.strengths
    joint.taper = Taper.from_strengths(joint.observed, strengths)
    with Progress("Likelihood ratio", effort.progress) as progress:
        chains, warmed = _settled_chains(joint, end, effort, progress)
        path = Path(chains, start, end, progress, Taper.from_strengths(joint.observed, first))
        work = _work(effort, _DIFFERENCE_WORK, chains.n_rows)
        ratio = path.integrate(_COARSE, _time(warmed), effort.tol or _DIFFERENCE_TOL, work)
    return Estimate(float(joint.observed @ path.direction) - ratio, ratio.mcse)


def _joined(one: CompiledModel, other: CompiledModel, seed: int) -> tuple[CompiledModel, list[int]]:
    """A model with the first one's columns and then any others; and where the second's lie."""
    layout, rng = one.design.layout, stream(seed, "joining")
    probes = np.vstack([usual_starts(layout, 1, rng), extreme_starts(layout, rng)])
    known = dict(zip(one.design.names, enumerate(one.statistics(probes).T), strict=True))
    columns, places = list(one.resolved.columns), []
    for column, values in zip(other.resolved.columns, other.statistics(probes).T, strict=True):
        place, own = known.get(column.name, (0, None))
        if own is None or not np.array_equal(own, values):
            place = len(columns)
            columns.append(column)
        places.append(place)
    return CompiledModel(replace(one.design, columns=tuple(columns))), places


def _work(effort: Effort, proposals: tuple[float, float], n_rows: int) -> float:
    usual = WORK_PER_PROPOSAL * (proposals[0] + proposals[1] * n_rows)
    return usual if effort.tol is None else _ASKED_WORK * usual


def _time(warmed: Warmed) -> float:
    return min(warmed.sweeps_per_draw, LONGEST_TIME)


def _settled_chains(
    compiled: CompiledModel, theta: Floats, effort: Effort, progress: Progress
) -> tuple[Chains, Warmed]:
    rng, layout = stream(effort.seed, "log-likelihood"), compiled.design.layout
    budget = Budget(effort.n_jobs, on_progress=lambda _: progress.show(0.0))
    if effort.is_limited and effort.fit_cost is not None:
        budget.work = _OVERRUN * table_work(effort.fit_cost, layout.n_modelled)
    chains = Chains(make_plan(compiled), usual_starts(layout, _CHAINS, rng), rng, budget)
    seen = shows_sizes(compiled.design, theta, np.isfinite(theta))
    warmed = warm_up(chains, theta, warm_up_work(chains.n_rows), monitors=not seen)
    if not warmed.settled and effort.fit_cost is None:
        warn(
            "The chains did not settle at these parameters, so the log-likelihood may be further "
            "off than its Monte Carlo error says. The model may be degenerate there.",
            ConvergenceWarning,
        )
    return chains, warmed


def _simulated_constant(
    compiled: CompiledModel, theta: Floats, effort: Effort, progress: Progress
) -> Estimate:
    """The exact constant of a model of sizes alone, plus the path from there."""
    chains, warmed = _settled_chains(compiled, theta, effort, progress)
    time, tol, rng = _time(warmed), effort.tol or _LOGLIKE_TOL, stream(effort.seed, "base")
    intervals, work = _FINE, _work(effort, _LOGLIKE_WORK, chains.n_rows)
    if (cost := effort.fit_cost) is not None:
        intervals = _FINE if suits_a_table(cost, chains.n_rows, 2 * _FINE) else _COARSE
        work = table_work(cost, chains.n_rows) - chains.budget.spent
    elif mode := survey_modes(chains, theta, warmed.draws, time, rng).distant:
        warn(
            "The model is degenerate at these parameters, so its log-likelihood cannot be "
            f"simulated. {distant_evidence(mode.origin)} Fit with taper=True, and use results.llf.",
            DegeneracyWarning,
        )
        return Estimate(math.nan, math.nan)
    mean = warmed.draws[..., : len(theta)].mean(axis=(0, 1))
    end, allowed = _relax(chains, theta, time, tol)
    exact = size_model(compiled.design, n_jobs=effort.n_jobs)
    base = _base(compiled.design, exact, end, mean, rng)
    start, constant = _tapered_base(compiled, exact, base, rng)
    ratio = Path(chains, start, end, progress, compiled.taper).integrate(intervals, time, tol, work)
    parts = (constant, ratio, allowed)
    return Estimate(sum(parts), math.hypot(*(part.mcse for part in parts)))


def _base(
    design: Design, exact: ExactModel, theta: Floats, mean: Floats, rng: np.random.Generator
) -> Floats:
    """A model of sizes alone with the same mean sizes, so that they stay alike along the path."""
    sizes = design.size_sums
    own = np.where(sizes, theta, 0.0)
    uniform = np.where(own == -np.inf, own, 0.0)
    base = fit_sizes(design, mean, own, sizes & np.isfinite(theta), math.inf)
    if base is None:
        return uniform
    _, centre, covariance = exact.moments(base[sizes])
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    # Chains could not follow a degenerate base into its far mode.
    split = exactly_split_statistic(exact, base[sizes], centre, deviations, rng)
    return base if split is None else uniform


def _tapered_base(
    compiled: CompiledModel, exact: ExactModel, base: Floats, rng: np.random.Generator
) -> tuple[Floats, Estimate]:
    """Parameters that cancel the taper's pull at the base's own centre, and their log constant.

    Under them the model is the base, tapered about that centre, whose constant exact draws give.
    """
    sizes, taper, n_rows = compiled.design.size_sums, compiled.taper, compiled.design.layout.n_rows
    constant = exact.log_constant(base[sizes])
    if taper is None:
        return base, Estimate(constant)
    batches = []
    for _, count in batch_spans(int(np.clip(_BASE_LABELS / n_rows, *_BASE_DRAWS)), n_rows):
        labels, _ = exact.sample(base[sizes], count, rng)
        assert labels is not None
        batches.append(compiled.statistics(labels))
    draws = np.concatenate(batches)
    own = replace(taper, centre=np.median(draws, axis=0))
    kept = np.exp(-own.penalty(draws))
    pull = 2 * taper.strengths * (own.centre - taper.centre)
    constant += float(pull @ (own.centre + taper.centre)) / 2 + math.log(kept.mean())
    return base + pull, Estimate(constant, kept.std() / kept.mean() / math.sqrt(len(kept)))


def _relax(chains: Chains, theta: Floats, time: float, tol: float) -> tuple[Floats, Estimate]:
    """Replace -inf, where the exact base cannot hold it, by a value at which it seldom matters.

    Also returns the log chance, there, of a partition with nothing forbidden in it.
    """
    forbidden = (theta == -np.inf) & ~chains.plan.compiled.design.size_sums
    if not forbidden.any():
        return theta, Estimate(0.0)
    relaxed, thin = np.where(forbidden, 0.0, theta), math.ceil(time)
    for _ in range(_MOST_RELAXATIONS):
        values = chains.run(
            relaxed, _RELAXED_DRAWS, burnin=_RELAXED_BURNIN * thin, thin=thin
        ).statistics[..., forbidden]
        if np.mean((values > 0).any(axis=2)) < _RARE_VIOLATIONS:
            break
        # Each step makes the mildest violation seen of each kind e times rarer.
        relaxed[forbidden] -= 1 / np.where(values > 0, values, np.inf).min(axis=(0, 1))
    draws = min(math.ceil(1 / tol**2), _MOST_CLEAN_DRAWS)
    values = chains.run(relaxed, draws, thin=thin).statistics[..., forbidden]
    clean = np.where((values <= 0).all(axis=2, keepdims=True), 1.0, 0.0)
    return relaxed, Estimate(np.log(clean.mean()), error_of_mean(clean)[0] / clean.mean())

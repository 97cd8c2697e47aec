"""Fits a model with random coefficients: the checks, the choice of method, and the record."""

import math
from dataclasses import replace

import numpy as np

from erpm.engine.chains import Budget, OutOfWorkError
from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import exact_model
from erpm.engine.series import random_columns, series_names, series_statistics, without_random
from erpm.errors import ERPMError, IdentificationError
from erpm.estimation import advice
from erpm.estimation.climbing import Climb
from erpm.estimation.fit import (
    Estimator,
    Fit,
    RandomEffects,
    Request,
    blank_fit,
    invert,
    spread_over,
)
from erpm.estimation.marginal.likelihoods import Exact
from erpm.estimation.marginal.quadrature import NODES, Marginal, MarginalPoint
from erpm.estimation.marginal.simulated import Precision, SimulatedSearch
from erpm.estimation.simulated.search import allowance
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.progress import Progress
from erpm.runtime.threads import OutOfTimeError
from erpm.terms.design import Design

FEWEST_SERIES = 3
_START_TOL = 0.15
_CHAINS_COST = 2  # of a fit by simulation, beside what a plain one is allowed
_SEARCH_NODES = 9  # evaluations along each axis that find a series' mode and the skew around it
_WORK_FACTOR = 10  # over that of a plain fit, for the runs either side of each mode
# In the standard errors of one series: an sd that is 0 but for rounding, and one without bound.
_ZERO_SD, _RUNAWAY_SD = 2e-3, 200


def cost_of_marginal(design: Design) -> float:
    """How much random coefficients raise the cost of an exact fit, beside a simulated one."""
    count = min(len(random_columns(design)), max(NODES))
    return (NODES[count] ** count + _SEARCH_NODES * count) / _CHAINS_COST if count else 1.0


def _check(design: Design, request: Request) -> None:
    random = random_columns(design)
    for what, used in (
        ("prior=", request.prior is not None),
        ("cov_type='cluster'", request.clusters is not None),
        ("taper=", request.taper is True),
        ("unknown groups", design.layout.unknown is not None),
        (f"method={request.method!r}", request.method not in ("exact", "mcmc")),
    ):
        if used:
            raise ERPMError(
                f"Random coefficients cannot be combined with {what}, because they are fitted "
                "only by the plain marginal likelihood. Leave out one of the two."
            )
    if (count := len(series_names(design.layout))) < FEWEST_SERIES:
        raise IdentificationError(
            f"Random coefficients need at least {FEWEST_SERIES} blocks, and the data have "
            f"{count}. Fit each block by itself, or leave out the random part."
        )
    if len(random) > max(NODES):
        raise ERPMError(
            f"At most {max(NODES)} coefficients can be random, and the formula has {len(random)}. "
            "Keep those that gof() finds to differ most between the blocks."
        )
    for k in random[request.theta[random] == -np.inf]:
        raise ERPMError(f"{design.names[k]} is fixed at -inf, so it cannot also be random.")


def fit_marginal(
    compiled: CompiledModel, request: Request, progress: Progress, estimate: Estimator
) -> Fit:
    """Maximise the marginal likelihood, from what `estimate` gives with no random part."""
    design, deadline = compiled.design, request.deadline
    _check(design, request)
    is_random = np.array([column.random for column in design.columns])
    active = request.free | is_random
    # A random coefficient is freed even if its mean is fixed, to learn its units.
    start = replace(request, free=active, tol=_START_TOL)
    pooled = estimate(CompiledModel(without_random(design)), start, progress)
    theta = np.where(request.free, pooled.params, request.theta)
    fit, n_series = blank_fit(request, theta), len(series_names(design.layout))
    if not (pooled.converged or (pooled.degenerate and request.method == "exact")):
        return advice.failed_start(fit, pooled, design, request)
    if pooled.taper is not None:
        fit = advice.near_the_data(fit)
    information = np.diag(invert(pooled.cov_params[np.ix_(active, active)]))
    units = np.sqrt(n_series / information[is_random[active]])
    marginal = Marginal(theta[active], request.free[active], is_random[active], n_series)
    first = np.r_[theta[request.free], units]

    if request.method == "exact":
        assert design.layout.groups is not None
        models = exact_model(compiled, n_jobs=request.n_jobs, deadline=deadline).by_series()
        pairs = zip(models, series_statistics(compiled, design.layout.groups), strict=True)
        climb = marginal.maximize([Exact(*pair, theta, active) for pair in pairs], first)
        return _judge(_describe(fit, marginal, climb.path, None, units), climb, units)

    work = _WORK_FACTOR * allowance(request, design.layout.n_modelled).most
    budget = Budget(request.n_jobs, work, deadline)
    search = SimulatedSearch(compiled, marginal, theta, active, request, budget, progress)
    in_time, done = True, False
    try:
        done = search.run(first, units)
    except (OutOfTimeError, OutOfWorkError) as error:
        in_time = isinstance(error, OutOfWorkError)
    if search.climbs:
        path = [climb.top for climb in search.climbs]
        fit = _describe(fit, marginal, path, search.precision, units)
    fit = replace(fit, acceptance=search.acceptance)
    if done:
        return _judge(fit, search.climbs[-1], units)
    if not in_time:
        return advice.out_of_time(fit, request)
    return advice.failed(
        fit,
        f"the coefficients of the blocks did not settle to tol={request.tol:g}. The model may be "
        "degenerate in some blocks. Raise tol, set max_size, or make fewer coefficients random.",
    )


def _describe(
    fit: Fit,
    marginal: Marginal,
    path: list[MarginalPoint],
    precision: Precision | None,
    units: Floats,
) -> Fit:
    point, free, n_free = path[-1], fit.free, marginal.n_free
    sd = np.abs(point.params[n_free:])
    varies = sd > _ZERO_SD * units
    # The likelihood is even in each sd, so one at 0 has no bearing on the other estimates.
    estimated = np.r_[np.ones(n_free, dtype=bool), varies]
    cov = spread_over(invert(point.information[np.ix_(estimated, estimated)]), estimated)
    thetas = np.tile(fit.params, (len(path), 1))
    thetas[:, free] = [one.params[:n_free] for one in path]
    ratios = -point.gradient / np.sqrt(np.abs(np.diag(point.information)))
    mcse = np.full(len(ratios), 0.0 if fit.method == "exact" else np.nan)
    shift = Estimate(point.shift, 0.0 if fit.method == "exact" else math.nan)
    if precision is not None:
        ratios, mcse, shift = precision.ratios, precision.mcse, precision.shift
        ess, rhat = (spread_over(x[marginal.free], free) for x in (precision.ess, precision.rhat))
        fit = replace(fit, ess=ess, rhat=rhat)
    random = RandomEffects(
        sd=sd * varies,
        sd_errors=np.sqrt(np.diag(cov))[n_free:],
        effects=np.where(
            varies, (point.modes - marginal.common(point.params))[:, marginal.random], 0
        ),
        loglike_shift=shift,
    )
    return replace(
        fit,
        params=thetas[-1],
        cov_params=spread_over(cov[:n_free, :n_free], free),
        mcse=spread_over(mcse[:n_free], free),
        convergence_ratios=spread_over(ratios[:n_free], free),
        path=thetas,
        df_resid=len(point.modes) - 1.0,
        random=random,
    )


def _judge(fit: Fit, climb: Climb[MarginalPoint], units: Floats) -> Fit:
    assert fit.random is not None
    bounded = (fit.random.sd < _RUNAWAY_SD * units).all()
    errors = np.diag(fit.cov_params)[fit.free]
    if climb.converged and bounded and math.isfinite(errors.sum()):
        return replace(fit, converged=True)
    return advice.failed(
        fit,
        "the marginal likelihood has no clear maximum. A standard deviation may be infinite, as "
        "it is when most blocks have the least or the most of a statistic that they can have. "
        "Make fewer coefficients random.",
    )

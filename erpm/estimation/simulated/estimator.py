"""The Monte Carlo estimator, from a request to the record of its fit."""

import math
from dataclasses import replace

import numpy as np

from erpm.engine.chains import Budget, Chains, OutOfWorkError
from erpm.engine.compiled import CompiledModel
from erpm.engine.plan import make_plan
from erpm.engine.starts import usual_starts
from erpm.estimation.fit import (
    Cost,
    Fit,
    FittedTaper,
    Request,
    blank_fit,
    invert,
    spread_over,
)
from erpm.estimation.preflight import check_estimable
from erpm.estimation.simulated.newton import Newton
from erpm.estimation.simulated.robbins_monro import robbins_monro
from erpm.estimation.simulated.search import Ending, Search
from erpm.estimation.simulated.start import find_start
from erpm.estimation.simulated.tapering import Outcome, Tapering
from erpm.estimation.simulated.verdict import judge
from erpm.runtime.montecarlo import effective_size, split_rhat
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import stream
from erpm.runtime.threads import OutOfTimeError


def _refine_by_newton(search: Search) -> Ending:
    return Newton(search).refine()


def fit_by_simulation(compiled: CompiledModel, request: Request, progress: Progress) -> Fit:
    """Solve the moment equation with chains, and judge whether they show the whole model."""
    check_estimable(compiled, request)
    if not request.free.any():
        scales = request.taper_scales
        taper = None if scales is None else FittedTaper(scales, False, math.nan)
        return replace(blank_fit(request, request.theta), converged=True, taper=taper)
    layout, rng = compiled.design.layout, stream(request.seed, "fit")
    budget = Budget(request.n_jobs, deadline=request.deadline)
    chains = Chains(make_plan(compiled), usual_starts(layout, request.chains, rng), rng, budget)
    search, tapering = Search(chains, request, progress), None
    budget.work = search.allowance.most
    try:
        start = find_start(chains, request.theta, request.free)
        search.units = start.units[request.free]
        refine = robbins_monro if request.method == "robbins-monro" else _refine_by_newton
        tapering = Tapering(search, start, refine, rng)
        outcome = tapering.run()
    except OutOfTimeError:
        outcome = Outcome(Ending.OUT_OF_TIME)
    except OutOfWorkError:
        outcome = Outcome(Ending.TOO_SLOW)
    fit = _describe(search, outcome)
    return judge(fit, search, outcome, is_unstable=tapering is not None and tapering.is_unstable)


def _describe(search: Search, outcome: Outcome) -> Fit:
    """The best figures that the search reached, in the user's units."""
    request, chains = search.request, search.chains
    free, units, solution = search.free, search.units, search.solution
    theta = search.theta if solution is None else solution.theta
    params = search.unscaled(theta) if search.path else request.theta
    fit = replace(
        blank_fit(request, params),
        path=np.array([*search.path, params]),
        acceptance=chains.acceptance,
        cost=Cost(chains.budget.spent, chains.work_per_sweep, search.time),
    )
    if not search.samples:
        return fit
    sample = search.samples[-1]
    if solution is None:
        covariance, cov_params = sample.covariance, invert(sample.covariance)
        ratios = sample.excess / np.sqrt(np.diag(sample.steadied))
        mcse = np.sqrt(np.diag(cov_params) * sample.time / sample.sweeps)
    else:
        covariance, cov_params = solution.covariance, solution.cov_params
        ratios, mcse = solution.ratios, solution.mcse
    taper, is_automatic = None, request.taper == "auto"
    is_wanted = outcome.ending is Ending.CONVERGED or not (is_automatic or request.taper is False)
    if chains.taper is not None and is_wanted:
        gain = float(search.taper_curvature @ np.diag(covariance)) / 2
        taper = FittedTaper(chains.taper.scales, is_automatic, gain)
    cov_params = cov_params / np.outer(units, units)
    if request.prior is not None:
        # The steps left out the negative curvature in the tails of a t prior.
        cov_params = invert(invert(cov_params) + request.prior.curvature(params[free]).clip(max=0))
    return replace(
        fit,
        cov_params=spread_over(cov_params, free),
        mcse=spread_over(mcse / units, free),
        convergence_ratios=spread_over(ratios, free),
        ess=spread_over(np.sum([effective_size(s.gaps) for s in search.samples], axis=0), free),
        rhat=spread_over(split_rhat(sample.gaps), free),
        taper=taper,
    )

"""Fits a compiled model: the checks, the choice of method, and the verdict."""

import math
import time
from dataclasses import replace

import numpy as np

from erpm.engine.chains import WORK_PER_PROPOSAL, Budget, Chains, OutOfWorkError
from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import exact_cost, exact_model
from erpm.engine.plan import make_plan
from erpm.engine.sampling import prefers_exact
from erpm.engine.starts import usual_starts
from erpm.estimation import degeneracy
from erpm.estimation.exact import maximize
from erpm.estimation.existence import check_finite
from erpm.estimation.fit import Fit, Request, invert, spread_over
from erpm.estimation.identification import check_identification
from erpm.estimation.newton import Newton
from erpm.estimation.pseudo import fit_pseudo
from erpm.estimation.robbins_monro import robbins_monro
from erpm.estimation.search import Ending, Search
from erpm.estimation.start import find_start, size_columns
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import effective_size, split_rhat
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import stream
from erpm.runtime.threads import OutOfTimeError

_EXACT_EVALUATIONS = 10


def estimate(compiled: CompiledModel, request: Request, progress: Progress) -> Fit:
    """Maximise the likelihood. Trouble short of a proof is reported in the fit, not raised."""
    if request.method == "pseudo":
        return fit_pseudo(compiled, request, progress)
    deadline = time.monotonic() + (request.max_time or math.inf)
    if request.method == "auto":
        sizes_alone = size_columns(compiled.design).all() and exact_cost(compiled.design) < 10
        exact = sizes_alone or prefers_exact(compiled, _EXACT_EVALUATIONS)
        request = replace(request, method="exact" if exact else "mcmc")
    if request.method == "exact":
        return _fit_exactly(compiled, request, deadline)
    _check_existence(compiled, request)
    if not request.free.any():
        return replace(_blank_fit(request, request.theta), converged=True)
    return _fit_by_simulation(compiled, request, deadline, progress)


def _check_existence(compiled: CompiledModel, request: Request) -> None:
    if request.free.any():
        fixed = np.where(request.free, 0.0, request.theta)
        check_identification(compiled, request.free, fixed)
        check_finite(compiled, request.free, fixed)


def _blank_fit(request: Request, params: Floats) -> Fit:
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
    )


def _failed(fit: Fit, reason: str) -> Fit:
    return replace(fit, converged=False, notes=(f"The fit did not converge: {reason}",))


def _out_of_time(fit: Fit, request: Request) -> Fit:
    return _failed(fit, f"max_time={request.max_time:g} seconds ran out. Allow more, or raise tol.")


def _degenerate(fit: Fit, compiled: CompiledModel, evidence: str) -> Fit:
    advice = degeneracy.advice(compiled.design, fit.params)
    return replace(_failed(fit, f"the model is degenerate. {evidence} {advice}"), degenerate=True)


def _split_evidence(name: str) -> str:
    return (
        f"It matches the observed {name} only on average, over extreme partitions that are unlike "
        "the observed one."
    )


def _fit_exactly(compiled: CompiledModel, request: Request, deadline: float) -> Fit:
    exact = exact_model(compiled, n_jobs=request.n_jobs, deadline=deadline)
    _check_existence(compiled, request)
    free, observed = request.free, compiled.observed
    found = maximize(exact, observed, request.theta, free)
    deviations = np.where(free & (np.diag(found.cov) > 0), np.diag(found.cov), np.nan) ** 0.5
    fit = replace(
        _blank_fit(request, found.params),
        cov_params=spread_over(invert(found.cov[np.ix_(free, free)]), free),
        mcse=np.where(free, 0.0, np.nan),
        convergence_ratios=(found.mean - observed) / deviations,
        path=found.path,
        converged=found.converged,
    )
    if not found.converged:
        if time.monotonic() > deadline:
            return _out_of_time(fit, request)
        return _failed(fit, "rounding stopped the search. Drop terms that are nearly collinear.")
    rng = stream(request.seed, "degeneracy")
    try:
        name = degeneracy.exactly_split_statistic(exact, found.params, observed, deviations, rng)
    except OutOfTimeError:
        return _out_of_time(fit, request)
    return fit if name is None else _degenerate(fit, compiled, _split_evidence(name))


def _work_allowed(request: Request, n_rows: int) -> float:
    """Far more than a model that mixes needs. A time limit, if there is one, replaces it."""
    if request.max_time is not None:
        return math.inf
    return WORK_PER_PROPOSAL * (3e8 + 3e5 * n_rows) * max((0.03 / request.tol) ** 2, 0.2)


def _fit_by_simulation(
    compiled: CompiledModel, request: Request, deadline: float, progress: Progress
) -> Fit:
    layout, free, rng = compiled.design.layout, request.free, stream(request.seed, "fit")
    budget = Budget(request.n_jobs, _work_allowed(request, layout.n_modelled), deadline)
    chains = Chains(make_plan(compiled), usual_starts(layout, request.chains, rng), rng, budget)
    search = Search(chains, request.theta, free, progress)
    stranded, acceptance = None, {}
    try:
        start = find_start(chains, request.theta, free)
        search.units = start.units[free]
        first = search.scaled(np.where(request.started, request.theta, start.informed))
        if request.method == "robbins-monro":
            ending = robbins_monro(search, first, search.scaled(start.cautious), request.tol)
        else:
            ending = Newton(search, request.tol).run(first, search.scaled(start.cautious))
        acceptance = chains.acceptance
        if ending is Ending.CONVERGED:
            search.announce(1.0, 1.0, "checking from extreme starts")
            budget.work = _work_allowed(replace(request, tol=0.03), layout.n_modelled) / 2
            stranded = degeneracy.stranded_start(search, search.samples[-1], rng)
    except OutOfTimeError:
        ending = Ending.OUT_OF_TIME
    except OutOfWorkError:
        ending = Ending.OUT_OF_WORK
    fit = replace(_describe(search, request), acceptance=acceptance or chains.acceptance)
    if stranded is not None:
        evidence = (
            f"A chain started from {stranded} never reached the chains started from the data."
        )
        return _degenerate(fit, compiled, evidence)
    return _judge(fit, search, ending, request)


def _describe(search: Search, request: Request) -> Fit:
    """The best figures that the search reached, in the user's units."""
    free, units, solution = search.free, search.units, search.solution
    if not search.samples:
        return _blank_fit(request, search.path[-1] if search.path else request.theta)
    sample = search.samples[-1]
    if solution is None:
        theta, cov_params = sample.theta, invert(sample.covariance)
        ratios = sample.mean / np.sqrt(np.diag(sample.steadied))
        mcse = np.sqrt(np.diag(cov_params) * sample.time / sample.sweeps)
    else:
        theta, cov_params = solution.theta, solution.cov_params
        ratios, mcse = solution.ratios, solution.mcse
    return replace(
        _blank_fit(request, search.unscaled(theta)),
        cov_params=spread_over(cov_params / np.outer(units, units), free),
        mcse=spread_over(mcse / units, free),
        convergence_ratios=spread_over(ratios, free),
        ess=spread_over(np.sum([effective_size(s.gaps) for s in search.samples], axis=0), free),
        rhat=spread_over(split_rhat(sample.gaps), free),
        path=np.array(search.path),
    )


def _judge(fit: Fit, search: Search, ending: Ending, request: Request) -> Fit:
    compiled = search.chains.plan.compiled
    if ending is Ending.OUT_OF_TIME:
        return _out_of_time(fit, request)
    if ending is Ending.DIVERGING:
        return _failed(fit, _suspicion(search))
    if ending is Ending.UNSTABLE:
        evidence = "Each step towards the data tips the chains into partitions far from it."
        return _degenerate(fit, compiled, evidence)
    if ending is Ending.DIVIDED:
        return _degenerate(fit, compiled, "Its chains settle on very different partitions.")
    if search.solution is not None and (name := degeneracy.sampled_split_statistic(search)):
        return _degenerate(fit, compiled, _split_evidence(name))
    if ending is Ending.CONVERGED:
        return replace(fit, converged=True)
    return _failed(
        fit,
        f"the chains mix too slowly to reach tol={request.tol:g} in the usual amount of work. "
        "Raise tol, simplify the model, or pass max_time to allow a longer run.",
    )


def _suspicion(search: Search) -> str:
    assert search.suspect is not None
    names = np.array(search.chains.plan.compiled.design.names)[search.free]
    involved = np.abs(search.suspect) > 0.05 * np.abs(search.suspect).max()
    moves = [
        f"{name} towards {'+' if weight > 0 else '-'}inf"
        for name, weight in zip(names[involved], search.suspect[involved], strict=True)
    ]
    return (
        f"the estimate may be infinite, with {' together with '.join(moves)}, since no simulated "
        "partition went beyond the observed one in that direction. Drop a term, merge rare levels, "
        "or hold a value with fixed=."
    )

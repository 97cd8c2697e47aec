"""The exact estimator, from a request to the record of its fit."""

import time
from dataclasses import replace

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import ExactModel, exact_model
from erpm.estimation import advice
from erpm.estimation.exact import maximize
from erpm.estimation.fit import Fit, Request, blank_fit, invert, spread_over
from erpm.estimation.mode import find_mode
from erpm.estimation.preflight import check_estimable
from erpm.estimation.shape import exactly_split_statistic
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import stream
from erpm.runtime.threads import OutOfTimeError


def fit_exactly(compiled: CompiledModel, request: Request, progress: Progress) -> Fit:
    if request.prior is not None or compiled.design.layout.unknown is not None:
        fit, exact, top = find_mode(compiled, request)
        if not fit.converged:
            return fit
        return _judge_shape(fit, request, exact, top.mean, _deviations(top.cov, request.free))
    exact = exact_model(compiled, n_jobs=request.n_jobs, deadline=request.deadline)
    check_estimable(compiled, request)
    free, observed = request.free, compiled.observed
    found = maximize(exact, observed, request.theta, free)
    deviations = _deviations(found.cov, free)
    fit = replace(
        blank_fit(request, found.params),
        cov_params=spread_over(invert(found.cov[np.ix_(free, free)]), free),
        mcse=np.where(free, 0.0, np.nan),
        convergence_ratios=(found.mean - observed) / deviations,
        path=found.path,
        converged=found.converged,
    )
    if not found.converged:
        if time.monotonic() > request.deadline:
            return advice.out_of_time(fit, request)
        return advice.failed(fit, "rounding stopped the search. Drop nearly collinear terms.")
    return _judge_shape(fit, request, exact, observed, deviations)


def _deviations(cov: Floats, free: Bools) -> Floats:
    return np.where(free & (np.diag(cov) > 0), np.diag(cov), np.nan) ** 0.5


def _judge_shape(
    fit: Fit, request: Request, exact: ExactModel, mean: Floats, deviations: Floats
) -> Fit:
    rng = stream(request.seed, "degeneracy")
    try:
        name = exactly_split_statistic(exact, fit.params, mean, deviations, rng)
    except OutOfTimeError:
        return advice.out_of_time(fit, request)
    if name is None:
        return fit
    return advice.degenerate(fit, exact.design, request, advice.split_evidence(name))

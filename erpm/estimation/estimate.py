"""Chooses the estimator. Each takes a compiled model and a request, and returns a `Fit`."""

import math
import time
from dataclasses import replace
from functools import partial

from erpm.engine.compiled import CompiledModel
from erpm.engine.completions import prefers_exact_sums
from erpm.engine.exact import exact_cost
from erpm.engine.sampling import prefers_exact
from erpm.engine.series import random_columns
from erpm.estimation import advice
from erpm.estimation.exact_fit import fit_exactly
from erpm.estimation.fit import Estimator, Fit, Request, blank_fit
from erpm.estimation.incomplete.estimator import fit_incomplete
from erpm.estimation.marginal import cost_of_marginal, fit_marginal
from erpm.estimation.pseudo import fit_pseudo
from erpm.estimation.robust.scores import with_cluster_errors
from erpm.estimation.simulated import fit_by_simulation
from erpm.runtime.progress import Progress
from erpm.runtime.threads import OutOfTimeError

ESTIMATORS: dict[str, Estimator] = {
    "exact": fit_exactly,
    "mcmc": fit_by_simulation,
    "robbins-monro": fit_by_simulation,
    "pseudo": fit_pseudo,
}
_EXACT_EVALUATIONS = 10  # in a typical fit
_JEFFREYS_SAVING = 2  # each parameter adds an evaluation to a step, but chains need longer too
_SIZES_ALONE_SECONDS = 10  # for one evaluation; chains are slower still on so many actors


def estimate(compiled: CompiledModel, request: Request, progress: Progress) -> Fit:
    """Fit a model. Trouble short of a proof is reported in the fit, not raised."""
    deadline = min(request.deadline, time.monotonic() + (request.max_time or math.inf))
    chosen = replace(request, method=_method(compiled, request), deadline=deadline)
    try:
        fit = _estimator(compiled, chosen)(compiled, chosen, progress)
    except OutOfTimeError:
        return advice.out_of_time(blank_fit(chosen, request.theta), request)
    if fit.degenerate and fit.method == "exact" and request.taper is True:
        # The recursions cannot sum over a taper.
        return estimate(compiled, replace(chosen, method="mcmc"), progress)
    return with_cluster_errors(compiled, chosen, fit, progress)


def _estimator(compiled: CompiledModel, request: Request) -> Estimator:
    if len(random_columns(compiled.design)):
        return partial(fit_marginal, estimate=estimate)
    if compiled.design.layout.unknown is not None:
        return partial(fit_incomplete, estimate=estimate)
    return ESTIMATORS[request.method]


def _method(compiled: CompiledModel, request: Request) -> str:
    if request.method != "auto":
        return request.method
    if request.taper_scales is not None:
        return "mcmc"
    design = compiled.design
    evaluations = _EXACT_EVALUATIONS * cost_of_marginal(design)
    if request.prior is not None and request.prior.jeffreys:
        evaluations *= 1 + request.free.sum() / _JEFFREYS_SAVING
    if design.layout.unknown is not None:
        return "exact" if prefers_exact_sums(compiled, evaluations) else "mcmc"
    sizes_alone = design.size_sums.all() and exact_cost(design) < _SIZES_ALONE_SECONDS
    return "exact" if sizes_alone or prefers_exact(compiled, evaluations) else "mcmc"

"""Fits a model to data in which some groups are unknown."""

from dataclasses import replace

from erpm.engine.compiled import CompiledModel
from erpm.errors import ERPMError
from erpm.estimation.exact_fit import fit_exactly
from erpm.estimation.fit import Estimator, Fit, Request, blank_fit
from erpm.estimation.incomplete.simulated import fit_by_completions
from erpm.runtime.progress import Progress


def fit_incomplete(
    compiled: CompiledModel, request: Request, progress: Progress, estimate: Estimator
) -> Fit:
    """Maximise the likelihood of the known groups, times any prior. `estimate` fits whole data."""
    if request.method not in ("exact", "mcmc") or request.taper is True:
        option = "taper" if request.taper is True else f"method={request.method!r}"
        raise ERPMError(
            f"{option} needs every actor's group, and some are unknown. Leave it out, or build "
            "the model with missing='drop'."
        )
    if not request.free.any():
        return replace(blank_fit(request, request.theta), converged=True)
    if request.method == "exact":
        return fit_exactly(compiled, request, progress)
    return fit_by_completions(compiled, request, progress, estimate)

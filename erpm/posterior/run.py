"""From a request for a posterior to its draws."""

from dataclasses import replace

import numpy as np

from erpm.bayes.running import run_chains
from erpm.bayes.sampler import ChainDraws
from erpm.bayes.schedule import Schedule
from erpm.engine.completions import prefers_exact_sums
from erpm.engine.series import refuse_random
from erpm.errors import ERPMError
from erpm.estimation.estimate import estimate
from erpm.estimation.fit import Request
from erpm.fitted import FittedModel, Model
from erpm.posterior.sampler import PosteriorSampler
from erpm.runtime.progress import Progress, ProgressOption

MODE_TOL = 0.1  # the mode only starts the chains
_EXACT_EVALUATIONS = 400  # with so many in a fit's time, exact chains beat the exchange algorithm
_SHORT_INNER_RUNS = (
    "The chains over partitions mix too slowly for the exchange algorithm, so the posterior may "
    "be too wide. Set max_size, or use fit(prior=...)."
)
_JEFFREYS_PATIENCE = 20  # that prior needs the exact likelihood, so a slower one will do


def _method(model: Model, request: Request) -> str:
    assert request.prior is not None
    evaluations = (
        _EXACT_EVALUATIONS / _JEFFREYS_PATIENCE if request.prior.jeffreys else _EXACT_EVALUATIONS
    )
    method = request.method
    if method == "auto":
        exact = request.taper_scales is None and prefers_exact_sums(model.compiled, evaluations)
        method = "exact" if exact else "mcmc"
    if method == "mcmc" and request.prior.jeffreys:
        raise ERPMError(
            "The posterior under Jeffreys' prior needs the exact likelihood, because that prior "
            "is itself a sum over partitions. Pass method='exact', use a proper prior such as "
            "scipy.stats.norm(0, 2.5), or get the mode from fit(prior='jeffreys')."
        )
    return method


def draw_posterior(
    model: Model, request: Request, schedule: Schedule, progress: ProgressOption
) -> tuple[FittedModel, ChainDraws[None], tuple[str, ...]]:
    """The posterior mode, the draws, and any doubts that the chains themselves cannot show."""
    refuse_random(model.design, "posterior()", "Use fit(), or leave out the random part.")
    if request.prior is None:
        raise ERPMError(
            "posterior() needs a prior on a free parameter, such as prior=scipy.stats.norm(0, 2.5)."
        )
    request = replace(request, method=_method(model, request), deadline=schedule.deadline())
    with Progress("Finding the mode", progress) as bar:
        fit = estimate(model.compiled, request, bar)
    if fit.method != "exact" and fit.prior is not None and fit.prior.jeffreys:
        raise ERPMError(
            "The model needs a taper, and the posterior under Jeffreys' prior needs the exact "
            "likelihood, which cannot sum over one. Use a proper prior such as "
            "scipy.stats.norm(0, 2.5), or get the mode from fit(prior='jeffreys', taper=True)."
        )
    usable = fit.converged or (fit.degenerate and fit.method == "exact")
    if not (usable and np.isfinite(fit.cov_params[np.ix_(fit.free, fit.free)]).all()):
        raise ERPMError(f"The chains start at the posterior mode. {' '.join(fit.notes)}")
    if not fit.converged:
        notes = tuple(
            note.replace("The fit did not converge:", "At the mode,") for note in fit.notes
        )
        fit = replace(fit, notes=notes)
    mode = FittedModel(model, fit, n_jobs=request.n_jobs, progress=progress)
    with Progress("Sampling", progress) as bar:
        sampler = PosteriorSampler(mode)
        # Threads that spend their time in Python would only queue for the interpreter.
        threads = schedule.threads if sampler.suits_threads else 1
        assert schedule.burnin is not None
        burnin = schedule.burnin * sampler.thin
        schedule = replace(schedule, burnin=burnin, thin=sampler.thin, threads=threads)
        drawn = run_chains(sampler, schedule, bar)
    is_short = sampler.runs is not None and not sampler.runs.long_enough
    return mode, drawn, (_SHORT_INNER_RUNS,) if is_short else ()

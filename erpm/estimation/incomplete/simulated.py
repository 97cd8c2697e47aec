"""Monte Carlo maximum likelihood where some groups are unknown.

The score is the mean of the statistics over completions less their mean over all partitions, and
the information is the difference of the two covariances, taken the other way round. Fits to single
completions come near the answer. Newton's method on two sets of chains finishes.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from erpm.engine.chains import Budget, Chains, OutOfWorkError
from erpm.engine.compiled import CompiledModel
from erpm.engine.completions import Completions, completed
from erpm.engine.plan import make_plan
from erpm.engine.sampling import LONGEST_TIME, warm_up_work
from erpm.engine.starts import usual_starts
from erpm.engine.tuning import warm_up
from erpm.errors import InfiniteEstimateError
from erpm.estimation import advice
from erpm.estimation.fit import Estimator, Fit, Request, blank_fit, invert, spread_over
from erpm.estimation.priors import jeffreys_prior
from erpm.estimation.simulated.search import allowance
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import autocorrelation_time, effective_size, error_of_mean, split_rhat
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import kernel_seed, stream
from erpm.runtime.threads import OutOfTimeError

_COMPLETIONS_FITTED, _ROUGH_TOL = 2, 0.2
_MOST_STEPS = 40
_WORK_FACTOR = 6  # over that of a plain fit, for two sets of chains and less information
_FEWEST_DRAWS = 400
# Steps, in standard errors: the longest allowed, and the longest that needs no run after it.
_LONGEST_STEP, _LAST_STEP = 2.0, 0.15
# The share of the information that a step takes to be left at least, whatever noise suggests.
_LEAST_SHARE = 0.05
# Errors this many times those of completed data mean that the known groups settle next to nothing.
_MOST_INFLATION = 8
_DRAWS_PER_PARAMETER, _BURNIN_TIMES = 40, 4
_LONGEST_MEASURED_TIME = 1000  # sweeps; a longer one would let one run use up all the work
_BEYOND_NOISE = 4  # Monte Carlo errors; so long a step needs no longer run to be believed
_SPARE, _GROWTH = 1.2, (1.3, 8)  # the next run, over what `tol` needs and over the last run
_TAILS = 0.05, 0.95  # of the completions; if no partition goes beyond one, the data are extreme
_ROUNDING = 1e-9


def fit_by_completions(
    compiled: CompiledModel, request: Request, progress: Progress, estimate: Estimator
) -> Fit:
    layout, rng = compiled.design.layout, stream(request.seed, "unknown groups")
    work = _WORK_FACTOR * allowance(request, layout.n_modelled).most
    budget = Budget(request.n_jobs, work, request.deadline)
    completions = Completions(compiled, usual_starts(layout, request.chains, rng), rng, budget)
    fit = blank_fit(request, np.where(request.free & ~request.started, 0.0, request.theta))
    try:
        for left in reversed(range(_COMPLETIONS_FITTED)):
            completions.warm_up(fit.params)
            own = replace(
                request, seed=kernel_seed(rng), seeks_modes=request.seeks_modes and not left
            )
            rough = _fit_completion(completions, own, progress, estimate)
            fit = blank_fit(request, rough.params)
        if not rough.converged:
            return advice.failed_start(fit, rough, compiled.design, request)
        chains = Chains(make_plan(compiled), completions.labels, rng, budget)
        newton = _Newton(chains, completions, request, rough, progress)
        for _ in range(_MOST_STEPS):
            fit = newton.step(fit)
            if fit.converged:
                return fit if rough.taper is None else advice.near_the_data(fit)
            if fit.notes:
                return fit
    except OutOfTimeError:
        return advice.out_of_time(fit, request)
    except OutOfWorkError:
        pass
    return advice.failed(
        fit,
        f"the estimates did not settle to tol={request.tol:g} in the usual amount of work. Raise "
        "tol, simplify the model, give it a prior, or pass max_time to allow a longer run.",
    )


def _fit_completion(
    completions: Completions, request: Request, progress: Progress, estimate: Estimator
) -> Fit:
    """A rough fit that takes the first chain's partition for the data."""
    whole = completed(completions.compiled.design, completions.labels[0].copy())
    request = replace(request, method="mcmc", tol=_ROUGH_TOL, clusters=None)
    with suppress(InfiniteEstimateError):
        fit = estimate(whole, request, progress)
        if fit.converged or fit.degenerate:
            return fit
    # One completion may have no finite estimate although the data do.
    return estimate(whole, replace(request, prior=jeffreys_prior(request.free)), progress)


class _Newton:
    """Steps on ever longer runs."""

    def __init__(
        self,
        chains: Chains,
        completions: Completions,
        request: Request,
        rough: Fit,
        progress: Progress,
    ) -> None:
        self._chains, self._completions, self._request = chains, completions, request
        self._rough_errors, self._progress = np.sqrt(np.diag(rough.cov_params)), progress
        self._design = completions.compiled.design
        warmed = warm_up(chains, rough.params, warm_up_work(chains.n_rows), monitors=False)
        self._times = [min(warmed.sweeps_per_draw, LONGEST_TIME), completions.warm_up(rough.params)]
        self._draws = max(_FEWEST_DRAWS, _DRAWS_PER_PARAMETER * int(request.free.sum()))

    def _sample(self, theta: Floats) -> list[Floats]:
        """The free statistics of all partitions, and of completions."""
        samples = []
        both: list[Chains | Completions] = [self._chains, self._completions]
        for k, chains in enumerate(both):
            thin, each = max(int(self._times[k] / 2), 1), -(-self._draws // len(chains))
            run = chains.run(
                theta, each, burnin=math.ceil(_BURNIN_TIMES * self._times[k]), thin=thin
            )
            samples.append(run.statistics[..., self._request.free])
            self._times[k] = min(
                thin * float(autocorrelation_time(samples[-1]).max()), _LONGEST_MEASURED_TIME
            )
        return samples

    def step(self, fit: Fit) -> Fit:
        """The fit after one more step. It has a note if there is no use in going on."""
        free, prior, theta = fit.free, self._request.prior, fit.params.copy()
        anywhere, given = self._sample(theta)
        flat, flat_given = (sample.reshape(-1, free.sum()) for sample in (anywhere, given))
        gradient, influence = flat_given.mean(axis=0) - flat.mean(axis=0), anywhere
        whole = cov = np.atleast_2d(np.cov(flat.T))
        information = cov - np.atleast_2d(np.cov(flat_given.T))
        bend = 0 * cov
        if prior is not None:
            weights = np.full(len(flat), 1 / len(flat))
            pull, curvature = prior.pull(theta[free], flat, weights)
            gradient, whole = gradient + pull, cov + curvature
            information = information + prior.curvature(theta[free])
            influence = anywhere - prior.influence(flat, weights).reshape(anywhere.shape)
            bend = prior.bend(flat, weights)
        if not np.isfinite(invert(whole)).all():
            return advice.undetermined(fit, self._design, self._request, np.diag(whole) <= 0)
        steering = _inverse_with_floor(information + bend, whole)
        step, errors = steering @ gradient, np.diag(_inverse_with_floor(information, whole)) ** 0.5
        theta[free] += step / max(math.sqrt(gradient @ step) / _LONGEST_STEP, 1.0)
        cov_params = invert(information)
        used = invert(information + bend)
        used = used if np.isfinite(used).all() else steering
        mcse = np.hypot(error_of_mean(influence @ used), error_of_mean(given @ used))
        fit = replace(
            fit,
            params=theta,
            cov_params=spread_over(cov_params, free),
            mcse=spread_over(mcse, free),
            convergence_ratios=spread_over(-gradient / np.sqrt(np.diag(whole)), free),
            ess=spread_over(np.minimum(effective_size(anywhere), effective_size(given)), free),
            rhat=spread_over(np.maximum(split_rhat(anywhere), split_rhat(given)), free),
            path=np.vstack([fit.path, theta]),
            acceptance=self._chains.acceptance,
        )
        return self._judge(
            fit, np.abs(step / errors).max(), (mcse / errors).max(), flat, flat_given
        )

    def _judge(self, fit: Fit, step: float, noise: float, flat: Floats, given: Floats) -> Fit:
        """Decide on a fit, or on the length of the next run. Sizes are in standard errors."""
        request, free = self._request, fit.free
        self._progress.show(min(request.tol / noise, 1.0) ** 2, "refining the estimate")
        if step > max(_BEYOND_NOISE * noise, _LAST_STEP):
            return fit
        if noise > request.tol:
            growth = np.clip(_SPARE * (noise / request.tol) ** 2, *_GROWTH)
            self._draws = math.ceil(self._draws * growth)
            return fit
        if step > _LAST_STEP + 2 * noise:
            return fit
        low, high = np.quantile(given, _TAILS, axis=0)
        slack = _ROUNDING * np.abs(flat).max(axis=0)
        at_extreme = (flat.min(axis=0) >= high - slack) | (flat.max(axis=0) <= low + slack)
        vague = ~(np.sqrt(np.diag(fit.cov_params)) < _MOST_INFLATION * self._rough_errors)[free]
        if request.prior is not None:
            at_extreme &= ~request.prior.covers
        if (at_extreme | vague).any():
            return advice.undetermined(fit, self._design, request, at_extreme | vague)
        return replace(fit, converged=True)


def _inverse_with_floor(information: Floats, whole: Floats) -> Floats:
    """The inverse of the information, kept above a share of that of complete data."""
    root = np.linalg.inv(np.linalg.cholesky(whole))
    shares, directions = np.linalg.eigh(root @ information @ root.T)
    directions = root.T @ directions
    return directions / np.maximum(shares, _LEAST_SHARE) @ directions.T

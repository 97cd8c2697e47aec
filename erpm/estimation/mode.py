"""The maximum of an exact likelihood that has a prior, or that sums over unknown groups."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import ExactModel, completion_model, exact_model
from erpm.errors import InfiniteEstimateError
from erpm.estimation import advice
from erpm.estimation.climbing import Point, climb_from
from erpm.estimation.exact import maximize
from erpm.estimation.fit import Fit, Request, blank_fit, invert, spread_over
from erpm.estimation.preflight import check_estimable
from erpm.estimation.priors import Prior
from erpm.runtime.arrays import Bools, Floats

_SETTLED, _GOOD_ENOUGH = 1e-10, 1e-7  # squared distances to the maximum, in standard errors
_LARGEST_ERROR = 1e4  # times the range of a statistic, for an estimate that is taken as finite
_DIFFERENCE = 1e-5  # in standard errors; it balances the errors of truncation and rounding


@dataclass(frozen=True, eq=False)
class ExactPoint(Point):
    """A point over the free parameters, with the moments of all statistics there."""

    theta: Floats
    mean: Floats
    cov: Floats


class ExactPosterior:
    """The log-likelihood plus any log prior, as a function of the free parameters."""

    def __init__(
        self,
        compiled: CompiledModel,
        theta: Floats,
        free: Bools,
        prior: Prior | None,
        *,
        n_jobs: int = 1,
        deadline: float = math.inf,
    ) -> None:
        self._compiled, self._theta, self._free, self._prior = compiled, theta, free, prior
        self.completions: ExactModel | None = None
        if compiled.design.layout.unknown is not None:
            self.completions = completion_model(compiled, n_jobs=n_jobs, deadline=deadline)
        self.model = exact_model(compiled, n_jobs=n_jobs, deadline=deadline)

    def _widen(self, params: Floats) -> Floats:
        theta = self._theta.copy()
        theta[self._free] = params
        return theta

    def _energy(self, theta: Floats) -> float:
        return float(np.where(theta == -np.inf, 0.0, theta) @ self._compiled.observed)

    def _log_prior(self, params: Floats, cov: Floats | None) -> float:
        if self._prior is None:
            return 0.0
        if not self._prior.jeffreys:
            return self._prior.log_density(params)
        assert cov is not None
        own = cov[np.ix_(self._free, self._free)]
        return np.linalg.slogdet(own)[1] / 2 if np.isfinite(invert(own)).all() else -math.inf

    def value(self, params: Floats) -> float:
        """The same as `point(params).value`, at less cost."""
        theta, cov = self._widen(params), None
        if self._prior is not None and self._prior.jeffreys:
            constant, _, cov = self.model.moments(theta)
        else:
            constant = self.model.log_constant(theta)
        given = self.completions
        energy = self._energy(theta) if given is None else given.log_constant(theta)
        return energy - constant + self._log_prior(params, cov)

    def point(self, params: Floats) -> ExactPoint:
        theta, free, prior = self._widen(params), self._free, self._prior
        constant, mean, cov = self.model.moments(theta)
        if self.completions is None:
            energy, observed, lost = self._energy(theta), self._compiled.observed, 0 * cov
        else:
            energy, observed, lost = self.completions.moments(theta)
        value = energy - constant + self._log_prior(params, cov)
        gradient, information = (observed - mean)[free], (cov - lost)[np.ix_(free, free)]
        if prior is not None and not prior.jeffreys:
            gradient = gradient + prior.gradient(params)
            information = information + prior.curvature(params)
        elif prior is not None and value > -math.inf:
            gradient = gradient + self._jeffreys_gradient(params, cov)
        return ExactPoint(params, value, gradient, information, theta, mean, cov)

    def _jeffreys_gradient(self, params: Floats, cov: Floats) -> Floats:
        """By differences along directions in which the statistics are uncorrelated."""
        own = np.ix_(self._free, self._free)
        root = np.linalg.cholesky(cov[own])
        steps = np.linalg.inv(root)
        slopes = []
        for step in steps:
            moved = self.model.moments(self._widen(params + _DIFFERENCE * step))[2]
            slopes.append(np.trace(steps @ (moved - cov)[own] @ steps.T) / _DIFFERENCE)
        return root @ np.array(slopes) / 2


def find_mode(compiled: CompiledModel, request: Request) -> tuple[Fit, ExactModel, ExactPoint]:
    """The fit, the model that it used, and the point that it reached.

    Raises `InfiniteEstimateError` if all groups are known and no prior holds a runaway parameter.
    """
    free = request.free
    posterior = ExactPosterior(
        *(compiled, request.theta, free, request.prior),
        n_jobs=request.n_jobs,
        deadline=request.deadline,
    )
    check_estimable(compiled, request)
    start = _start(posterior, compiled, request)
    climb = climb_from(posterior.point, start, _SETTLED, good_enough=_GOOD_ENOUGH)
    top = climb.top
    deviations = np.sqrt(np.abs(np.diag(top.information)))
    fit = replace(
        blank_fit(request, top.theta),
        cov_params=spread_over(invert(top.information), free),
        mcse=np.where(free, 0.0, np.nan),
        convergence_ratios=spread_over(-top.gradient / deviations.clip(min=1e-300), free),
        path=np.array([point.theta for point in climb.path]),
        converged=climb.converged,
    )
    # Towards infinity the gradient vanishes too, but the errors then grow without bound.
    vague = ~(np.sqrt(np.diag(fit.cov_params)) * posterior.model.spread() < _LARGEST_ERROR)[free]
    if request.prior is not None:
        vague &= ~request.prior.covers
    if vague.any() or not (climb.converged and np.isfinite(fit.cov_params[free][:, free]).all()):
        fit = advice.undetermined(fit, compiled.design, request, vague)
    return fit, posterior.model, top


def _start(posterior: ExactPosterior, compiled: CompiledModel, request: Request) -> Floats:
    """The best of the user's start, zero, and the maximum likelihood of one whole partition."""
    free, prior, groups = request.free, request.prior, compiled.design.layout.groups
    assert groups is not None
    statistics = compiled.statistics(groups)
    start = np.where(free & ~request.started, 0.0, request.theta)
    if posterior.completions is None and prior is not None and not prior.covers.all():
        bare = free.copy()
        bare[free] = ~prior.covers
        start = maximize(posterior.model, statistics, start, bare).params
    starts = [start[free], np.zeros(free.sum())]
    if not (statistics[start == -np.inf] > 0).any():
        with suppress(InfiniteEstimateError):
            found = maximize(posterior.model, statistics, start, free)
            starts += [found.params[free]] if found.converged else []
    return max(starts, key=posterior.value)

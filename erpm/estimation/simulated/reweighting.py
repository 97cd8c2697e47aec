"""Solves the moment equation by reweighting draws made at nearby parameters.

Everything here covers the free parameters only. Statistics are measured from their observed values
in units of one typical move, and parameters in the reciprocal units.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from erpm.estimation.fit import invert
from erpm.estimation.priors import Prior
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import autocorrelation_time, error_of_mean

# Weights that keep less than this share of a sample's worth are not trusted.
_LEAST_EFFICIENCY = 0.25
_MOST_STEPS = 16
_SETTLED, _SETTLED_WITH_PRIOR = 1e-7, 1e-4
_LARGEST_VARIANCE = 1e9  # of a parameter; beyond it, no draw tells anything about it


class ScaledPrior(NamedTuple):
    """A prior, which moves the target of the moment equation by the gradient of its log."""

    prior: Prior
    units: Floats

    def pull(self, theta: Floats, gaps: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The gradient and the curvature."""
        gradient, curvature = self.prior.pull(theta / self.units, gaps * self.units, weights)
        return gradient / self.units, curvature / np.outer(self.units, self.units)


@dataclass(frozen=True, eq=False)
class Sample:
    """One run of the chains."""

    theta: Floats
    gaps: Floats  # chains by draws by statistics
    thin: int
    prior: ScaledPrior | None = None
    offsets: Floats | float = 0.0  # log weights that turn draws under one taper into another's

    @cached_property
    def flat(self) -> Floats:
        return self.gaps.reshape(-1, self.gaps.shape[2])

    @property
    def sweeps(self) -> int:
        return len(self.flat) * self.thin

    @cached_property
    def _pull(self) -> tuple[Floats, Floats]:
        return _pull(self.prior, self.theta, self.flat, np.full(len(self.flat), 1 / len(self.flat)))

    @cached_property
    def excess(self) -> Floats:
        """Of the mean over its target, which without a prior is the observed value."""
        return self.flat.mean(axis=0) - self._pull[0]

    @cached_property
    def covariance(self) -> Floats:
        return np.atleast_2d(np.cov(self.flat.T))

    @cached_property
    def steadied(self) -> Floats:
        """The covariance as if each statistic had also made one move, so never singular."""
        floor = 0.5 / len(self.flat) + 1e-10 * np.diag(self.covariance)
        return self.covariance + np.diag(floor) + self._pull[1]

    @cached_property
    def newton_step(self) -> Floats:
        return -np.linalg.solve(self.steadied, self.excess).astype(float)

    @property
    def distance(self) -> float:
        """How many standard deviations the draws lie from the observed statistics."""
        return max(float(-self.excess @ self.newton_step), 0.0) ** 0.5

    @cached_property
    def parameter_times(self) -> Floats:
        """Sweeps per effective draw, for what determines each parameter."""
        return self.thin * autocorrelation_time(self.gaps @ np.linalg.inv(self.steadied))

    @cached_property
    def time(self) -> float:
        """The same for the slowest statistic or parameter."""
        own = self.thin * autocorrelation_time(self.gaps)
        return float(max(own.max(), self.parameter_times.max()))

    def grip(self, curvature: Floats) -> float:
        """Near 0 if a taper hardly binds, and near 1 or above if only it holds the chains."""
        roots = np.sqrt(curvature)
        return float(np.linalg.eigvalsh(self.covariance * np.outer(roots, roots))[-1])

    def loosened(self, curvature: Floats) -> "Sample":
        """The same draws, weighted as if the taper had so much less curvature."""
        return replace(self, offsets=self.offsets + self.flat**2 @ curvature / 2)

    def weights(self, theta: Floats) -> Floats:
        logs = self.flat @ (theta - self.theta) + self.offsets
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    def efficiency(self, theta: Floats) -> float:
        """The share of the sample's worth that is left after reweighting it."""
        return float(1 / (len(self.flat) * np.square(self.weights(theta)).sum()))


@dataclass(frozen=True, eq=False)
class Solution:
    theta: Floats
    covariance: Floats  # of the statistics
    cov_params: Floats
    mcse: Floats
    ratios: Floats
    efficiency: float = 1.0  # of the latest sample
    spread_error: float = 0.0  # the largest relative Monte Carlo error of a standard error

    @property
    def relative_error(self) -> float:
        return float((self.mcse / np.sqrt(np.diag(self.cov_params))).max())


def _pull(
    prior: ScaledPrior | None, theta: Floats, gaps: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    return (0 * theta, np.diag(0 * theta)) if prior is None else prior.pull(theta, gaps, weights)


def still_useful(samples: list[Sample], theta: Floats) -> list[Sample]:
    return [sample for sample in samples if sample.efficiency(theta) > _LEAST_EFFICIENCY]


def solve(samples: list[Sample]) -> Solution | None:
    """The parameters at which the pooled, reweighted mean is the observed one.

    None if there are none within reach. In particular, Newton's method never settles unless the
    draws surround the observed statistics, so an estimate on its way to infinity cannot pass.
    """
    latest = samples[-1]
    theta = latest.theta
    shares = np.array([sample.sweeps * sample.efficiency(theta) for sample in samples])
    shares /= shares.sum()
    gaps = np.concatenate([sample.flat for sample in samples])
    for _ in range(_MOST_STEPS):
        parts = zip(shares, samples, strict=True)
        weights = np.concatenate([share * sample.weights(theta) for share, sample in parts])
        mean = weights @ gaps
        covariance = ((gaps - mean).T * weights) @ (gaps - mean)
        target, curvature = _pull(latest.prior, theta, gaps, weights)
        inverse = steering = invert(covariance + curvature)
        if latest.prior is not None and latest.prior.prior.jeffreys:
            steering = invert(covariance + latest.prior.prior.bend(gaps, weights))
        step = steering @ (target - mean)
        if not (np.isfinite(step).all() and np.diag(inverse).max() < _LARGEST_VARIANCE):
            return None
        # The curvature of a prior is cut off, so that the last digits may come slowly.
        if np.abs(step).max() < (_SETTLED if latest.prior is None else _SETTLED_WITH_PRIOR):
            break
        theta = theta + step / max(1.0, np.sqrt(abs(step @ (target - mean))))
    else:
        return None
    if latest.efficiency(theta) < _LEAST_EFFICIENCY:
        return None
    scores = moved = (gaps - mean) @ inverse
    if latest.prior is not None:
        moved = (gaps - mean - latest.prior.prior.influence(gaps, weights)) @ steering
    squares = scores**2 - weights @ scores**2
    mcse, spread = np.split(_error_of_sum(samples, np.hstack([moved, squares]), weights), 2)
    # The pooled mean is on target by construction, so only one run's own mean can test anything.
    ratios = (latest.weights(theta) @ latest.flat - target) / np.diag(covariance + curvature) ** 0.5
    spread_error = float((spread / np.diag(inverse)).max()) / 2
    efficiency = latest.efficiency(theta)
    return Solution(theta, covariance, inverse, mcse, ratios, efficiency, spread_error)


def _error_of_sum(samples: list[Sample], values: Floats, weights: Floats) -> Floats:
    """The Monte Carlo error of a weighted sum over the draws of all samples, end to end."""
    edges = np.cumsum([len(sample.flat) for sample in samples])[:-1]
    errors = [
        len(own) * error_of_mean(own.reshape(*sample.gaps.shape[:2], -1))
        for sample, own in zip(samples, np.split(weights[:, None] * values, edges), strict=True)
    ]
    return np.linalg.norm(errors, axis=0)

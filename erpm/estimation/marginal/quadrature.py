"""The marginal likelihood, by adaptive Gauss-Hermite quadrature within each series.

A series' coefficients are the common ones plus sd * z, with z standard normal. The likelihood is
even in each sd, so 0 is an ordinary point and not a boundary. Arrays cover the active columns:
those that are free or random.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from erpm.estimation.climbing import Climb, Point, climb_from
from erpm.runtime.arrays import Bools, Floats

# For each row of coefficients: one series' log-likelihood, its gradient, and its information.
Likelihood = Callable[[Floats], tuple[Floats, Floats, Floats]]

# Nodes along each axis, by the number of random coefficients. Their product sets the cost.
NODES = {1: 15, 2: 9, 3: 5, 4: 4, 5: 3, 6: 3}
_SIDE, _REACH_STEPS = 1.5, 3
_MOST_BEND = 0.9  # of the slope; beyond 1, nodes would change their order
# Squared distances to a maximum, in standard errors. Under the last, quadrature error may show.
_MODE_SETTLED, _SETTLED, _GOOD_ENOUGH = 1e-6, 1e-7, 1e-2


@dataclass(frozen=True, eq=False)
class MarginalPoint(Point):
    """Its parameters are the free common coefficients, and then the standard deviations."""

    modes: Floats  # each series' most likely coefficients
    sides: Floats  # by series: coefficients either side of the mode, along each axis
    shift: float  # the value, less the log-likelihood of the data given the modes


@cache
def _rule(dimensions: int) -> tuple[Floats, Floats]:
    """Nodes and log weights for the integral over all space, divided by the normal's constant."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES[dimensions])
    logs = np.log(weights / weights.sum()) + nodes**2 / 2
    grid = np.array(list(product(range(len(nodes)), repeat=dimensions)))
    return nodes[grid], logs[grid].sum(axis=1)


def _reaches(along: Callable[[Floats], tuple[Floats, Floats]], peak: Point, axes: Floats) -> Floats:
    """How far along each axis a concave function falls as much as a normal law does at `_SIDE`."""
    reaches = np.full(len(axes), _SIDE)
    for _ in range(_REACH_STEPS):
        values, gradients = along(peak.params + reaches[:, None] * axes)
        # The root of the fall is nearly linear, which suits Newton's method.
        roots = np.sqrt(2 * np.maximum(peak.value - values, 1e-12))
        slopes = np.maximum(-(gradients * axes).sum(axis=1), 1e-12) / roots
        reaches = np.clip(reaches + (_SIDE - roots) / slopes, reaches / 4, 4 * reaches)
    return reaches


def _skewed_rule(upper: Floats, lower: Floats) -> tuple[Floats, Floats]:
    """The rule, bent along each axis by a hyperbola that takes -`_SIDE` and `_SIDE` to its reaches.

    A series with the most of a statistic that it can have gives an integrand with a cliff on one
    side and the prior's tail on the other. Bending cuts the error there about thirtyfold.
    """
    nodes, log_weights = _rule(len(upper))
    slope = (upper + lower) / 2 / _SIDE
    bend = (upper - lower) / 2 / (math.hypot(_SIDE, 1) - 1)
    bend, lengths = np.clip(bend, -_MOST_BEND * slope, _MOST_BEND * slope), np.hypot(nodes, 1)
    stretch = np.log(slope + bend * nodes / lengths).sum(axis=1)
    return slope * nodes + bend * (lengths - 1), log_weights + stretch


class Marginal:
    """Integrates the likelihoods of the series. `held` has the values of fixed coefficients."""

    def __init__(self, held: Floats, free: Bools, random: Bools, n_series: int) -> None:
        self.held, self.free, self.random = held, free, random
        self.n_free, self.n_random = int(free.sum()), int(random.sum())
        self._modes = np.zeros((n_series, self.n_random))  # of z; the last serve as starts

    def common(self, params: Floats) -> Floats:
        common = self.held.copy()
        common[self.free] = params[: self.n_free]
        return common

    def maximize(self, likelihoods: Sequence[Likelihood], start: Floats) -> Climb[MarginalPoint]:
        self._modes[:] = 0
        return climb_from(
            lambda params: self.point(likelihoods, params),
            start,
            _SETTLED,
            good_enough=_GOOD_ENOUGH,
        )

    def point(self, likelihoods: Sequence[Likelihood], params: Floats) -> MarginalPoint:
        own = [self.of_series(number, one, params) for number, one in enumerate(likelihoods)]
        return MarginalPoint(
            params,
            sum(one.value for one in own),
            np.sum([one.gradient for one in own], axis=0),
            np.sum([one.information for one in own], axis=0),
            np.array([one.modes for one in own]),
            np.array([one.sides for one in own]),
            sum(one.shift for one in own),
        )

    def of_series(self, number: int, likelihood: Likelihood, params: Floats) -> MarginalPoint:
        common = self.common(params)
        loadings = params[self.n_free :, None] * np.eye(len(common))[self.random]

        def integrand(z: Floats) -> Point:
            value, score, information = (x[0] for x in likelihood((common + z @ loadings)[None]))
            curvature = loadings @ information @ loadings.T + np.eye(len(z))
            return Point(z, value - z @ z / 2, loadings @ score - z, curvature)

        peak = climb_from(integrand, self._modes[number].copy(), _MODE_SETTLED).top
        self._modes[number] = peak.params
        precisions, directions = np.linalg.eigh(peak.information)
        # The symmetric root, which changes smoothly with the parameters.
        root = directions / np.sqrt(np.maximum(precisions, 1.0)) @ directions.T

        def along(z: Floats) -> tuple[Floats, Floats]:
            values, scores, _ = likelihood(common + z @ loadings)
            return values - np.square(z).sum(axis=1) / 2, scores @ loadings.T - z

        axes = np.vstack([root, -root])
        reaches = _reaches(along, peak, axes)
        nodes, log_weights = _skewed_rule(*np.split(reaches, 2))
        z = peak.params + nodes @ root
        values, scores, informations = likelihood(common + z @ loadings)
        logs = values + log_weights - np.square(z).sum(axis=1) / 2
        weights = np.exp(logs - logs.max())
        value = logs.max() + math.log(weights.sum()) + np.linalg.slogdet(root)[1]
        weights /= weights.sum()

        # Louis's identity: the mean information, less the covariance of the score.
        places = np.r_[np.flatnonzero(self.free), np.flatnonzero(self.random)]
        slopes = np.hstack([np.ones((len(z), self.n_free)), z])
        scores = scores[:, places] * slopes
        gradient = weights @ scores
        informations = informations[:, places][:, :, places]
        information = np.einsum("ka,kab,kb->ab", weights[:, None] * slopes, informations, slopes)
        information -= ((scores - gradient).T * weights) @ (scores - gradient)
        mode, at_mode = (
            common + peak.params @ loadings,
            peak.value + float(peak.params @ peak.params) / 2,
        )
        sides = mode + reaches[:, None] * axes @ loadings
        return MarginalPoint(params, value, gradient, information, mode, sides, value - at_mode)

"""One series' likelihood as a function of its coefficients: exact, or from simulated statistics.

Simulated statistics come as gaps: differences from the observed ones. Their likelihoods are known
only up to a constant.
"""

from dataclasses import dataclass

import numpy as np

from erpm.engine.exact import ExactModel
from erpm.estimation.climbing import Point, climb_from
from erpm.runtime.arrays import Bools, Floats

Values = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, eq=False)
class Exact:
    model: ExactModel
    observed: Floats
    theta: Floats  # for the columns that are not active
    active: Bools

    def __call__(self, coefficients: Floats) -> Values:
        thetas, active = np.tile(self.theta, (len(coefficients), 1)), self.active
        thetas[:, active] = coefficients
        constants, means, covs = self.model.moments_at(thetas)
        values = coefficients @ self.observed[active] - constants
        return values, (self.observed - means)[:, active], covs[:, active][:, :, active]


@dataclass(frozen=True, eq=False)
class Quadratic:
    """As if the statistics were normal. Unlike reweighting, it reaches far from the draws."""

    centre: Floats
    score: Floats
    information: Floats

    def __call__(self, coefficients: Floats) -> Values:
        steps = coefficients - self.centre
        scores = self.score - steps @ self.information
        values = (steps * (self.score + scores)).sum(axis=1) / 2
        return values, scores, np.tile(self.information, (len(steps), 1, 1))


class Reweighted:
    """Pools draws made at several coefficients as one sample from their mixture.

    `gaps` is places by draws by columns. The observed statistics count as one more draw, so that
    the likelihood is bounded even in directions in which no draw passes them.
    """

    def __init__(self, places: Floats, gaps: Floats) -> None:
        self._centre = places[0]
        self._gaps = np.vstack([gaps.reshape(-1, gaps.shape[2]), np.zeros(gaps.shape[2])])
        energies = (places - self._centre) @ self._gaps.T
        # The trapezoid rule, on the line from the first place to each other.
        guess = ((places - self._centre) * (gaps.mean(axis=1) + gaps[0].mean(axis=0))).sum(axis=1)
        constants = _log_constants(energies, guess / 2)
        self._log_weights = -_shares(energies - constants[:, None], axis=0)[0]

    def __call__(self, coefficients: Floats) -> Values:
        gaps = self._gaps
        logs = (coefficients - self._centre) @ gaps.T + self._log_weights
        constants, weights = _shares(logs, axis=1)
        means = weights @ gaps
        squares = np.stack([weights @ (gaps * column[:, None]) for column in gaps.T], axis=1)
        return -constants, -means, squares - means[:, :, None] * means[:, None]


def _shares(logs: Floats, axis: int) -> tuple[Floats, Floats]:
    """The log of the sum of exponentials along an axis, and the share of each in it."""
    top = logs.max(axis=axis, keepdims=True)
    terms = np.exp(logs - top)
    sums = terms.sum(axis=axis, keepdims=True)
    return (top + np.log(sums)).squeeze(axis), terms / sums


def _log_constants(energies: Floats, guess: Floats) -> Floats:
    """Of the laws that made equal shares of some draws, by reverse logistic regression."""
    each = energies.shape[1] / len(energies)

    def point(constants: Floats) -> Point:
        logs, shares = _shares(energies - constants[:, None], axis=0)
        totals = shares.sum(axis=1)
        # The guess counts as one draw: it sets the level, and links laws that do not overlap.
        shift = constants - guess
        value = -logs.sum() - each * constants.sum() - shift @ shift / 2
        information = np.diag(totals + 1) - shares @ shares.T
        return Point(constants, value, totals - each - shift, information)

    return climb_from(point, guess, 1e-4).top.params

"""Maximises the summed log odds of staying at the observed partition rather than making a move."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from erpm.estimation.fit import invert
from erpm.runtime.arrays import Floats
from erpm.runtime.threads import check_deadline

_MOST_STEPS = 100
_SETTLED = 1e-7  # the most that a last step may do to the log odds of any move
_FLAT = 1e-13  # a gain below this share of the loss at the start is lost in rounding
_MOST_HALVINGS = 30
_WARM_START_MOVES = 50_000
_BATCH = 16_384  # moves that fit in the cache


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where the search ended."""

    path: Floats
    rising: Floats | None  # if there is no maximum, a direction in which the function keeps rising

    @property
    def theta(self) -> Floats:
        return np.asarray(self.path[-1])


@dataclass(frozen=True, eq=False)
class Logistic:
    """A move has the log odds ``changes @ theta + offsets`` against the observed partition."""

    changes: Floats
    offsets: Floats
    weights: Floats

    def chances(self, theta: Floats) -> Floats:
        return np.asarray(expit(self.changes @ theta + self.offsets))

    def evaluate(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the negative log pseudo-likelihood, its gradient and its curvature."""
        loss, gradient, curvature = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for start in range(0, len(self.weights), _BATCH):
            batch = slice(start, start + _BATCH)
            changes, weights = self.changes[batch], self.weights[batch]
            odds = changes @ theta + self.offsets[batch]
            small = np.exp(-np.abs(odds))
            shares = weights / (1 + small)
            loss += weights @ (np.maximum(odds, 0) + np.log1p(small))
            gradient += (shares * np.where(odds > 0, 1, small)) @ changes
            curvature += (changes.T * (shares * small / (1 + small))) @ changes
        return float(loss), gradient, curvature

    def maximize(self, deadline: float) -> Maximum:
        """Run Newton's method, from the maximum for a share of the moves if there are many."""
        start, stride = np.zeros(self.changes.shape[1]), len(self.weights) // _WARM_START_MOVES
        if stride > 2:
            # A stride could keep step with the order in which each actor's moves are listed.
            some = np.sort(
                np.random.default_rng(0).integers(len(self.weights), size=_WARM_START_MOVES)
            )
            few = Logistic(self.changes[some], self.offsets[some], self.weights[some])
            rough = few.climb(start, deadline)
            if rough.rising is None and self.evaluate(rough.theta)[0] < self.evaluate(start)[0]:
                start = rough.theta
        return self.climb(start, deadline)

    def climb(self, theta: Floats, deadline: float) -> Maximum:
        """Towards infinity each step changes some log odds by about 1, however little it gains."""
        path, step = [theta], np.ones(len(theta))
        loss, gradient, curvature = self.evaluate(theta)
        flat = _FLAT * loss
        for _ in range(_MOST_STEPS):
            newton = -invert(curvature) @ gradient
            if not np.isfinite(newton).all():
                break
            step, reach = newton, np.abs(self.changes @ newton).max()
            if reach < _SETTLED or -gradient @ step < flat:
                return Maximum(np.array([*path, theta + step]), step if reach > 0.5 else None)
            for halving in range(_MOST_HALVINGS):
                check_deadline(deadline)
                trial = theta + math.ldexp(1, -halving) * step
                outcome = self.evaluate(trial)
                if outcome[0] <= loss + flat:
                    break
            theta, (loss, gradient, curvature) = trial, outcome
            path.append(theta)
        return Maximum(np.array(path), step)

"""Whether the observed statistics lie on the boundary of the hull of all allowed ones.

A point is the statistics of some partition less the observed ones. The estimate is infinite
exactly when some direction d has d . point <= 0 for all points, and not = 0 for all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from erpm.errors import ERPMError
from erpm.estimation.fit import spread_over
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.threads import check_deadline

# For a direction: the statistics of the farthest partition, or a point at least as far along it.
# An oracle may settle for any point that is farther than the observed one. None if it cannot tell.
Oracle = Callable[[Floats], Floats | None]

_RANK_TOLERANCE = 1e-9
_FEASIBILITY = 1e-10  # the tightest that the solver accepts
_NEGLIGIBLE = 1e-12  # of a weight or a point, beside the largest
_INFEASIBLE = 2  # the solver's status
# Either search ends within a few steps for each column, unless rounding keeps it going.
_NEWTON_STEPS, _FEWEST_ROUNDS, _ROUNDS_PER_COLUMN = 25, 40, 10


class SolverError(ERPMError):
    """A linear program ended with neither a solution nor a proof that there is none."""


@dataclass(frozen=True, eq=False)
class Ascent:
    """A direction along which the likelihood rises for ever."""

    direction: Floats
    units: Floats  # a typical change in each statistic

    def widened(self, covered: Bools) -> "Ascent":
        """The same with an entry for every column."""
        return Ascent(*(spread_over(own, covered, 0.0) for own in (self.direction, self.units)))


def rounding(n_rows: int) -> float:
    """Return the relative error that a statistic may have."""
    return 4e-16 * (8 + math.sqrt(n_rows))


def difference(statistics: Floats, observed: Floats, error: float) -> Floats:
    """Subtract, and set to 0 what is only rounding."""
    change = statistics - observed
    return np.where(np.abs(change) > error * (np.abs(statistics) + np.abs(observed)), change, 0.0)


def rescale_points(points: Floats) -> tuple[Floats, Floats]:
    """Return the points that are not 0 with units and lengths divided out, and the units."""
    points = points[points.any(axis=1)]
    present = points != 0
    logs = np.log(np.abs(points), where=present, out=np.zeros(points.shape))
    units = np.exp(logs.sum(axis=0) / np.maximum(present.sum(axis=0), 1))
    points = points / units
    return points / np.abs(points).max(axis=1, keepdims=True, initial=0), units


def null_space(rows: Floats) -> Floats:
    """Return orthonormal rows that span the directions along which all standardised rows are 0."""
    width = rows.shape[1]
    _, values, vectors = np.linalg.svd(np.vstack([rows, np.zeros((width, width))]), False)
    return vectors[values <= _RANK_TOLERANCE * max(values.max(initial=0), 1)]


def hull_holds_origin(points: Floats, deadline: float = math.inf) -> bool:
    """Say whether the origin is provably inside the hull of the points.

    Newton's method on the sum of exp(d . point) finds positive weights under which the points
    average to 0, if there are any. It is quick, and spares most fits the import of a solver.
    """
    rows = rescale_points(points)[0]
    if len(rows) <= rows.shape[1] or not ((rows > 0).any(axis=0) & (rows < 0).any(axis=0)).all():
        return False
    heights = np.zeros(len(rows))
    for _ in range(_NEWTON_STEPS):
        check_deadline(deadline)
        weights = np.exp(heights)
        values, vectors = np.linalg.eigh((rows.T * weights) @ rows)
        if not values[0] > _FEASIBILITY * values[-1]:
            return False
        step = rows @ (vectors @ (weights @ rows @ vectors / -values))
        if step.min() > -0.5:  # then weights * (1 + step) are such weights
            return True
        heights += step / max(step.max() / 2, 1)
    return False


def sparsest_direction(rows: Floats) -> Floats | None:
    """Return a direction of few terms with no standardised row ahead and some behind, if any."""
    from scipy.optimize import linprog

    if not len(rows):
        return None
    constraints = np.vstack([rows, rows.sum(axis=0)])
    costs, limits = np.ones(2 * rows.shape[1]), np.r_[np.zeros(len(rows)), -float(len(rows))]
    for method in ("highs-ds", "highs-ipm"):
        options = {"primal_feasibility_tolerance": _FEASIBILITY}
        both_signs = np.hstack([constraints, -constraints])
        solution = linprog(costs, both_signs, limits, method=method, options=options)
        if solution.status == _INFEASIBLE:
            return None
        if solution.success:
            break
    else:
        raise SolverError(
            "Rounding made it impossible to tell whether the estimate is finite. Drop terms that "
            "are nearly collinear, or center their attributes."
        )
    direction = np.subtract(*np.split(solution.x, 2))
    direction /= np.abs(direction).max()
    return np.where(np.abs(direction) > 10 * _NEGLIGIBLE, direction, 0.0)


def endless_ascent(
    oracle: Oracle, observed: Floats, points: Floats, error: float, most_entries: float = math.inf
) -> Ascent | None:
    """Find a direction in which the oracle proves that nothing lies beyond the observed point.

    Each round proposes a direction that the known points allow, and the oracle either confirms it
    or supplies a point that rules it out. With an exact oracle, None means a finite estimate.
    The search also ends once its linear programs would have more than `most_entries` in all.
    """
    for _ in range(_FEWEST_ROUNDS + _ROUNDS_PER_COLUMN * len(observed)):
        if (most_entries := most_entries - points.size) < 0:
            break
        rows, units = rescale_points(points)
        proposal = sparsest_direction(rows)
        if proposal is not None:
            trials = proposal[None] / units
        else:  # only directions in which no point has moved yet are left
            unexplored = null_space(rows)
            trials = np.vstack([unexplored, -unexplored]) / units
        for direction in trials:
            farthest = oracle(direction)
            if farthest is None:
                return None
            point = difference(farthest, observed, error)
            slack = _NEGLIGIBLE * np.abs(point) + error * (np.abs(farthest) + np.abs(observed))
            if direction @ point > np.abs(direction) @ np.where(point != 0, slack, 0.0):
                break
            if proposal is not None:
                return Ascent(direction, units)
        else:
            return None
        if (points == point).all(axis=1).any():  # too close to call
            return None
        points = np.vstack([points, point])
    return None

"""Newton's method with a line search, for smooth functions that need not be concave."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from erpm.runtime.arrays import Floats

_MOST_STEPS = 100
_MOST_CUTS = 40
_DOUBTFUL = 30  # times `good_enough`: the distance within which the value may mislead
_SUFFICIENT_GAIN = 0.2  # of what the slope promises; a full step on a parabola gains 0.5
_DEEP_CUT = 8  # of a step that lost more than it promised to gain
_GROWTH = 4  # of a step over the last
_FLAT, _LEAST_CURVATURE, _ROUNDING = 1e-150, 1e-10, 1e-13  # keep divisions and comparisons sound


@dataclass(frozen=True, eq=False)
class Point:
    params: Floats
    value: float
    gradient: Floats
    information: Floats  # minus the Hessian, or something near it


P = TypeVar("P", bound=Point)


@dataclass(frozen=True, eq=False)
class Climb(Generic[P]):
    path: list[P]
    converged: bool

    @property
    def top(self) -> P:
        return self.path[-1]


def uphill_step(gradient: Floats, information: Floats) -> Floats:
    """Newton's step, turned round in the directions in which the function curves upwards."""
    scale = np.sqrt(np.abs(np.diag(information)))
    scale = np.where(scale > _FLAT, scale, 1.0)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return (
        vectors
        @ (gradient / scale @ vectors / np.maximum(np.abs(values), _LEAST_CURVATURE))
        / scale
    )


def climb_from(
    evaluate: Callable[[Floats], P], start: Floats, settled: float, *, good_enough: float = 0.0
) -> Climb[P]:
    """Go uphill until the squared distance to the top, in standard errors, is under `settled`.

    Near the top, errors in the value may hide the gain. Steps then go on for as long as they shrink
    the gradient, and a distance under `good_enough` will do.
    """
    path, reach = [evaluate(start)], math.inf
    for _ in range(_MOST_STEPS):
        point = path[-1]
        if not (np.isfinite(point.gradient).all() and np.isfinite(point.information).all()):
            break
        step = uphill_step(point.gradient, point.information)
        distance = float(point.gradient @ step)
        if distance < settled:
            return Climb(path, True)
        share = min(1.0, reach / math.sqrt(distance))
        for _ in range(_MOST_CUTS):
            trial = evaluate(point.params + share * step)
            gain = trial.value - point.value + _ROUNDING * abs(point.value)
            if gain > _SUFFICIENT_GAIN * share * distance:
                break
            left = trial.gradient @ uphill_step(trial.gradient, point.information)
            if distance < _DOUBTFUL * good_enough and left < distance / 2:
                break
            if distance < good_enough:
                return Climb(path, True)
            share /= 2 if gain > -share * distance else _DEEP_CUT
        else:
            break
        path.append(trial)
        reach = max(_GROWTH * share * math.sqrt(distance), 1.0)
    return Climb(path, False)

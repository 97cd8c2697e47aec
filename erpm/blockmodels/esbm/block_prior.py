"""The prior of the blocks' parameters: one fixed law, or learned laws within and between groups.

Its shapes are four numbers: a and b within groups, and then a and b between them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp

from erpm.blockmodels.esbm.families import FAMILIES, Family
from erpm.errors import ERPMError
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.settings import number_between, one_of
from erpm_ext.esbm.shapes import LOG_SHAPE_BOUND, LOG_SHAPE_DEVIATION

SHAPE_NAMES = np.array(["log_a_within", "log_b_within", "log_a_between", "log_b_between"])
_SMALLEST_SHAPE, _LARGEST_SHAPE = 1e-12, 1e9  # beyond these, rounding error swamps the data
_GRID = np.linspace(0, 1, 49)
_NEGLIGIBLE = 20.0  # log units below the top of an integrand


@dataclass(frozen=True)
class BlockPrior:
    family: str
    a: float | None  # None if it is learned
    b: float | None

    @classmethod
    def read(cls, family: Any, a: Any, b: Any) -> "BlockPrior":
        return cls(one_of("family", family, FAMILIES), _read_shape("a", a), _read_shape("b", b))

    @property
    def learns(self) -> tuple[bool, bool]:
        return self.a is None, self.b is None

    @property
    def learned(self) -> Bools:
        """Which of the shapes are learned."""
        return np.tile(self.learns, 2)

    @property
    def learned_names(self) -> list[str]:
        return SHAPE_NAMES[self.learned].tolist()

    @property
    def first_shapes(self) -> Floats:
        return np.tile([self.a or 1.0, self.b or 1.0], 2)

    def law(self, a: Any, b: Any) -> Family:
        return FAMILIES[self.family](a, b)

    def laws(self, shapes: Floats, ngroups: int) -> Family:
        """Return the law of each block in a square table, for shapes or rows of them."""
        if not any(self.learns):
            return self.law(self.a, self.b)
        within, shapes = np.eye(ngroups, dtype=bool), shapes[..., None, None]
        a, b = (np.where(within, shapes[..., k, :, :], shapes[..., k + 2, :, :]) for k in (0, 1))
        return self.law(a, b)

    def describe(self, shapes: Floats) -> str:
        if not any(self.learns):
            return str(self.law(self.a, self.b))
        within, between = (
            self.law(*(float(f"{x:.2g}") for x in ab)) for ab in shapes.reshape(2, 2)
        )
        return f"learned, about {within} within groups and {between} between"

    def log_marginal(self, ties: Floats, pairs: Floats, counts: Floats) -> float:
        """Return the log probability of blocks of one kind, with learned shapes integrated out."""

        def total(a: Any, b: Any) -> Floats:
            return (
                self.law(np.expand_dims(a, -1), np.expand_dims(b, -1)).score(ties, pairs) @ counts
            )

        def given(a: float) -> float:
            return _log_mean(lambda b: total(a, b)) if self.b is None else float(total(a, self.b))

        return _log_mean(np.vectorize(given)) if self.a is None else given(self.a)


def _read_shape(name: str, value: Any) -> float | None:
    if not isinstance(value, str):
        return number_between(name, value, _SMALLEST_SHAPE, _LARGEST_SHAPE)
    if value != "auto":
        raise ERPMError(f"{name} must be a positive number or 'auto', not {value!r}.")
    return None


def _log_mean(log_function: Callable[[Floats], Floats]) -> float:
    """Average over one shape's prior, on a grid that closes in on the integrand's only peak."""
    low, high = -LOG_SHAPE_BOUND, LOG_SHAPE_BOUND
    while True:
        points = low + (high - low) * _GRID
        logs = log_function(np.exp(points)) - (points / LOG_SHAPE_DEVIATION) ** 2 / 2
        peak = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE)
        if len(peak) > len(_GRID) / 3:
            step = (points[1] - points[0]) / (LOG_SHAPE_DEVIATION * math.sqrt(2 * math.pi))
            return float(logsumexp(logs) + math.log(step))
        low, high = points[max(peak[0] - 1, 0)], points[min(peak[-1] + 1, len(_GRID) - 1)]

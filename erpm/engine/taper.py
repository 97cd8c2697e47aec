"""The taper: a penalty on statistics far from a centre, which removes a model's distant modes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from erpm.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Taper:
    """The log weight of a partition loses the sum of ((statistics - centre) / scales) ** 2."""

    centre: Floats
    scales: Floats  # infinite for a statistic that is left alone

    @property
    def strengths(self) -> Floats:
        return self.scales**-2.0

    def penalty(self, statistics: Floats) -> Floats:
        return np.square(statistics - self.centre) @ self.strengths

    @classmethod
    def from_strengths(cls, centre: Floats, strengths: Floats) -> Self | None:
        with np.errstate(divide="ignore"):
            return cls(centre, strengths.clip(min=0) ** -0.5) if strengths.any() else None


def log_weights(statistics: Floats, theta: Floats, taper: Taper | None = None) -> Floats:
    """Theta times statistics, less any taper. Minus infinity times zero is zero."""
    forbidden = theta == -np.inf
    finite = statistics @ np.where(forbidden, 0.0, theta)
    if taper is not None:
        finite = finite - taper.penalty(statistics)
    return np.where((statistics[..., forbidden] > 0).any(axis=-1), -np.inf, finite)

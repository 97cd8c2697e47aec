"""Kernels of a number for each actor."""

import math
from collections.abc import Sequence

import numpy as np

from erpm.data.layout import Block
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.kernels.base import Ends, EndsBySize, Kernel, up_to

__all__ = ["AbsoluteTotal", "Nearest", "Range", "Total", "Variance"]


class _OfNumbers(Kernel):
    values: Floats

    def _span(self, block: Block) -> float:
        return float(np.ptp(self.values[block.rows]))

    def _total_range(self, block: Block, sizes: Ints) -> EndsBySize:
        ordered = np.sort(self.values[block.rows])
        return np.cumsum(ordered)[sizes - 1], np.cumsum(ordered[::-1])[sizes - 1]


class Total(_OfNumbers, kind="total"):
    """The sum of the members' values."""

    def naive(self, members: Sequence[int], block: Block) -> float:
        return sum(self.values[row] for row in members)

    @property
    def is_non_negative(self) -> bool:
        return bool((self.values >= 0).all())

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        return self._total_range(block, sizes)


class AbsoluteTotal(_OfNumbers, kind="absolute_total"):
    """The absolute value of the sum of the members' values."""

    def naive(self, members: Sequence[int], block: Block) -> float:
        return abs(sum(self.values[row] for row in members))

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        low, high = self._total_range(block, sizes)
        signs = np.all(np.abs(self.values[block.rows]) == 1)  # then an odd group cannot balance
        return np.maximum.reduce([low, -high, sizes % 2 * signs]), np.maximum(-low, high)

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        return abs(self.values[block.rows].sum()), np.abs(self.values[block.rows]).sum()


class Range(_OfNumbers, kind="range"):
    """The largest of the members' values less the smallest."""

    def naive(self, members: Sequence[int], block: Block) -> float:
        return np.ptp(self.values[members])

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        return up_to((sizes > 1) * self._span(block))

    @property
    def least_when_sorted(self) -> Floats:
        return self.values


class Variance(_OfNumbers, kind="variance"):
    """The population variance of the members' values."""

    def naive(self, members: Sequence[int], block: Block) -> float:
        return float(np.var(self.values[members]))

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        return up_to(self._span(block) ** 2 * (sizes // 2 * -(-sizes // 2)) / sizes**2)

    @property
    def least_when_sorted(self) -> Floats:
        return self.values


class Nearest(_OfNumbers, kind="nearest"):
    """The sum over members of the distance to the closest other member; 0 for one alone."""

    def naive(self, members: Sequence[int], block: Block) -> float:
        x = self.values
        return sum(min((abs(x[i] - x[j]) for j in members if j != i), default=0) for i in members)

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        return up_to((sizes > 1) * 2 * self._span(block))  # a gap serves two members at most

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        if counted[0] == 1:
            return 0.0, math.inf
        gaps = np.r_[np.inf, np.diff(np.sort(self.values[block.rows])), np.inf]
        return float(np.minimum(gaps[1:], gaps[:-1]).sum()), math.inf

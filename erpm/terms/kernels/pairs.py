"""Kernels that are made of pair weights."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from erpm.data.layout import Block, Layout
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.kernels.base import (
    Ends,
    EndsBySize,
    Kernel,
    KernelRecord,
    PairWeight,
    entries,
    level_counts,
    most_groups,
)
from erpm.terms.kernels.weights import Distance, Same, Shared

__all__ = ["FromPairWeights", "Pairs"]

# Compiled code follows the ties of a first factor, or else splits a group by its levels.
_FIRST_FACTORS = {"Tie": 0, "Same": 1}


class FromPairWeights(Kernel):
    """The weight of a pair is the product of the factors."""

    factors: tuple[PairWeight, ...]

    @property
    def pieces(self) -> tuple[PairWeight, ...]:
        return self.factors

    def with_factors(self, change: Callable[[PairWeight], PairWeight]) -> Self:
        return replace(self, factors=tuple(map(change, self.factors)))

    def fault(self) -> str | None:
        return None if self.factors else "it has no factor"

    def record(self, layout: Layout) -> KernelRecord:
        records = [factor.record(layout) for factor in self.factors]
        records.sort(key=lambda record: _FIRST_FACTORS.get(record.family, len(_FIRST_FACTORS)))
        return super().record(layout)._replace(factors=tuple(records))

    @property
    def is_non_negative(self) -> bool:
        return all(factor.is_non_negative for factor in self.factors)

    @property
    def smallest_size(self) -> int:
        return 2

    def _weight(self, one: int, other: int) -> float:
        return math.prod(factor.naive(one, other) for factor in self.factors)

    def _weight_range(self, block: Block) -> Ends:
        ends = np.ones(2)
        for factor in self.factors:
            products = np.outer(ends, factor.weight_range(block))
            ends = np.array([products.min(), products.max()])
        return ends[0], ends[1]

    def _alike(self, block: Block) -> Ints | None:
        """If all factors are `Same`, the sizes of the sets of rows that match in all."""
        if not all(isinstance(factor, Same) for factor in self.factors):
            return None
        codes = np.column_stack([own[block.rows] for own in self.arrays("codes")])
        if len(self.factors) == 1:
            return level_counts(codes)
        return np.unique(codes[(codes >= 0).all(axis=1)], axis=0, return_counts=True)[1]


def _choose(counts: Any, k: int) -> Floats:
    ways = np.ones(np.shape(counts))
    for taken in range(k):
        ways = ways * np.maximum(counts - taken, 0) / (taken + 1)
    return ways


def _fewest_subsets(counts: Ints, places: int, k: int) -> Floats:
    """The subsets of k that are together when each of some sets is spread evenly over places."""
    each, extra = np.divmod(counts, places)
    return (places - extra) * _choose(each, k) + extra * _choose(each + 1, k)


def _most_subsets(counts: Ints, largest: int, k: int) -> float:
    """Bound the subsets of k that are together within some sets, given the largest group."""
    full, rest = np.divmod(counts, largest)
    return float((full * _choose(largest, k) + _choose(rest, k)).sum())


def _alike_subsets(counts: Ints, sizes: Ints, k: int) -> EndsBySize:
    """Bound the subsets of k alike members in one group, where everybody has a level."""
    falling = np.sort(counts)[::-1]
    # Filling a group from the commonest level on, each member joins so many of its own level.
    earlier = np.arange(counts.sum()) - np.repeat(np.cumsum(falling) - falling, falling)
    return _fewest_subsets(sizes, len(counts), k), np.cumsum(_choose(earlier, k - 1))[sizes - 1]


class Pairs(FromPairWeights, kind="pairs"):
    """The sum, over unordered pairs of members, of the product of the factors."""

    def naive(self, members: Sequence[int], block: Block) -> float:
        return sum(self._weight(*pair) for pair in combinations(members, 2))

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        alike = self._alike(block)
        if alike is not None and alike.sum() == block.size:
            return _alike_subsets(alike, sizes, 2)
        low, high = self._weight_range(block)
        return low * _choose(sizes, 2), high * _choose(sizes, 2)

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        if (alike := self._alike(block)) is not None:
            fewest = _fewest_subsets(alike, most_groups(block), 2).sum()
            return fewest, _most_subsets(alike, int(counted[-1]), 2)
        match self.factors:
            case (Shared(table),):
                counts = level_counts(table.indices[entries(table, block)])
                return 0.0, _most_subsets(counts, int(counted[-1]), 2)
        return super().block_range(block, counted, largest)

    @property
    def least_when_sorted(self) -> Floats | None:
        match self.factors:
            case (Distance(values, 1 | 2),):
                return values
        return None

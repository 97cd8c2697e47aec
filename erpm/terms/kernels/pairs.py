"""Kernels that are made of pair weights."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Block, Layout
from erpm.runtime.arrays import Floats, Ints, places_in_runs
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
from erpm.terms.kernels.weights import Distance, OfCodes, Same, Shared, Tie

__all__ = ["FromPairWeights", "Pairs", "Saturated", "Subsets"]

# Compiled code follows the ties of a first factor, or else splits a group by its levels.
_FIRST_FACTORS = {"Tie": 0, "Same": 1}
LARGEST_SUBSET = 20  # so that the number of subsets of any group is far from overflow
# A search for cliques, as examples, ends after finding or trying so many.
_CLIQUES_WANTED, _CLIQUES_TRIED = 200, 100_000
_MOST_PATHS = 3e7  # of two steps, which take a few tenths of a second to count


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
    earlier = places_in_runs(falling)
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


class Saturated(FromPairWeights, kind="saturated"):
    """The sum over members of `lam` (1 − (1 − 1/`lam`)^d), where d is the member's summed weight.

    The weight is the product of the factors, none of which is negative, and is summed over the
    other members.
    """

    lam: float
    setting = "lam"

    def _saturate(self, weights: Any) -> Floats:
        if self.lam == 1:
            return np.sign(weights, dtype=float)
        return -self.lam * np.expm1(weights * math.log1p(-1 / self.lam))

    def naive(self, members: Sequence[int], block: Block) -> float:
        weights = [sum(self._weight(i, j) for j in members if j != i) for i in members]
        return sum(self.lam * (1 - (1 - 1 / self.lam) ** weight) for weight in weights)

    def fault(self) -> str | None:
        if not 1 <= self.lam < math.inf:
            return "lam is out of range"
        return super().fault() if self.is_non_negative else "a weight is negative"

    def _most_weights(self, block: Block, largest: int) -> Floats:
        """Bound each row's summed weight, in groups up to some size."""
        most = np.full(block.size, (largest - 1) * self._weight_range(block)[1])
        if (alike := self._alike(block)) is not None:
            return np.repeat(np.minimum(alike, largest) - 1.0, alike)
        coded = [factor for factor in self.factors if isinstance(factor, OfCodes)]
        match [factor for factor in self.factors if factor not in coded]:
            case [Tie(weights)]:
                ties = weights[block.rows].tocoo()
                links = (
                    f.between(f.codes[block.start + ties.row], f.codes[ties.col]) for f in coded
                )
                totals = np.bincount(ties.row, math.prod(links, start=ties.data), block.size)
                return np.minimum(most, totals)
        return most

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        low, high = self._weight_range(block)
        most = np.minimum(high * (sizes - 1), self._most_weights(block, block.size).max(initial=0))
        return sizes * self._saturate(low * (sizes - 1)), sizes * self._saturate(most)

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        return 0.0, math.fsum(self._saturate(self._most_weights(block, int(counted[-1]))))


class Subsets(FromPairWeights, kind="subsets"):
    """A sum over the subsets of `k` members, with one factor.

    For `Distance` a subset adds the largest weight of its pairs, and for `Same` and `Tie` their
    product.
    """

    k: int
    setting = "k"

    def naive(self, members: Sequence[int], block: Block) -> float:
        combine: Any = max if isinstance(self.factors[0], Distance) else math.prod
        return sum(
            combine(self._weight(*pair) for pair in combinations(subset, 2))
            for subset in combinations(members, self.k)
        )

    def fault(self) -> str | None:
        if len(self.factors) != 1 or not isinstance(self.factors[0], Same | Distance | Tie):
            return "its factors have no value for subsets"
        return None if 2 < self.k <= LARGEST_SUBSET else "k is out of range"

    @property
    def smallest_size(self) -> int:
        return self.k

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        alike = self._alike(block)
        if alike is not None and alike.sum() == block.size:
            return _alike_subsets(alike, sizes, self.k)
        low, high = self._weight_range(block)
        if isinstance(self.factors[0], Tie):
            high = max(high, -low) ** math.comb(self.k, 2)
            low = -high if low < 0 else 0.0
        return low * _choose(sizes, self.k), high * _choose(sizes, self.k)

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        if (alike := self._alike(block)) is None:
            return super().block_range(block, counted, largest)
        fewest = _fewest_subsets(alike, most_groups(block), self.k).sum()
        return fewest, _most_subsets(alike, int(counted[-1]), self.k)

    def rare_groups(self) -> Iterator[Ints]:
        for ties in self.arrays("weights"):
            if cliques := _some_cliques(ties, self.k):
                yield np.array(cliques)


def _some_cliques(ties: csr_array, k: int) -> list[list[int]]:
    """Sets of k rows that are all tied, at most one for each first row."""
    if (np.diff(ties.indptr) ** 2.0).sum() <= _MOST_PATHS:  # drop ties in too few triangles
        tied = csr_array(ties != 0, dtype=float)
        ties = csr_array((tied @ tied) * tied >= k - 2)

    def later(row: int) -> set[int]:
        tied = ties.indices[ties.indptr[row] : ties.indptr[row + 1]]
        return set(tied[tied > row].tolist())

    found, tried = [], 0
    for first in np.flatnonzero(np.diff(ties.indptr) >= k - 1).tolist():
        stack = [([first], later(first))]
        while stack and len(stack[-1][0]) < k and tried < _CLIQUES_TRIED:
            clique, candidates = stack.pop()
            tried += 1 + len(candidates)
            if len(clique) + len(candidates) >= k:
                stack += [([*clique, row], candidates & later(row)) for row in sorted(candidates)]
        found += [clique for clique, _ in stack[-1:] if len(clique) == k]
        if len(found) == _CLIQUES_WANTED or tried >= _CLIQUES_TRIED:
            break
    return found

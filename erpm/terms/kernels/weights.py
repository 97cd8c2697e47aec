"""The weights of a pair, which the kernels in pairs.py multiply and add up."""

import math
from abc import abstractmethod

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Block, Layout
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.terms.kernels.base import (
    Ends,
    KernelRecord,
    PairWeight,
    count_fault,
    degrees,
    entries,
    level_counts,
    sparse_record,
)

__all__ = [
    "Across",
    "Close",
    "Distance",
    "Listed",
    "Past",
    "Same",
    "Shared",
    "Tie",
    "affiliation_mates",
    "within_blocks",
]

# Affiliations become a network, which is quick to read and guides proposals, up to this degree.
_MOST_MATES = 40
MOST_LISTED_LEVELS = 1000  # whose table takes 8 MB


class OfCodes(PairWeight):
    """A weight of 0 or 1 that follows from two codes. A negative code matches nothing."""

    codes: Ints

    @abstractmethod
    def links(self, one: Ints, other: Ints) -> Bools:
        """Mark the pairs of codes, none of them negative, that have the weight 1."""

    def between(self, one: Ints, other: Ints) -> Floats:
        return np.asarray((one >= 0) & (other >= 0) & self.links(one, other), dtype=float)

    def naive(self, one: int, other: int) -> float:
        return float(self.between(self.codes[one], self.codes[other]))


class Same(OfCodes, kind="same"):
    """1 if the codes are equal."""

    def links(self, one: Ints, other: Ints) -> Bools:
        return one == other

    def weight_range(self, block: Block) -> Ends:
        counts = level_counts(self.codes[block.rows])
        return float(block.size in counts), float((counts > 1).any())


class Across(OfCodes, kind="across"):
    """1 if one code is 0 and the other is 1. No code is higher."""

    def links(self, one: Ints, other: Ints) -> Bools:
        return one != other

    @property
    def highest_code(self) -> int:
        return 1

    def weight_range(self, block: Block) -> Ends:
        return 0.0, float(len(level_counts(self.codes[block.rows])) == 2)


class Listed(OfCodes, kind="listed"):
    """1 if the two codes, in either order, are among the `pairs`."""

    pairs: tuple[tuple[int, ...], ...]

    def _table(self) -> Bools:
        table = np.zeros((self.highest_code + 1,) * 2, dtype=bool)
        table[tuple(np.transpose(self.pairs))] = True
        return table | table.T

    def links(self, one: Ints, other: Ints) -> Bools:
        return self._table()[one, other]

    def fault(self) -> str | None:
        if self.pairs and all(len(pair) == 2 and min(pair) >= 0 for pair in self.pairs):
            return None if self.highest_code < MOST_LISTED_LEVELS else "it lists too many levels"
        return "its pairs are not pairs of codes"

    @property
    def highest_code(self) -> int:
        return max(map(max, self.pairs))

    def record(self, layout: Layout) -> KernelRecord:
        table = self._table()
        return KernelRecord("Listed", self.codes, table.ravel().astype(float), setting=len(table))

    def weight_range(self, block: Block) -> Ends:
        return 0.0, 1.0


class Distance(PairWeight, kind="distance"):
    """The absolute difference, to a positive `power`."""

    values: Floats
    power: float = 1.0
    setting = "power"

    def naive(self, one: int, other: int) -> float:
        return abs(self.values[one] - self.values[other]) ** self.power

    def fault(self) -> str | None:
        return None if 0 < self.power < math.inf else "its power is not positive"

    def weight_range(self, block: Block) -> Ends:
        ordered = np.sort(self.values[block.rows])
        span = ordered[-1] - ordered[0]
        return np.diff(ordered).min(initial=span) ** self.power, span**self.power


class Close(PairWeight, kind="close"):
    """1 if the absolute difference is at most `within`."""

    values: Floats
    within: float
    setting = "within"

    def naive(self, one: int, other: int) -> float:
        return abs(self.values[one] - self.values[other]) <= self.within

    def fault(self) -> str | None:
        return None if self.within >= 0 else "its distance is negative"

    def weight_range(self, block: Block) -> Ends:
        return float(np.ptp(self.values[block.rows]) <= self.within), 1.0


class Tie(PairWeight, kind="tie"):
    """The entry of the network."""

    weights: csr_array

    def naive(self, one: int, other: int) -> float:
        return self.weights[one, other]

    @property
    def is_non_negative(self) -> bool:
        return bool((self.weights.data >= 0).all())

    def weight_range(self, block: Block) -> Ends:
        data = self.weights.data[entries(self.weights, block)]
        return data.min(initial=0), data.max(initial=0)


class Shared(PairWeight, kind="shared"):
    """The number of affiliations that both have."""

    memberships: csr_array

    def naive(self, one: int, other: int) -> float:
        return float(np.count_nonzero(self.memberships[[one, other]].toarray().all(axis=0)))

    def record(self, layout: Layout) -> KernelRecord:
        local = within_blocks(self.memberships, layout)
        mates = affiliation_mates(local)
        return sparse_record("Shared", local) if mates is None else sparse_record("Tie", mates)

    def weight_range(self, block: Block) -> Ends:
        return 0.0, float(degrees(self.memberships, block).max())


class Past(PairWeight, kind="past"):
    """1 if together `lag` waves earlier; with no lag, the number of earlier waves together.

    erpm/engine/past.py replaces it with `Same` or `Shared` before anything is computed.
    """

    lag: int | None

    def naive(self, one: int, other: int) -> float:
        raise TypeError("The past must be resolved first.")

    def fault(self) -> str | None:
        return count_fault("lag", self.lag)

    def weight_range(self, block: Block) -> Ends:
        return 0.0, 1.0 if self.lag else float(block.step)


def within_blocks(memberships: csr_array, layout: Layout) -> csr_array:
    """A 0/1 table with one column for each affiliation in each block where it has members."""
    keys = np.repeat(layout.row_blocks, np.diff(memberships.indptr)) * memberships.shape[1]
    unique, columns = np.unique(keys + memberships.indices, return_inverse=True)
    shape = (layout.n_rows, max(len(unique), 1))
    return csr_array((np.ones(len(columns)), columns, memberships.indptr), shape=shape)


def affiliation_mates(memberships: csr_array) -> csr_array | None:
    """The network of common affiliations, or None if it would be far from sparse."""
    if np.square(np.bincount(memberships.indices)).sum() > _MOST_MATES * memberships.shape[0]:
        return None
    common = (memberships @ memberships.T).tocoo()
    apart = common.row != common.col
    return csr_array((common.data[apart], (common.row[apart], common.col[apart])), common.shape)

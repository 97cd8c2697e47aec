"""Kernels of a level for each actor. A negative code is no level."""

from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from erpm.data.layout import Block
from erpm.runtime.arrays import Ints
from erpm.terms.kernels.base import (
    Ends,
    EndsBySize,
    Kernel,
    MembersWithPartners,
    count_fault,
    level_counts,
    most_groups,
    up_to,
)

__all__ = ["AllSame", "Covers", "Distinct", "HasSame"]


class _OfLevels(Kernel):
    codes: Ints

    def _held(self, members: Sequence[int]) -> Counter[int]:
        return Counter(code for code in self.codes[members].tolist() if code >= 0)

    def _counts(self, block: Block) -> Ints:
        return level_counts(self.codes[block.rows])


class Distinct(_OfLevels, kind="distinct"):
    """The number of codes present."""

    def naive(self, members: Sequence[int], block: Block) -> float:
        return len(self._held(members))

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        counts = np.sort(self._counts(block))[::-1]
        held = np.cumsum(np.r_[block.size - counts.sum(), counts])
        return np.searchsorted(held, sizes).astype(float), 1.0 * np.minimum(sizes, len(counts))

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        counts = self._counts(block)
        fewest, most = -(-counts // largest), np.minimum(counts, most_groups(block))
        return float(fewest.sum()), float(most.sum())


class AllSame(_OfLevels, kind="all_same"):
    """1 if all members have one code."""

    def naive(self, members: Sequence[int], block: Block) -> float:
        return len(members) in self._held(members).values()

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        counts = self._counts(block)
        always = (counts.sum() == block.size) & ((sizes == 1) | (len(counts) == 1))
        return always.astype(float), (sizes <= counts.max(initial=0)).astype(float)

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        return 0.0, float((self._counts(block) // counted[0]).sum())


class Covers(_OfLevels, kind="covers"):
    """1 if each code from 0 to the number of levels less 1 is present. No code is higher."""

    n_levels: int
    saved_keys: ClassVar = {"n_levels": "levels"}
    setting = "n_levels"

    def naive(self, members: Sequence[int], block: Block) -> float:
        return len(self._held(members)) == self.n_levels

    def fault(self) -> str | None:
        return count_fault("n_levels", self.n_levels)

    @property
    def highest_code(self) -> int:
        return self.n_levels - 1

    @property
    def smallest_size(self) -> int:
        return self.n_levels

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        return up_to((len(self._counts(block)) == self.n_levels) & (sizes >= self.n_levels))

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        return 0.0, float(self._counts(block).min(initial=block.size))


class HasSame(MembersWithPartners, _OfLevels, kind="has_same"):
    """The members who share their code with at least `atleast` other members."""

    atleast: int

    def naive(self, members: Sequence[int], block: Block) -> float:
        return sum(count for count in self._held(members).values() if count > self.atleast)

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        counts = self._counts(block)
        return 0.0, float(counts[counts > self.atleast].sum())

"""Kernels of a network or a table of affiliations that are not sums of pair weights."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Block, Layout
from erpm.runtime.arrays import Ints
from erpm.terms.kernels.base import (
    Ends,
    EndsBySize,
    Kernel,
    KernelRecord,
    MembersWithPartners,
    degrees,
    entries,
    level_counts,
    sparse_record,
    up_to,
)
from erpm.terms.kernels.weights import within_blocks

__all__ = ["HasTie", "Intact"]


class HasTie(MembersWithPartners, Kernel, kind="has_tie"):
    """The members with at least `atleast` ties in the group."""

    weights: csr_array
    atleast: int

    def naive(self, members: Sequence[int], block: Block) -> float:
        inside = self.weights[members][:, members].toarray()
        return float(((inside != 0).sum(axis=1) >= self.atleast).sum())

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        return 0.0, float((degrees(self.weights, block) >= self.atleast).sum())

    def rare_groups(self) -> Iterator[Ints]:
        ties = self.weights
        hubs = np.flatnonzero(np.diff(ties.indptr) >= self.atleast)
        if len(hubs):
            spokes = ties.indices[ties.indptr[hubs, None] + np.arange(self.atleast)]
            yield np.column_stack([hubs, spokes])


class Intact(Kernel, kind="intact"):
    """The affiliations that have members in the partition, all of them in this group."""

    memberships: csr_array

    def naive(self, members: Sequence[int], block: Block) -> float:
        table = self.memberships.toarray() != 0
        inside, everywhere = table[members].sum(axis=0), table[block.rows].sum(axis=0)
        return float(np.count_nonzero((inside > 0) & (inside == everywhere)))

    def record(self, layout: Layout) -> KernelRecord:
        local = within_blocks(self.memberships, layout)
        return sparse_record("Intact", local, codes=np.bincount(local.indices))

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        return up_to(np.cumsum(np.sort(degrees(self.memberships, block))[::-1])[sizes - 1])

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        counts = level_counts(self.memberships.indices[entries(self.memberships, block)])
        return float((counts == 1).sum()), float((counts <= counted[-1]).sum())

"""The observed ties: their counts by block, and the tables that the kernel reads."""

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from erpm.blockmodels.esbm.block_prior import BlockPrior
from erpm.blockmodels.ties import TieList
from erpm.runtime.arrays import Floats, Ints
from erpm_ext.esbm.state import HIDDEN_WEIGHT

_TABLE_LENGTH, _ENTRIES_PER_NODE = 1 << 16, 16  # the kernel computes the values beyond


class NetworkLikelihood:
    """A network under a block prior. `sources`, `targets` and `values` list each tied pair once."""

    def __init__(self, ties: TieList, block_prior: BlockPrior) -> None:
        self.ties, self.block_prior, self.n, self.directed = (
            ties,
            block_prior,
            ties.n,
            ties.directed,
        )
        self.matrix, nhidden = ties.matrix().astype(np.int64), len(ties.hidden[0])
        self.npairs = self.n * (self.n - 1) // (1 if self.directed else 2) - nhidden  # observed
        self.sources, self.targets = ties.tied
        self.values = ties.values.astype(np.int64)
        self.log_factorials = float(gammaln(self.values + 1).sum())

        # What erpm_ext/esbm/state.pxd asks for.
        hidden = sparse.csr_array((np.full(nhidden, HIDDEN_WEIGHT), ties.hidden), self.matrix.shape)
        self.tallies = self.matrix + (hidden if self.directed else hidden + hidden.T)
        rows = sparse.vstack([self.tallies, self.tallies.T]) if self.directed else self.tallies
        rows = rows.tocsr().sorted_indices()
        self.row_start, self.neighbour = rows.indptr.astype(np.int64), rows.indices.astype(np.intc)
        self.weight, self.poisson, self.has_hidden = rows.data, not ties.binary, nhidden > 0
        longest = max(_TABLE_LENGTH, _ENTRIES_PER_NODE * self.n)
        counts = np.arange(min(max(self.n**2, self.values.sum()), longest) + 1.0)
        law = block_prior.law(*block_prior.first_shapes[:2])
        self.tables = np.array(
            [gammaln(law.a + counts), gammaln(law.b + counts), law.pair_table(counts)]
        )

    def blocks(self, labels: Ints) -> tuple[Floats, Floats]:
        """Return the ties and the observed pairs of each block, for labels or rows of them."""
        rows = np.atleast_2d(labels).astype(np.intp)
        k = int(rows.max()) + 1
        groups = rows + k * np.arange(len(rows))[:, None]
        sizes = np.bincount(groups.ravel(), minlength=len(rows) * k).reshape(-1, k).astype(float)
        pairs, diagonal = sizes[:, :, None] * sizes[:, None, :], np.eye(k, dtype=bool)
        pairs[:, diagonal] = self._pairs_within(sizes)

        def totals(ends: tuple[Ints, Ints], weights: Floats | None) -> Floats:
            cells = (groups[:, ends[0]] * k + rows[:, ends[1]]).ravel()
            sums = np.bincount(cells, weights, sizes.size * k).reshape(-1, k, k).astype(float)
            return sums if self.directed else sums + sums.transpose(0, 2, 1) * ~diagonal

        ties = totals(self.ties.tied, np.tile(self.ties.values, len(rows)))
        if self.has_hidden:
            pairs -= totals(self.ties.hidden, None)
        shape = (*labels.shape[:-1], k, k)
        return ties.reshape(shape), pairs.reshape(shape)

    def sum_over_blocks(self, tables: Floats) -> float:
        """Add up tables of blocks, without the mirror images of undirected ones."""
        total = tables.sum()
        return float(total if self.directed else (total + tables.trace(0, -2, -1).sum()) / 2)

    def _pairs_within(self, sizes: Floats) -> Floats:
        return sizes * (sizes - 1) / (1 if self.directed else 2)

    def loglike(self, labels: Ints) -> float:
        """Return log p(network | labels), in memory that does not grow with the groups squared."""
        sizes = np.bincount(labels).astype(float)
        ends = np.array([labels[self.ties.sources], labels[self.ties.targets]], dtype=np.int64)
        first, second = ends if self.directed else np.sort(ends, axis=0)
        own = np.arange(len(sizes)) * (len(sizes) + 1)  # so that every group's block is listed
        cells, places = np.unique(np.r_[first * len(sizes) + second, own], return_inverse=True)
        ties = np.bincount(places[: len(self.values)], self.values, len(cells))
        hidden = np.bincount(places[len(self.values) : len(first)], minlength=len(cells))
        first, second = np.divmod(cells, len(sizes))
        within = first == second
        pairs = np.where(within, self._pairs_within(sizes[first]), sizes[first] * sizes[second])
        listed = np.array([ties, pairs - hidden, np.ones(len(cells))])

        # The other blocks have no tie, and follow from how many groups have each size.
        kinds, counts = np.unique(sizes, return_counts=True)
        every = (np.outer(counts, counts) - np.diag(counts)).ravel() / (1 if self.directed else 2)
        empty = np.r_[np.outer(kinds, kinds).ravel(), pairs[~within]]
        others = np.array([0 * empty, empty, np.r_[every, -np.ones((~within).sum())]])
        total = -self.log_factorials
        for cases in (listed[:, within], np.hstack([listed[:, ~within], others])):
            distinct, places = np.unique(cases[0] + 1j * cases[1], return_inverse=True)
            repeats = np.bincount(places, cases[2]).astype(float)
            total += self.block_prior.log_marginal(distinct.real, distinct.imag, repeats)
        return total

"""The observed ties: their counts by block, and the tables that the kernel reads."""

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from erpm.blockmodels.esbm.families import Family, Poisson
from erpm.blockmodels.ties import Ties
from erpm.runtime.arrays import Floats, Ints

_TABLE_LENGTH = 1 << 16  # the kernel computes the values beyond


class Network:
    """A network under a family. `sources`, `targets` and `values` list each tied pair once."""

    def __init__(self, ties: Ties, family: Family) -> None:
        self.family, self.n, self.directed = family, ties.n, ties.directed
        self.matrix = ties.matrix().astype(np.int64)
        self.npairs = self.n * (self.n - 1) // (1 if self.directed else 2)
        self.sources, self.targets = ties.tied
        self.values = ties.values.astype(np.int64)
        self.log_factorials = float(gammaln(self.values + 1).sum())

        # What erpm_ext/esbm/state.pxd asks for.
        rows = sparse.vstack([self.matrix, self.matrix.T]).tocsr() if self.directed else self.matrix
        self.row_start, self.neighbour = rows.indptr.astype(np.int64), rows.indices.astype(np.intc)
        self.weight, self.poisson = rows.data, isinstance(family, Poisson)
        counts = np.arange(min(max(self.n**2, self.values.sum()), _TABLE_LENGTH) + 1.0)
        self.tables = np.array(
            [gammaln(family.a + counts), gammaln(family.b + counts), family.pair_table(counts)]
        )

    def blocks(self, labels: Ints) -> tuple[Floats, Floats]:
        """Return the ties and the pairs from each group to each, for labels or rows of them."""
        rows = np.atleast_2d(labels).astype(np.intp)
        k = int(rows.max()) + 1
        groups = rows + k * np.arange(len(rows))[:, None]
        sizes = np.bincount(groups.ravel(), minlength=len(rows) * k).reshape(-1, k).astype(float)
        cells = (groups[:, self.sources] * k + rows[:, self.targets]).ravel()
        ties = np.bincount(cells, np.tile(self.values, len(rows)), sizes.size * k).reshape(-1, k, k)
        pairs, diagonal = sizes[:, :, None] * sizes[:, None, :], np.eye(k, dtype=bool)
        pairs[:, diagonal] = self._pairs_within(sizes)
        if not self.directed:
            ties = ties + ties.transpose(0, 2, 1) * ~diagonal
        shape = (*labels.shape[:-1], k, k)
        return ties.reshape(shape).astype(float), pairs.reshape(shape)

    def sum_over_blocks(self, tables: Floats) -> float:
        """Add up tables of blocks, without the mirror images of undirected ones."""
        total = tables.sum()
        return float(total if self.directed else (total + tables.trace(0, -2, -1).sum()) / 2)

    def _pairs_within(self, sizes: Floats) -> Floats:
        return sizes * (sizes - 1) / (1 if self.directed else 2)

    def loglike(self, labels: Ints) -> float:
        """Return log p(network | labels), in memory that does not grow with the groups squared."""
        score, sizes = self.family.score, np.bincount(labels).astype(float)
        # First as if no block had a tie, which depends only on how many groups have each size.
        kinds, counts = np.unique(sizes, return_counts=True)
        between = (np.outer(counts, counts) - np.diag(counts)) * score(0, np.outer(kinds, kinds))
        total = between.sum() / (1 if self.directed else 2)
        total += counts @ score(0, self._pairs_within(kinds))

        ends = np.array([labels[self.sources], labels[self.targets]], dtype=np.int64)
        first, second = ends if self.directed else np.sort(ends, axis=0)
        cells, places = np.unique(first * len(sizes) + second, return_inverse=True)
        first, second = np.divmod(cells, len(sizes))
        within = self._pairs_within(sizes[first])
        pairs = np.where(first == second, within, sizes[first] * sizes[second])
        total += (score(np.bincount(places, self.values), pairs) - score(0, pairs)).sum()
        return float(total - self.log_factorials)

"""A good first partition for a chain.

Moving one node at a time, a chain on a large network can neither split a block nor merge two. So
the start matters. The search cuts too many blocks from a spectral embedding, and merges them in
stages with a few sweeps after each. It does the same from communities, which may be many and small.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from erpm.blockmodels.point_estimate import number_by_size
from erpm.blockmodels.ties import TieList
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.seeds import kernel_seed
from erpm_ext.sparse_blocks.baseline import BaselineChain
from erpm_ext.stop import Stop

_DIMENSIONS = 16
_POWER_STEPS = 25
_CLUSTERING_STEPS = 10
_SWEEPS = 8
_SHRINKAGE = 0.8  # the share of blocks that outlives a stage
_MANY_BLOCKS = 64
MOST_BLOCKS = 256
_FEW_NODES = 200  # up to here the search is cheap, and goes through every number of blocks
_MANY_NODES = 5_000  # beyond this a stage has half the sweeps
_PATIENCE = 2  # stages in a row that are no better
_PROPAGATION_ROUNDS = 40
_SETTLED = 0.002  # the share of nodes that may still change in a last round
_PRIORS = np.array([[2.0, 1.0]] * 4)
_SURPLUS, _NODES_PER_BLOCK = 4, 4  # a first cut has so many times the blocks, of so many nodes
_FEW_BLOCKS = 12  # from here on, a stage makes one merge
_UPDATED_SHARE = 2 / 3  # of the nodes in a round of propagation; all at once could oscillate
_CAPPED_AT = 0.9  # the quantile of the counts


def search_partition(
    ties: TieList,
    most: int,
    corrected: bool,
    rng: np.random.Generator,
    stop: Stop,
    *,
    communities: bool = True,
) -> Ints:
    """Return at most `most` blocks, numbered without gaps. Unobserved pairs count as empty."""
    found: list[tuple[float, Ints]] = [(-np.inf, np.zeros(ties.n, dtype=np.intc))]
    if most > 1:
        # Large counts would bind each node to its first block.
        ties = replace(ties, sources=ties.tied[0], targets=ties.tied[1], values=_damped(ties))
        count = min(max(ties.n // _NODES_PER_BLOCK, 2), _SURPLUS * most, _MANY_BLOCKS)
        starts = [spectral_partition(ties, count, rng, stop)]
        if communities and ties.n > _FEW_NODES:
            starts.append(propagated_partition(ties, min(_SURPLUS * most, MOST_BLOCKS), rng, stop))
        for labels in starts:
            found += _stages(ties, labels, most, corrected, rng, stop)
    return max(found, key=lambda stage: stage[0])[1]


def _stages(
    ties: TieList, labels: Ints, most: int, corrected: bool, rng: np.random.Generator, stop: Stop
) -> list[tuple[float, Ints]]:
    """Merge blocks stage by stage. Return the score and labels of those with few enough."""
    stages: list[tuple[float, Ints]] = []
    parameters, sweeps = None, _SWEEPS if ties.n <= _MANY_NODES else _SWEEPS // 2
    while not stop.requested:
        count = int(labels.max()) + 1
        chain = BaselineChain(ties, labels, _PRIORS, kernel_seed(rng), count, False, corrected)
        if parameters is not None:
            np.asarray(chain.position)[:] = parameters
        chain.run(np.empty((sweeps, 6)), stop, False)
        labels, parameters = np.array(chain.labels), np.array(chain.position)
        blocks = _Blocks(ties, labels, np.exp(parameters))
        if blocks.count <= most:
            # The entropy credits a partition with the many that differ from it in uncertain nodes.
            stages.append((blocks.score() + chain.entropy, labels))
        since_best = int(np.argmax([score for score, _ in stages[::-1]])) if stages else 0
        if blocks.count == 1 or (ties.n > _FEW_NODES and since_best >= _PATIENCE):
            break
        target = (
            math.floor(_SHRINKAGE * blocks.count)
            if blocks.count > _FEW_BLOCKS
            else blocks.count - 1
        )
        labels = blocks.merged(max(target, most) if blocks.count > most else target)[labels]
    return stages


def propagated_partition(ties: TieList, most: int, rng: np.random.Generator, stop: Stop) -> Ints:
    """Let nodes take their neighbours' commonest label. The smallest groups are then pooled."""
    linked = ties.matrix().sign()
    linked = sparse.csr_array(linked + linked.T) if ties.directed else linked
    labels, tied = np.arange(ties.n), np.flatnonzero(ties.degrees())
    for _ in range(_PROPAGATION_ROUNDS):
        if stop.requested:
            break
        members = (np.ones(ties.n), labels, np.arange(ties.n + 1))
        votes = linked @ sparse.csr_array(members, shape=linked.shape)
        counts = votes.data + rng.random(votes.nnz) / 2  # breaks ties at random
        tops = np.maximum.reduceat(counts, votes.indptr[tied])
        winners = np.flatnonzero(counts == np.repeat(tops, np.diff(votes.indptr)[tied]))
        chosen = votes.indices[winners[winners.searchsorted(votes.indptr[tied])]]
        if np.mean(chosen != labels[tied]) < _SETTLED:
            break
        # If all moved at once, two neighbours could trade labels for ever.
        labels[tied] = np.where(rng.random(len(tied)) < _UPDATED_SHARE, chosen, labels[tied])
    labels[np.bincount(labels)[labels] == 1] = -1
    return np.minimum(number_by_size(labels), most - 1)


def _damped(ties: TieList) -> Floats:
    return np.minimum(ties.values, np.ceil(np.quantile(ties.values, _CAPPED_AT)))


def spectral_partition(ties: TieList, count: int, rng: np.random.Generator, stop: Stop) -> Ints:
    """Cluster the nodes by the leading singular vectors, into at most `count` blocks."""
    matrix = ties.matrix().sqrt()
    degrees = np.asarray(matrix.sum(axis=0) + matrix.sum(axis=1)).ravel()
    # Adding the mean degree keeps small components from taking the leading vectors.
    scale = sparse.dia_array(((degrees + degrees.mean()) ** -0.5, 0), shape=matrix.shape)
    matrix = sparse.csr_array(scale @ matrix @ scale)
    count = min(count, ties.n)
    points = rng.normal(size=(ties.n, min(_DIMENSIONS, count)))
    for _ in range(_POWER_STEPS):
        if stop.requested:
            break
        basis = np.linalg.qr(points)[0]
        points = matrix @ (matrix.T @ basis) + matrix.T @ (matrix @ basis)
    points /= np.linalg.norm(points, axis=1, keepdims=True) + 1e-300

    # Spherical k-means, with each first centre drawn far from those before it.
    centres, distances = np.empty((count, points.shape[1])), np.full(ties.n, 2.0)
    for centre in centres:
        centre[:] = points[rng.choice(ties.n, p=distances / distances.sum())]
        distances = np.minimum(distances, np.abs(1 - points @ centre) + 1e-12)
    for _ in range(_CLUSTERING_STEPS):
        labels = (points @ centres.T).argmax(axis=1)
        if stop.requested:
            break
        centres[:] = np.array([np.bincount(labels, column, count) for column in points.T]).T
        centres /= np.linalg.norm(centres, axis=1, keepdims=True) + 1e-300
    return np.unique(labels, return_inverse=True)[1]


class _Blocks:
    """The counts of a partition, and its log posterior with rates and weights integrated out."""

    def __init__(self, ties: TieList, labels: Ints, parameters: Floats) -> None:
        self.count = int(labels.max()) + 1
        self.sizes = np.bincount(labels).astype(float)
        self.shape, self.rate, self.concentration = parameters[:3]
        self.spread = parameters[3] if len(parameters) > 3 else None
        self.directed = ties.directed
        self.share = 1.0 if ties.directed else 0.5  # an undirected tile is listed twice
        ends = labels[ties.sources], labels[ties.targets]
        self.tiles = sparse.coo_array((ties.values, ends), shape=(self.count,) * 2).toarray()
        self.own = self.tiles.diagonal().copy()
        if not ties.directed:
            self.tiles = self.tiles + self.tiles.T
        self.degrees = np.array([self.tiles.sum(axis=1), self.tiles.sum(axis=0)])
        self.node_degrees = np.array(
            [np.bincount(end, ties.values, ties.n) for end in (ties.sources, ties.targets)]
        )

    def _tile(self, counts: Floats, exposures: Floats) -> Floats:
        from scipy.special import gammaln

        prior = self.shape * np.log(self.rate) - gammaln(self.shape)
        shapes = self.shape + counts
        return prior + gammaln(shapes) - shapes * np.log(self.rate + exposures)

    def _block(self, sizes: Floats, own: Floats, sent: Floats, received: Floats) -> Floats:
        """The terms of single blocks: their prior, their own tile and their degrees."""
        from scipy.special import gammaln

        score = np.log(self.concentration) + gammaln(sizes) + self._tile(own, self.share * sizes**2)
        if self.spread is not None:
            whole = self.spread * sizes
            for ends in (sent, received):
                score += self.share * (
                    ends * np.log(sizes) + gammaln(whole) - gammaln(whole + ends)
                )
        return score

    def _between(self) -> Floats:
        scores = self.share * self._tile(self.tiles, np.outer(self.sizes, self.sizes))
        np.fill_diagonal(scores, 0)
        return scores + scores.T

    def score(self) -> float:
        from scipy.special import gammaln

        score = self._block(self.sizes, self.own, *self.degrees).sum() + self._between().sum() / 2
        score += gammaln(self.concentration) - gammaln(self.concentration + self.sizes.sum())
        score -= self.shape + self.rate + self.concentration
        if self.spread is not None:
            degrees = self.node_degrees if self.directed else self.node_degrees.sum(axis=0)
            score += (gammaln(self.spread + degrees) - gammaln(self.spread)).sum() - self.spread
        return float(score)

    def merged(self, target: int) -> Ints:
        """Return each block's new number, after the best merges of disjoint pairs."""
        a, b = np.triu_indices(self.count, 1)
        sizes = self.sizes[a] + self.sizes[b]
        own = self.own[a] + self.own[b] + self.share * (self.tiles[a, b] + self.tiles[b, a])
        alone = self._block(self.sizes, self.own, *self.degrees)
        gains = self._block(sizes, own, *(self.degrees[:, a] + self.degrees[:, b]))
        exposures = np.outer(sizes, self.sizes)
        joined = sum(
            self._tile(side[a] + side[b], exposures) for side in (self.tiles, self.tiles.T)
        )
        others = (np.arange(self.count) != a[:, None]) & (np.arange(self.count) != b[:, None])
        between = self._between()
        before = alone + between.sum(axis=1)
        gains += self.share * (joined * others).sum(axis=1) - before[a] - before[b] + between[a, b]

        numbers, free = np.arange(self.count), np.ones(self.count, dtype=bool)
        for pair in np.argsort(-gains, kind="stable"):
            if free[a[pair]] and free[b[pair]] and (~free).sum() < 2 * (self.count - target):
                free[[a[pair], b[pair]]] = False
                numbers[b[pair]] = a[pair]
        return np.unique(numbers, return_inverse=True)[1]

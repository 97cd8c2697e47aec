"""Where the chains of the collapsed sampler start."""

import math

import numpy as np
from scipy.sparse.csgraph import dijkstra

from erpm.blockmodels.esbm.cohesion import Cohesion
from erpm.blockmodels.esbm.target import PartitionTarget
from erpm.blockmodels.point_estimate import number_by_size
from erpm.blockmodels.start import propagated_partition, search_partition
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.seeds import kernel_seed
from erpm_ext.esbm.chain import Chain
from erpm_ext.stop import Stop

_FEW_NODES = 100  # up to here, every node starts alone
_MANY_NODES = 5_000  # beyond this, neighbourhoods take too long to merge
_MOST_CELLS = 20_000_000  # nodes times groups, in a start
_PILOT_CELLS, _PILOT_SWEEPS = 2_000_000, 10
_PENALTIES = 2.0 ** np.arange(-1, 9)  # rising, so that the ties decide how the limits are met
_SWEEPS_PER_PENALTY = 4


def first_labels(target: PartitionTarget, rng: np.random.Generator, stop: Stop) -> Ints:
    """Return the best of several starts. A chain alone may never split one large group."""
    starts, network = [], target.network
    searches = network is not None and target.n > _FEW_NODES and len(network.values) > 0
    if not searches or target.n <= _MANY_NODES:
        starts.append(neighbourhoods(target, rng))
    if searches and network is not None:
        starts.append(communities(target, rng, stop))
        if not target.cohesion.limited:
            most = target.cohesion.most_groups
            starts.append(search_partition(network.ties, most, False, rng, stop, communities=False))
    if target.cohesion.limited:
        starts = [_within_limits(target, labels, rng, stop) for labels in starts]
    return starts[0] if len(starts) == 1 else best_after_pilots(target, starts, rng, stop)


def communities(target: PartitionTarget, rng: np.random.Generator, stop: Stop) -> Ints:
    assert target.network is not None
    most = min(target.cohesion.most_groups, max(_MOST_CELLS // target.n, 2))
    return propagated_partition(target.network.ties, most, rng, stop)


def neighbourhoods(target: PartitionTarget, rng: np.random.Generator) -> Ints:
    """Return too many groups, since chains merge groups more readily than they split them.

    Each group is the neighbourhood of a random node. In a large sparse network, groups drawn with
    no regard to the ties would all look alike and collapse into one.
    """
    n = target.n
    count = min(n, max(_FEW_NODES, 2 * math.isqrt(n)), target.cohesion.most_groups)
    centres = rng.choice(n, count, replace=False)
    labels = rng.integers(count, size=n)
    labels[centres] = np.arange(count)
    if target.network is not None and count < n:
        lengths = target.network.matrix.astype(float)
        lengths.data = 1 + rng.random(lengths.nnz)  # breaks ties between centres
        nearest = dijkstra(
            lengths, directed=False, indices=centres, min_only=True, return_predecessors=True
        )[2]
        labels[nearest >= 0] = labels[nearest[nearest >= 0]]
    return labels


def best_after_pilots(
    target: PartitionTarget, starts: list[Ints], rng: np.random.Generator, stop: Stop
) -> Ints:
    def pilot(labels: Ints) -> tuple[float, Ints]:
        chain = Chain(target.state())
        chain.start(labels.astype(np.intc), kernel_seed(rng))
        sweeps = np.clip(_PILOT_CELLS // (target.n * (int(labels.max()) + 1)), 2, _PILOT_SWEEPS)
        reached, trace = chain.run(stop, 1, int(sweeps))
        return trace[0, :2].sum() + _entropy(target, reached[0], stop, chain.shapes), reached[0]

    return number_by_size(max(map(pilot, starts), key=lambda result: result[0])[1])


def _entropy(target: PartitionTarget, labels: Ints, stop: Stop, shapes: Floats) -> float:
    """Return about the log of the number of partitions that differ from one in uncertain nodes.

    One large group has no such neighbours, and would otherwise seem to beat two uncertain ones.
    """
    _, firsts, groups = np.unique(labels, return_index=True, return_inverse=True)
    chain = Chain(target.state(), None, firsts[groups].astype(np.intc))
    chain.start(groups.astype(np.intc), 0, 0, shapes)
    return -float(chain.pin(stop, target.n).sum())


def _within_limits(
    target: PartitionTarget, labels: Ints, rng: np.random.Generator, stop: Stop
) -> Ints:
    chain = Chain(target.state())
    chain.start(labels.astype(np.intc), kernel_seed(rng))
    for penalty in _PENALTIES:
        chain.run(stop, 1, _SWEEPS_PER_PENALTY, penalty=penalty)
    labels = number_by_size(chain.current())
    return labels if target.cohesion.allows(labels) else _forced(target.cohesion, labels)


def _forced(cohesion: Cohesion, labels: Ints) -> Ints:
    """Give the groups the nearest allowed sizes, and move their surplus to those that lack."""
    n, sizes = len(labels), np.bincount(labels)
    allowed = (np.flatnonzero(cohesion.size_faults[1:] == 0) + 1).tolist()
    counts: list[int] = []
    totals = [1]  # bit m of totals[k] says whether k groups can hold m nodes
    while len(totals) <= n and not (counts and counts[-1] >= len(sizes)):
        reached = 0
        for size in allowed:
            reached |= totals[-1] << size
        totals.append(reached & ((2 << n) - 1))
        if reached >> n & 1 and not cohesion.ngroups_faults[len(totals) - 1]:
            counts.append(len(totals) - 1)
    if not counts:
        raise ERPMError(f"The prior allows no partition of {n} nodes. Loosen its limits.")
    count, left, wanted = min(counts, key=lambda k: abs(k - len(sizes))), n, []
    for group, size in enumerate(np.pad(sizes, (0, count))[:count]):
        rest = totals[count - group - 1]
        possible = np.array([s for s in allowed if s <= left and rest >> (left - s) & 1])
        wanted.append(int(possible[np.abs(possible - size).argmin()]))
        left -= wanted[-1]
    order = np.argsort(labels, kind="stable")
    ranks = np.arange(n) - (np.cumsum(sizes) - sizes)[labels[order]]
    stays = ranks < np.pad(wanted, (0, len(sizes)))[labels[order]]
    lacking = wanted - np.bincount(labels[order[stays]], minlength=count)
    forced = labels.copy()
    forced[order[~stays]] = np.repeat(np.arange(count), lacking)
    return forced

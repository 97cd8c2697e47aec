"""The chains of the collapsed sampler."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import dijkstra

from erpm.bayes.sampler import Chain, Sampler
from erpm.blockmodels.esbm.cohesion import Cohesion
from erpm.blockmodels.esbm.network import Network
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.seeds import kernel_seed
from erpm_ext.esbm import chain as kernel
from erpm_ext.esbm.state import State
from erpm_ext.stop import Stop


@dataclass(frozen=True)
class Target:
    """The law that chains draw from. Without a network, it is the prior given the attributes."""

    network: Network | None
    cohesion: Cohesion

    @property
    def n(self) -> int:
        return len(self.cohesion.levels)

    def state(self) -> State:
        return State(self.network, self.cohesion)

    def log_density(self, labels: Ints) -> float:
        """Return the log joint probability of a partition, the attributes and the network."""
        chain = kernel.Chain(self.state())
        chain.start(labels.astype(np.intc), 0)
        loglike, log_prior, _ = chain.run(Stop(), 1, 0)[1][0]
        return float(loglike + log_prior - self.log_factorials)

    @property
    def log_factorials(self) -> float:
        return self.network.log_factorials if self.network else 0.0


def starting_labels(target: Target, rng: np.random.Generator) -> Ints:
    """Return too many groups, since chains merge groups more readily than they split them.

    Each group is the neighbourhood of a random node. In a large sparse network, groups drawn with
    no regard to the ties would all look alike and collapse into one.
    """
    n = target.n
    count = min(n, max(100, 2 * math.isqrt(n)), target.cohesion.most_groups)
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


class PartitionChain(Chain[Ints]):
    """Its states are labels, which may have gaps."""

    def __init__(self, target: Target, labels: Ints, seed: int) -> None:
        self.kernel, self.log_factorials = kernel.Chain(target.state()), target.log_factorials
        self.kernel.start(labels.astype(np.intc), seed)

    def burn(self, iterations: int, stop: Stop) -> None:
        self.kernel.run(stop, 1, iterations)

    def draw(self, wanted: Bools, thin: int, stop: Stop) -> tuple[Floats, list[Ints]]:
        labels, trace = self.kernel.run(stop, len(wanted), thin)
        trace[:, 0] -= self.log_factorials
        trace[:, 1] += trace[:, 0]
        return trace, list(labels[wanted].astype(np.min_scalar_type(labels.max())))


class PartitionSampler(Sampler[Ints]):
    names = ("loglike", "log_posterior", "ngroups")
    first_burnin = 50

    def __init__(
        self, target: Target, rng: np.random.Generator, chains: int, labels: Ints | None = None
    ) -> None:
        self.target, self.streams, self.labels = target, rng.spawn(chains), labels
        self.work = 5 * target.n + (len(target.network.values) if target.network else 0)

    def start(self, number: int, burnin: int, stop: Stop) -> PartitionChain:
        rng = self.streams[number]
        labels = starting_labels(self.target, rng) if self.labels is None else self.labels
        return PartitionChain(self.target, labels, kernel_seed(rng))

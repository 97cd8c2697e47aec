"""The law that the chains draw from, and their draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from erpm.bayes.sampler import ChainDraws
from erpm.blockmodels.esbm.block_prior import SHAPE_NAMES
from erpm.blockmodels.esbm.cohesion import Cohesion
from erpm.blockmodels.esbm.network import NetworkLikelihood
from erpm.runtime.arrays import Floats, Ints
from erpm_ext.esbm.chain import Chain
from erpm_ext.esbm.state import State
from erpm_ext.stop import Stop


@dataclass(frozen=True, eq=False)
class Partitions:
    """Rows of labels, each with its shapes of the block prior."""

    labels: Ints
    shapes: Floats

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Any) -> "Partitions":
        return Partitions(self.labels[rows], self.shapes[rows])


@dataclass(frozen=True)
class PartitionTarget:
    """Without a network, it is the prior given the attributes."""

    network: NetworkLikelihood | None
    cohesion: Cohesion

    @property
    def n(self) -> int:
        return len(self.cohesion.levels)

    @property
    def learned_names(self) -> list[str]:
        return self.network.block_prior.learned_names if self.network else []

    @property
    def log_factorials(self) -> float:
        return self.network.log_factorials if self.network else 0.0

    def state(self) -> State:
        return State(self.network, self.cohesion)

    def log_density(self, labels: Ints, shapes: Floats | None = None) -> float:
        """Return the log joint probability of a partition, the attributes and the network.

        Learned shapes are integrated out, unless they are given.
        """
        chain = Chain(self.state())
        chain.start(labels.astype(np.intc), 0, 0, shapes)
        loglike, log_prior = chain.run(Stop(), 1, 0)[1][0, :2]
        if self.network and self.learned_names and shapes is None:
            return float(self.network.loglike(labels) + log_prior)
        return float(loglike + log_prior - self.log_factorials)

    def partitions(self, chains: ChainDraws[Ints]) -> Partitions:
        """Return the draws, one chain after another."""
        labels = np.asarray(chains.states)
        first = self.network.block_prior.first_shapes if self.network else np.ones(4)
        shapes = np.tile(first, (len(labels), 1))
        for name in self.learned_names:
            shapes[:, SHAPE_NAMES.tolist().index(name)] = np.exp(chains.traces[name].ravel())
        return Partitions(labels, shapes)

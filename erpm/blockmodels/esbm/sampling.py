"""The chains of the collapsed sampler."""

from collections.abc import Sequence

import numpy as np

from erpm.bayes.sampler import Chain, Sampler
from erpm.blockmodels.esbm.starts import first_labels
from erpm.blockmodels.esbm.target import PartitionTarget
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.seeds import kernel_seed
from erpm_ext.esbm import chain as kernel
from erpm_ext.stop import Stop

_LIMITED_SWEEPS = 6  # the cost of an iteration's swaps and excursion, in sweeps


class PartitionChain(Chain[Ints]):
    """Its states are labels, which may have gaps."""

    def __init__(self, target: PartitionTarget, labels: Ints, seed: int) -> None:
        self.kernel, self.log_factorials = kernel.Chain(target.state()), target.log_factorials
        self.kernel.start(labels.astype(np.intc), seed)
        self.learned = target.network.block_prior.learned if target.network else np.zeros(4, bool)

    def burn(self, iterations: int, stop: Stop) -> None:
        self.kernel.run(stop, 1, iterations)

    def draw(self, wanted: Bools, thin: int, stop: Stop) -> tuple[Floats, list[Ints]]:
        labels, trace = self.kernel.run(stop, len(wanted), thin)
        if stop.requested:
            return trace, []
        trace[:, 0] -= self.log_factorials
        trace[:, 1] += trace[:, 0]
        trace = np.hstack([trace[:, :3], np.log(trace[:, 3:][:, self.learned])])
        return trace, list(labels[wanted].astype(np.min_scalar_type(labels.max())))


class PartitionSampler(Sampler[Ints]):
    first_burnin = 50

    def __init__(
        self,
        target: PartitionTarget,
        rng: np.random.Generator,
        chains: int,
        labels: Ints | None = None,
    ) -> None:
        self.target, self.streams, self.labels = target, rng.spawn(chains), labels
        self.names = ["loglike", "log_posterior", "ngroups", *target.learned_names]
        self.work = self._work(1)

    def start(self, number: int, burnin: int, stop: Stop) -> PartitionChain:
        rng = self.streams[number]
        labels = first_labels(self.target, rng, stop) if self.labels is None else self.labels
        return PartitionChain(self.target, labels, kernel_seed(rng))

    def work_of(self, chains: Sequence[Chain[Ints]]) -> float:
        own = [chain for chain in chains if isinstance(chain, PartitionChain)]
        counts = np.array([len(np.unique(chain.kernel.current())) for chain in own])
        # Nodes that all start alone soon gather.
        return self._work(float(np.where(counts == self.target.n, np.sqrt(counts), counts).mean()))

    def _work(self, ngroups: float) -> float:
        n, network = self.target.n, self.target.network
        listed = len(network.ties.sources) if network else 0
        work = 200 + n * (2 + 0.4 * ngroups) + listed * (0.4 + 0.03 * ngroups)
        return work * (_LIMITED_SWEEPS if self.target.cohesion.limited else 1)

"""Starts and tunes the chains."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from erpm.bayes.sampler import Chain, Sampler
from erpm.bayes.schedule import Schedule
from erpm.blockmodels.start import MOST_BLOCKS, search_partition, spectral_partition
from erpm.blockmodels.ties import TieList
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.seeds import kernel_seed, stream
from erpm.runtime.threads import OutOfTimeError, run_tasks
from erpm_ext.sparse_blocks.baseline import BaselineChain
from erpm_ext.sparse_blocks.chain import BlockChain
from erpm_ext.sparse_blocks.measure import MeasureChain
from erpm_ext.stop import Stop

Priors = dict[str, tuple[float, float]]

# The priors that all three models have, in the order of the kernels.
SHARED_PRIORS = {"lambda_a": (2.0, 1.0), "lambda_b": (2.0, 1.0), "concentration": (2.0, 1.0)}
_MOST_STATES = 1_000
_LEAST_STATES = 100
_MOST_NODE_STATES = 20_000_000  # at up to 10 bytes each
_PILOT = 60  # iterations
_STAGES = 20  # of the burn-in
_LEAST_FOR_TUNING = 40
_MOST_SEARCHES, _CHOICE_NODES = 8, 4_000  # the second is their number times the nodes
_CHOICE_SHARE = 0.2  # of max_time, for choosing the number of blocks


@dataclass(frozen=True, eq=False)
class State:
    """One draw of each node's block and weights, and of the blocks' rates."""

    labels: Ints
    weights: np.ndarray  # the first row is for sending, and the last for receiving
    rates: np.ndarray
    # The process of the random-measure model's untied atoms: each block's alpha, sigma, and tau.
    unseen: tuple[Floats, float, Floats] | None = None

    def means(self, sources: Ints, targets: Ints) -> Floats:
        """The expected count of each pair."""
        rates = self.rates[self.labels[sources], self.labels[targets]].astype(float)
        return rates * self.weights[0][sources] * self.weights[-1][targets]


class SparseSampler(Sampler[State]):
    """Starts and tunes a kernel. `columns` are what it writes, and `names` those that matter."""

    def __init__(
        self,
        ties: TieList,
        nblocks: int | None,
        priors: Priors,
        seed: int,
        labels: Ints | None = None,
        *,
        more: Sequence[str] = (),
    ) -> None:
        self.ties, self.nblocks, self.seed, self.labels = ties, nblocks, seed, labels
        self.priors = np.array(list(priors.values()))
        self.columns = ["loglike", "ngroups", *priors, *more]
        unused = () if nblocks != 1 else SHARED_PRIORS if more else ("concentration",)
        self.names = [name for name in self.columns if name not in unused]
        self.work = self._work(nblocks or 1)

    def _work(self, nblocks: float) -> float:
        return (
            100 + self.ties.n * (4 + 0.25 * nblocks) + 0.7 * len(self.ties.sources) + 8 * nblocks**2
        )

    def work_of(self, chains: Sequence[Chain[State]]) -> float:
        own = [chain for chain in chains if isinstance(chain, SparseChain)]
        return self._work(float(np.mean([np.max(chain.kernel.labels) + 1 for chain in own])))

    @abstractmethod
    def kernel(self, rng: np.random.Generator, stop: Stop) -> BlockChain: ...

    @abstractmethod
    def state(self, chain: BlockChain, rng: np.random.Generator) -> State: ...

    def tune(self, chain: BlockChain, trace: Floats) -> None:
        """Slice sampling a few parameters one by one needs no tuning."""

    def start(self, number: int, burnin: int, stop: Stop) -> "SparseChain":
        rng = stream(self.seed, f"chain {number}")
        return SparseChain(self, self.kernel(rng, stop), burnin, rng)

    def most_states(self, chains: Sequence[Chain[State]]) -> float:
        return min(max(_MOST_NODE_STATES // self.ties.n, _LEAST_STATES), _MOST_STATES)


class SparseChain(Chain[State]):
    def __init__(
        self, sampler: SparseSampler, kernel: BlockChain, burnin: int, rng: np.random.Generator
    ) -> None:
        self.sampler, self.kernel, self.rng = sampler, kernel, rng
        self.history, self.burnt = np.empty((burnin, len(sampler.columns))), 0
        self.stages = burnin * np.arange(1, _STAGES + 1) // _STAGES
        self.watched = [sampler.columns.index(name) for name in sampler.names]

    def burn(self, iterations: int, stop: Stop) -> None:
        last = self.burnt + iterations
        for end in sorted({last, *self.stages[(self.burnt < self.stages) & (self.stages < last)]}):
            self.kernel.run(self.history[self.burnt : end], stop)
            self.burnt = end
            if end in self.stages and end >= _LEAST_FOR_TUNING and not stop.requested:
                self.sampler.tune(self.kernel, self.history[end // 2 : end])

    def draw(self, wanted: Bools, thin: int, stop: Stop) -> tuple[Floats, list[State]]:
        trace, states, done = np.empty((len(wanted) * thin, len(self.sampler.columns))), [], 0
        for end in (thin * (np.flatnonzero(wanted) + 1)).tolist():
            self.kernel.run(trace[done:end], stop)
            if stop.requested:
                break
            states.append(self.sampler.state(self.kernel, self.rng))
            done = end
        self.kernel.run(trace[done:], stop)
        return trace[thin - 1 :: thin, self.watched], states


class BaselineSampler(SparseSampler):
    """The degree-corrected model if the priors include gamma, and else the relational model."""

    first_burnin = 30

    def kernel(self, rng: np.random.Generator, stop: Stop) -> BlockChain:
        most, corrected = self.nblocks or MOST_BLOCKS, "gamma" in self.columns
        labels = self.labels
        if labels is None:
            labels = search_partition(self.ties, most, corrected, rng, stop)
        finite = self.nblocks is not None
        seed = kernel_seed(rng)
        return BaselineChain(self.ties, labels, self.priors, seed, most, finite, corrected)

    def state(self, chain: BlockChain, rng: np.random.Generator) -> State:
        labels = np.array(chain.labels, dtype=np.int16)
        count = labels.max() + 1
        rates = np.asarray(chain.rates)[:count, :count].astype(np.float32)
        return State(labels, np.array(chain.weights, dtype=np.float32), rates)


def choose_nblocks(ties: TieList, seed: int, start: Ints | None, schedule: Schedule) -> int:
    """Return the number of blocks in a start, or the most that any of a few searches finds."""
    found, rng = [] if start is None else [start], stream(seed, "nblocks")

    def search(stop: Stop) -> None:
        for _ in range(np.clip(_CHOICE_NODES // ties.n, 1, _MOST_SEARCHES)):
            found.append(search_partition(ties.without_isolates(), MOST_BLOCKS, True, rng, stop))

    if start is None:
        with suppress(OutOfTimeError):
            run_tasks([search], 1, deadline=schedule.deadline(_CHOICE_SHARE))
    return max((int(labels.max()) + 1 for labels in found), default=2)


class MeasureSampler(SparseSampler):
    """The random-measure model. Its chain sees only the nodes that have an observed tie."""

    nblocks: int
    first_burnin = 100

    def __init__(
        self, ties: TieList, nblocks: int, priors: Priors, seed: int, labels: Ints | None = None
    ) -> None:
        masses = ("seen_mass", "unseen_mass")
        self.present = ties.degrees() > 0
        labels = None if labels is None else labels[self.present]
        super().__init__(ties.without_isolates(), nblocks, priors, seed, labels, more=masses)
        sources, targets = ties.hidden
        hidden = sparse.csr_array((np.ones(len(sources)), (sources, targets)), shape=(ties.n,) * 2)
        # For each side, the isolates' unobserved pairs with the other nodes.
        sides = (hidden, sparse.csr_array(hidden.T))
        self.hidden = [side[np.flatnonzero(~self.present)][:, self.present] for side in sides]

    def _work(self, nblocks: float) -> float:
        return super()._work(self.nblocks) + 300 * self.nblocks + 12 * self.nblocks**2

    def kernel(self, rng: np.random.Generator, stop: Stop) -> BlockChain:
        """Run short pilots from several partitions, and go on with the one that fits best.

        The search alone will not do: under a power law its model spends blocks on degrees.
        """
        ties, count = self.ties, self.nblocks
        if self.labels is not None:
            return self._chain_at(self.labels, rng, stop)
        if count == 1:
            return self._chain_at(np.zeros(ties.n, dtype=int), rng, stop)
        starts = [
            search_partition(ties, count, True, rng, stop),
            *(spectral_partition(ties, count, rng, stop) for _ in range(2)),
            rng.integers(count, size=ties.n),
        ]

        def pilot(labels: Ints) -> tuple[float, BlockChain]:
            chain, trace = self._chain_at(labels, rng, stop), np.zeros((_PILOT, len(self.columns)))
            chain.run(trace, stop)
            loglike, ngroups = trace[_PILOT // 2 :, :2].mean(axis=0)
            return loglike - ngroups**2 / (1 if ties.directed else 2), chain  # one for each rate

        return max(map(pilot, starts), key=lambda result: result[0])[1]

    def _chain_at(self, labels: Ints, rng: np.random.Generator, stop: Stop) -> MeasureChain:
        chain = MeasureChain(self.ties, labels, self.priors, kernel_seed(rng), self.nblocks)
        # A rough match to the numbers of nodes and ties; `settle` does the rest.
        sizes = np.bincount(labels, minlength=self.nblocks) + 0.1
        mass, sigma = np.sqrt(self.ties.values.sum()), rng.uniform(0.1, 0.5)
        seen, tau = mass * sizes / sizes.sum(), sizes.sum() / mass / 3
        alphas = sizes * sigma / ((tau + 2 * mass) ** sigma - tau**sigma)
        unseen = alphas * (tau + 2 * mass) ** (sigma - 1)
        blocks = np.column_stack([alphas, seen, unseen, 0.3 / np.sqrt(1 + alphas)])
        np.asarray(chain.position)[3:] = np.log([sigma / (1 - sigma), tau, *blocks.ravel()])
        for _ in range(10):
            if not stop.requested:
                chain.settle(2)
        return chain

    def tune(self, chain: BlockChain, trace: Floats) -> None:
        """Aim the joint moves along the principal axes of the latest draws."""
        assert isinstance(chain, MeasureChain)
        names = ["sigma", "tau", "lambda_b", "alpha", "seen_mass", "unseen_mass"]
        values = trace[:, [self.columns.index(name) for name in names]]
        logs = np.log(np.maximum(values, 1e-300))
        logs[:, 0] -= np.log1p(-values[:, 0])
        variances, axes = np.linalg.eigh(np.cov(logs.T))
        kept = variances > 1e-12 * variances[-1]
        chain.lines = np.ascontiguousarray((3 * axes[:, kept] * np.sqrt(variances[kept])).T)

    def state(self, chain: BlockChain, rng: np.random.Generator) -> State:
        labels = np.empty(len(self.present), dtype=np.int16)
        weights = np.empty((1, len(self.present)), dtype=np.float32)
        labels[self.present], weights[0, self.present] = chain.labels, np.asarray(chain.weights)[0]
        position, rates = np.asarray(chain.position), np.asarray(chain.rates)
        sigma, tau = 1 / (1 + np.exp(-position[3])), np.exp(position[4])
        alphas, _, unseen, _ = np.exp(position[5:]).reshape(-1, 4).T
        masses = np.bincount(chain.labels, np.asarray(chain.weights)[0], self.nblocks) + unseen
        # Having no tie tilts an atom's law: tau grows by the ties that a unit of weight expects.
        decays = tau + (rates + rates.T if self.ties.directed else rates) @ masses
        if not self.present.all():
            drawn = self._isolates(chain, sigma, tau, decays, rng)
            labels[~self.present], weights[0, ~self.present] = drawn
        return State(labels, weights, rates.astype(np.float32), (alphas, sigma, decays))

    def _isolates(
        self, chain: BlockChain, sigma: float, tau: float, decays: Floats, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Draw each isolate as an atom with no observed tie, picked in proportion to its weight."""
        log_alphas, rates = np.asarray(chain.position)[5::4], np.asarray(chain.rates)
        labels, weights = np.asarray(chain.labels), np.asarray(chain.weights)[0]
        members = sparse.csr_array(
            (weights, labels, np.arange(len(labels) + 1)), shape=(len(labels), self.nblocks)
        )
        sent, received = ((side @ members).toarray() for side in self.hidden)
        decays = np.maximum(decays - sent @ rates.T - received @ rates, tau)
        scores = log_alphas + (sigma - 1) * np.log(decays)
        blocks = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
        return blocks, rng.gamma(1 - sigma, 1 / decays[np.arange(len(blocks)), blocks])

"""The evidence, by Bayes' rule at one probable partition z: p(Y) = p(Y, z) / p(z | Y).

The denominator is too small to count among the draws. It is the product, over the nodes in some
order, of the probability that the next node agrees with z given that the earlier ones do.
Sequential Monte Carlo estimates that product without bias: particles are weighted by their Gibbs
probabilities of agreeing, resampled, and moved with the earlier nodes pinned. A pilot run fixes
where to resample, and the spread of independent runs gives the error.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from erpm.bayes.running import run_chains
from erpm.bayes.sampler import ChainDraws
from erpm.bayes.schedule import Schedule
from erpm.blockmodels.esbm.sampling import PartitionSampler
from erpm.blockmodels.esbm.target import Partitions, PartitionTarget
from erpm.blockmodels.point_estimate import number_by_size
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import Estimate, error_of_mean, spread
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import kernel_seed
from erpm.runtime.threads import run_tasks
from erpm_ext.esbm.chain import Chain
from erpm_ext.stop import Stop

RUNS = 16
_SWEEPS_PER_PARENT = 16
LEAST_PARTICLES = RUNS * _SWEEPS_PER_PARENT
_LEAST_EFFECTIVE_SHARE = 0.5


def harmonic_mean(draws: ChainDraws[Ints]) -> Estimate:
    lowest = draws.traces["loglike"].min()
    inverses = np.exp(lowest - draws.traces["loglike"])
    error = error_of_mean(inverses[:, :, None])[0] / inverses.mean()
    return Estimate(lowest - math.log(inverses.mean()), error)


def log_evidence(
    target: PartitionTarget,
    draws: ChainDraws[Ints],
    rng: np.random.Generator,
    *,
    particles: int,
    n_jobs: int,
    bar: Progress,
) -> Estimate:
    """Return log p(network | attributes): the log constant of the target less that of its prior."""
    joint = _log_constant(target, draws, rng, particles, n_jobs, bar)
    if target.cohesion.is_normalized:
        return joint
    prior, length = PartitionTarget(None, target.cohesion), particles // RUNS
    schedule = Schedule.read(length, 2 * length, 2, RUNS, None, n_jobs)
    prior_draws = run_chains(PartitionSampler(prior, rng, RUNS), schedule, bar)
    own = _log_constant(prior, prior_draws, rng, particles, n_jobs, bar)
    return Estimate(joint - own, math.hypot(joint.mcse, own.mcse))


def _log_constant(
    target: PartitionTarget,
    draws: ChainDraws[Ints],
    rng: np.random.Generator,
    particles: int,
    n_jobs: int,
    bar: Progress,
) -> Estimate:
    """Return the log of the target's density summed over all partitions."""
    pooled = target.partitions(draws)
    by_chain = [pooled[rows] for rows in np.split(np.arange(len(pooled)), draws.shape[0])]
    reference = number_by_size(pooled.labels[draws.traces["log_posterior"].argmax()])
    path = _Path(target, reference, pooled.labels, particles // LEAST_PARTICLES)
    pilot, *streams = rng.spawn(RUNS + 1)

    def tick() -> None:
        bar.show(path.nodes_pinned / (target.n * (RUNS + 1)))

    ends = run_tasks([partial(path.run, pooled, None, pilot)], 1, tick=tick)[0][1]
    # Runs take their first particles from different chains, so disagreement shows in the error.
    sources = np.arange(RUNS) % len(by_chain)
    tasks = [
        partial(path.run, by_chain[source], ends, own)
        for source, own in zip(sources, streams, strict=True)
    ]
    logs = np.array([log for log, _ in run_tasks(tasks, n_jobs, tick=tick)])
    return Estimate(target.log_density(reference) - _log_mean(logs), _error(logs, sources))


def _log_mean(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs) - math.log(len(logs)))


def _error(logs: Floats, sources: Ints) -> float:
    """Return the jackknife error over runs or over chains, whichever is larger."""
    errors = []
    for batches in (np.arange(len(logs)), sources):
        count = batches.max() + 1
        if count > 1:
            without = [_log_mean(logs[batches != batch]) for batch in range(count)]
            errors.append(float(np.std(without)) * math.sqrt(count - 1))
    return max(errors)


class _Path:
    """The way from the posterior to the reference partition, one pinned node after another."""

    def __init__(self, target: PartitionTarget, reference: Ints, draws: Ints, parents: int) -> None:
        self.target, self.parents = target, parents
        self.nodes_pinned = 0  # by all runs, for the progress bar
        # The most typical member of each group goes first, and then stands for that group.
        ranked = np.argsort(-_typicality(reference, draws), kind="stable")
        firsts = ranked[np.unique(reference[ranked], return_index=True)[1]]
        self.order = np.r_[firsts, ranked[~np.isin(ranked, firsts)]].astype(np.intc)
        self.anchors = firsts[reference].astype(np.intc)

    def run(
        self, draws: Partitions, ends: list[int] | None, rng: np.random.Generator, stop: Stop
    ) -> tuple[float, list[int]]:
        """Return the log probability of the reference, and the counts pinned at each resampling.

        Without `ends`, resample whenever the weights become too uneven.
        """
        chain, n = Chain(self.target.state(), self.order, self.anchors), self.target.n
        first = draws[rng.integers(len(draws), size=self.parents)]
        parents = list(zip(first.labels.astype(np.intc), first.shapes, strict=True))
        total, pinned, count = 0.0, 0, n
        reached: list[int] = []

        def pin(particle: tuple[np.ndarray, Floats], seed: int) -> Floats:
            chain.start(particle[0], seed, pinned, particle[1])
            return chain.pin(stop, count).cumsum()

        while pinned < n and not stop.requested:
            particles: list[tuple[np.ndarray, Floats]] = []
            for labels, shapes in parents:
                chain.start(labels, kernel_seed(rng), pinned, shapes)
                moved, trace = chain.run(stop, _SWEEPS_PER_PARENT, 1)
                particles += zip(moved, trace[:, 3:], strict=True)
            if stop.requested:
                break
            seeds = rng.integers(2**63, size=len(particles)).tolist()
            count = min(4 * count + 16, n - pinned) if ends is None else ends[len(reached)] - pinned
            logs = _each(pin, particles, seeds, stop)
            if stop.requested:
                break
            if ends is None:
                count = _even_steps(logs)
            total += _log_mean(logs[:, count - 1])
            parents = []
            for chosen in _resample(logs[:, count - 1], self.parents, rng):
                pin(particles[chosen], seeds[chosen])  # the same seed retraces the same steps
                parents.append((chain.current(), chain.shapes))
            pinned += count
            self.nodes_pinned += count
            reached.append(pinned)
        return total, reached


def _each(pin: Callable[..., Floats], particles: list, seeds: list[int], stop: Stop) -> Floats:
    return np.array(
        [pin(*particle) for particle in zip(particles, seeds, strict=True) if not stop.requested]
    )


def _typicality(reference: Ints, draws: Ints) -> Floats:
    """Return the mean overlap (Jaccard's) of each node's drawn group with its reference group."""
    sizes, overlap = np.bincount(reference)[reference], np.zeros(len(reference))
    for labels in draws[spread(len(draws), 200)].astype(np.intp):
        cells = pd.factorize(labels * len(reference) + reference)[0]
        shared = np.bincount(cells)[cells]
        overlap += shared / (sizes + np.bincount(labels)[labels] - shared)
    return overlap


def _even_steps(logs: Floats) -> int:
    """Count the steps, at least one, through which the particles' weights stay even enough."""
    weights = np.exp(logs - logs.max(axis=0))
    uneven = weights.mean(axis=0) ** 2 < _LEAST_EFFECTIVE_SHARE * (weights**2).mean(axis=0)
    return max(int(uneven.argmax()), 1) if uneven.any() else len(uneven)


def _resample(logs: Floats, count: int, rng: np.random.Generator) -> Ints:
    cumulative = np.exp(logs - logs.max()).cumsum()
    return np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])

"""What the draws say about ties: predictions, misclassification and WAIC."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from erpm.blockmodels.esbm.families import Family, of_blocks
from erpm.blockmodels.esbm.network import NetworkLikelihood
from erpm.blockmodels.esbm.target import Partitions
from erpm.blockmodels.simulation import draw_ends
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import Estimate, spread

_MOST_DRAWS = 2_000
_LEAST_DRAWS = 200
_MOST_LOOKUPS = 2e7  # pairs times draws
_MOST_UNTIED = 100_000
_BATCHES = 10
_ENTRIES_AT_ONCE = 100_000


def _thinned(draws: Partitions, npairs: int) -> Partitions:
    most = int(np.clip(_MOST_LOOKUPS / max(npairs, 1), _LEAST_DRAWS, _MOST_DRAWS))
    return draws[spread(len(draws), most)]


def _chunks(
    network: NetworkLikelihood, draws: Partitions, npairs: int
) -> Iterator[tuple[Ints, Family, Floats, Floats]]:
    """Yield rows of labels, with the laws, ties and pairs of their blocks."""
    widest = max(npairs, len(network.ties.sources), network.n, (int(draws.labels.max()) + 1) ** 2)
    step = max(_ENTRIES_AT_ONCE // widest, 1)
    for start in range(0, len(draws), step):
        part = draws[start : start + step]
        rows = part.labels.astype(np.intp)
        yield rows, network.block_prior.laws(part.shapes, rows.max() + 1), *network.blocks(rows)


def _cells(rows: Ints, sources: Ints, targets: Ints) -> Ints:
    """Return where each pair's block lies, for each row of labels, in their flattened tables."""
    k = rows.max() + 1
    return ((rows + k * np.arange(len(rows))[:, None]) * k)[:, sources] + rows[:, targets]


def mean_ties(
    network: NetworkLikelihood, draws: Partitions, sources: Ints, targets: Ints
) -> Floats:
    """Return the posterior mean tie of pairs, whose two ends are broadcast against each other."""
    total = np.zeros(np.broadcast_shapes(sources.shape, targets.shape))
    # The same draws for any pairs, so that a pair's value does not depend on what else is asked.
    kept = _thinned(draws, network.npairs)
    for rows, laws, ties, pairs in _chunks(network, kept, total.size):
        total += laws.mean(ties, pairs).take(_cells(rows, sources, targets)).sum(axis=0)
    return total / len(kept)


def log_chances(network: NetworkLikelihood, draws: Partitions, values: Floats) -> Iterator[Floats]:
    """Yield, for each draw, the log probability that each unobserved pair has its value."""
    for rows, laws, ties, pairs in _chunks(network, draws, len(values)):
        blocks = _cells(rows, *network.ties.hidden)
        after = of_blocks(laws, blocks).score(ties.take(blocks) + values, pairs.take(blocks) + 1)
        yield from after - laws.score(ties, pairs).take(blocks) - gammaln(values + 1)


def draw_network(
    labels: Ints, laws: Family, ties: Any, pairs: Any, directed: bool, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Draw the blocks' rates given their counts, and then the ends of new ties."""
    rates = laws.draw_rates(ties, pairs, rng)
    if not directed:
        rates = np.triu(rates) + np.triu(rates, 1).T
    return draw_ends(labels, np.ones((1, len(labels))), rates, directed, rng), rates


def misclassification(network: NetworkLikelihood, labels: Ints, laws: Family) -> float:
    """Return the share of pairs whose tie is not the most probable value in their block."""
    ties, pairs = network.blocks(labels)
    guesses = laws.likeliest(ties, pairs)
    guessed = guesses[labels[network.sources], labels[network.targets]]
    right_zeros = network.sum_over_blocks(pairs * (guesses == 0)) - (guessed == 0).sum()
    return float(1 - (right_zeros + (guessed == network.values).sum()) / max(network.npairs, 1))


def waic(network: NetworkLikelihood, draws: Partitions, rng: np.random.Generator) -> Estimate:
    """Return -2 (lppd - p) over pairs, with each block's parameter integrated out exactly.

    A pair's term is its mean log-likelihood, whose total follows from the blocks, plus a small
    remainder. In a large network, a sample of the untied pairs stands for the remainders of all.
    """
    senders, receivers, scale = _untied_pairs(network, rng)
    sources, targets = np.r_[network.sources, senders], np.r_[network.targets, receivers]
    ntied = len(network.values)
    kinds, values = pd.factorize(np.r_[network.values, np.zeros(len(senders))])
    kept = _thinned(draws, len(sources))
    batches = [kept[rows] for rows in np.array_split(range(len(kept)), min(_BATCHES, len(kept)))]
    sums, totals = np.zeros((len(batches), 3, len(sources))), np.zeros(len(batches))
    for number, batch in enumerate(batches):
        for rows, laws, ties, pairs in _chunks(network, batch, len(sources)):
            blocks = _cells(rows, sources, targets)
            # Pairs of one block with one value share their moments.
            places, cases = pd.factorize((kinds * ties.size + blocks).ravel())
            places = places.reshape(blocks.shape)
            kind, block = np.divmod(cases, ties.size)
            moments = of_blocks(laws, block).pointwise(
                values[kind], ties.take(block), pairs.take(block)
            )
            for moment, running in zip(moments, sums[number], strict=True):
                running += moment[places].sum(axis=0)
            zeros = laws.pointwise(0, ties, pairs)[1]
            totals[number] += network.sum_over_blocks(pairs * zeros)
            totals[number] += (moments[1][places[:, :ntied]] - zeros.take(blocks[:, :ntied])).sum()

    def estimate(used: Ints) -> tuple[float, Floats]:
        count = sum(len(batches[number]) for number in used)
        mean, mean_log, mean_square = sums[used].sum(axis=0) / count
        # Counts far from their block's mean can have a probability that underflows.
        lppd = np.maximum(np.log(mean, out=mean_log.copy(), where=mean > 0), mean_log)
        rest = lppd - mean_log - (mean_square - mean_log**2)
        total = totals[used].sum() / count + rest[:ntied].sum() + scale * rest[ntied:].sum()
        return -2 * total, rest[ntied:]

    every = np.arange(len(batches))
    value, rest = estimate(every)
    if len(batches) < 2:
        return Estimate(value, math.nan)
    variance = np.var([estimate(every[every != left])[0] for left in every]) * (len(batches) - 1)
    if scale > 1:
        variance += 4 * scale**2 * len(rest) * rest.var()
    return Estimate(value, math.sqrt(variance))


def _untied_pairs(network: NetworkLikelihood, rng: np.random.Generator) -> tuple[Ints, Ints, float]:
    """Return all pairs with no tie or a sample of them, and how many each stands for."""
    n, count = network.n, network.npairs - len(network.values)
    if count <= _MOST_UNTIED:
        untied = (network.tallies.toarray() == 0) & ~np.eye(n, dtype=bool)
        sources, targets = np.nonzero(untied if network.directed else np.triu(untied))
        return sources, targets, 1.0
    sources, targets = rng.integers(
        n, size=(2, _MOST_UNTIED * (network.npairs + len(network.ties.hidden[0])) // count)
    )
    keep = (sources != targets) & (np.asarray(network.tallies[sources, targets]).ravel() == 0)
    return sources[keep], targets[keep], count / keep.sum()

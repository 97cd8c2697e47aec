"""Upper bounds for one block, found by letting groups be better than any can be.

They ignore what fix_counts and columns at -inf forbid, which can only make them looser.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from erpm.data.layout import Block
from erpm.engine.exact.sizes import best_sizes, table_refusal, table_rows
from erpm.estimation.cone import Oracle
from erpm.estimation.existence.neighbours import LARGEST_LOG
from erpm.estimation.existence.question import (
    Question,
    reads_only_attributes,
    tied_pairs,
    types_of,
)
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.threads import check_deadline
from erpm.terms import kernels as k
from erpm_ext.stop import Stop

# For the index of a block and those of some columns: the oracle of that block alone.
Bound = Callable[[Question, int, Ints], Oracle]

# Each of these takes about a tenth of a second.
_MOST_STEPS = 1e8  # of the compiled recursion over sizes
_MOST_ENTRIES = 4e6  # of a table
_MOST_SORTED = 10_000  # actors, in a recursion in Python
_MOST_TYPES_ALONE, _MOST_TYPES_JOINTLY = 1500, 200  # of actor, whose pairs are listed
_CLEAR_GAIN = 1e-6  # far above rounding


def over_blocks(question: Question, bound: Bound, covered: Bools) -> Oracle:
    """The oracle of the whole model, for some columns."""
    oracle_of = cache(lambda index: bound(question, index, np.flatnonzero(covered)))

    def farthest(direction: Floats) -> Floats | None:
        reached = question.observed_by_block[:, covered]
        for place, index in enumerate(question.modelled):
            check_deadline(question.deadline)
            best = oracle_of(index)(direction)
            if best is None:
                return None
            gain, reached[place] = direction @ (best - reached[place]), best
            if gain > _CLEAR_GAIN * np.abs(direction) @ np.abs(best):
                break  # one better block rules the direction out
        return np.array([math.fsum(column) for column in reached.T])

    return farthest


def _best_counts(block: Block, sizes: Ints, scores: Floats) -> Floats:
    """How many groups of each size give the largest total score; in fractions, if need be."""
    limits, n = block.limits, block.size
    if limits.sizes is not None:
        return np.bincount(limits.sizes)[sizes].astype(float)
    ends = limits.min_size, limits.max_size, limits.min_groups, limits.max_groups
    rows = len(table_rows(n, *ends)[0])
    if rows * n * len(sizes) <= _MOST_STEPS and not table_refusal(n, rows):
        table = np.full(limits.max_size + 1, -np.inf)
        table[sizes] = scores
        found = best_sizes(table, n, limits, Stop())
        assert found is not None  # the observed sizes are allowed
        return np.bincount(found, minlength=len(table))[sizes].astype(float)
    # The mean size is the best for an actor, or as near to it as the limits allow. The two sizes
    # on the upper hull of the scores that lie on either side of it share the groups.
    mean = np.clip(sizes[np.argmax(scores / sizes)], n / limits.max_groups, n / limits.min_groups)
    split = min(np.searchsorted(sizes, mean, "right"), len(sizes) - 1)
    low, high, tried = split - 1, split, set()
    while split and low not in tried:
        tried.add(low)
        high = split + np.argmax((scores[split:] - scores[low]) / (sizes[split:] - sizes[low]))
        low = np.argmin((scores[high] - scores[:split]) / (sizes[high] - sizes[:split]))
    counts, share = np.zeros(len(sizes)), (mean - sizes[low]) / max(sizes[high] - sizes[low], 1)
    np.add.at(counts, [low, high], [n / mean * (1 - share), n / mean * share])
    return counts


def _pair_weights(
    question: Question, block: Block, columns: Sequence[int] | Ints, most_types: int
) -> tuple[list[int], Floats, Floats]:
    """Pick the pair columns whose weights can be listed, and list them with their frequencies.

    A row stands for a tied pair, or else for all the pairs of two types of actor, as if untied.
    """
    types, typed, tied, pairs = types_of([], block.size), list[int](), [], []
    paired = [j for j in columns if isinstance(question.columns[j].kernel, k.Pairs)]
    for j in sorted(paired, key=lambda j: len(question.columns[j].kernel.arrays("values"))):
        column, record = question.columns[j], question.compiled.records[j]
        if record.factors[0].family == "Tie":
            tied.append(j)
            pairs.append(tied_pairs(record, block.rows))
        elif reads_only_attributes(column):
            finer = types_of(
                [types, *(a[block.rows] for a in column.kernel.attributes)], block.size
            )
            if finer.max() < most_types:
                types, typed = finer, [*typed, j]
    counts, order = np.bincount(types), block.start + np.argsort(types, kind="stable")
    one, other = np.triu_indices(len(counts))
    between = counts[one] * (counts[other] - (one == other)) / (1 + (one == other))
    ends = np.cumsum(counts)
    untied = np.column_stack([order[(ends - counts)[one]], order[ends[other] - 1]])[between > 0]
    weights = question.kernel_values(typed + tied, np.vstack([untied, *pairs]))
    weights[: len(untied), len(typed) :] = 0.0
    return typed + tied, weights, np.r_[between[between > 0], np.ones(len(weights) - len(untied))]


def of_one_column(
    question: Question, index: int, j: int, sign: int, observed: float
) -> Iterator[float]:
    """Yield bounds on `sign` times a column, whose value so signed is observed, cheapest first."""
    block, sizes, column = question.layout.blocks[index], question.sizes(index), question.columns[j]
    kernel, weights = column.kernel, sign * question.weights(index, [j])[:, 0]
    matter = sizes >= kernel.smallest_size
    if not weights[matter].any():
        yield 0.0
    elif isinstance(kernel, k.MeanOfSizes):
        # No mean exceeds the observed one if no total of the weights less that mean exceeds 0.
        counts = _best_counts(block, sizes, weights - observed)
        yield counts @ weights / counts.sum()
    elif isinstance(kernel, k.ProductOfSizes):
        logs, scale = np.log(column.size_weights[sizes]), sign * column.block_scales[index]
        counts = _best_counts(block, sizes, np.sign(scale) * logs)
        if counts @ logs < LARGEST_LOG:
            yield scale * np.prod(column.size_weights[sizes] ** counts)
    elif kernel.is_bounded:
        best = np.maximum(*(weights * end for end in kernel.group_range(block, sizes)))
        yield float(_best_counts(block, sizes, best) @ best)
        top, bottom = weights[matter].max(), weights[matter].min()
        if kernel.is_non_negative:
            counted = sizes[matter & (weights > 0)] if top > 0 else sizes
            low, high = kernel.block_range(block, counted, int(sizes[-1]))
            yield top * (high if top > 0 else low)
        if isinstance(kernel, k.Total) and (fixed := block.limits.sizes) is not None:
            places = np.repeat(weights[np.searchsorted(sizes, fixed)], fixed)
            # At best, the largest values go where the weights are largest.
            yield float(np.sort(kernel.values[block.rows]) @ np.sort(places))
        if len(sizes) == 1 and top < 0 and (values := kernel.least_when_sorted) is not None:
            runs = block.start + np.argsort(values[block.rows]).reshape(-1, sizes[0])
            yield top * math.fsum(question.kernel_values([j], runs)[:, 0])
        listed, pairs, counts = _pair_weights(question, block, [j], _MOST_TYPES_ALONE)
        if listed:  # every pair that would add something is together, and no other
            yield math.fsum(counts * np.maximum(top * pairs, bottom * pairs).clip(0)[:, 0])


def by_size(question: Question, index: int, columns: Ints) -> Oracle:
    """Let every group be the best that its size allows, and choose the best sizes.

    For size terms alone it is exact. It is sharp wherever the observed groups are all pure, all
    mixed, free of ties, and so on, whatever size terms stand beside them.
    """
    block, sizes = question.layout.blocks[index], question.sizes(index)
    weights = question.weights(index, columns)
    ranges = [question.columns[j].kernel.group_range(block, sizes) for j in columns]
    low, high = weights * np.transpose(ranges, (1, 2, 0))
    # Several pair columns vary together: at best, every pair in a group is the best pair.
    listed, pairs, _ = _pair_weights(question, block, columns, _MOST_TYPES_JOINTLY)
    joint, pairs = np.searchsorted(columns, listed), _distinct(pairs)[0]
    scalings, scaling_of = _distinct(weights[:, joint])
    jointly = len(joint) > 1 and 0 < len(scalings) * len(pairs) <= _MOST_ENTRIES

    def farthest(direction: Floats) -> Floats:
        best = np.where(high * direction > low * direction, high, low)
        if jointly:
            chosen = pairs[((scalings * direction[joint]) @ pairs.T).argmax(axis=1)]
            best[:, joint] = (scalings * chosen)[scaling_of] * (sizes * (sizes - 1) / 2)[:, None]
        return _best_counts(block, sizes, best @ direction) @ best

    return farthest


def _distinct(rows: Floats) -> tuple[Floats, Ints]:
    types = types_of(list(rows.T), len(rows))
    return rows[np.unique(types, return_index=True)[1]], types


def by_actor(question: Question, index: int, columns: Ints) -> Oracle:
    """Let every actor choose the size of its group. The columns are size terms and totals."""
    block, sizes = question.layout.blocks[index], question.sizes(index)
    if len(sizes) * block.size > _MOST_ENTRIES:
        return lambda direction: None
    shares = question.weights(index, columns) / np.where(
        question.is_size[columns], sizes[:, None], 1
    )
    values = np.ones((block.size, len(columns)))
    for place, j in enumerate(columns):
        for own in question.columns[j].kernel.attributes:
            values[:, place] = own[block.rows]
    return lambda way: (values * shares[((values * way) @ shares.T).argmax(axis=1)]).sum(axis=0)


def by_sorted_runs(question: Question, index: int, columns: Ints) -> Oracle:
    """Bound size terms less one range, which is least when groups are runs of sorted values."""
    block, sizes = question.layout.blocks[index], question.sizes(index)
    weights, ranged, n = question.weights(index, columns), ~question.is_size[columns], block.size
    values = np.sort(question.columns[columns[ranged][0]].kernel.attributes[0][block.rows])
    limits, slopes = block.limits, np.unique(weights[sizes > 1][:, ranged])
    may_end, endless = table_rows(n, sizes[0], sizes[-1], limits.min_groups, limits.max_groups)
    after = np.maximum(np.arange(len(may_end)) - 1, 0)  # the row of the table after one more group
    too_large = n > _MOST_SORTED or len(may_end) * n * len(sizes) > _MOST_STEPS

    def runs_to(stop: int) -> Floats:
        """The statistics of the run of each size that ends here."""
        spans = values[stop - 1] - values[stop - sizes[sizes <= stop]]
        return weights[: len(spans)] * np.where(ranged, spans[:, None], 1.0)

    def farthest(direction: Floats) -> Floats | None:
        if too_large or len(slopes) != 1 or slopes[0] * direction[ranged][0] > 0:
            return None
        best = np.full((n + 1, len(may_end)), -np.inf)
        best[0, may_end] = 0.0
        choice = np.zeros(best.shape, dtype=np.intp)
        for stop in range(sizes[0], n + 1):
            scores = runs_to(stop) @ direction
            options = best[stop - sizes[: len(scores)]][:, after] + scores[:, None]
            best[stop], choice[stop] = options.max(axis=0), options.argmax(axis=0)
            best[stop, 0] = best[stop, 0] if endless else -np.inf
        total, stop, row = np.zeros(len(direction)), n, len(may_end) - 1
        while stop:
            total += runs_to(stop)[choice[stop, row]]
            stop, row = stop - sizes[choice[stop, row]], after[row]
        return total

    return farthest

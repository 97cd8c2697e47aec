"""Partitions for chains to start from."""

from collections.abc import Callable

import numpy as np

from erpm.data.layout import Block, Layout, shuffle_within
from erpm.runtime.arrays import Ints

# Every step costs time in the size of the groups, so no start has a larger group than this.
_LARGEST_START = 1000


def group_range(block: Block) -> tuple[int, int]:
    """The fewest and the most groups that the limits allow."""
    limits = block.limits
    fewest = max(limits.min_groups, -(-block.size // limits.max_size))
    return fewest, min(limits.max_groups, block.size // limits.min_size)


def group_sizes(layout: Layout, labels: Ints) -> Ints:
    """The sizes of the groups in all modelled blocks."""
    starts = np.array([block.start if block.modelled else -1 for block in layout.blocks])
    firsts = starts[layout.row_blocks]
    sizes = np.bincount((firsts + labels)[firsts >= 0])
    return sizes[sizes > 0]


def _even_sizes(block: Block, wanted: int) -> Ints:
    return np.bincount(np.arange(block.size) % np.clip(wanted, *group_range(block)))


def _lopsided_sizes(block: Block) -> Ints:
    """As few groups as possible, filled one after another; or one large group among small ones."""
    limits, n = block.limits, block.size
    largest = min(limits.max_size, max(_LARGEST_START, limits.min_size))
    count, most = group_range(block)
    if limits.max_size > _LARGEST_START // 10 and n > _LARGEST_START:
        count = int(np.clip(1 + (n - largest) // limits.min_size, count, most))
    room = max(largest, -(-n // count)) - limits.min_size
    spare = n - count * limits.min_size
    return limits.min_size + np.clip(spare - room * np.arange(count), 0, room)


def _deal(layout: Layout, sizes_of: Callable[[Block], Ints], rng: np.random.Generator) -> Ints:
    labels = np.zeros(layout.n_rows, dtype=np.intc)
    if layout.groups is not None:
        labels[:] = layout.groups
    for block in layout.modelled_blocks:
        if layout.strata is not None:
            labels[block.rows] = shuffle_within(labels[block.rows], layout.strata[block.rows], rng)
            continue
        sizes = block.limits.sizes or sizes_of(block)
        labels[block.rows] = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return labels


def usual_starts(layout: Layout, chains: int, rng: np.random.Generator) -> Ints:
    """The observed partition for each chain or, where there is none, random small groups."""
    if layout.groups is not None:
        return np.tile(layout.groups, (chains, 1))
    return np.array(
        [_deal(layout, lambda b: _even_sizes(b, b.size // 3), rng) for _ in range(chains)]
    )


def extreme_starts(layout: Layout, rng: np.random.Generator) -> Ints:
    """Two random partitions: one with the largest groups allowed, and one with the smallest."""
    largest = _deal(layout, _lopsided_sizes, rng)
    return np.array([largest, _deal(layout, lambda b: _even_sizes(b, b.size), rng)])

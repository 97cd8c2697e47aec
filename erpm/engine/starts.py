"""Partitions for chains to start from."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from erpm.data.layout import Block, Layout, shuffle_within
from erpm.runtime.arrays import Ints

# Where a step costs time in the size of the groups, no start has a larger group than this.
SCANNED_START = 1000


def group_range(block: Block) -> tuple[int, int]:
    """The fewest and the most groups that the limits allow."""
    limits = block.limits
    fewest = max(limits.min_groups, -(-block.size // limits.max_size))
    return fewest, min(limits.max_groups, block.size // limits.min_size)


def group_numbers(layout: Layout, labels: Ints) -> Ints:
    """Labels that differ between blocks."""
    return np.array([block.start for block in layout.blocks])[layout.row_blocks] + labels


def modelled_sizes(layout: Layout, labels: Ints) -> Ints:
    """The sizes of the groups in all modelled blocks."""
    modelled = np.array([block.modelled for block in layout.blocks])[layout.row_blocks]
    sizes = np.bincount(group_numbers(layout, labels)[modelled])
    return sizes[sizes > 0]


def _even_sizes(block: Block, wanted: int) -> Ints:
    return np.bincount(np.arange(block.size) % np.clip(wanted, *group_range(block)))


def _lopsided_sizes(block: Block, cap: int) -> Ints:
    """As few groups as possible, filled one after another; or one large group among small ones."""
    limits, n = block.limits, block.size
    largest = min(limits.max_size, max(cap, limits.min_size))
    count, most = group_range(block)
    if limits.max_size > cap // 10 and n > cap:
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


def extreme_starts(layout: Layout, rng: np.random.Generator, cap: int = SCANNED_START) -> Ints:
    """Two random partitions: one with the largest groups allowed, and one with the smallest."""
    largest = _deal(layout, lambda b: _lopsided_sizes(b, cap), rng)
    return np.array([largest, _deal(layout, lambda b: _even_sizes(b, b.size), rng)])


def shuffled_start(layout: Layout, labels: Ints, rng: np.random.Generator) -> Ints:
    """Groups of the same sizes, with random members."""
    return _deal(layout, lambda block: np.bincount(labels[block.rows]), rng)


def _sizes_along(block: Block, ends: Ints, cap: int) -> list[int]:
    """Cut a queue of actors into allowed groups, where possible at the ends of its classes."""
    limits, (fewest, most) = block.limits, group_range(block)
    low, high = limits.min_size, limits.max_size
    sizes: list[int] = []
    left, edges = block.size, ends.tolist()

    def can_follow(size: int) -> bool:
        rest, used = left - size, len(sizes) + 1
        return rest >= 0 and max(-(-rest // high), fewest - used) <= min(rest // low, most - used)

    while left:
        done = block.size - left
        wanted = min(max(min(edges[bisect_right(edges, done)] - done, cap), low), high)
        nearest = (wanted + step * sign for step in range(high - low + 1) for sign in (1, -1))
        sizes.append(next(s for s in nearest if low <= s <= high and can_follow(s)))
        left -= sizes[-1]
    return sizes


def sorted_start(
    layout: Layout, classes: Ints, ranks: Ints | None, rng: np.random.Generator, cap: int
) -> Ints:
    """Groups that keep classes together, or with `ranks` neighbours, as far as the limits allow."""
    labels = np.zeros(layout.n_rows, np.intc) if layout.groups is None else layout.groups.copy()
    for block in layout.modelled_blocks:
        own = classes[block.rows]
        _, codes, counts = np.unique(own, return_inverse=True, return_counts=True)
        keys = (codes, -counts[codes]) if ranks is None else (ranks[block.rows],)
        queue = np.lexsort((rng.random(block.size), *keys))
        if layout.strata is not None:
            seats, strata = labels[block.rows].copy(), layout.strata[block.rows]
            by_size = np.lexsort((seats, -np.bincount(seats)[seats], strata))
            labels[block.rows][queue[np.argsort(strata[queue], kind="stable")]] = seats[by_size]
            continue
        ends = np.cumsum(np.sort(counts)[::-1] if ranks is None else np.bincount(own))
        sizes = block.limits.sizes[::-1] if block.limits.sizes else _sizes_along(block, ends, cap)
        labels[block.rows][queue] = np.repeat(np.arange(len(sizes)), sizes)
    return labels

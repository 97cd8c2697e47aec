"""Who is in which partition, and which partitions are allowed."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from erpm.runtime.arrays import Bools, Ints


@dataclass(frozen=True)
class Limits:
    """The support of one partition. Bounds are inclusive, and some partition meets them all."""

    min_size: int
    max_size: int  # at most the number of actors
    min_groups: int
    max_groups: int  # at most the number of actors
    sizes: tuple[int, ...] | None = None  # under fix_sizes, the observed sizes in rising order

    def allow(self, sizes: Ints) -> bool:
        """Whether a partition with groups of these sizes is in the support."""
        return bool(
            self.min_size <= sizes.min()
            and sizes.max() <= self.max_size
            and self.min_groups <= len(sizes) <= self.max_groups
            and self.sizes in (None, tuple(np.sort(sizes).tolist()))
        )


@dataclass(frozen=True)
class Block:
    """One partition: the actors of one `by` level in one wave, as a run of rows."""

    start: int
    stop: int
    limits: Limits
    modelled: bool = True  # False for a wave that serves only as history
    series: int = 0  # which `by` level
    step: int = 0  # which wave: the block `lag` waves earlier has step - lag in the same series
    by_name: str | None = None  # the level and the wave as the user reads them
    wave_name: str | None = None

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def rows(self) -> slice:
        return slice(self.start, self.stop)


def rows_of(blocks: Iterable[Block]) -> Ints:
    return np.concatenate([np.arange(block.start, block.stop) for block in blocks])


@dataclass(frozen=True, eq=False)
class Layout:
    """The kept rows of the data, sorted by series, then wave, then position in the data.

    Every per-row array inside the package is in this order. Only what users pass or receive is in
    the order of their data.
    """

    blocks: tuple[Block, ...]
    positions: Ints  # each row's position in the user's table
    n_given: int  # rows in the user's table, with those ignored or dropped
    n_dropped: int  # rows removed by missing="drop"
    ids: pd.Index  # each row's actor, as the user knows it
    actors: Ints  # equal for the rows of one actor in one series
    groups: Ints | None  # observed groups, numbered from 0 in each block; None with no left side
    group_names: pd.Index | None  # each row's group, as the user wrote it
    # Under fix_counts, each row's level, numbered from 0. Every modelled block then has
    # `Limits.sizes`, and its groups keep the observed multiset of counts by level.
    strata: Ints | None = None
    # Under missing="model", the rows whose group is unknown, if there are any. Their places in
    # `groups` are made up, so as to meet the limits, and their `group_names` are None.
    unknown: Bools | None = None
    index: pd.Index | None = None  # of the user's table; None stands for 0, 1, 2, ...

    @property
    def n_rows(self) -> int:
        return len(self.positions)

    @property
    def row_blocks(self) -> Ints:
        """The index of each row's block."""
        return np.repeat(np.arange(len(self.blocks)), [block.size for block in self.blocks])

    @property
    def n_modelled(self) -> int:
        return sum(block.size for block in self.modelled_blocks)

    @property
    def modelled_blocks(self) -> tuple[Block, ...]:
        return tuple(block for block in self.blocks if block.modelled)

    def allows(self, block: Block, labels: Ints) -> bool:
        """Whether a block's labels, numbered from 0 without gaps, are in its support."""
        if not block.limits.allow(np.bincount(labels)):
            return False
        if self.strata is None or self.groups is None:
            return True
        strata = self.strata[block.rows]
        return compositions(labels, strata) == compositions(self.groups[block.rows], strata)


def compositions(labels: Ints, strata: Ints) -> tuple[tuple[int, ...], ...]:
    """The levels of each group's members. Both the levels and the groups are in rising order."""
    levels = strata[np.lexsort((strata, labels))].tolist()
    edges = [0, *np.cumsum(np.bincount(labels)).tolist()]
    return tuple(sorted(tuple(levels[start:stop]) for start, stop in pairwise(edges)))


def shuffle_within(labels: Ints, strata: Ints, rng: np.random.Generator) -> Ints:
    """Deal labels out again at random among the rows of each stratum."""
    shuffled = np.empty_like(labels)
    order = rng.permutation(len(labels))
    order = order[np.argsort(strata[order], kind="stable")]
    shuffled[order] = labels[np.argsort(strata, kind="stable")]
    return shuffled

"""Allowed partitions that differ from the observed one in a few groups, and their points."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from erpm.data.layout import shuffle_within
from erpm.estimation.cone import difference
from erpm.estimation.existence.question import Question, tied_pairs
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.threads import check_deadline
from erpm.terms.design import Column
from erpm.terms.kernels import MeanOfSizes

# Sums over a few groups are right to this, even where their attributes lost some digits.
ROUNDING = 1e-12
SMALL_SIZES = 12  # so many of the smallest allowed sizes stand for all
LARGEST_LOG = 700  # whose exponential is still finite
# The first round has these moves, and each later one twice as many as the last, until the work,
# in actors moved times columns, would take about a second.
_FIRST_MOVES, _MOVES_PER_COLUMN = 16, 3
_MOST_WORK = 3e7
# Tiny blocks have few partitions, and a shuffle of all actors tries one in each of them at once.
_MOST_SHUFFLES, _MOST_SHUFFLED = 64, 100_000
_SPARE_GROUPS = 8  # that may take in or give up actors, beyond those that the sizes call for


class Neighbours:
    """Makes moves from the observed partition, and keeps the point of each."""

    def __init__(self, question: Question) -> None:
        self.question = question
        self.rng, self.random = np.random.default_rng(0), random.Random(0)  # quicker for one number
        layout = self._layout = question.layout
        assert layout.groups is not None
        self.row_blocks = layout.row_blocks
        counts = np.maximum.reduceat(layout.groups, [block.start for block in layout.blocks]) + 1
        self._first_groups = np.r_[0, np.cumsum(counts)]  # groups are numbered through all blocks
        self._group_of = self._first_groups[self.row_blocks] + layout.groups
        self._sizes = np.bincount(self._group_of)
        self._members = np.argsort(self._group_of, kind="stable")
        self._ends = np.r_[0, np.cumsum(self._sizes)]
        self._chosen = np.zeros(layout.n_rows, dtype=bool)
        # Any two rows of one cell can change places.
        self._cells = self.row_blocks * (question.strata.max() + 1) + question.strata
        self._by_cell = np.argsort(self._cells, kind="stable")
        self._sorted_cells = self._cells[self._by_cell]
        self._not_sums = [(j, c) for j, c in enumerate(question.columns) if not c.is_sum]
        self._hosts: dict[tuple[int, ...], Ints] = {}
        self._points, self._work = [np.zeros(len(question.columns))], 0

    def points(self, forbidding: Bools) -> Floats:
        """The points so far, less those of partitions that some columns at -inf forbid."""
        points = np.vstack(self._points)
        return points[~(points[:, forbidding] > 0).any(axis=1)]

    @property
    def last_point(self) -> Floats:
        return self._points[-1]

    def rounds(self, count: int) -> Iterator[Floats]:
        """Yield the allowed points after each of some rounds of random moves."""
        question, layout = self.question, self._layout
        rows = np.flatnonzero(np.isin(self.row_blocks, question.modelled))
        networks = [tied_pairs(r, slice(0, layout.n_rows)) for r in question.compiled.records]
        networks = [ties for ties in networks if len(ties)]
        moves = _FIRST_MOVES + _MOVES_PER_COLUMN * int(question.free.sum())
        for turn in range(count):
            for row in self.rng.choice(rows, moves << turn):
                self._move_at_random(row)
            for ties in networks:  # random moves seldom meet the ties of a sparse network
                for one, other in self.rng.choice(ties, (moves << turn) // (2 * len(networks)) + 1):
                    self._join_or_part(one, other)
            if turn:
                self._shuffle(min(_MOST_SHUFFLED // layout.n_rows, moves << turn, _MOST_SHUFFLES))
            yield self.points(question.forbidding)
            if self._work > _MOST_WORK:
                return

    def _shuffle(self, count: int) -> None:
        question, groups = self.question, self._layout.groups
        assert groups is not None
        if count:
            labels = np.array([shuffle_within(groups, self._cells, self.rng) for _ in range(count)])
            statistics = question.compiled.statistics(labels)
            self._points.extend(difference(statistics, question.observed, ROUNDING))

    def _in_cell_of(self, row: int) -> int:
        start, stop = self._sorted_cells.searchsorted([self._cells[row], self._cells[row] + 1])
        return self._by_cell[self.random.randrange(start, stop)]

    def _move_at_random(self, one: int) -> None:
        index, other = self.row_blocks[one], self._in_cell_of(one)
        own, theirs = self._group_of[[one, other]]
        size, allowed = self._sizes[own], self.question.sizes(index)
        if self._layout.blocks[index].limits.sizes is not None:
            return self._swap_into(own, [other])
        match self.random.randrange(6):
            case 0:
                self._swap_into(own, [other])
            case 1:
                self.gather([one, other], size + 1)
            case 2:
                self.gather([one], size - 1)
            case 3:
                self.gather([one], allowed[0], 1)
            case 4:
                self.gather([one, other], min(size + self._sizes[theirs], allowed[-1]), -1)
            case 5:
                self.gather(
                    [one],
                    self.random.choice(allowed[:SMALL_SIZES].tolist()),
                    self.random.randrange(-1, 2),
                )

    def _join_or_part(self, one: int, other: int) -> None:
        block = self._layout.blocks[self.row_blocks[one]]
        if self._group_of[one] == self._group_of[other]:
            one = self.random.randrange(block.start, block.stop)
        size = self._sizes[self._group_of[one]]
        grows = block.limits.sizes is None and size < block.limits.max_size
        if block.modelled:
            self.gather([one, other], size + (grows and self.random.randrange(2)))

    def hosts(self, actors: Sequence[int] | Ints) -> Ints:
        """The observed groups that have a place for each of some rows, by level."""
        cells, index = tuple(sorted(self._cells[actors])), self.row_blocks[actors[0]]
        if cells not in self._hosts:
            first, stop = self._first_groups[index : index + 2]
            rows, fits = self._layout.blocks[index].rows, np.ones(stop - first, dtype=bool)
            for cell, needed in Counter(cells).items():
                groups = self._group_of[rows][self._cells[rows] == cell]
                fits &= np.bincount(groups - first, minlength=len(fits)) >= needed
            self._hosts[cells] = first + np.flatnonzero(fits)
        return self._hosts[cells]

    def gather(self, actors: Sequence[int], size: int, more_groups: int = 0) -> None:
        """Put some rows of one block in a group of some size, if the limits allow it.

        Everybody else moves as little as possible. The number of groups changes as nearly as it
        can by `more_groups`.
        """
        index, actors = self.row_blocks[actors[0]], list(dict.fromkeys(actors))
        allowed, own = self.question.sizes(index), self._group_of[actors[0]]
        if not max(len(actors), allowed[0]) <= size <= allowed[-1]:
            return
        if self._layout.blocks[index].limits.sizes is not None:
            hosts = self.hosts(actors)
            if len(hosts := hosts[self._sizes[hosts] == size]):
                self._swap_into(own if own in hosts else self.random.choice(hosts.tolist()), actors)
        else:
            groups = self._groups_of(own, actors)
            if sizes := self._resize(index, groups, int(size), more_groups):
                self._deal(groups, sizes, actors)

    def _groups_of(self, first: int, actors: Sequence[int]) -> list[int]:
        return list(dict.fromkeys([int(first), *self._group_of[actors].tolist()]))

    def _swap_into(self, group: int, actors: Sequence[int]) -> None:
        groups = self._groups_of(group, actors)
        self._deal(groups, self._sizes[groups].tolist(), actors)

    def _resize(self, index: int, groups: list[int], size: int, more_groups: int) -> list[int]:
        """Add as few groups to some as will do, and return their new sizes, if there are any."""
        block, allowed = self._layout.blocks[index], self.question.sizes(index)
        first, stop = self._first_groups[index : index + 2].tolist()
        low, high, count, limits = int(allowed[0]), int(allowed[-1]), stop - first, block.limits

        def counts(rest: int, untouched: int) -> range:
            """The numbers of groups that the actors who are left over can form."""
            least = max(-(-rest // high), limits.min_groups - untouched - 1, 0)
            return range(least, min(rest // low, limits.max_groups - untouched - 1) + 1)

        if not counts(block.size - size, 0):
            return []
        rest, needed = int(self._sizes[groups].sum()) - size, set(groups)
        start, enough = self.random.randrange(count), min(2 * low + _SPARE_GROUPS, count)
        spare = (first + (start + step) % count for step in range(count))
        while True:
            wanted, possible = len(groups) - 1 + more_groups, counts(rest, count - len(groups))
            if wanted in possible or (possible and len(groups) >= enough):
                break
            groups.append(next(group for group in spare if group not in needed))
            rest += int(self._sizes[groups[-1]])
        formed = min(max(wanted, possible[0]), possible[-1])
        sizes = [max(own, low) for own in self._sizes[groups[1:]].tolist() + [0] * formed][:formed]
        missing = rest - sum(sizes)
        for place, own in enumerate(sizes):
            sizes[place] = min(max(own + missing, low), high)
            missing -= sizes[place] - own
        return [size, *sizes]

    def _deal(self, groups: list[int], sizes: list[int], actors: Sequence[int]) -> None:
        """Give some groups new sizes, swap the actors into the first, and keep the point."""
        check_deadline(self.question.deadline)
        old = [self.rng.permutation(self._members[slice(*self._ends[g : g + 2])]) for g in groups]
        staying = zip(old, sizes + [0] * len(old), strict=False)
        spare = np.concatenate([rows[size:] for rows, size in staying])
        new = []
        for rows, size in zip(old + [spare[:0]] * len(sizes), sizes, strict=False):
            lacking = max(size - len(rows), 0)
            new += [rows[:size], spare[:lacking]]
            spare = spare[lacking:]
        members, size = np.concatenate(old + new), sizes[0]
        dealt = members[len(members) // 2 :]
        self._chosen[actors] = True
        for place in size + self._chosen[dealt[size:]].nonzero()[0]:
            alike = self._cells[dealt[:size]] == self._cells[dealt[place]]
            displaced = (alike & ~self._chosen[dealt[:size]]).nonzero()[0][-1]
            dealt[displaced], dealt[place] = dealt[place], dealt[displaced]
        self._chosen[actors] = False
        self._keep_point(groups, sizes, members)

    def _keep_point(self, groups: list[int], sizes: list[int], members: Ints) -> None:
        """The members are those of the observed groups, and then those of the new ones."""
        index, count = self.row_blocks[members[0]], len(groups)
        offsets = np.array([0, *self._sizes[groups].tolist(), *sizes]).cumsum()
        values = self.question.compiled.group_statistics(index, offsets, members)
        point = values[count:].sum(axis=0) - values[:count].sum(axis=0)
        point[np.abs(point) <= ROUNDING * np.abs(values).sum(axis=0)] = 0.0
        for j, column in self._not_sums:
            first, stop = self._first_groups[index : index + 2]
            before = self._sizes[first:stop]
            after = np.append(np.delete(before, groups - first), sizes)
            change = difference(_of_sizes(column, after), _of_sizes(column, before), ROUNDING)
            point[j] = column.block_scales[index] * change
        self._points.append(point)
        self._work += len(members) * len(point)


def _of_sizes(column: Column, sizes: Ints) -> Floats:
    """A column that is not a sum, for the sizes of a whole block."""
    weights = column.size_weights[sizes]
    if isinstance(column.kernel, MeanOfSizes):
        return weights.mean()
    return np.exp(np.minimum(np.log(weights).sum(), LARGEST_LOG))

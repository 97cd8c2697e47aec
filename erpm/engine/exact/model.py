"""The exact law of a whole design: the product of its blocks' laws."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from erpm.data.layout import Block, Layout
from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import costs
from erpm.engine.exact.parts import (
    FixedCountPart,
    FixedSizePart,
    Labels,
    Moments,
    Part,
    SizePart,
    SubsetPart,
)
from erpm.engine.exact.states import states_of
from erpm.errors import ERPMError
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.seeds import kernel_seed
from erpm.runtime.threads import OutOfTimeError, count_threads, run_tasks
from erpm.terms.design import Design
from erpm_ext.stop import Stop

T = TypeVar("T")
_BRIEF_SECONDS = 0.002  # less work than this gets no thread of its own
_KEPT_BYTES = 2**28  # tables of subsets beyond this are built again at each use
_MOST_BATCHES = 32


@dataclass(eq=False)
class _Unit:
    """A part, the blocks that follow its law, and the seconds that it takes."""

    part: Part
    seconds: float
    blocks: list[Block] = field(default_factory=list)


class ExactModel:
    """Exact constants, moments and draws. Build one with `exact_model` or `size_model`.

    Theta has one entry for each column of `design`, and -inf forbids what a column counts. Every
    method raises `OutOfTimeError` once `time.monotonic()` passes the attribute `deadline`.
    """

    def __init__(
        self, design: Design, units: Sequence[_Unit], n_jobs: int, deadline: float
    ) -> None:
        self.design, self.deadline = design, deadline
        self._units, self._n_jobs = units, count_threads(n_jobs)

    def _theta(self, theta: Floats) -> Floats:
        theta = np.asarray(theta, dtype=float)
        if theta.shape != (len(self.design.columns),) or not (theta < np.inf).all():
            raise ERPMError(
                f"The model needs {len(self.design.columns)} parameters, each a number or -inf."
            )
        return theta

    def _run(
        self,
        work: Callable[[Iterator[_Unit], Stop], T],
        units: Sequence[_Unit],
        extra_seconds: float = 0.0,
    ) -> list[T]:
        """Do work on batches of units. The batches, and so the sums, do not depend on n_jobs."""
        seconds = sum(unit.seconds for unit in units) + extra_seconds
        if time.monotonic() > self.deadline:
            raise OutOfTimeError("The time allowed ran out.")
        if seconds < _BRIEF_SECONDS:
            return [work(iter(units), Stop())]
        count = min(len(units), _MOST_BATCHES, int(seconds / _BRIEF_SECONDS))

        def batch(first: int, stop: Stop) -> T:
            return work((unit for unit in units[first::count] if not stop.requested), stop)

        tasks = [partial(batch, first) for first in range(count)]
        # Parts this small spend their time in Python, where threads only get in each other's way.
        n_jobs = self._n_jobs if seconds > 1e-3 * len(units) else 1
        return run_tasks(tasks, n_jobs, deadline=self.deadline)

    def log_constant(self, theta: Floats) -> float:
        """Return the log of the sum of exp(theta . statistics) over the allowed partitions."""
        theta = self._theta(theta)

        def work(units: Iterator[_Unit], stop: Stop) -> float:
            return sum(len(unit.blocks) * unit.part.log_constant(theta, stop) for unit in units)

        return float(sum(self._run(work, self._units)))

    def moments(self, theta: Floats) -> Moments:
        """Return the log constant, and the mean and covariance of the statistics."""
        theta = self._theta(theta)

        def work(units: Iterator[_Unit], stop: Stop) -> Moments:
            log_constant, mean, cov = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
            for unit in units:
                own = unit.part.moments(theta, stop)
                log_constant += len(unit.blocks) * own[0]
                mean += len(unit.blocks) * own[1]
                cov += len(unit.blocks) * own[2]
            return log_constant, mean, cov

        constants, means, covs = zip(*self._run(work, self._units), strict=True)
        return float(sum(constants)), np.sum(means, axis=0), np.sum(covs, axis=0)

    def by_series(self) -> list["ExactModel"]:
        """Return a model for each `by` level, in order, whose sums cover only its blocks."""
        return self._split(lambda block: block.series)

    def by_block(self) -> list["ExactModel"]:
        """Return the same for each modelled block."""
        return self._split(lambda block: block.start)

    def _split(self, key: Callable[[Block], int]) -> list["ExactModel"]:
        members: dict[int, list[_Unit]] = {}
        for unit in self._units:
            for block in unit.blocks:
                members.setdefault(key(block), []).append(replace(unit, blocks=[block]))
        return [
            ExactModel(self.design, members[one], self._n_jobs, self.deadline)
            for one in sorted(members)
        ]

    def moments_at(self, thetas: Floats) -> tuple[Floats, Floats, Floats]:
        """Return what `moments` does for each row of parameters, along a first axis."""
        count, p = thetas.shape

        def work(units: Iterator[_Unit], stop: Stop) -> list[Floats]:
            totals = [np.zeros(count), np.zeros((count, p)), np.zeros((count, p, p))]
            for unit in units:
                found = zip(*unit.part.moments_at(thetas, stop), strict=True)
                for total, own in zip(totals, found, strict=True):
                    total += len(unit.blocks) * np.array(own)
            return totals

        constants, means, covs = zip(*self._run(work, self._units), strict=True)
        return np.sum(constants, axis=0), np.sum(means, axis=0), np.sum(covs, axis=0)

    def _observed_labels(self, count: int) -> Labels:
        layout = self.design.layout
        labels = np.zeros((count, layout.n_rows), dtype=np.int32)
        for block in layout.blocks:
            if not block.modelled and layout.groups is not None:
                labels[:, block.rows] = layout.groups[block.rows]
        return labels

    def sample(
        self, theta: Floats, nsim: int, rng: np.random.Generator, keep_labels: bool = True
    ) -> tuple[Labels | None, Floats]:
        """Draw independent partitions. Returns their labels, if kept, and their statistics."""
        theta, layout = self._theta(theta), self.design.layout
        labels = self._observed_labels(nsim) if keep_labels else None
        seeds = {block.start: kernel_seed(rng) for block in layout.modelled_blocks}

        def work(units: Iterator[_Unit], stop: Stop) -> Floats:
            sums = np.zeros((nsim, len(theta)))
            for unit in units:
                destinations = [
                    (None if labels is None else labels[:, block.rows], seeds[block.start])
                    for block in unit.blocks
                ]
                unit.part.draw(theta, sums, destinations, stop)
            return sums

        return labels, np.sum(self._run(work, self._units, 2e-8 * nsim * layout.n_rows), axis=0)

    def together(self, theta: Floats, rows_a: Ints, rows_b: Ints) -> Floats:
        """Return the chance that each pair of rows shares a group.

        It is 0 across blocks, and what was observed in a block that serves only as history.
        """
        theta, layout = self._theta(theta), self.design.layout
        rows_a, rows_b = np.broadcast_arrays(rows_a, rows_b)
        first, second = rows_a.ravel().astype(np.int64), rows_b.ravel().astype(np.int64)
        blocks = layout.blocks
        starts = np.repeat([block.start for block in blocks], [block.size for block in blocks])
        within = np.flatnonzero(starts[first] == starts[second])
        within = within[np.argsort(first[within], kind="stable")]
        chances = np.zeros(len(first))
        if layout.groups is not None:
            chances[within] = layout.groups[first[within]] == layout.groups[second[within]]
        edges = np.searchsorted(first[within], np.arange(layout.n_rows + 1))

        def work(units: Iterator[_Unit], stop: Stop) -> None:
            for unit in units:
                pairs = np.concatenate(
                    [within[edges[b.start] : edges[b.stop]] for b in unit.blocks]
                )
                if len(pairs):
                    shift = starts[first[pairs]]
                    chances[pairs] = unit.part.together(
                        theta, first[pairs] - shift, second[pairs] - shift, stop
                    )

        self._run(work, self._units)
        chances[first == second] = 1.0
        return chances.reshape(rows_a.shape)

    def extreme(self, direction: Floats, theta: Floats) -> tuple[Labels, Floats]:
        """Return the labels and statistics of a partition that is farthest along a direction.

        Theta matters only through its entries at -inf.
        """
        theta, labels = self._theta(theta), self._observed_labels(1)[0]

        def work(units: Iterator[_Unit], stop: Stop) -> Floats:
            total = np.zeros(len(theta))
            for unit in units:
                own, statistics = unit.part.extreme(direction, theta, stop)
                total += len(unit.blocks) * statistics
                for block in [] if stop.requested else unit.blocks:
                    labels[block.rows] = own
            return total

        return labels, np.sum(self._run(work, self._units), axis=0)

    def spread(self) -> Floats:
        """Return a bound on how much each statistic differs between two allowed partitions."""

        def work(units: Iterator[_Unit], stop: Stop) -> Floats:
            spreads = (len(unit.blocks) * unit.part.spread() for unit in units)
            return sum(spreads, np.zeros(len(self.design.columns)))

        return np.sum(self._run(work, self._units), axis=0)


def size_table(design: Design, index: int) -> Floats:
    """Return each column's weight in one block, for each size from 0 to the largest allowed."""
    limits = design.layout.blocks[index].limits
    sizes = np.unique(limits.sizes or np.arange(limits.min_size, limits.max_size + 1))
    table = np.zeros((limits.max_size + 1, len(design.columns)))
    for position, column in enumerate(design.columns):
        table[sizes, position] = column.block_scales[index] * column.size_weights[sizes]
    return table


def _size_part(layout: Layout, block: Block, table: Floats) -> Part:
    if layout.strata is not None and layout.groups is not None:
        rows = block.rows
        return FixedCountPart(block.limits, table, layout.groups[rows], layout.strata[rows])
    kind = SizePart if block.limits.sizes is None else FixedSizePart
    return kind(block.size, block.limits, table)


def size_model(design: Design, *, n_jobs: int = 1, deadline: float = math.inf) -> ExactModel:
    """Return the exact model of a design's size terms alone; with none, the uniform law."""
    design = replace(design, columns=tuple(c for c in design.columns if c.is_size_sum))
    if refusal := costs.refusal(design):
        raise ERPMError(refusal)
    units = []
    for indices in costs.alike_blocks(design):
        blocks = [design.layout.blocks[index] for index in indices]
        part = _size_part(design.layout, blocks[0], size_table(design, indices[0]))
        # Whether large sizes are negligible depends on theta, so plan for the worst.
        units.append(_Unit(part, costs.size_seconds(blocks[0], design, worst=True), blocks))
    return ExactModel(design, units, n_jobs, deadline)


class _SubsetTables:
    """Builds the statistics of a block's subsets at first use, and keeps as many as fit."""

    def __init__(self, compiled: CompiledModel) -> None:
        self._compiled, self._lock, self._room = compiled, threading.Lock(), _KEPT_BYTES
        self._kept: dict[int, Floats] = {}

    def get(self, index: int) -> Floats:
        if index in self._kept:
            return self._kept[index]
        with self._lock:
            table = np.ascontiguousarray(self._compiled.subset_statistics(index))
            if table.nbytes <= self._room or not self._kept:
                self._kept[index] = table
                self._room -= table.nbytes
            return table


def exact_model(
    compiled: CompiledModel, *, n_jobs: int = 1, deadline: float = math.inf
) -> ExactModel:
    """Return the exact model of a design, or refuse at once with the reason."""
    design = compiled.design
    if all(column.is_size_sum for column in design.columns):
        return size_model(design, n_jobs=n_jobs, deadline=deadline)
    if refusal := costs.refusal(design):
        raise ERPMError(refusal)
    return _subset_model(compiled, None, n_jobs, deadline)


def completion_model(
    compiled: CompiledModel, *, n_jobs: int = 1, deadline: float = math.inf
) -> ExactModel:
    """Return the exact model of the partitions that agree with every known group."""
    if refusal := costs.completion_refusal(compiled.design):
        raise ERPMError(refusal)
    unknown = compiled.design.layout.unknown
    assert unknown is not None
    return _subset_model(compiled, ~unknown, n_jobs, deadline)


def _subset_model(
    compiled: CompiledModel, known: Bools | None, n_jobs: int, deadline: float
) -> ExactModel:
    design = compiled.design
    tables, groups, units = _SubsetTables(compiled), design.layout.groups, []
    for index, block in enumerate(design.layout.blocks):
        if block.modelled:
            observed = None if groups is None else groups[block.rows]
            states, table = states_of(design.layout, block), partial(tables.get, index)
            given = None if known is None else known[block.rows]
            part = SubsetPart(block.limits, states, table, observed, given)
            units.append(_Unit(part, costs.subset_seconds(block, design), [block]))
    largest = max(costs.subset_bytes(unit.blocks[0], design) for unit in units)
    n_jobs = min(count_threads(n_jobs), costs.MAX_BYTES // largest)
    return ExactModel(design, units, n_jobs, deadline)

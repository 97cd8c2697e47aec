"""What a check is: a few statistics, measured on batches of partitions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from erpm.data.layout import Block, Layout, rows_of
from erpm.descriptives._grouping import Grouping
from erpm.descriptives._ranks import rounding_error
from erpm.engine.compiled import CompiledModel
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.design import Design


@dataclass(frozen=True, eq=False)
class CheckedStatistic:
    """One row of the table."""

    part: tuple[str, ...]  # the block, the wave or both; empty for all the data
    check: str
    name: str
    values: Floats  # the observed value, then one for each draw; NaN where undefined
    tick: str = ""  # the short name within a check of several statistics
    axis: str = ""  # what the ticks are

    @property
    def defined_draws(self) -> Floats:
        return self.values[1:][~np.isnan(self.values[1:])]

    @property
    def varies(self) -> bool:
        defined = self.values[~np.isnan(self.values)]
        return len(defined) > 1 and bool(np.ptp(defined) > rounding_error(defined))

    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation of the draws."""
        draws = self.defined_draws
        if len(draws) < 2:
            return np.nan, np.nan
        spread = draws.std(ddof=1) if np.ptp(draws) > rounding_error(draws) else 0.0
        return float(draws.mean()), float(spread)


@dataclass(frozen=True, eq=False)
class BlockSet:
    """Some modelled blocks, whose statistics are taken together."""

    key: tuple[str, ...]
    layout: Layout
    numbers: list[int]  # of its blocks, among the modelled ones
    blocks: list[Block]

    @cached_property
    def rows(self) -> Ints:
        return rows_of(self.blocks)

    @cached_property
    def offsets(self) -> Ints:
        """What to add to the labels of its rows so that no two blocks share one."""
        sizes = [block.size for block in self.blocks]
        return np.repeat(np.cumsum(sizes) - sizes, sizes)


class Batch:
    """Some partitions in layout order. What several checks need of them is computed once."""

    def __init__(self, labels: Ints) -> None:
        self.labels = labels
        self._groupings: dict[BlockSet, Grouping] = {}

    def grouping(self, part: BlockSet) -> Grouping:
        if part not in self._groupings:
            self._groupings[part] = Grouping(self.labels[:, part.rows] + part.offsets)
        return self._groupings[part]


class Check(ABC):
    """Statistics that belong in one panel."""

    title: str

    @abstractmethod
    def measure(self, batch: Batch, parts: Sequence[BlockSet]) -> list[Any]:
        """Measure a batch, for each part."""

    @abstractmethod
    def statistics(self, measured: list[Any], part: BlockSet) -> list[CheckedStatistic]:
        """Join what `measure` found for one part in all batches, the observed one first."""


@dataclass(eq=False)
class _Listed(Check):
    """A check whose statistics are known before any is measured."""

    title: str
    ticks: Sequence[str] = ("",)
    axis: str = ""
    names: Sequence[str] | None = None

    def statistics(self, measured: list[Floats], part: BlockSet) -> list[CheckedStatistic]:
        values = np.concatenate(measured).astype(float).reshape(-1, len(self.ticks))
        values[~np.isfinite(values)] = np.nan
        names = self.names or [f"{self.title}: {t}" if t else self.title for t in self.ticks]
        return [
            CheckedStatistic(part.key, self.title, name, column, tick, self.axis)
            for name, tick, column in zip(names, self.ticks, values.T, strict=True)
        ]


@dataclass(eq=False, kw_only=True)
class Descriptive(_Listed):
    """A function of the groups of a part and of its rows in the layout."""

    function: Callable[[Grouping, Ints], Floats]

    def measure(self, batch: Batch, parts: Sequence[BlockSet]) -> list[Floats]:
        return [self.function(batch.grouping(part), part.rows) for part in parts]


@dataclass(eq=False, kw_only=True)
class Sums(_Listed):
    """A function of the columns of a design, which the compiled kernels compute."""

    design: Design
    combine: Callable[[Floats], Floats] = np.asarray

    @cached_property
    def _compiled(self) -> CompiledModel:
        return CompiledModel(self.design)

    def measure(self, batch: Batch, parts: Sequence[BlockSet]) -> list[Floats]:
        by_block = self._compiled.block_statistics(batch.labels)
        return [self.combine(by_block[:, part.numbers].sum(axis=1)) for part in parts]


def term_checks(design: Design, title: str | None = None) -> list[Check]:
    """A check for each term of a formula; or with a title, one for all of them."""
    terms: dict[str, list[Any]] = {}
    for column in design.columns:
        terms.setdefault(title or column.term, []).append(column)
    checks: list[Check] = []
    for term, columns in terms.items():
        names = [title] if title and len(columns) == 1 else [column.name for column in columns]
        ticks = [name.removeprefix(term) for name in names]
        checks.append(Sums(term, ticks, names=names, design=replace(design, columns=(*columns,))))
    return checks

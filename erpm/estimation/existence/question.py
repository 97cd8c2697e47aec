"""What the checks ask about: a model, its free columns, and the partitions that it allows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import ExactModel, exact_cost, exact_model
from erpm.estimation.cone import Oracle
from erpm.estimation.fit import spread_over
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.terms.columns import allowed_sizes
from erpm.terms.design import Column
from erpm.terms.kernels import Custom, KernelRecord, Past


class Question:
    """Theta matters only through its entries at -inf, which forbid what their columns count."""

    def __init__(
        self, compiled: CompiledModel, free: Bools, theta: Floats, deadline: float
    ) -> None:
        self.compiled, self.deadline = compiled, deadline
        self.layout, self.columns = compiled.design.layout, compiled.resolved.columns
        self.observed, self.free = compiled.observed, np.asarray(free, dtype=bool)
        self.theta = np.where(self.free, 0.0, theta)
        self.forbidding = self.theta == -np.inf
        self.is_size = compiled.design.size_sums
        self.modelled = [index for index, block in enumerate(self.layout.blocks) if block.modelled]
        self._sizes: dict[int, Ints] = {}
        self._unweighted: dict[tuple[int, ...], CompiledModel] = {}

    @property
    def is_moot(self) -> bool:
        """Whether there is nothing to estimate, or the observed partition has no likelihood."""
        impossible = not np.isfinite(self.observed).all() or self.observed[self.forbidding].any()
        return bool(impossible or not self.free.any())

    @cached_property
    def strata(self) -> Ints:
        """Each row's level under fix_counts, and otherwise 0."""
        given = self.layout.strata
        return np.zeros(self.layout.n_rows, dtype=np.intp) if given is None else given

    @cached_property
    def observed_by_block(self) -> Floats:
        assert self.layout.groups is not None
        return self.compiled.block_statistics(self.layout.groups)

    def sizes(self, index: int) -> Ints:
        """A block's allowed sizes, less those at which a column at -inf forbids every group."""
        if index not in self._sizes:
            block = self.layout.blocks[index]
            limits = block.limits
            sizes = np.arange(limits.min_size, limits.max_size + 1)
            sizes = sizes if limits.sizes is None else np.flatnonzero(np.bincount(limits.sizes))
            for column in (self.columns[j] for j in np.flatnonzero(self.forbidding)):
                low, _ = column.kernel.group_range(block, sizes)
                sizes = sizes[column.block_scales[index] * column.size_weights[sizes] * low <= 0]
            self._sizes[index] = sizes
        return self._sizes[index]

    def weights(self, index: int, columns: Sequence[int] | Ints) -> Floats:
        """What multiplies the kernels of some columns in a block, by size and column."""
        sizes, chosen = self.sizes(index), (self.columns[j] for j in columns)
        return np.column_stack([c.block_scales[index] * c.size_weights[sizes] for c in chosen])

    def kernel_values(self, columns: Sequence[int], sets: Ints) -> Floats:
        """The kernels of some columns on sets of rows, one a row, with no weights or scales."""
        key = tuple(columns)
        if key not in self._unweighted:
            self._unweighted[key] = unweighted(self.compiled, [self.columns[j] for j in key])
        offsets = np.arange(len(sets) + 1) * sets.shape[1]
        return self._unweighted[key].group_statistics(0, offsets, sets.ravel())

    def has_recursion(self, seconds: float) -> bool:
        """Whether the recursion over subsets applies, and is reckoned to take less than this."""
        return not self.is_size.all() and exact_cost(self.compiled.design) < seconds

    @cached_property
    def _exact(self) -> ExactModel:
        return exact_model(self.compiled, deadline=self.deadline)

    def by_recursion(self, covered: Bools) -> Oracle:
        """The oracle that looks at every allowed partition."""

        def farthest(direction: Floats) -> Floats:
            return self._exact.extreme(spread_over(direction, covered, 0.0), self.theta)[1][covered]

        return farthest


def unweighted(compiled: CompiledModel, columns: Sequence[Column]) -> CompiledModel:
    """Compile resolved columns with no size weights or block scales."""
    plain = []
    for column in columns:
        weights = np.ones_like(column.size_weights)
        if isinstance(column.kernel, Custom):  # it sees only the sizes that it would in the model
            weights *= allowed_sizes(compiled.design.layout) & (column.size_weights != 0)
        scales = np.ones_like(column.block_scales)
        plain.append(replace(column, size_weights=weights, block_scales=scales))
    return CompiledModel(replace(compiled.resolved, columns=tuple(plain)))


def types_of(attributes: Sequence[np.ndarray], n_rows: int) -> Ints:
    """Number the combinations of some attributes from 0, without the cost of sorting them."""
    types = np.zeros(n_rows, dtype=np.int64)
    for values in attributes:
        types = pd.factorize(types * n_rows + pd.factorize(values)[0])[0]
    return types


def reads_only_attributes(column: Column) -> bool:
    kernel = column.kernel
    reads_past = any(isinstance(piece, Past) for piece in kernel.pieces)
    return not (reads_past or kernel.arrays("weights") or kernel.arrays("memberships"))


def decided_by(types: Ints, columns: Sequence[Column]) -> Bools:
    """Mark the columns that see no more of a group than how many it has of each type."""
    examples = np.zeros(types.max() + 1, dtype=np.intp)
    examples[types] = np.arange(len(types))
    examples = examples[types]
    alike = [all(np.array_equal(a[examples], a) for a in c.kernel.attributes) for c in columns]
    return np.array(alike) & [reads_only_attributes(column) for column in columns]


def tied_pairs(record: KernelRecord, rows: slice) -> Ints:
    """The pairs, among a run of rows, that have a tie in the network that a kernel follows."""
    ties = (*record.factors, record)[0]
    if ties.family not in ("Tie", "HasTie") or ties.offsets is None or ties.indices is None:
        return np.zeros((0, 2), dtype=np.intp)
    offsets = ties.offsets[rows.start : rows.stop + 1]
    first = np.repeat(np.arange(rows.start, rows.stop), np.diff(offsets))
    second = ties.indices[offsets[0] : offsets[-1]]
    return np.column_stack([first, second])[first < second]

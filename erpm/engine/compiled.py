"""A design handed to the compiled kernels, which compute its statistics."""

import copy
from functools import cached_property

import numpy as np

from erpm.engine.past import resolve_past
from erpm.engine.taper import Taper
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.design import Design
from erpm_ext import statistics
from erpm_ext.kernels import Kernels


class CompiledModel:
    """The statistics of a design. Labels are in layout order and count from 0 in each block."""

    def __init__(self, design: Design, taper: Taper | None = None) -> None:
        self.design, self.taper = design, taper
        self.resolved = resolve_past(design)
        layout = design.layout
        self.records = [column.kernel.record(layout) for column in self.resolved.columns]
        self.kernels = Kernels(
            [
                (record, column.size_weights, column.block_scales)
                for record, column in zip(self.records, design.columns, strict=True)
            ],
            layout.n_rows,
        )
        spans = [(b, blk.start, blk.stop) for b, blk in enumerate(layout.blocks) if blk.modelled]
        self._spans = np.array(spans, dtype=np.intc)

    def __copy__(self) -> "CompiledModel":
        """Shares the kernels, which pickling would build again."""
        twin = object.__new__(CompiledModel)
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[type, tuple[Design, Taper | None]]:
        return CompiledModel, (self.design, self.taper)

    def tapered(self, scales: Floats, centre: Floats | None = None) -> "CompiledModel":
        """The same model, tapered about the observed statistics unless all scales are infinite."""
        model = copy.copy(self)
        model.taper = None
        if np.isfinite(scales).any():
            model.taper = Taper(self.observed if centre is None else centre, scales)
        return model

    @property
    def calls_python(self) -> bool:
        return any(record.family == "PythonCallback" for record in self.records)

    @cached_property
    def observed(self) -> Floats:
        if self.design.layout.groups is None:
            raise ERPMError(
                "The formula has no left side, so there is no observed partition. Name the column "
                "of group labels before the ~, or use only simulate() and power()."
            )
        if self.design.layout.unknown is not None:
            raise ERPMError(
                "The groups of some actors are unknown, so there is no single observed partition. "
                "Build the model with missing='drop' to leave those actors out."
            )
        return self.statistics(self.design.layout.groups)

    def statistics(self, labels: Ints) -> Floats:
        """The statistics of partitions, summed over modelled blocks: (..., rows) to (..., p)."""
        return self._evaluate(labels, by_block=False)[..., 0, :]

    def block_statistics(self, labels: Ints) -> Floats:
        """The statistics of each modelled block: (..., rows) to (..., blocks, p)."""
        return self._evaluate(labels, by_block=True)

    def _evaluate(self, labels: Ints, by_block: bool) -> Floats:
        *leading, n_rows = np.shape(labels)
        if n_rows != self.design.layout.n_rows:
            raise ValueError("There must be one label for each row of the layout.")
        flat = np.ascontiguousarray(labels, dtype=np.intc).reshape(-1, n_rows)
        values = statistics.partition_statistics(self.kernels, flat, self._spans, by_block)
        return values.reshape(*leading, *values.shape[1:])

    def group_statistics(self, block: int, offsets: Ints, members: Ints) -> Floats:
        """What each listed group adds to the columns that are sums: (groups, p)."""
        offsets, members = (np.ascontiguousarray(a, dtype=np.intc) for a in (offsets, members))
        return statistics.group_statistics(self.kernels, block, offsets, members)

    def subset_statistics(self, block: int) -> Floats:
        """The same for every subset of a block, by bit mask; zero for sizes outside the limits."""
        where = self.design.layout.blocks[block]
        limits = where.limits
        return statistics.subset_statistics(
            self.kernels, block, where.start, where.size, limits.min_size, limits.max_size
        )

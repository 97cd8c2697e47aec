"""The rules that a design must keep, since compiled code follows its arrays without checking."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Block, Layout
from erpm.report.saved.archive import DamagedError, require
from erpm.runtime.arrays import Ints
from erpm.terms.design import Categorical, Column, Design
from erpm.terms.kernels import Family
from erpm.terms.kernels.base import LARGEST_COUNT


def _within(array: np.ndarray, low: int, high: int) -> bool:
    return bool(((array >= low) & (array <= high)).all())


def _check_limits(block: Block) -> None:
    limits, n = block.limits, block.size
    require(1 <= limits.min_size <= limits.max_size <= n, "the limits on sizes are impossible")
    require(1 <= limits.min_groups <= limits.max_groups <= n, "the limits on groups are impossible")
    fewest = max(limits.min_groups, math.ceil(n / limits.max_size))
    require(fewest <= min(limits.max_groups, n // limits.min_size), "no partition meets the limits")
    if limits.sizes is not None:
        fit = sum(limits.sizes) == n and limits.allow(np.array(limits.sizes))
        require(fit, "the fixed sizes break the limits")


def _check_groups(block: Block, groups: Ints) -> None:
    require(_within(groups, 0, block.size - 1), "a group's number is out of range")
    sizes = np.bincount(groups)
    require(sizes.min() > 0, "the groups are not numbered from 0 without gaps")
    require(not block.modelled or block.limits.allow(sizes), "the observed groups break the limits")


def _check_layout(layout: Layout) -> None:
    n, blocks = layout.n_rows, layout.blocks
    require(layout.modelled_blocks, "no partition is modelled")
    require(
        [block.start for block in blocks] + [n] == [0] + [block.stop for block in blocks]
        and all(block.size > 0 for block in blocks),
        "the partitions do not cover the rows",
    )
    require(n <= n + layout.n_dropped <= layout.n_given <= LARGEST_COUNT, "the rows are miscounted")
    require(
        all(0 <= number < layout.n_given for b in blocks for number in (b.series, b.step))
        and all((a.series, a.step) < (b.series, b.step) for a, b in pairwise(blocks)),
        "the partitions are out of order",
    )
    if layout.groups is None or layout.group_names is None:
        raise DamagedError("the observed groups are missing")
    for per_row in (layout.ids, layout.actors, layout.groups, layout.group_names):
        require(len(per_row) == n, "the arrays of the rows differ in length")
    for numbers in (layout.positions, layout.actors):
        require(_within(numbers, 0, layout.n_given - 1), "a row or actor is out of range")
    require(layout.unknown is None or len(layout.unknown) == n, "the unknown rows are miscounted")
    require(layout.index is None or len(layout.index) == layout.n_given, "the index is miscounted")
    if layout.strata is not None:
        strata = layout.strata
        require(len(strata) == n and _within(strata, 0, n - 1), "a row's stratum is impossible")
        require(all(b.limits.sizes for b in layout.modelled_blocks), "strata need fixed sizes")
    require(len(np.unique(layout.positions)) == n, "a row of the data occurs twice")
    for block in blocks:
        require(len(np.unique(layout.actors[block.rows])) == block.size, "an actor occurs twice")
        if block.modelled:
            _check_limits(block)
        _check_groups(block, layout.groups[block.rows])


def _check_ties(weights: csr_array, layout: Layout) -> None:
    require(weights.shape == (layout.n_rows,) * 2, "its network does not match the rows")
    require((weights != weights.T).nnz == 0, "its network is not symmetric")
    ties = weights.tocoo()
    blocks = np.repeat(np.arange(len(layout.blocks)), [block.size for block in layout.blocks])
    require((ties.row != ties.col).all(), "its network ties an actor to itself")
    require((blocks[ties.row] == blocks[ties.col]).all(), "its network ties two partitions")


def _highest_code(holder: Any, layout: Layout) -> int:
    if isinstance(holder, Categorical):
        return len(holder.levels) - 1
    return layout.n_given if holder.highest_code is None else holder.highest_code


def _check_contents(holder: Any, layout: Layout) -> None:
    """Check a kernel, a pair weight or a variable. Fields of one name obey one rule."""
    n = layout.n_rows
    if isinstance(holder, Family) and (fault := holder.fault()):
        raise DamagedError(fault)
    for name, value in vars(holder).items():
        match name:
            case "codes":
                require(len(value) == n, "its codes do not match the rows")
                lowest = 0 if isinstance(holder, Categorical) else -1
                require(
                    _within(value, lowest, _highest_code(holder, layout)), "a code is out of range"
                )
            case "values":
                require(len(value) == n, "its values do not match the rows")
                require(np.isfinite(value).all(), "a value is not finite")
            case "weights":
                _check_ties(value, layout)
            case "memberships":
                require(value.shape[0] == n, "its affiliations do not match the rows")
            case "arguments":
                shapes = {getattr(argument, "shape", None) for argument in value}
                require(shapes <= {(n,)}, "its arguments do not match the rows")
            case "factors":
                for factor in value:
                    _check_contents(factor, layout)


def _check_column(column: Column, layout: Layout) -> None:
    weights, scales = column.size_weights, column.block_scales
    require(len(weights) > max(b.size for b in layout.blocks), "it lacks weights for some sizes")
    require(len(scales) == len(layout.blocks), "its scales do not match the partitions")
    for block, scale in zip(layout.blocks, scales, strict=True):
        allowed = weights[block.limits.min_size : block.limits.max_size + 1]
        usable = np.isfinite(allowed).all() and math.isfinite(scale)
        require(usable or not block.modelled, "a weight or scale is not finite")
    _check_contents(column.kernel, layout)


def check_design(design: Design) -> None:
    """Raise `DamagedError` unless every shape, code and index is one that erpm could have made."""
    _check_layout(design.layout)
    require(len(design.columns) == len(set(design.names)), "parameters are missing or repeated")
    holders: list[tuple[Any, Any]] = [(_check_column, column) for column in design.columns]
    for check, holder in [*holders, *((_check_contents, one) for one in design.variables)]:
        try:
            check(holder, design.layout)
        except DamagedError as error:
            raise DamagedError(f"in {holder.name!r:.60}, {error}") from None

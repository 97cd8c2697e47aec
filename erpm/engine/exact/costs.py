"""What exact computation would cost for a design, and why it may be out of reach.

The numbers in the formulas for seconds are rough nanoseconds for each operation. They only choose
between exact computation and chains.
"""

import math

from erpm.data.layout import Block
from erpm.engine.exact.sizes import table_refusal, table_rows
from erpm.engine.exact.states import states_of
from erpm.terms.design import Design
from erpm.terms.kernels import Custom

MAX_ACTORS = 20
MAX_BYTES = 2**31
_REMEDY = "Use method='mcmc'."
_LIKELY_SIZES = 60  # beyond the mean size; the recursion stops where larger ones cannot matter


def alike_blocks(design: Design) -> list[list[int]]:
    """Group the modelled blocks that have the same size, limits and scales, and no strata."""
    found: dict[object, list[int]] = {}
    scales = [column.block_scales.tolist() for column in design.columns]
    for index, block in enumerate(design.layout.blocks):
        if block.modelled:
            key = block.size, block.limits, *(scale[index] for scale in scales)
            found.setdefault(key if design.layout.strata is None else index, []).append(index)
    return list(found.values())


def _size_rows(block: Block) -> int:
    limits = block.limits
    if limits.sizes is not None:
        return 0
    sizes = limits.min_size, limits.max_size
    return len(table_rows(block.size, *sizes, limits.min_groups, limits.max_groups)[0])


def size_seconds(block: Block, design: Design, *, worst: bool = False) -> float:
    """Estimate the time of the recursion over sizes, in which large sizes seldom matter."""
    rows, width = _size_rows(block), block.limits.max_size - block.limits.min_size + 1
    if not worst:
        width = min(
            width, _LIKELY_SIZES if rows == 1 else _LIKELY_SIZES + block.size // max(rows, 1)
        )
    return 2e-4 + 1e-9 * rows * block.size * (100 + width * (10 + len(design.columns)))


def subset_seconds(block: Block, design: Design) -> float:
    """Estimate the time of the recursion over subsets, with a share of building its table."""
    states, p = states_of(design.layout, block), len(design.columns)
    callbacks = sum(isinstance(column.kernel, Custom) for column in design.columns)
    sizes = range(block.limits.min_size, block.limits.max_size + 1)
    table = sum(math.comb(block.size, size) for size in sizes) * (10 * p + 500 * callbacks)
    return 3e-4 + 1e-9 * (states.n_branches * (10 + 3 * p) + states.n_cells * 100 * (p + 2) + table)


def subset_bytes(block: Block, design: Design) -> int:
    """Estimate the peak memory of the recursion over subsets."""
    p = len(design.columns)
    return 8 * states_of(design.layout, block).n_cells * (p + 3) + (32 * p + 48 << block.size)


def _describe(block: Block) -> str:
    names = [name for name in (block.by_name, block.wave_name) if name is not None]
    return f"the partition {', '.join(map(repr, names))}" if names else "this partition"


def refusal(design: Design) -> str | None:
    """Say why a design has no exact computation, if it has none."""
    blocks = design.layout.modelled_blocks
    for column in design.columns:
        if not column.is_sum:
            return (
                f"Exact computation needs terms that are sums over groups, and {column.name} is "
                f"not one. {_REMEDY}"
            )
    others = [column.term for column in design.columns if not column.is_size_sum]
    if not others:
        found = (table_refusal(block.size, _size_rows(block)) for block in blocks)
        return next((f"{reason} {_REMEDY}" for reason in found if reason), None)
    largest = max(blocks, key=lambda block: block.size)
    if largest.size > MAX_ACTORS:
        return (
            f"Exact computation with {others[0]} is limited to {MAX_ACTORS} actors in each "
            f"partition, and {_describe(largest)} has {largest.size:,}. Only models of size terms "
            f"alone are exact at any size. {_REMEDY}"
        )
    needed = max(subset_bytes(block, design) for block in blocks)
    if needed > MAX_BYTES:
        return (
            f"Exact computation is limited to {MAX_BYTES / 2**30:g} GiB of memory, and "
            f"{len(design.columns)} parameters with {largest.size} actors need "
            f"{needed / 2**30:.1f} GiB. {_REMEDY}"
        )
    return None


def completion_refusal(design: Design) -> str | None:
    """The same for sums over the places of actors whose group is unknown, which go by subsets."""
    largest = max(design.layout.modelled_blocks, key=lambda block: block.size)
    if largest.size > MAX_ACTORS:
        return (
            f"Exact computation with unknown groups is limited to {MAX_ACTORS} actors in each "
            f"partition, and {_describe(largest)} has {largest.size:,}. {_REMEDY}"
        )
    return refusal(design)


def completion_cost(design: Design) -> float:
    """The same as `exact_cost`, for the partitions that agree with every known group."""
    if completion_refusal(design):
        return math.inf
    return sum(subset_seconds(block, design) for block in design.layout.modelled_blocks)


def exact_cost(design: Design) -> float:
    """Estimate the CPU seconds of one call of `ExactModel.moments`; infinite if it is refused."""
    if refusal(design):
        return math.inf
    blocks = design.layout.blocks
    if all(column.is_size_sum for column in design.columns):
        return sum(size_seconds(blocks[alike[0]], design) for alike in alike_blocks(design))
    return sum(subset_seconds(block, design) for block in design.layout.modelled_blocks)

"""The limits on group sizes and on the number of groups, checked against each partition."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.layout import Block, Layout, Limits
from erpm.data.roster import option_column
from erpm.data.unknown import complete
from erpm.data.values import first_appearance, read_levels
from erpm.data.wording import counted, quote
from erpm.errors import DataError
from erpm.runtime.settings import whole_number

LIMIT_OPTIONS = ("min_size", "max_size", "min_groups", "max_groups", "fix_sizes")


@dataclass(frozen=True)
class Bounds:
    """The limits as the user gave them."""

    min_size: int
    max_size: int | None
    min_groups: int
    max_groups: int | None
    fix_sizes: bool

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Bounds":
        values: list[Any] = []
        for noun in ("size", "groups"):
            low, high = options[f"min_{noun}"], options[f"max_{noun}"]
            low = 1 if low is None else whole_number(f"min_{noun}", low, error=DataError)
            unbounded = high is None or (isinstance(high, float) and high == np.inf)
            high = None if unbounded else whole_number(f"max_{noun}", high, error=DataError)
            if high is not None and low > high:
                raise DataError(f"No partition meets min_{noun}={low} and max_{noun}={high}.")
            values += [low, high]
        if not isinstance(options["fix_sizes"], bool | np.bool_):
            raise DataError(f"fix_sizes must be True or False, not {options['fix_sizes']!r}.")
        values.append(bool(options["fix_sizes"]))
        return cls(*values)

    def __str__(self) -> str:
        given = {name: getattr(self, name) for name in LIMIT_OPTIONS[:4]}
        return ", ".join(
            f"{name}={value}"
            for name, value in given.items()
            if value is not None and (value > 1 or name.startswith("max"))
        )


def describe_block(block: Block) -> str:
    """Return words such as " in block 'a', wave 2", or nothing for the only partition."""
    named = {"block": block.by_name, "wave": block.wave_name}
    parts = [f"{noun} {name}" for noun, name in named.items() if name is not None]
    return f" in {', '.join(parts)}" if parts else ""


def no_limits(size: int) -> Limits:
    return Limits(1, size, 1, size)


def with_limits(layout: Layout, bounds: Bounds) -> Layout:
    """Give each modelled block its limits, which its observed partition must meet."""
    if bounds.fix_sizes and layout.groups is None:
        raise DataError(
            "fix_sizes=True keeps the observed sizes, so the formula needs a left side."
        )
    if bounds.fix_sizes:
        _refuse_unknown_groups(layout, "fix_sizes=True")
    if layout.strata is not None:
        bounds = replace(bounds, fix_sizes=True)
    blocks = tuple(
        replace(block, limits=_limits(layout, block, bounds)) if block.modelled else block
        for block in layout.blocks
    )
    return _with_unknown_placed(replace(layout, blocks=blocks), bounds)


def _refuse_unknown_groups(layout: Layout, option: str) -> None:
    if layout.unknown is not None:
        raise DataError(
            f"{option} keeps the observed sizes, but those are not known while "
            f"{counted(int(layout.unknown.sum()), 'row')} of the data lack a group. Use min_size= "
            "and max_size= with missing='model', or pass missing='drop'."
        )


def _with_unknown_placed(layout: Layout, bounds: Bounds) -> Layout:
    """Put the actors whose group is unknown somewhere that the limits allow."""
    if layout.unknown is None or layout.groups is None:
        return layout
    groups = layout.groups.copy()
    for block in layout.modelled_blocks:
        unknown = layout.unknown[block.rows]
        if not unknown.any():
            continue
        placed = complete(groups[block.rows], unknown, block.limits)
        if placed is None:
            raise DataError(
                f"The known groups{describe_block(block)} break the limits {bounds}, wherever the "
                f"{counted(int(unknown.sum()), 'actor')} of unknown group may be. Widen the limits."
            )
        groups[block.rows] = first_appearance(placed)
    return replace(layout, groups=groups)


def strata_column(frame: pd.DataFrame, name: Any) -> pd.Series:
    """Return the column that `fix_counts` names."""
    if isinstance(name, bool | np.bool_):
        raise DataError(
            f"fix_counts must name a column, as in fix_counts='sex', not {name}. To keep only the "
            "sizes of the groups, pass fix_sizes=True."
        )
    if isinstance(name, list | set):
        raise DataError(
            "fix_counts must name one column. To keep the counts of several, join them in one, "
            "as with data['cell'] = data.groupby(['sex', 'role']).ngroup()."
        )
    return option_column(frame, "fix_counts", name)


def with_strata(layout: Layout, values: pd.Series, name: Any) -> Layout:
    """Record the level of each row, of which every group keeps its observed counts."""
    option = f"fix_counts={quote(name)}"
    if layout.groups is None:
        raise DataError(f"{option} keeps the observed counts, so the formula needs a left side.")
    _refuse_unknown_groups(layout, option)
    strata, levels = read_levels(values, f"The column {quote(name)}", layout.ids)
    blocks = layout.row_blocks
    modelled = np.array([block.modelled for block in layout.blocks])[blocks]
    cells, groups = pd.factorize((blocks * len(levels) + strata)[modelled])[0], layout.groups
    one_group = np.empty(cells.max() + 1, dtype=groups.dtype)
    one_group[cells] = groups[modelled]
    if (one_group[cells] == groups[modelled]).all():
        raise DataError(
            f"{option} allows only the observed groups, because no level of {quote(name)} occurs "
            "in two of them. Name a column of a few categories, such as sex or role."
        )
    return replace(layout, strata=strata)


def _limits(layout: Layout, block: Block, bounds: Bounds) -> Limits:
    n = block.size
    max_size, max_groups = min(bounds.max_size or n, n), min(bounds.max_groups or n, n)
    after_drop = ""
    if layout.n_dropped:
        after_drop = (
            f" missing='drop' removed {counted(layout.n_dropped, 'row')} before this check."
        )
    if max(bounds.min_groups, -(-n // max_size)) > min(max_groups, n // bounds.min_size):
        raise DataError(
            f"No partition of the {counted(n, 'actor')}{describe_block(block)} meets the limits "
            f"{bounds}. Widen them.{after_drop}"
        )
    is_partial = layout.unknown is not None and layout.unknown[block.rows].any()
    if layout.groups is None or layout.group_names is None or is_partial:
        return Limits(bounds.min_size, max_size, bounds.min_groups, max_groups)
    groups = layout.groups[block.rows]
    sizes = np.bincount(groups)
    outside = np.flatnonzero((sizes < bounds.min_size) | (sizes > max_size))
    if len(outside):
        size = int(sizes[outside[0]])
        name = layout.group_names[block.start + int(np.argmax(groups == outside[0]))]
        broken = f"below min_size={bounds.min_size}"
        if size > max_size:
            broken = f"above max_size={bounds.max_size}"
        others = f" In all, {len(outside)} groups break the limits." if len(outside) > 1 else ""
        raise DataError(
            f"The group {quote(name)}{describe_block(block)} has {counted(size, 'member')}, "
            f"{broken}.{others} Widen the limits, or remove the group.{after_drop}"
        )
    if not bounds.min_groups <= len(sizes) <= max_groups:
        broken = f"below min_groups={bounds.min_groups}"
        if len(sizes) > max_groups:
            broken = f"above max_groups={bounds.max_groups}"
        raise DataError(
            f"The data have {counted(len(sizes), 'group')}{describe_block(block)}, {broken}. "
            f"Widen the limits.{after_drop}"
        )
    if bounds.fix_sizes:
        fixed = tuple(sorted(sizes.tolist()))
        return Limits(fixed[0], fixed[-1], len(fixed), len(fixed), fixed)
    return Limits(bounds.min_size, max_size, bounds.min_groups, max_groups)

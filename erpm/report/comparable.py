"""Whether fits describe the same partitions on the same support, as comparing them requires."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from erpm.data.ids import IdMatcher
from erpm.data.layout import Block, Layout
from erpm.data.values import first_appearance
from erpm.engine.starts import group_range
from erpm.errors import ERPMError
from erpm.fitted import FittedModel, Model
from erpm.runtime.arrays import Ints


def check_same_data(fits: Sequence[FittedModel]) -> None:
    """Refuse fits whose likelihoods are not those of one observation."""
    check_same_models([fitted.model for fitted in fits])


def check_same_models(models: Sequence[Model]) -> None:
    for other in models[1:]:
        if reason := _difference(models[0], other):
            raise ERPMError(
                f"These fits cannot be compared, because {reason}. Fit them to the same rows with "
                "the same limits; model.update() does so."
            )


def in_same_order(one: Model, other: Model) -> bool:
    """Whether two models have the same actors in the same rows, as far as they name them."""
    first, second = one.design.layout, other.design.layout
    if [block.size for block in first.blocks] != [block.size for block in second.blocks]:
        return False
    if one.specification.options["actor"] != other.specification.options["actor"]:
        return np.array_equal(first.positions, second.positions)
    return bool(first.ids.equals(second.ids))


def _support(block: Block) -> tuple[Any, ...]:
    limits = block.limits
    return limits.sizes or (limits.min_size, limits.max_size, *group_range(block), None)


def _strata(layout: Layout) -> Ints:
    return np.zeros(layout.n_rows, dtype=int) if layout.strata is None else layout.strata


def _groups(layout: Layout) -> Ints:
    assert layout.groups is not None
    return layout.groups if layout.unknown is None else np.where(layout.unknown, -1, layout.groups)


def _same_classes(
    codes: Callable[[Layout], Ints],
    first: Layout,
    a: Block,
    second: Layout,
    b: Block,
    aligned: bool,
) -> bool:
    """Whether two blocks divide the same actors alike, whatever the classes are called."""
    ours, theirs = codes(first)[a.rows], codes(second)[b.rows]
    if not aligned:
        matcher = IdMatcher(first.ids[a.rows])
        found = matcher.find(second.ids[b.rows])
        if not np.array_equal(np.sort(found), np.arange(a.size)):
            return False
        ours, theirs = ours[np.argsort(matcher.codes)], theirs[np.argsort(found)]
    return np.array_equal(first_appearance(ours), first_appearance(theirs))


def _difference(one: Model, other: Model) -> str | None:
    first, second = one.design.layout, other.design.layout
    if first.n_modelled != second.n_modelled:
        dropped = ' (missing="drop" removed some)' if first.n_dropped != second.n_dropped else ""
        return (
            f"they model different data: {first.n_modelled:,} and {second.n_modelled:,} rows"
            f"{dropped}"
        )
    ours, theirs = (
        sorted(layout.modelled_blocks, key=lambda block: (block.by_name, block.wave_name))
        for layout in (first, second)
    )
    if [block.size for block in ours] != [block.size for block in theirs]:
        return "they model different data: wave or by splits the rows differently"
    if (_groups(first) < 0).sum() != (_groups(second) < 0).sum():
        return "they model different data: other groups are unknown"
    aligned = in_same_order(one, other)
    for a, b in zip(ours, theirs, strict=True):
        if not _same_classes(_groups, first, a, second, b, aligned):
            return "they model different data: the actors or their groups differ"
        if _support(a) != _support(b):
            return "they have different limits on the sizes or the number of groups"
        if not _same_classes(_strata, first, a, second, b, aligned):
            return "they differ in fix_counts"
    return None

"""The change that one move makes to the observed statistics."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from erpm.data.ids import as_labels
from erpm.data.labels import find_actor, find_group
from erpm.data.wording import first_few
from erpm.errors import DataError, DataWarning, ERPMError, warn
from erpm.fitted import Model
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.specification import Specification


def change_statistics(
    model: Model, moves: dict[str, Any], wave: Any, by: Any
) -> tuple[str, Floats]:
    """The name of the one move given, and the change that it makes."""
    given = {name: move for name, move in moves.items() if move is not None}
    if len(given) != 1:
        raise ERPMError(
            "Give exactly one of transfer=(actor, group), swap=(actor, actor), "
            "merge=(group, group) and split=[actors]."
        )
    ((name, move),) = given.items()
    compiled = model.compiled
    layout, observed = compiled.design.layout, compiled.observed
    labels, index = _apply(model.specification, name, _items(name, move), {"wave": wave, "by": by})
    block = layout.blocks[index]
    if not block.modelled:
        raise DataError(f"The wave {block.wave_name} serves only as history. Choose a later one.")
    labels[block.rows] = np.unique(labels[block.rows], return_inverse=True)[1]
    if not layout.allows(block, labels[block.rows]):
        warn(
            f"This {name} leads outside the model's limits, where the probability is 0, so the "
            "change is not a log odds ratio.",
            DataWarning,
        )
    change = compiled.statistics(labels) - observed
    return name, np.where(np.abs(change) < 1e-13 * np.abs(observed), 0.0, change)


def _items(name: str, move: Any) -> list[Any]:
    items = list(move) if isinstance(move, Iterable) and not isinstance(move, str) else [move]
    if name != "split" and len(items) != 2:
        raise ERPMError(f"{name} needs a pair, such as {name}=(first, second), not {move!r}.")
    return items


def _apply(
    model: Specification, name: str, items: list[Any], where: dict[str, Any]
) -> tuple[Ints, int]:
    """The labels after a move, in which -1 marks a new group, and the block that it is in."""
    layout = model.design.layout
    assert layout.groups is not None
    labels, blocks = layout.groups.copy(), layout.row_blocks
    actors = {"transfer": items[:1], "merge": []}.get(name, items)
    rows = [find_actor(layout, actor, **where) for actor in actors]
    model.warn_of_rival_ids(as_labels(actors))
    if rows:  # group labels may recur in other partitions, but the actor's own is meant
        own = layout.blocks[blocks[rows[0]]]
        where = {"wave": own.wave_name, "by": own.by_name}
    named = [group for group in items[len(actors) :] if name == "merge" or group is not None]
    groups = [find_group(layout, group, **where) for group in named]
    found = {int(blocks[row]) for row in rows} | {block for block, _ in groups}
    if len(found) != 1:
        raise DataError(f"A {name} stays within one partition, but has [{first_few(items)}].")
    (index,) = found
    if name == "transfer":
        labels[rows] = groups[0][1] if groups else -1
    elif name == "swap":
        labels[rows] = labels[rows[::-1]]
    elif name == "merge":
        labels[(blocks == index) & (labels == groups[1][1])] = groups[0][1]
    else:
        members = np.count_nonzero((blocks == index) & (labels == labels[rows[0]]))
        if len(set(labels[rows])) > 1 or len(set(rows)) == members:
            raise DataError(
                "split needs some, but not all, of the members of one group: those who leave it "
                f"together. It has {first_few(items)}."
            )
        labels[rows] = -1
    return labels, index

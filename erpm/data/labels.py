"""Users' labels, actors and groups, translated to the rows of a layout."""

from typing import Any

import numpy as np
import pandas as pd

from erpm.data.alignment import places_by_id
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.layout import Layout
from erpm.data.values import as_label_series, first_appearance, read_codes
from erpm.data.wording import first_few, quote
from erpm.errors import DataError
from erpm.runtime.arrays import Bools, Ints


def number_within_blocks(codes: Ints, blocks: Ints) -> Ints:
    """Renumber groups from 0 in each run of rows, in order of appearance."""
    overall = first_appearance(blocks * (int(codes.max()) + 1) + codes)
    return overall - overall[np.searchsorted(blocks, blocks)]


def internal_labels(layout: Layout, labels: Any) -> Ints:
    """Return labels in layout order, as int32 numbered from 0 in each block.

    Unless they are indexed by id, there is one for each kept row, or for each row of the table.
    """
    series, places = as_label_series(labels, "labels"), None
    if isinstance(labels, pd.Series):
        index = pd.RangeIndex(layout.n_given) if layout.index is None else layout.index
        if not series.index.equals(index[np.sort(layout.positions)]) or len(series) == len(index):
            places = places_by_id(series, layout.ids, "labels", index, _scope_names(layout))
    if places is not None:
        series = series.iloc[places]
    elif len(series) == layout.n_given:
        series = series.iloc[layout.positions]
    elif len(series) == layout.n_rows:
        series = series.iloc[np.argsort(np.argsort(layout.positions))]
    else:
        kept = f", or for each of the {layout.n_rows} rows kept"
        raise DataError(
            f"There are {len(series)} labels, but one is needed for each of the "
            f"{layout.n_given} rows of the data{kept if layout.n_rows < layout.n_given else ''}."
        )
    blocks = layout.row_blocks
    return number_within_blocks(read_codes(series, "labels", layout.ids, blocks)[0], blocks)


def _scope_names(layout: Layout) -> list[pd.Index]:
    """Return each row's block and wave, as far as the model has them."""
    sizes = [block.size for block in layout.blocks]
    names = [b.by_name for b in layout.blocks], [b.wave_name for b in layout.blocks]
    return [as_labels(own).repeat(sizes) for own in names if own[0] is not None]


def read_partition(
    labels: Any, ids: pd.Index, index: pd.Index | None = None, what: str = "labels"
) -> Ints:
    """Return one partition in the order of `ids`, as int32 from 0. `index` is that of the data."""
    series = as_label_series(labels, what)
    places = places_by_id(series, ids, what, index) if series is labels else None
    if places is not None:
        series = series.iloc[places]
    if len(series) != len(ids):
        raise DataError(f"{what} has {len(series)} values, but there are {len(ids)} nodes.")
    return read_codes(series, what, ids)[0].astype(np.int32)


def find_actor(layout: Layout, actor: Any, *, wave: Any = None, by: Any = None) -> int:
    """Return an actor's row. `wave` and `by` are needed only to choose among several."""
    return _find_row(layout, layout.ids, "actor", actor, wave, by)


def find_group(layout: Layout, group: Any, *, wave: Any = None, by: Any = None) -> tuple[int, int]:
    """Return an observed group's block and its number there."""
    if layout.groups is None or layout.group_names is None:
        raise DataError("The formula has no left side, so there are no observed groups.")
    row = _find_row(layout, layout.group_names, "group", group, wave, by)
    return int(layout.row_blocks[row]), int(layout.groups[row])


def select_blocks(layout: Layout, *, wave: Any = None, by: Any = None) -> Bools:
    """Mark the blocks of this wave and this level of `by`; None stands for any."""
    chosen = np.ones(len(layout.blocks), dtype=bool)
    for option, wanted in (("wave", wave), ("by", by)):
        if wanted is None:
            continue
        names = [getattr(block, f"{option}_name") for block in layout.blocks]
        if names[0] is None:
            raise DataError(f"{option}={quote(wanted)} was given, but the model has no {option}=.")
        matcher = IdMatcher(as_labels(names), merge=False)
        code = matcher.find_one(wanted)
        code = matcher.find_one(str(wanted)) if code < 0 else code
        if code < 0:
            raise DataError(
                f"{option}={quote(wanted)} is not in the data, which have "
                f"{first_few(matcher.labels)}."
            )
        chosen &= matcher.codes == code
    return chosen


def _find_row(layout: Layout, names: pd.Index, noun: str, wanted: Any, wave: Any, by: Any) -> int:
    blocks = layout.row_blocks
    rows = np.flatnonzero(select_blocks(layout, wave=wave, by=by)[blocks])
    matcher = IdMatcher(names[rows], merge=noun == "actor")
    code = matcher.find_one(wanted)
    if code < 0:
        where = "".join(
            f" with {option}={quote(value)}"
            for option, value in (("wave", wave), ("by", by))
            if value is not None
        )
        raise DataError(
            f"There is no {noun} {quote(wanted)} in the data{where}. "
            f"The {noun}s are {first_few(matcher.labels) or 'none'}."
        )
    rows = rows[matcher.codes == code]
    modelled = rows[np.array([block.modelled for block in layout.blocks])[blocks[rows]]]
    rows = modelled if len(modelled) else rows
    found = [layout.blocks[number] for number in np.unique(blocks[rows])]
    if len(found) > 1:
        levels = {"wave=": {b.step for b in found}, "by=": {b.series for b in found}}
        needed = [option for option, own in levels.items() if len(own) > 1]
        raise DataError(
            f"The {noun} {quote(wanted)} is in {len(found)} partitions. "
            f"Choose one with {' and '.join(needed)}."
        )
    if noun == "actor" and len(rows) > 1:
        raise DataError(
            f"{len(rows)} rows have the index {quote(wanted)}. Pass actor= with the column of ids."
        )
    return int(rows[0])

"""A Series that is indexed by the actors' ids goes by them. Anything else goes by position."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.frames import is_unnamed_integers
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.roster import has_repeats
from erpm.data.wording import counted, first_few
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Ints

SORTED_BY_ID = "sorted_by_id"  # in the attrs of a Series whose order is not the user's own


def places_by_id(
    values: pd.Series,
    ids: pd.Index,
    what: str,
    index: pd.Index | None = None,
    scopes: Sequence[pd.Index] = (),
) -> Ints | None:
    """Return each actor's place in a Series, or None to go by position.

    `index` is that of the data, if there are any. `scopes` name the block and the wave of each
    actor's row, for a Series that is indexed by those too.
    """
    own = values.index
    if index is not None and _is_same_index(own, index):
        return None
    if _may_be_row_numbers(own, ids, index):
        _warn_of_other_order(own, ids, what, index)
        return None
    if own.equals(ids):
        return None
    if index is not None and _are_row_numbers(ids):
        if not warn_of_lost_ids(values, ids, what):
            _warn_of_other_order(own, ids, what, None)
        return None
    keys, wanted = _keys(own, ids, scopes)
    matcher = IdMatcher(keys)
    found = matcher.find(wanted)
    lacking = wanted[found < 0].unique()
    is_repeated = has_repeats(matcher.codes[matcher.codes >= 0])
    if not len(lacking) and not is_repeated:
        return np.flatnonzero(matcher.codes >= 0)[found]
    is_named_alike = own.name is not None and own.name == ids.name
    is_named_alike |= SORTED_BY_ID in values.attrs
    if 2 * np.count_nonzero(found >= 0) > min(len(own), len(ids)) or is_named_alike:
        fault = "repeats some"
        if len(lacking):
            fault = f"lacks {counted(len(lacking), 'actor')} ({first_few(lacking)})"
        if len(own) not in (len(ids), len(ids if index is None else index)):
            raise DataError(f"{what} is indexed by ids, but {fault}. Give each actor one value.")
        if not np.array_equal(found, matcher.codes):
            _warn_of_position(what, f"is indexed by ids, but {fault}", "Give each actor one value")
    return None


def warn_of_lost_ids(values: pd.Series, rows: pd.Index, what: str) -> bool:
    """Warn if what `erpm.labels` has sorted by id is laid beside rows that have no ids."""
    if SORTED_BY_ID not in values.attrs or not _are_row_numbers(rows):
        return False
    own = values.index
    counts_up = own.dtype.kind in "iu" and bool((np.diff(own) == 1).all())
    if counts_up and rows.is_monotonic_increasing:
        return False
    _warn_of_position(
        what,
        f"is sorted by id ({first_few(own, 3)}), but the rows beside it have no ids",
        "Give them some, with actor= or .set_index('id')",
    )
    return True


def _are_row_numbers(index: pd.Index) -> bool:
    return is_unnamed_integers(index) and index.min() == 0


def _is_same_index(own: pd.Index, index: pd.Index) -> bool:
    """Tell whether a Series is a column of the data, or could be. Ids 0, 1, ... have a name."""
    return own.equals(index) and (own.name is None or not is_unnamed_integers(index))


def _may_be_row_numbers(own: pd.Index, ids: pd.Index, index: pd.Index | None) -> bool:
    if not is_unnamed_integers(own):
        return False
    if not len(own) or own.min() == 0:
        return True
    # Where the index of the data is also their ids, both readings give the same alignment.
    if index is None or not is_unnamed_integers(index) or index.equals(ids):
        return index is not None and _are_row_numbers(index) and bool(own.isin(index).all())
    return bool(own.isin(index).all())


def _warn_of_other_order(own: pd.Index, ids: pd.Index, what: str, index: pd.Index | None) -> None:
    """Warn if numbers that are not taken for ids would put the values in another order."""
    if not own.is_unique or own.dtype.kind not in "iu":
        return
    # A fresh 0, 1, 2, ... says nothing against data of which the user knows the order.
    if index is not None and own.is_monotonic_increasing and len(own) and own[0] == 0:
        return
    for rows in (index, ids):
        if rows is not None and rows.dtype.kind in "iu" and rows.is_unique:
            shared = rows[rows.isin(own)]
            if len(shared) == len(own):
                if not shared.equals(own):
                    finding = (
                        f"has its index ({first_few(own, 3)}) in another order than the actors"
                    )
                    remedy = "If both hold ids, name them, as with .rename_axis('id')"
                    _warn_of_position(what, finding, remedy)
                return


def _warn_of_position(what: str, finding: str, remedy: str) -> None:
    warn(
        f"{what} {finding}, and is taken by position. {remedy}, or pass .to_numpy() if its rows "
        "are in the actors' order.",
        DataWarning,
    )


def _keys(own: pd.Index, ids: pd.Index, scopes: Sequence[pd.Index]) -> tuple[pd.Index, pd.Index]:
    """Return what identifies each value and each actor: the id, with any wave and block."""
    if own.nlevels == 1 or own.nlevels > len(scopes) + 1:
        return as_labels(own), ids
    levels = [own.get_level_values(level) for level in range(own.nlevels)]
    columns: list[Any] = [ids, *scopes]
    chosen = []
    for level in levels:
        matcher = IdMatcher(level)
        fits = [
            (level.name is not None and level.name == column.name, _overlap(matcher, column))
            for column in columns
        ]
        chosen.append(columns.pop(fits.index(max(fits))))
    return as_labels(own), as_labels(zip(*chosen, strict=True))


def _overlap(matcher: IdMatcher, column: pd.Index) -> float:
    values = column.unique()
    return np.count_nonzero(matcher.find(values) >= 0) / max(len(values), len(matcher))

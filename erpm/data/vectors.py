"""Values from outside the actor table, aligned with its rows."""

from typing import Any

import numpy as np
import pandas as pd

from erpm.data.frames import has_default_labels
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.roster import ActorTable, has_repeats
from erpm.data.values import as_series
from erpm.data.wording import first_few
from erpm.errors import DataError
from erpm.runtime.arrays import Ints


def align_vector(values: Any, what: str, table: ActorTable, rows: Ints) -> pd.Series:
    """Return one value for each of these rows of the table.

    A Series goes by its index, which may hold the data's index or their ids. Anything else goes
    by position.
    """
    series = as_series(values, what)
    if isinstance(values, pd.Series):
        index = table.frame.index
        by_id = table.actor is not None and series.index.name == table.actor
        if not by_id and len(series) == len(rows) and series.index.equals(index[rows]):
            return series
        if not by_id and series.index.equals(index):
            return series.iloc[rows]
        if by_id or not has_default_labels(series.index):
            return series.iloc[_by_label(series.index, what, table, rows, by_id)]
        if table.actor is None and table.has_ids and not table.may_be_row_numbers:
            return series.iloc[_by_position(len(series), what, table, rows)]
        if not index.is_monotonic_increasing and index.isin(series.index).all():
            raise DataError(
                f"{what} is a Series whose index is in another order than that of the data. Make "
                "it a column of the data, or add .to_numpy() if its rows are in the same order."
            )
    return series.iloc[_by_position(len(series), what, table, rows)]


def _by_position(length: int, what: str, table: ActorTable, rows: Ints) -> Ints:
    if length == len(rows):
        return np.arange(length)
    if length == len(table):
        return rows
    if length == table.n_given:
        return table.positions[rows]
    raise DataError(f"{what} has {length} values, but the data have {table.n_given} rows.")


def _by_label(labels: pd.Index, what: str, table: ActorTable, rows: Ints, by_id: bool) -> Ints:
    if labels.equals(table.ids):
        return rows
    own = IdMatcher(as_labels(labels))
    candidates = [table.ids] if by_id else [as_labels(table.frame.index), table.ids]
    if not has_repeats(own.codes) and (own.codes >= 0).all():
        found = [own.find(candidate[rows]) for candidate in candidates]
        complete = [places for places in found if (places >= 0).all()]
        if complete and np.array_equal(complete[0], complete[-1]):
            return complete[0]
    raise DataError(
        f"{what} is a Series whose index ({first_few(labels, 3)}) does not match each actor of the "
        "data once. Make it a column of the data, or add .to_numpy() if its rows are in the same "
        "order."
    )

"""The actor table: any kind of data frame as a pandas one, and its columns by name."""

import os
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.numbers import R_INTEGER_NA
from erpm.data.values import MEMBERS_ADVICE, is_blank
from erpm.data.wording import in_sentence, quote
from erpm.errors import DataError
from erpm.runtime.arrays import Bools


def library_of(value: object) -> str:
    """Name the package that an object comes from, without importing it."""
    return type(value).__module__.partition(".")[0]


def is_table(value: object) -> bool:
    if library_of(value) in ("polars", "pyarrow"):
        return type(value).__name__ in ("DataFrame", "LazyFrame", "Table", "RecordBatch")
    return isinstance(value, pd.DataFrame)


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """Return a table as a pandas DataFrame. One that already is one is not copied."""
    if isinstance(data, pd.DataFrame):
        return _with_gaps_from_r(data)
    if is_table(data):
        return data.to_pandas() if library_of(data) == "pyarrow" else _from_polars(data)
    if isinstance(data, Mapping):
        return _from_columns(data, what)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    advice = ""
    if isinstance(data, str | os.PathLike):
        advice = " Read the file first, as with pandas.read_csv."
    elif isinstance(data, pd.Series):
        advice = " Make a table of it with .to_frame()."
    elif isinstance(data, Iterable):
        advice = f" {MEMBERS_ADVICE}"
    raise DataError(
        f"{what} must be a pandas or polars DataFrame, or a dict of columns, "
        f"not {type(data).__name__}.{advice}"
    )


def _with_gaps_from_r(frame: pd.DataFrame) -> pd.DataFrame:
    for place in np.flatnonzero([dtype == np.int32 for dtype in frame.dtypes]):
        values = frame.iloc[:, place].to_numpy()
        if (gaps := values == R_INTEGER_NA).any():
            frame = frame.copy(deep=False)
            frame.isetitem(place, pd.arrays.IntegerArray(values, gaps))
    return frame


def _from_polars(data: Any) -> pd.DataFrame:
    if type(data).__name__ == "LazyFrame":
        data = data.collect()
    return pd.DataFrame({column.name: _polars_column(column) for column in data.get_columns()})


def _polars_column(column: Any) -> Any:
    # Polars' own conversion needs pyarrow, which its users need not have.
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    if kind == "Datetime" and column.dtype.time_zone:
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(column.dtype.time_zone)
    if column.dtype.is_integer() and (column.null_count() or kind.endswith("128")):
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    return column.to_numpy()


def from_other_library(value: Any) -> Any:
    """Return a polars or Arrow table as a DataFrame, and a column of theirs as an array."""
    if is_table(value):
        return as_frame(value)
    if library_of(value) == "polars" and type(value).__name__ == "Series":
        return pd.Series(_polars_column(value)).to_numpy()
    if library_of(value) == "pyarrow" and hasattr(value, "to_pandas"):
        return value.to_pandas().to_numpy()
    return value


def _from_columns(columns: Mapping[Any, Any], what: str) -> pd.DataFrame:
    lengths = {
        name: len(column)
        for name, column in columns.items()
        if hasattr(column, "__len__") and not isinstance(column, str | pd.Series | Mapping)
    }
    if len(set(lengths.values())) > 1:
        short, long = min(lengths, key=lengths.__getitem__), max(lengths, key=lengths.__getitem__)
        raise DataError(
            f"The columns of {in_sentence(what)} differ in length: {quote(short)} has "
            f"{lengths[short]} values and {quote(long)} has {lengths[long]}. {MEMBERS_ADVICE}"
        )
    try:
        return pd.DataFrame(
            {
                name: _polars_column(column) if library_of(column) == "polars" else column
                for name, column in columns.items()
            }
        )
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{what} cannot be read as a dict of columns: {error}. {MEMBERS_ADVICE}"
        ) from error


def is_unnamed_integers(index: pd.Index) -> bool:
    return index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"


def has_default_labels(index: pd.Index) -> bool:
    return is_unnamed_integers(index) and np.array_equal(index, np.arange(len(index)))


def empty_rows(frame: pd.DataFrame) -> Bools:
    """Mark the rows that hold nothing at all, not even an id in the index."""
    empty = np.zeros(len(frame), dtype=bool)
    labelled = not is_unnamed_integers(frame.index)
    # In a table of one column, a gap is a missing value and not an empty row.
    if frame.shape[1] + labelled < 2:
        return empty
    candidates = np.arange(len(frame))
    for number, (_, column) in enumerate(frame.items()):
        candidates = candidates[is_blank(column.iloc[candidates] if number else column)]
        if not len(candidates):
            return empty
    for level in range(frame.index.nlevels if labelled else 0):
        labels = pd.Series(frame.index.get_level_values(level)[candidates])
        candidates = candidates[is_blank(labels)]
    empty[candidates] = True
    return empty


def tidy_name(name: object) -> str:
    """Spell a name as Python would read it, without stray spaces or a byte-order mark."""
    return unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "").strip()


def matching_names(name: object, names: Iterable[Any]) -> list[int]:
    """Find a name: exactly if possible, else up to Unicode form and surrounding spaces."""
    names = names.tolist() if isinstance(names, pd.Index) else list(names)
    exact = [number for number, other in enumerate(names) if other == name]
    tidy = tidy_name(name)
    return exact or [number for number, other in enumerate(names) if tidy_name(other) == tidy]


def matching_in_any_case(name: object, names: Iterable[Any]) -> list[int]:
    """Find a name as `matching_names` does, or else in another letter case."""
    names = list(names)
    folded = [tidy_name(other).casefold() for other in names]
    return matching_names(name, names) or matching_names(tidy_name(name).casefold(), folded)


def find_column(frame: pd.DataFrame, name: object) -> pd.Series | None:
    """Return a column, or else a named level of the index, or else None."""
    found = matching_names(name, frame.columns)
    if len(found) > 1:
        raise DataError(f"The data have {len(found)} columns called {quote(name)}. Rename them.")
    if found:
        return frame.iloc[:, found[0]]
    for level in matching_names(name, frame.index.names):
        if frame.index.names[level] is not None:
            return pd.Series(frame.index.get_level_values(level), index=frame.index)
    return None

"""Narrow, unsigned, nullable and sparse number types, widened to int64 and float64."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.runtime.arrays import Floats

R_INTEGER_NA = -(2**31)  # how R stores NA among integers, which reticulate passes on as a number
_CHUNK = 1 << 14  # values converted at once, which bounds the temporary arrays
_FLOAT32_DIGITS = (6, 7, 8, 9)  # any 6 digits survive in a float32, and 9 tell any two apart
_EXACT_POWERS = 22  # the largest power of ten that a float64 holds exactly


def as_floats(values: np.ndarray) -> Floats:
    """Return a new float64 array, in which a float32's 0.1 is 0.1 and not 0.10000000149."""
    if values.dtype.kind != "f" or values.dtype.itemsize >= 8:
        return values.astype(np.float64)
    narrow, wide = values.ravel(), np.empty(values.size)
    for start in range(0, values.size, _CHUNK):
        wide[start : start + _CHUNK] = _shortest_decimals(narrow[start : start + _CHUNK])
    return wide.reshape(values.shape)


def _shortest_decimals(narrow: np.ndarray) -> Floats:
    """Find the numbers of fewest digits that round to these. Going by text is ten times slower."""
    wide = narrow.astype(np.float64)
    pending = np.flatnonzero(np.isfinite(wide) & (wide != np.rint(wide)))
    for digits in _FLOAT32_DIGITS if narrow.dtype == np.float32 else ():
        places = digits - 1 - np.floor(np.log10(np.abs(wide[pending])))
        scale = 10.0 ** places.clip(0, _EXACT_POWERS)
        rounded = np.rint(wide[pending] * scale) / scale
        fits = rounded.astype(np.float32) == narrow[pending]
        wide[pending[fits]] = rounded[fits]
        pending = pending[~fits]
    wide[pending] = narrow[pending].astype(str).astype(np.float64)
    return wide


def native_numbers(column: pd.Series) -> np.ndarray:
    """Return a column of any number type as a NumPy array of its own width, with NaN for gaps."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return column.to_numpy()
    if isinstance(dtype, pd.SparseDtype):
        return np.asarray(column.array, dtype=None if column.hasnans else dtype.subtype)
    if not column.hasnans:
        return column.to_numpy(dtype=dtype.numpy_dtype)
    width = dtype.numpy_dtype if dtype.kind == "f" else np.float64
    return column.to_numpy(dtype=width, na_value=np.nan)


def widen(value: Any) -> Any:
    """Return numbers as int64 or float64, in which arithmetic does not wrap around.

    Truth values, and anything that is not numbers, are returned as they are.
    """
    if isinstance(value, pd.DataFrame):
        if not any(map(_is_narrow, value.dtypes)):
            return value
        columns = {number: widen(column) for number, (_, column) in enumerate(value.items())}
        arrays = {number: column.array for number, column in columns.items()}
        return pd.DataFrame(arrays, value.index).set_axis(value.columns, axis=1)
    if not _is_narrow(getattr(value, "dtype", None)):
        return value
    if isinstance(value, pd.Series):
        return pd.Series(widen(native_numbers(value)), value.index, name=value.name)
    if isinstance(value, pd.Index | pd.api.extensions.ExtensionArray):
        return widen(native_numbers(pd.Series(value)))
    if sparse.issparse(value):
        entries = value.tocoo()  # repeated entries add up, so they are widened first
        wide = type(entries)((widen(entries.data), (entries.row, entries.col)), shape=value.shape)
        return wide.asformat(value.format)
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.array(widen(value.data), mask=value.mask)
    if isinstance(value, np.generic):
        return widen(np.asarray(value))[()]
    if not isinstance(value, np.ndarray):
        return value
    too_large = value.dtype == np.uint64 and value.max(initial=0) > np.iinfo(np.int64).max
    if value.dtype.kind == "f" or too_large:
        return as_floats(np.asarray(value)).view(type(value))
    return value.astype(np.int64)


def _is_narrow(dtype: Any) -> bool:
    if getattr(dtype, "kind", "") not in ("i", "u", "f"):
        return False
    return not isinstance(dtype, np.dtype) or dtype not in (np.int64, np.float64)

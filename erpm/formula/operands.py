"""Columns and networks in the form in which a formula's code computes with them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.data.frames import from_other_library
from erpm.data.likely_codes import warn_of_weight_codes
from erpm.data.missing import MissingCodes, is_code
from erpm.data.numbers import widen
from erpm.data.values import looks_numeric, parse_numbers
from erpm.errors import DataError


def is_edge_list(table: Any) -> bool:
    index = getattr(table, "index", None)
    numbered = index is None or (index.name is None and index.dtype.kind in "iu")
    if not (numbered and hasattr(table, "shape")):
        return False
    height, width = table.shape
    return height != width or (width <= 3 and list(table.columns) != list(range(width)))


def column_operand(column: pd.Series, what: str, ids: pd.Index) -> pd.Series:
    """Return a copy of a column on which operators mean the same, however it was stored."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not looks_numeric(pd.Series(column.cat.categories)):
            return column.copy()
        column = column.astype(object)
    if column.dtype == object:
        column = column.infer_objects()
    kind, complete = column.dtype.kind, not column.hasnans
    if kind in "biu" and complete:
        return column.astype(bool) if kind == "b" else widen(column).copy()
    if kind not in "mM" and looks_numeric(column):
        return pd.Series(parse_numbers(column, what, ids), index=column.index, name=column.name)
    return column.copy()


def network_operand(value: Any, name: str, codes: MissingCodes, handled: tuple[Any, ...]) -> Any:
    """Return a part of a computed network, checked for codes that the computation would hide.

    Codes that the expression mentions are `handled` by it.
    """
    shape = getattr(value, "shape", None)
    if not isinstance(shape, tuple):
        return value
    if len(shape) == 1:
        value = from_other_library(value)
    value = widen(value)
    weights, what = _weights_of_matrix(value), f"The network {name!r}"
    declared = codes.of(name)
    if declared is None:
        warn_of_weight_codes(weights, what, name, handled)
    elif is_code(weights, [code for code in declared if code not in handled]).any():
        raise DataError(
            f"{what} has weights that na_values marks as missing. Fill them in, with 0 for no tie."
        )
    return value


def _weights_of_matrix(value: Any) -> np.ndarray:
    """Return the numbers off the diagonal of a square matrix, and none for anything else."""
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) == 2 and shape[0] == shape[1]:
        if sparse.issparse(value):
            entries = value.tocoo()
            return entries.data[entries.row != entries.col]
        cells = np.asarray(value)
        if cells.dtype.kind in "iuf":
            return cells[(cells != 0) & np.isfinite(cells) & ~np.eye(len(cells), dtype=bool)]
    return np.zeros(0)

"""Matrices of ties, and how to tell one that comes as a table from an edge list."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.data.edge_lists import (
    has_named_ends,
)
from erpm.data.frames import has_default_labels, is_unnamed_integers, tidy_name
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.nodes import Arcs, Dense, refuse_repeated_labels
from erpm.data.numbers import as_floats, native_numbers, widen
from erpm.data.spreadsheets import (
    HEADER_ADVICE,
    is_nameless,
)
from erpm.data.values import parse_numbers
from erpm.data.wording import first_few
from erpm.errors import DataError
from erpm.runtime.arrays import Floats, Ints


def from_matrix(matrix: Any, what: str) -> Arcs | Dense:
    cells = matrix if _is_sparse_matrix(matrix) else _numeric_cells(matrix, what)
    size, width = cells.shape
    if size != width:
        advice = " Pass an edge list as a DataFrame." if width in (2, 3) else ""
        raise DataError(
            f"{what} has shape {cells.shape}, but a matrix of ties must be square.{advice}"
        )
    form = "a matrix with no ids, in the order of the rows"
    if not sparse.issparse(cells):
        return Dense(size=size, labels=None, form=form, cells=cells, columns=np.arange(size))
    sources, targets, weights, _ = matrix_entries(cells, what)
    return Arcs(
        size=size, labels=None, form=form, sources=sources, targets=targets, weights=weights
    )


def _is_sparse_matrix(matrix: Any) -> bool:
    return sparse.issparse(matrix) and matrix.ndim == 2 and matrix.dtype.kind in "biuf"


def _numeric_cells(matrix: Any, what: str) -> np.ndarray:
    """Return a two-dimensional array of numbers, which is no copy if it need not be."""
    if isinstance(matrix, np.ma.MaskedArray):
        matrix = np.ma.filled(widen(matrix).astype(float), np.nan)
    try:
        array = np.asarray(matrix)
    except (TypeError, ValueError):
        raise DataError(f"{what} has rows of different lengths.") from None
    if array.ndim != 2:
        found = f"has shape {array.shape}" if array.ndim else f"is a {type(matrix).__name__}"
        advice = "; read files with pandas first." if isinstance(matrix, str) else "."
        if array.ndim == 3:
            advice = ". Only a model with wave= or by= takes a list of networks."
        raise DataError(
            f"{what} {found}. It must be a matrix, a DataFrame, or a networkx or igraph graph"
            f"{advice}"
        )
    if array.dtype.kind in "biuf":
        return array
    cells = pd.Series(array.ravel(), dtype=object)
    rows_of_cells = np.repeat(np.arange(array.shape[0]), array.shape[1])
    return parse_numbers(cells, what, rows_of_cells, yes_or_no=True).reshape(array.shape)


def matrix_entries(matrix: Any, what: str) -> tuple[Ints, Ints, Floats, tuple[int, int]]:
    """Return the rows, columns and values of a matrix's non-zero entries, and its shape."""
    if _is_sparse_matrix(matrix):
        entries = sparse.csr_array(widen(matrix), dtype=np.float64, copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        entries = entries.tocoo()
        rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
        return rows, columns, entries.data, matrix.shape
    array = _numeric_cells(matrix, what)
    rows, columns = np.nonzero(array)
    return rows, columns, as_floats(array[rows, columns]), array.shape


def _mostly_among(labels: pd.Index, known: IdMatcher | None) -> bool:
    return known is not None and 2 * (known.find(labels) >= 0).sum() > len(labels)


def is_surely_edge_list(table: pd.DataFrame, known: IdMatcher | None) -> bool:
    height, width = table.shape
    if table.index.nlevels > 1:
        return table.columns.nlevels == 1 and not any(isinstance(c, tuple) for c in table.columns)
    # The rows of a matrix may be called "from" or "ego", but then no column is called "to".
    if has_named_ends(table):
        return height > 2 * width or not _mostly_among(as_labels(table.columns), known)
    if not has_default_labels(table.index) or has_default_labels(table.columns):
        return False
    return width in (2, 3) and height > width


def as_matrix(table: pd.DataFrame, what: str, known: IdMatcher | None) -> Arcs | Dense | None:
    """Read a table as a matrix of ties, or return None if it is an edge list."""
    height, width = table.shape
    numbered_rows = has_default_labels(table.index)
    if has_default_labels(table.columns) and is_unnamed_integers(table.index):
        if width in (2, 3) and (height != width or (known is not None and len(known) != width)):
            return None
        if numbered_rows and not are_all_known(table.columns, known):
            if height == width and numbers_cover_ids(height, known):
                return _from_labelled(table, table.index, what)
            return replace(from_matrix(_cells_of(table), what), numbered=True)
    columns = as_labels(table.columns)
    is_wide = width > 2 and height <= 2 * width
    if is_wide and is_unnamed_integers(table.index) and not columns.isin(table.index).all():
        # A matrix read from a file without index_col has its row labels in the first column.
        first = as_labels(table.iloc[:, 0])
        own = IdMatcher(first)
        repeats_header = len(own) == height and _mostly_among(columns[1:], own)
        all_actors = numbered_rows and height == width and are_all_known(columns, known)
        if repeats_header and own.find_one(columns[0]) < 0 and not all_actors:
            return _from_labelled(table.iloc[:, 1:], first, what)
    if not numbered_rows or has_default_labels(table.columns):
        rows = as_labels(table.index)
        is_small = height <= 2 * width
        if _mostly_among(columns, IdMatcher(rows) if is_small else known) and rows.is_unique:
            return _from_labelled(table, rows, what)
        is_crosstab = width > 2 and rows.is_unique and are_all_known(columns, known)
        if is_crosstab and are_all_known(rows, known):  # of senders by receivers
            return replace(_from_labelled(table, rows, what), complete=False)
        if height == width and not rows.is_unique and are_all_known(columns, IdMatcher(rows)):
            refuse_repeated_labels(rows, what)
    if height == width and numbered_rows and _mostly_among(columns, known):
        return _from_labelled(table, columns, what)
    if width > 4 and all(map(is_nameless, table.columns[1:])):
        raise DataError(f"{what} has no names for its columns. {HEADER_ADVICE}")
    if not _resembles_matrix(table, known):
        return None
    if known is None and height == width and numbered_rows:
        return _from_labelled(table, columns, what)
    raise DataError(
        f"{what} looks like a matrix, of shape {table.shape}, but its columns "
        f"({first_few(columns, 3)}) and rows ({first_few(table.index, 3)}) are not labelled "
        "with the same actors. Label both with the ids, or pass .to_numpy() if both are in the "
        "order of the data. If the file has no header, read it with header=None. If it is an edge "
        f"list, name its columns ({first_few(columns, 12)}) with erpm.edges."
    )


def numbers_cover_ids(count: int, known: IdMatcher | None) -> bool:
    """Tell whether the data are some of the actors of a table whose ids count from 0.

    They must include actor 0: ids that count from 1 would match too, and be off by one.
    """
    if known is None or count <= len(known.codes):
        return False
    found = known.find(pd.RangeIndex(count))
    return bool(found[0] >= 0 and np.count_nonzero(found >= 0) == len(known))


def are_all_known(labels: pd.Index, known: IdMatcher | None) -> bool:
    return known is not None and bool((known.find(labels) >= 0).all())


def _resembles_matrix(table: pd.DataFrame, known: IdMatcher | None) -> bool:
    """Tell whether reading the first two columns as actors would be a misreading."""
    height, width = table.shape
    if width < 3 or any(tidy_name(name).casefold() == "weight" for name in table.columns):
        return False
    if not all(dtype.kind in "biuf" for dtype in table.dtypes.iloc[1:]):
        return False
    if _mostly_among(as_labels(table.columns), known):
        return True
    ends = table.iloc[: 10 * width, :2].to_numpy(dtype=object, na_value=None)
    if known is not None and (known.find(as_labels(ends.ravel())) == -1).any():
        return width - height in (0, 1) or set(ends[:, 1]) <= {0, 1}
    return width - height in (0, 1) and (width > 4 or bool((ends[:, 0] == ends[:, 1]).any()))


def _cells_of(table: pd.DataFrame) -> np.ndarray:
    """Return a table's cells, as numbers if every column holds numbers of some type."""
    dtypes = set(table.dtypes)
    if len(dtypes) == 1 and isinstance(next(iter(dtypes)), np.dtype):
        return table.to_numpy()
    if not all(dtype.kind in "biuf" for dtype in dtypes):
        return table.to_numpy(dtype=object)
    cells = np.empty(table.shape, order="F")
    for number, (_, column) in enumerate(table.items()):
        cells[:, number] = as_floats(native_numbers(column))
    return cells


def _from_labelled(table: pd.DataFrame, rows: pd.Index, what: str) -> Dense:
    columns = as_labels(table.columns)
    refuse_repeated_labels(rows, what)
    refuse_repeated_labels(columns, what)
    nodes = IdMatcher(rows).find(columns)
    extra = nodes < 0
    nodes[extra] = len(rows) + np.arange(extra.sum())
    cells = _cells_of(table)
    if cells.dtype.kind not in "biuf":
        cells = cells.astype(object)
        cells[nodes[~extra], np.flatnonzero(~extra)] = 0  # a diagonal is often marked "-" or "X"
        flat = pd.Series(cells.ravel(), dtype=object)
        numbers = parse_numbers(flat, what, rows.repeat(len(columns)), yes_or_no=True)
        cells = numbers.reshape(cells.shape)
    labels = as_labels([*rows, *columns[extra]]) if extra.any() else rows
    return Dense(
        size=len(labels),
        labels=labels,
        form="a matrix with ids",
        complete=True,
        cells=cells,
        columns=nodes,
    )

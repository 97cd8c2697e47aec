"""What spreadsheets leave in a table, and the signs of a file that was read wrongly."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.frames import empty_rows, has_default_labels, is_unnamed_integers, tidy_name
from erpm.data.values import MEMBERS_ADVICE, is_blank, to_number
from erpm.data.wording import closest, counted, first_few, quote
from erpm.errors import DataWarning, warn
from erpm.runtime.arrays import Bools

_SEPARATORS = (";", "\t", ",", "|")
_LONGEST_TITLE = 10  # rows
_NO_NAME = re.compile(r"Unnamed: \d+|_duplicated_\d+|")  # as pandas and polars call them
HEADER_ADVICE = "If the file has a title above its header, read it with skiprows=."


def is_nameless(name: Any) -> bool:
    return name is None or (isinstance(name, str) and bool(_NO_NAME.fullmatch(name.strip())))


def without_empty_lines(table: pd.DataFrame) -> pd.DataFrame:
    """Remove the empty rows and the empty, unnamed columns that spreadsheets leave."""
    empty = empty_rows(table)
    if empty.any():
        renumber = has_default_labels(table.index)
        table = table[~empty].reset_index(drop=True) if renumber else table[~empty]
    unused = [
        is_nameless(name) and bool(is_blank(table.iloc[:, number]).all())
        for number, name in enumerate(table.columns.tolist())
    ]
    return table.loc[:, ~np.array(unused)] if any(unused) and len(table) else table


def _with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Undo what pandas does when the first line has fewer cells than the others."""
    if is_unnamed_integers(table.index) or any(table.index.names):
        return table
    cells = [table.index.to_frame(index=False), table.reset_index(drop=True)]
    return pd.concat(cells, axis=1, ignore_index=True)


def _header_row(table: pd.DataFrame, is_header: Callable[[Any], bool]) -> int | None:
    """Find the row that holds the names of the columns, if a title has taken their place."""
    if table.shape[1] == 0:
        return None
    if not all(map(is_nameless, table.columns[1:])):
        is_text = table.shape[1] < _LONGEST_TITLE and all(d.kind in "OU" for d in table.dtypes)
        if not is_text or is_header(table.columns):
            return None
        rows = table.iloc[:_LONGEST_TITLE].to_numpy(dtype=object)
        return next((number for number, row in enumerate(rows) if is_header(row)), None)
    cells = _with_index_as_columns(table.iloc[: 10 * _LONGEST_TITLE]).to_numpy(dtype=object)
    for number, row in enumerate(cells[:_LONGEST_TITLE] if cells.shape[1] > 1 else ()):
        if all(isinstance(cell, str) and to_number(cell) is None for cell in row):
            return None if set(row) & set(cells[number + 1 :].ravel()) else number
        if not is_blank(pd.Series(row, dtype=object)).any():
            break
    return None


def below_title(table: pd.DataFrame, what: str, is_header: Callable[[Any], bool]) -> pd.DataFrame:
    """Return an edge list from its real header on, with a warning if that is not its first line."""
    row = _header_row(table, is_header)
    if row is None:
        return table
    cells = _with_index_as_columns(table)
    names = cells.iloc[row].tolist()
    warn(
        f"{what} has its header ({first_few(names)}) among its rows, and is read from there. "
        f"{HEADER_ADVICE}",
        DataWarning,
    )
    body = cells.iloc[row + 1 :].reset_index(drop=True)
    columns = [_as_numbers(column) for _, column in body.items()]
    return pd.concat(columns, axis=1).set_axis(names, axis=1)


def _as_numbers(column: pd.Series) -> pd.Series:
    """Convert a column that is text only because of its header, as reading it rightly would."""
    try:
        return pd.to_numeric(column)
    except (TypeError, ValueError):
        return column


def wrong_separator(frame: pd.DataFrame) -> str | None:
    """Say so if the whole header was read as the name of one column."""
    if frame.shape[1] != 1:
        return None
    name = str(frame.columns[0])
    if name.lower().startswith("sep="):
        return f"The file starts with {quote(name)}: read it with that sep= and skiprows=1."
    first_row = str(frame.iloc[0, 0]) if len(frame) else ""
    marks = [mark for mark in _SEPARATORS if mark in name]
    if not marks and " " in name.strip() and len(name.split()) == len(first_row.split()):
        marks = [r"\s+"]
    if marks:
        return (
            f"The only column is {quote(name)}: the file was probably read with the wrong sep=. "
            f"Try sep={marks[0]!r}."
        )
    return None


def wrong_encoding(texts: Any) -> str | None:
    """Say so if some of these texts are UTF-8 or UTF-16 that was read as another encoding."""
    for text in texts:
        if isinstance(text, str) and (_is_garbled(text) or "\ufffd" in text or "\x00" in text):
            return f"{quote(text)} suggests that a file was read with the wrong encoding=."
    return None


def _is_garbled(text: str) -> bool:
    for encoding in () if text.isascii() else ("cp1252", "latin-1"):
        try:
            return text.encode(encoding).decode("utf-8") != text
        except UnicodeError:
            continue
    return False


def _reading_fault(frame: pd.DataFrame) -> str | None:
    """Name the likely cause, if the names of the columns are not the file's real header."""
    fault = wrong_encoding(frame.columns) or wrong_separator(frame)
    if fault is not None:
        return fault
    names = without_empty_lines(frame.iloc[:_LONGEST_TITLE]).columns
    is_cut = len(names) == 1 and not (is_unnamed_integers(frame.index) or any(frame.index.names))
    cells = frame.iloc[:_LONGEST_TITLE, 0].astype(str) if len(names) == 1 else ()
    is_joined = any(mark in str(cell) for cell in cells for mark in _SEPARATORS)
    if is_cut or is_joined or any(map(is_nameless, names[1:2])):
        return f"The columns are {first_few(frame.columns)}. {HEADER_ADVICE}"
    return None


def describe_columns(frame: pd.DataFrame) -> str:
    listed = f"The columns are {first_few(frame.columns, 12) or 'none'}."
    if fault := _reading_fault(frame):
        return fault
    if _may_list_members(frame):
        return f"{listed} A table needs one row for each actor. {MEMBERS_ADVICE}"
    if any(isinstance(name, str) and to_number(name) is not None for name in frame.columns):
        return f"{listed} If the file has no header, read it with header=None and names=."
    return listed


def _may_list_members(frame: pd.DataFrame) -> bool:
    """Recognise a group-by-individual table, a column of member lists, or one for each group."""
    head = frame.iloc[:_LONGEST_TITLE]
    cells = head.to_numpy(dtype=object).ravel()
    if any(isinstance(cell, list | set | frozenset | np.ndarray) for cell in cells):
        return True
    if head.shape[1] > 2 and head.iloc[:, 1:].isin([0, 1, True, False]).all(axis=None):
        return True
    present = [str(cell) for cell in cells[~pd.isna(cells)]]
    return head.shape[1] > 1 and len(set(head.dtypes)) == 1 and len(set(present)) == len(present)


def suggest_column(frame: pd.DataFrame, name: object, spell: Any = repr) -> str:
    """Return advice for a name that is not a column: a misread file comes before a misspelling."""
    guess = None if _reading_fault(frame) else closest(str(name), frame.columns)
    return describe_columns(frame) if guess is None else f"Did you mean {spell(guess)}?"


def repeated_headers(frame: pd.DataFrame, what: str) -> Bools:
    """Mark, with a warning, the rows that hold the names of the columns: files were joined."""
    marks, rows = np.zeros(len(frame), dtype=bool), np.arange(len(frame))
    if frame.shape[1] < 2 or any(dtype.kind not in "OU" for dtype in frame.dtypes):
        return marks
    for number, (name, column) in enumerate(frame.items()):
        cells = column.iloc[rows] if number else column
        try:
            rows = rows[cells.isin([name, tidy_name(name)]).to_numpy(dtype=bool)]
        except (TypeError, ValueError, NotImplementedError):  # cells that are not plain values
            return marks
        if not len(rows):
            return marks
    warn(
        f"{what} has its header again in {counted(len(rows), 'row')}, as where files were joined. "
        "Those rows are left out.",
        DataWarning,
    )
    marks[rows] = True
    return marks

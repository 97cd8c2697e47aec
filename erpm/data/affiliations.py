"""An actor-by-affiliation table, aligned with the rows of the data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from erpm.data.forms import is_dict_of_columns
from erpm.data.frames import (
    as_frame,
    has_default_labels,
    is_table,
    is_unnamed_integers,
    matching_in_any_case,
)
from erpm.data.graphs import is_graph
from erpm.data.ids import as_labels
from erpm.data.matching import scope_codes
from erpm.data.matrices import matrix_entries, numbers_cover_ids
from erpm.data.missing import is_code
from erpm.data.nodes import refuse_repeated_labels
from erpm.data.roster import Roster, Split
from erpm.data.scopes import Piece, Scoping, split_pieces
from erpm.data.spreadsheets import without_empty_lines
from erpm.data.ties import tidy_matrix
from erpm.data.values import looks_numeric, parse_numbers, read_levels, to_number
from erpm.data.wording import counted, first_few, in_sentence, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class _Table:
    """The non-zero cells of one table."""

    rows: Ints
    columns: Ints
    values: Floats
    shape: tuple[int, int]
    ids: pd.Index | None = None  # of its rows; None where they are positions
    names: pd.Index | None = None  # of its columns
    scopes: dict[Split, Ints] = field(default_factory=dict)  # each row's own wave and block
    complete: bool = True  # False for a list of memberships, which omits actors who have none
    numbered: bool = False  # its positions are row numbers, which the data's may contradict


def read_affiliations(table: Any, what: str, roster: Roster, name: str | None = None) -> csr_array:
    """Return a matrix of ones, of kept rows by affiliations. `name` is its key in `na_values`."""
    pieces = split_pieces(table, what, roster)
    parts = [_read_table(piece, roster, name) for piece in pieces]
    codes = (name is not None and roster.table.missing_codes.of(name)) or ()
    parts = [
        replace(part, values=np.where(is_code(part.values, codes), np.nan, part.values))
        for part in parts
    ]
    labelled = [label for part in parts if part.ids is not None for label in part.ids.tolist()]
    if labelled:
        roster.require_ids(as_labels(labelled), what)
    scopings = {
        splits: Scoping(roster, (*pieces[0].levels, *splits))
        for splits in {tuple(part.scopes) for part in parts}
    }
    entries, strangers = [], []
    covered = np.zeros(len(roster.table), dtype=bool)
    for piece, part in zip(pieces, parts, strict=True):
        scoping = scopings[tuple(part.scopes)]
        own, rows, unknown = _match_rows(piece, part, scoping)
        strangers += unknown
        covered[rows] = True
        entries.append(_entries(piece, part, own, roster.targets[rows], roster))
    if labelled:
        next(iter(scopings.values())).warn_of_shared_ids(what)
        _report_mismatches(what, labelled, strangers, covered, parts, roster)
    rows, columns = (np.concatenate(column) for column in zip(*entries, strict=True))
    shape = (len(roster.kept), max(part.shape[1] for part in parts))
    memberships = tidy_matrix(csr_array((np.ones(len(rows)), (rows, columns)), shape=shape))
    memberships.data[:] = 1.0
    others = np.setdiff1d(np.concatenate([part.values for part in parts]), [1])
    if np.isfinite(others).any():
        warn(
            f"{what} holds values other than 0 and 1 ({first_few(others[np.isfinite(others)])}). "
            "Any that is not 0 counts as a membership. Recode them, or declare codes for a missing "
            "value with na_values=.",
            DataWarning,
        )
    return memberships


def _match_rows(piece: Piece, part: _Table, scoping: Scoping) -> tuple[Ints, Ints, list[Any]]:
    """Pair the table's own rows with kept rows of the data, and list its unknown members."""
    roster = scoping.roster
    if part.ids is None:
        lists = scoping.rows_by_position(piece, part.shape[0], part.numbered)
        own, rows = np.tile(np.arange(part.shape[0]), len(lists)), np.concatenate(lists)
        kept = (rows >= 0) & (roster.targets[rows] >= 0)
        return own[kept], rows[kept], []
    scopes = np.broadcast_to(scoping.of_levels(part.scopes | piece.levels), part.shape[0])
    actors = roster.table.matcher.find(part.ids)
    known = scoping.is_known(scopes, actors)
    usable = np.flatnonzero(known & (scopes >= 0))
    queries, rows = scoping.rows_of(scopes[usable], actors[usable])
    unknown = np.intersect1d(np.flatnonzero(~known & (scopes >= 0)), part.rows)
    return usable[queries], rows, part.ids[unknown].tolist()


def _entries(
    piece: Piece, part: _Table, own: Ints, targets: Ints, roster: Roster
) -> tuple[Ints, Ints]:
    cells = csr_array((part.values, (part.rows, part.columns)), shape=part.shape)[own].tocoo()
    bad = np.flatnonzero(~np.isfinite(cells.data))
    if len(bad):
        column = cells.col[bad[0]] if part.names is None else part.names[cells.col[bad[0]]]
        actors = roster.table.ids[roster.kept[targets[cells.row[bad]]]].unique()
        raise DataError(
            f"{piece.what} has {counted(len(bad), 'value')} missing, empty or infinite, first in "
            f"the column {quote(column)} (actors {first_few(actors)}). Fill them in, with 0 for "
            "no membership."
        )
    return targets[cells.row], cells.col


def _report_mismatches(
    what: str,
    labels: list[Any],
    strangers: list[Any],
    covered: Any,
    parts: list[_Table],
    roster: Roster,
) -> None:
    ids = roster.table.ids
    if not covered.any():
        raise DataError(
            f"{what} has no row for any actor of the data: its ids are {first_few(labels, 3)}, and "
            f"the data's are {first_few(ids, 3)}. Index it by the same ids."
        )
    if strangers:
        warn(
            f"{what} has memberships of {counted(len(strangers), 'actor')} who are not in the "
            f"data ({first_few(strangers)}). They are dropped.",
            DataWarning,
        )
    absent = ids[roster.needed[~covered[roster.needed]]].unique()
    if len(absent) and all(part.complete for part in parts):
        warn(
            f"{what} has no row for {counted(len(absent), 'actor')} ({first_few(absent)}), who "
            "are taken to have no affiliations.",
            DataWarning,
        )


def _read_table(piece: Piece, roster: Roster, name: str | None) -> _Table:
    table, what = piece.network, piece.what
    if is_graph(table):
        raise DataError(f"{what} is a graph, but this term needs an actor-by-affiliation table.")
    if not (is_table(table) or is_dict_of_columns(table)):
        return _Table(*matrix_entries(table, what))
    table = as_frame(table, what)
    if is_unnamed_integers(table.index) and table.index.equals(roster.table.frame.index):
        numbered = not roster.table.has_ids or roster.table.actor is not None
    else:
        table = without_empty_lines(table)
        numbered = has_default_labels(table.index)
    if any(level is not None for level in table.index.names) and table.index.nlevels > 1:
        table, numbered = table.reset_index(), True
    scopes = {}
    for split in roster.splits:
        for number in matching_in_any_case(split.column, table.columns)[:1]:
            scopes[split] = scope_codes(split, table.iloc[:, number], what)
            table = table.drop(columns=table.columns[number])
    ids, table = _take_ids(table, numbered, roster)
    if ids is None:
        is_own = table.index.equals(roster.table.frame.index)
        return replace(_from_wide(table, None, what), numbered=not is_own)
    if table.shape[1] == 1 and _holds_names(table.iloc[:, 0]):
        column, subject = table.iloc[:, 0], f"The column of affiliations in {in_sentence(what)}"
        column = roster.table.without_codes(column, name)
        roster.table.warn_of_codes(column, subject, name)
        codes, names = read_levels(column, subject, ids)
        rows, shape = np.arange(len(ids)), (len(ids), len(names))
        return _Table(rows, codes, np.ones(len(ids)), shape, ids, None, scopes, complete=False)
    if scopes:
        refuse_repeated_labels(as_labels(zip(*scopes.values(), ids, strict=True)), what)
    else:
        refuse_repeated_labels(ids, what)
    return replace(_from_wide(table, ids, what), scopes=scopes)


def _take_ids(
    table: pd.DataFrame, numbered: bool, roster: Roster
) -> tuple[pd.Index | None, pd.DataFrame]:
    """Find the ids: in a column named as the data's, in the index, or in the first column."""
    name = roster.table.ids.name
    found = [] if name is None else matching_in_any_case(name, table.columns)
    if not found and numbered and table.shape[1] > 1 and _holds_names(table.iloc[:, 0]):
        first = table.iloc[:, 0]
        is_count = looks_numeric(first) and (first == 0).any() and not first.is_unique
        found = [] if is_count and table.shape[1] > 2 else [0]
    if found:
        return as_labels(table.iloc[:, found[0]]), table.drop(columns=table.columns[found[0]])
    if numbered:
        known = roster.table.matcher if roster.table.has_ids else None
        same = known is not None and len(table) == len(known) and known.find(table.index).min() >= 0
        if not (same or (has_default_labels(table.index) and numbers_cover_ids(len(table), known))):
            return None, table
    return as_labels(table.index), table


def _holds_names(column: pd.Series) -> bool:
    return any(to_number(value) not in (0, 1) for value in column.dropna().unique().tolist())


def _from_wide(table: pd.DataFrame, ids: pd.Index | None, what: str) -> _Table:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in table.dtypes):
        cells = table.to_numpy(dtype=np.float64)
    else:
        cells = np.column_stack(
            [
                parse_numbers(column, f"The column {quote(name)} of {in_sentence(what)}", ids)
                for name, column in table.items()
            ]
        )
    return _Table(*matrix_entries(cells, what), ids=ids, names=table.columns)

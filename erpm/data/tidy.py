"""Explicit conversions into the forms that need no guessing: `edges` and `labels`."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.alignment import SORTED_BY_ID
from erpm.data.edge_lists import index_columns
from erpm.data.frames import as_frame, is_table, is_unnamed_integers, matching_in_any_case
from erpm.data.graphs import (
    graph_as_table,
    is_collection_of_ties,
    is_graph,
    listed_ties,
    vertex_names,
)
from erpm.data.ids import MISSING, IdMatcher, as_labels, natural_key
from erpm.data.roster import column_name
from erpm.data.spreadsheets import suggest_column, without_empty_lines
from erpm.data.values import is_blank, looks_numeric, parse_numbers
from erpm.data.wording import counted, first_few, quote
from erpm.errors import DataError


def edges(
    table: Any,
    *,
    source: Hashable,
    target: Hashable | list[Hashable],
    weight: Hashable | list[Hashable] | None = None,
    wave: Hashable | None = None,
    by: Hashable | None = None,
) -> pd.DataFrame:
    """Make an edge list from the named columns of a table, and leave out the others.

    Parameters
    ----------
    table : DataFrame, dict or graph
        The ties. Named levels of the index count as columns. A networkx or igraph graph has the
        columns ``"source"`` and ``"target"``, and one for each attribute of its edges.
    source : str
        The column of the actors from whom ties go.
    target : str or list of str
        The column of the actors to whom they go, or the columns of a nomination sheet, in which
        empty cells are no ties.
    weight : str or list of str, optional
        The column of weights, or one for each column of `target`. Yes and no, and True and False,
        count as 1 and 0. By default, every row is a tie.
    wave, by : str, optional
        The columns that say in which wave and in which block each tie holds.

    Returns
    -------
    DataFrame
        The columns ``source`` and ``target``, and those of ``weight``, ``wave`` and ``by`` that
        were asked for. Every model reads it without a guess, whatever it calls its own waves and
        blocks.

    Examples
    --------
    >>> sheet = {"id": ["ana", "ben"], "friend1": ["ben", "cem"], "friend2": ["cem", None]}
    >>> edges(sheet, source="id", target=["friend1", "friend2"]).to_numpy().tolist()
    [['ana', 'ben'], ['ana', 'cem'], ['ben', 'cem']]
    """
    frame = _table_of_ties(table)
    targets = _one_or_many(target, frame)
    weights = [] if weight is None else _one_or_many(weight, frame)
    if not targets or len(weights) not in (0, 1, len(targets)):
        raise DataError(
            "target= must name at least one column, and weight= one column or one for each target."
        )
    if source in targets:
        raise DataError(f"source= and target= both name {quote(source)}. A tie has two ends.")
    sources = _column(frame, "source", source)
    shared = {
        option: _column(frame, option, name)
        for option, name in (("wave", wave), ("by", by))
        if name is not None
    }
    parts = []
    for number, name in enumerate(targets):
        part = pd.DataFrame({"source": sources, "target": _column(frame, "target", name)})
        is_tie = ~is_blank(part["target"])
        if weights:
            weight_name = weights[number % len(weights)]
            column = _column(frame, "weight", weight_name)[is_tie]
            what, ids = f"The column {quote(weight_name)}", sources[is_tie].array
            part.loc[is_tie, "weight"] = parse_numbers(column, what, ids, yes_or_no=True)
        parts.append(part.assign(**shared)[is_tie])
    if len({part["target"].dtype for part in parts}) > 1:  # blanks have made floats of some ids
        parts = [part.astype({"target": object}) for part in parts]
    listed = pd.concat(parts).sort_index(kind="stable")
    unsent = listed.index[is_blank(listed["source"])].unique()
    if len(unsent):
        raise DataError(
            f"The column {quote(source)} is empty in {counted(len(unsent), 'row')} with a tie, "
            f"first in row {quote(frame.index[unsent[0]])}. Complete or remove those rows."
        )
    listed = listed.reset_index(drop=True)
    return listed.assign(source=_whole(listed["source"]), target=_whole(listed["target"]))


def _table_of_ties(table: Any) -> pd.DataFrame:
    table = listed_ties(table)
    if is_graph(table):
        return graph_as_table(table)
    if isinstance(table, pd.Series):
        return table.to_frame()
    if is_collection_of_ties(table):
        if table and all(isinstance(tie[-1], Mapping) for tie in table):
            return pd.DataFrame([{**tie[-1], "source": tie[0], "target": tie[1]} for tie in table])
        return pd.DataFrame(list(table))
    if isinstance(table, np.ndarray) and table.ndim == 2:
        return pd.DataFrame(table)
    return without_empty_lines(as_frame(table, "table"))


def _one_or_many(names: Any, frame: pd.DataFrame) -> list[Any]:
    is_one = not pd.api.types.is_list_like(names) or (
        isinstance(names, tuple) and names in frame.columns
    )
    return [names] if is_one else list(names)


def _column(frame: pd.DataFrame, option: str, name: Any) -> pd.Series:
    """Return a column or a level of the index, numbered by row."""
    name = column_name(option, name)
    columns = [*(column for _, column in frame.items()), *index_columns(frame)]
    found = matching_in_any_case(name, [column.name for column in columns])
    if not found:
        raise DataError(
            f"{option}={quote(name)} is not a column of the table. {suggest_column(frame, name)}"
        )
    if len(found) > 1 and found[1] < frame.shape[1]:
        raise DataError(f"The table has {len(found)} columns called {quote(name)}. Rename them.")
    return columns[found[0]].reset_index(drop=True)


def _whole(ids: pd.Series) -> pd.Series:
    """Return ids as integers again, if only blank cells beside them had made them floats."""
    kind = pd.api.types.infer_dtype(ids)
    if kind not in ("floating", "mixed-integer-float"):
        return ids.infer_objects()
    numbers = ids.to_numpy(dtype=float)
    is_whole = (numbers == np.rint(numbers)).all() and (np.abs(numbers) < 2**53).all()
    return pd.Series(numbers.astype(np.int64)) if is_whole else ids


def labels(groups: Any) -> pd.Series:
    """Give each actor's group, from the members of each group.

    Parameters
    ----------
    groups : list, dict, Series, DataFrame or igraph clustering
        Sets or lists of members, as networkx's communities are; a dict or Series of these, by the
        name of the group; a table of zeros and ones with a row for each group and a column for
        each actor; or an igraph clustering.

    Returns
    -------
    Series
        Group labels, indexed by id. Functions that take labels align it by those ids, and
        ``data.join(labels, on="id")`` adds it to a table as the column ``group``.

    Raises
    ------
    DataError
        If an actor is in two groups.

    Examples
    --------
    >>> labels({"red": ["ana", "cem"], "blue": ["ben"]}).to_dict()
    {'ana': 'red', 'ben': 'blue', 'cem': 'red'}
    """
    if hasattr(type(groups), "as_clustering"):  # igraph's dendrogram, cut where it fits best
        groups = groups.as_clustering()
    if hasattr(type(groups), "membership"):
        names = vertex_names(groups.graph) if hasattr(groups, "graph") else None
        if names is None:  # the vertices are only positions
            return pd.Series(groups.membership, name="group")
        return _by_id(list(names), list(groups.membership))
    ids, group_names = [], []
    for name, members in _named_groups(groups):
        if not _is_collection(members):
            raise DataError(
                f"Each group must be a set or list of its members, but {quote(name)} is "
                f"{quote(members)}. If you have each actor's label already, make a Series of them."
            )
        members = list(members)
        ids += members
        group_names += [name] * len(members)
    return _by_id(ids, group_names)


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _named_groups(groups: Any) -> Iterable[tuple[Any, Any]]:
    if is_table(groups):
        return _groups_of_table(as_frame(groups))
    if isinstance(groups, Mapping | pd.Series):
        return groups.items()
    if not _is_collection(groups):
        raise DataError(
            "groups must be sets or lists of members, a dict of them, a group-by-individual table "
            f"or an igraph clustering, not {type(groups).__name__}."
        )
    is_array = isinstance(groups, np.ndarray) and groups.ndim == 2 and groups.size > 2
    if is_array and np.isin(groups, (0, 1)).all():
        return _groups_of_table(pd.DataFrame(groups))
    return enumerate(groups)


def _groups_of_table(table: pd.DataFrame) -> Iterable[tuple[Any, Any]]:
    table = without_empty_lines(table)
    if is_unnamed_integers(table.index) and table.shape[1] > 1:
        first = table.iloc[:, 0]
        is_listing = any(map(_is_collection, first))
        if not is_listing and not first.dropna().isin([0, 1, True, False]).all():
            table = table.iloc[:, 1:].set_axis(as_labels(first))
    if table.shape[1] == 1 and all(map(_is_collection, table.iloc[:, 0])):
        return table.iloc[:, 0].items()
    is_numeric = all(c.dtype.kind in "biuf" or looks_numeric(c) for _, c in table.items())
    cells = np.zeros(table.shape)
    for number, (name, column) in enumerate(table.items() if is_numeric else ()):
        cells[:, number] = np.nan_to_num(parse_numbers(column, f"The column {quote(name)}"))
    if not is_numeric or not np.isin(cells, (0, 1)).all():
        raise DataError(
            "A table of groups must hold zeros and ones, with a row for each group and a column "
            "for each actor. If its cells are ids, pass a dict from each group to its members."
        )
    names, ids = table.index, table.columns
    if cells.sum(axis=0).max(initial=0) > 1 and (cells.sum(axis=1) == 1).all():
        cells, names, ids = cells.T, ids, names  # it has a row for each actor
    return ((name, ids[row > 0]) for name, row in zip(names, cells, strict=True))


def _by_id(ids: list[Any], groups: list[Any]) -> pd.Series:
    if not ids:
        raise DataError("The groups have no members.")
    matcher = IdMatcher(as_labels(ids), "A group")
    entries = pd.DataFrame({"actor": matcher.codes, "group": pd.Series(groups)})
    entries = entries[entries["actor"] != MISSING].drop_duplicates()
    twice = entries[entries.duplicated("actor", keep=False)]
    if len(twice):
        actors = twice["actor"].unique()
        own = twice.loc[twice["actor"] == actors[0], "group"]
        raise DataError(
            f"The groups overlap in {counted(len(actors), 'actor')}: "
            f"{quote(matcher.labels[actors[0]])} is in {first_few(own)}. A partition has each "
            "actor in one group, so convert each wave by itself."
        )
    order = sorted(range(len(matcher)), key=lambda code: natural_key(matcher.labels[code]))
    index = pd.Index([matcher.labels[code] for code in order], name="id", tupleize_cols=False)
    by_id = entries["group"].iloc[order].set_axis(index)
    by_id.attrs[SORTED_BY_ID] = True
    return by_id

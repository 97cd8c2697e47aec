"""Every form in which a network arrives, as a list of arcs or as a dense matrix."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.data.edge_lists import (
    names_both_ends,
    split_edge_list,
    warn_of_header_as_tie,
    warn_of_unread,
)
from erpm.data.frames import as_frame, is_table
from erpm.data.graphs import (
    graph_parts,
    is_collection_of_ties,
    is_graph,
    listed_ties,
    ties_as_table,
)
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.matrices import are_all_known, as_matrix, from_matrix, is_surely_edge_list
from erpm.data.missing import without_codes
from erpm.data.nodes import Arcs, Dense, refuse_repeated_labels
from erpm.data.roster import Split
from erpm.data.spreadsheets import (
    below_title,
    repeated_headers,
    without_empty_lines,
)
from erpm.data.values import as_plain_list, factorize, is_missing, parse_numbers
from erpm.data.wording import counted, first_few, in_sentence, quote
from erpm.errors import DataError
from erpm.runtime.arrays import Floats, Ints

_SAMPLED_TIES = 20  # enough to tell what a column holds


def is_dict_of_columns(value: object) -> bool:
    def is_column(column: Any) -> bool:
        if isinstance(column, list | tuple):
            return bool(column) and not isinstance(column[0], list | tuple | np.ndarray)
        return len(getattr(column, "shape", ())) == 1 and not _is_series_of_ties(column)

    return is_dict(value) and bool(value) and all(map(is_column, value.values()))  # type: ignore[attr-defined]


def is_dict(value: object) -> bool:
    """Recognise a mapping, other than SciPy's DOK matrices, which are dicts too."""
    return isinstance(value, Mapping) and not sparse.issparse(value)


def _is_series_of_ties(value: object) -> bool:
    return isinstance(value, pd.Series) and value.index.nlevels > 1


def read_network(
    network: Any, what: str, known: IdMatcher | None, splits: tuple[Split, ...] = ()
) -> Arcs | Dense:
    """Read one network. The `known` ids, if any, help to tell a matrix from an edge list."""
    network = listed_ties(network)
    if is_graph(network):
        return _from_graph(network, what, known, splits)
    if _is_series_of_ties(network):  # a stacked matrix, or counts from groupby
        return _from_edge_list(network.to_frame("weight"), what, known, splits)
    if is_table(network) or is_dict_of_columns(network):
        return _from_table(as_frame(network, what), what, known, splits)
    if is_collection_of_ties(network):
        arcs = _from_edge_list(ties_as_table(network, what), what, known, ())
        return replace(arcs, form="a list of ties")
    return from_matrix(network, what)


def without_nobody(nodes: Arcs | Dense, codes: Any, known: IdMatcher | None) -> Arcs | Dense:
    """Remove an edge list's ties with a code for a missing value, such as a nomination of "."."""
    if not (codes and isinstance(nodes, Arcs) and nodes.listed and nodes.labels is not None):
        return nodes
    labels = pd.Series(nodes.labels)
    is_code = without_codes(labels, codes).isna().to_numpy()
    if known is not None:
        is_code = is_code & (known.find(labels) < 0)
    else:  # 99 is as good an id as any
        is_code = is_code & ~(pd.to_numeric(labels, errors="coerce") > 0).to_numpy()
    return nodes.without(is_code) if is_code.any() else nodes


def _from_graph(graph: Any, what: str, known: IdMatcher | None, splits: tuple[Split, ...]) -> Arcs:
    parts = graph_parts(graph, what, known, {split.column: split.option for split in splits})
    labels, size = parts.labels, parts.size
    if labels is not None:
        refuse_repeated_labels(labels, what)
    elif known is not None:
        # igraph numbers unnamed vertices from 0, and adds vertex 0 to a list of ids from 1.
        numbers = pd.RangeIndex(size)
        if size != len(known) or are_all_known(numbers, known):
            labels = numbers if (known.find(numbers) >= 0).any() else None
    weights = np.ones(len(parts.sources))
    if parts.weights is not None:
        names = parts.sources if labels is None else labels[parts.sources]
        weights = _read_weights(parts.weights, what, names)
    ends = parts.sources, parts.targets
    if not parts.directed:
        ends = np.minimum(*ends), np.maximum(*ends)
    # Parallel edges add up, as in the graph's own matrices.
    summed = sparse.csr_array((weights, ends), shape=(size, size)).tocoo()
    return Arcs(
        size=size,
        labels=labels,
        form="a graph with no ids, in the order of the rows" if labels is None else "a graph",
        sources=summed.row,
        targets=summed.col,
        weights=summed.data,
        undirected=not parts.directed,
    )


def _read_weights(column: pd.Series, what: str, sources: Any) -> Floats:
    return parse_numbers(column, f"The weights of {in_sentence(what)}", sources, yes_or_no=True)


def _from_table(
    table: pd.DataFrame, what: str, known: IdMatcher | None, splits: tuple[Split, ...]
) -> Arcs | Dense:
    table = below_title(without_empty_lines(table), what, names_both_ends)
    matrix = None if is_surely_edge_list(table, known) else as_matrix(table, what, known)
    return matrix or _from_edge_list(table, what, known, splits)


def _from_edge_list(
    table: pd.DataFrame, what: str, known: IdMatcher | None, splits: tuple[Split, ...]
) -> Arcs:
    if len(table) > 1 and (headers := repeated_headers(table, what)).any():
        table = table[~headers]
    edges = split_edge_list(table, what, known, {split.column: split.option for split in splits})
    sources, targets, labels = _number_ends(edges.source, edges.target, what, edges.unread)
    if edges.unread or not edges.is_named:
        actors = IdMatcher(labels) if known is None else known
        warn_of_header_as_tie(edges, what, actors)
        warn_of_unread(edges, what, actors, splits)
    weights = np.ones(len(table))
    if edges.weight is not None:
        weights = _read_weights(edges.weight, what, edges.source.array)
    read = [edges.source, edges.target, edges.weight, *edges.scopes.values()]
    names = [
        "index" if column.name is None else column.name for column in read if column is not None
    ]
    return Arcs(
        size=len(labels),
        labels=labels,
        form=f"an edge list, from its columns {first_few(names)}",
        sources=sources,
        targets=targets,
        weights=weights,
        listed=True,
        scopes=edges.scopes,
    )


def _number_ends(
    first: pd.Series, second: pd.Series, what: str, unread: list[pd.Series]
) -> tuple[Ints, Ints, pd.Index]:
    for column in (first, second):
        if pd.api.types.infer_dtype(column.iloc[:2]) == "boolean":
            raise DataError(
                f"{what} is read as an edge list, but its column {quote(column.name)} holds "
                "True and False instead of ids. Name its columns with erpm.edges."
            )
        if any(isinstance(cell, list | set | np.ndarray) for cell in column.iloc[:_SAMPLED_TIES]):
            raise DataError(
                f"{what} has lists in its column {quote(column.name)}. Give each tie a row, as "
                f"with erpm.edges(table.explode({quote(column.name)}), source=..., target=...)."
            )
    # Columns of different types are joined as objects, so that no long integer becomes a float.
    both = [
        column if first.dtype == second.dtype else column.astype(object)
        for column in (first, second)
    ]
    nodes, ids = factorize(pd.concat(both, ignore_index=True), what)
    is_plain = ids.dtype == np.int64 or isinstance(ids.dtype, pd.StringDtype)
    labels = pd.Index(ids) if is_plain else as_labels(as_plain_list(ids))
    incomplete = np.flatnonzero(np.append(is_missing(pd.Series(labels)), True)[nodes])
    if len(incomplete):
        rows = np.unique(incomplete % len(first))
        gap, other = (first, second) if rows[0] in incomplete else (second, first)
        others = f", and has the columns {first_few(c.name for c in unread)}" if unread else ""
        raise DataError(
            f"{what} has {counted(len(rows), 'tie')} with a missing actor, first in the column "
            f"{quote(gap.name)} beside {quote(other.iloc[rows[0]])} (row "
            f"{quote(first.index[rows[0]])}){others}. Complete or remove those rows. If it is a "
            "sheet of nominations with blanks, read it with erpm.edges(table, source=..., "
            "target=[...])."
        )
    return nodes[: len(first)], nodes[len(first) :], labels

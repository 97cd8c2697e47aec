"""A network on its own, for the models that explain ties."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from erpm.data.directions import Reading
from erpm.data.edge_lists import index_columns, split_edge_list
from erpm.data.forms import is_dict_of_columns, read_network, without_nobody
from erpm.data.frames import as_frame, empty_rows, is_table
from erpm.data.graphs import graph_as_table, is_edge_view, is_graph
from erpm.data.ids import MISSING, IdMatcher, as_labels, id_key, natural_key
from erpm.data.likely_codes import likely_codes
from erpm.data.missing import MissingCodes, without_codes
from erpm.data.nodes import Arcs, Dense
from erpm.data.roster import ActorTable, Roster
from erpm.data.scopes import Piece
from erpm.data.ties import align, read_aligned
from erpm.data.values import refuse_missing, warn_of_lookalikes
from erpm.data.wording import first_few
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Ints

_WHAT = "The network"
_ADVICE = "pass directed=True"
_NAME = "network"  # its key in `na_values`


@dataclass(frozen=True, eq=False)
class Graph:
    """A network, with its actors in the order of the data if there are any."""

    ids: pd.Index
    weights: csr_array  # float64, sorted, no diagonal or stored zeros; symmetric unless directed
    table: ActorTable | None  # with one row for each id
    listed: bool  # it came as an edge list
    repeats_pairs: bool  # which had one tie in several rows

    @property
    def frame(self) -> pd.DataFrame | None:
        return None if self.table is None else self.table.frame


def read_graph(
    network: Any,
    *,
    data: Any = None,
    actor: Any = None,
    directed: bool = False,
    na_values: Any = None,
) -> Graph:
    """Read a network in any form. Without `data`, an edge list's actors are sorted by id."""
    if not isinstance(directed, bool | np.bool_):
        raise DataError(f"directed must be True or False, not {directed!r}.")
    codes = MissingCodes.read(na_values)

    def reading(ids: pd.Index) -> Reading:
        return Reading(_WHAT, ids, "keep" if directed else None, _ADVICE, codes.of(_NAME), _NAME)

    if data is not None:
        table = ActorTable(as_frame(data).copy(), actor, missing_codes=codes)
        codes.require_known([*table.frame.columns, _NAME])
        if table.has_ids:
            _refuse_bad_ids(table)
        ties = read_aligned(network, Roster.whole(table), reading(table.ids))
        return Graph(table.ids, ties.weights, table, ties.listed, ties.repeats_pairs)
    if actor is not None:
        raise DataError("actor= names a column of data, but no data were given.")
    codes.require_known([_NAME])
    nodes = without_nobody(read_network(network, _WHAT, None), codes.of(_NAME), None)
    if not nodes.size:
        raise DataError("The network has no actors.")
    ids = _own_ids(nodes)
    if nodes.labels is not None:
        _warn_of_odd_ids(ids, codes)
    roster = Roster.whole(ActorTable(pd.DataFrame(index=ids.rename("id"))))
    ties = align([Piece(network, _WHAT, {})], [nodes], roster, reading(ids))
    return Graph(ids, ties.weights, None, ties.listed, ties.repeats_pairs)


def _warn_of_odd_ids(ids: pd.Index, codes: MissingCodes) -> None:
    """With no table of actors, a misspelt id or a code for "nobody" would become another node."""
    if ids.dtype.kind not in "iuf":
        warn_of_lookalikes(np.arange(len(ids)), ids.tolist(), _WHAT, None)
    odd = likely_codes(pd.Series(ids)) if codes.of(_NAME) is None else []
    odd += ids[without_codes(pd.Series(ids), codes.named(_NAME)).isna().to_numpy()].tolist()
    if odd:
        warn(
            f"{_WHAT} has a node called {first_few(odd)}. If that stands for nobody, remove its "
            "ties. If it is an actor, pass na_values=[].",
            DataWarning,
        )


def _own_ids(arcs: Arcs | Dense) -> pd.Index:
    if arcs.labels is None:
        return pd.RangeIndex(arcs.size)
    labels = IdMatcher(arcs.labels).labels
    if isinstance(arcs, Arcs) and arcs.listed:
        labels = [label.strip() if isinstance(label, str) else label for label in labels]
        if not all(isinstance(label, str) for label in labels):  # one column was read as text
            labels = [key if type(key := id_key(label)) is int else label for label in labels]
        if all(isinstance(label, int | float) and label == int(label) for label in labels):
            labels = [int(label) for label in labels]
        labels.sort(key=lambda label: (natural_key(label), str(label)))
    return pd.Index(labels, tupleize_cols=False)


def _refuse_bad_ids(table: ActorTable) -> None:
    codes = table.matcher.codes
    refuse_missing(codes == MISSING, table.what)
    repeated = pd.Index(codes).duplicated()
    if repeated.any():
        raise DataError(
            f"{table.what} repeats the id {first_few(table.ids[repeated].unique())}. "
            "Give each actor one row."
        )


def read_pairs(pairs: Any, ids: pd.Index) -> tuple[Ints, Ints]:
    """Return the positions in `ids` of both ends of each pair, in the order listed."""
    matcher = IdMatcher(as_labels(ids))
    rows = np.unique(matcher.codes, return_index=True)[1]
    ends = []
    for column in scoped_pairs(pairs, {}, matcher)[0]:
        codes = matcher.find(column)
        if (codes < 0).any():
            raise DataError(
                f"The pairs name actors who are not in the data: "
                f"{first_few(column[codes < 0].unique())}. The ids are {first_few(ids, 3)}."
            )
        ends.append(rows[codes])
    return ends[0], ends[1]


def pair_columns(pairs: Any) -> tuple[pd.Index, pd.Index]:
    """Return the two ends of pairs given as a table, an array, a list of tuples or a graph."""
    return scoped_pairs(pairs, {})[0]


def scoped_pairs(
    pairs: Any, options: Mapping[Any, str], known: IdMatcher | None = None
) -> tuple[tuple[pd.Index, pd.Index], dict[Any, pd.Series]]:
    """Return the two ends, and those of the model's wave and by columns that the pairs have.

    `options` tells for each of those columns whether it is the "wave" or the "by".
    """
    if is_graph(pairs):
        pairs = graph_as_table(pairs)[["source", "target"]]
    elif is_edge_view(pairs):
        pairs = [edge[:2] for edge in pairs]
    if is_table(pairs) or is_dict_of_columns(pairs):
        table = as_frame(pairs, "pairs")
        if table.shape[1] > 3 and table.columns.equals(table.index):
            raise DataError(
                "Pairs must be an edge list, not a matrix. List the pairs that you mean."
            )
        table = table[~empty_rows(table)]
        if table.shape[1] + len(index_columns(table)) >= 2:
            edges = split_edge_list(table, "The table of pairs", known, options)
            return (as_labels(edges.source), as_labels(edges.target)), edges.scopes
    elif isinstance(pairs, np.ndarray):
        if pairs.ndim == 2 and pairs.shape[1] == 2:
            return (pd.Index(pairs[:, 0]), pd.Index(pairs[:, 1])), {}
    elif hasattr(pairs, "__iter__"):
        listed = list(pairs)
        if all(isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2 for pair in listed):
            first, second = (as_labels(pair[end] for pair in listed) for end in (0, 1))
            return (first, second), {}
    raise DataError(
        "Pairs must be an edge list: a DataFrame with two columns of actors, "
        "or a list of (actor, actor) tuples."
    )

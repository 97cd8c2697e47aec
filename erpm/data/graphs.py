"""networkx and igraph graphs, and collections of ties, read without importing those packages."""

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.frames import library_of, matching_in_any_case
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.wording import first_few, plural, quote
from erpm.errors import DataWarning, warn
from erpm.runtime.arrays import Ints

_VERTEX_NAMES = ("name", "_nx_name")
_OTHER_VERTEX_NAMES = ("id", "label")  # as GraphML and GML files have them


@dataclass(frozen=True, eq=False)
class GraphParts:
    """A graph's edges between numbered nodes."""

    labels: pd.Index | None  # None where the vertices have no names
    size: int
    sources: Ints
    targets: Ints
    weights: pd.Series | None
    directed: bool


def _is_igraph(value: object) -> bool:
    return hasattr(type(value), "get_edgelist") and hasattr(type(value), "vcount")


def is_graph(value: object) -> bool:
    return hasattr(type(value), "is_multigraph") or _is_igraph(value)


def is_edge_view(value: object) -> bool:
    """Recognise what networkx's ``G.edges`` and ``G.edges(data=...)`` return."""
    name = type(value).__name__
    return library_of(value) == "networkx" and "Edge" in name and name.endswith("View")


def listed_ties(value: Any) -> Any:
    """Return a view, iterator or tuple of ties as a list, and other forms as they are."""
    if isinstance(value, Iterator | pd.MultiIndex):
        return list(value)
    if isinstance(value, tuple) and is_collection_of_ties(list(value)):
        return value if all(len(tie) == len(value) for tie in value) else list(value)  # a matrix
    if isinstance(value, np.ndarray) and value.dtype.names:
        return pd.DataFrame(value)
    if not is_edge_view(value):
        return value
    if isinstance(value, Mapping):  # its keys are the ties, and its values their attributes
        ties = [(tie[0], tie[1], dict(attributes)) for tie, attributes in value.items()]
    else:
        ties = list(value)
    return _parallel_ties_added(ties) if "Multi" in type(value).__name__ else ties


def _parallel_ties_added(ties: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Add up a multigraph's parallel edges, which an edge list would count once."""
    merged: dict[tuple[Any, Any], dict[str, Any]] = {}
    for tie in ties:
        last = tie[-1] if len(tie) > 2 else 1
        attributes = dict(last) if isinstance(last, Mapping) else {"weight": last}
        names = list(attributes)
        found = matching_in_any_case("weight", names)
        weight = attributes.pop(names[found[0]]) if found else 1
        earlier = merged.get(tie[:2])
        if earlier is not None:
            numbers = isinstance(weight, Real) and isinstance(earlier["weight"], Real)
            weight = float(weight) + float(earlier["weight"]) if numbers else None
        merged[tie[:2]] = attributes | {"weight": weight}
    return [(*pair, attributes) for pair, attributes in merged.items()]


def is_collection_of_ties(value: Any) -> bool:
    if not isinstance(value, list | Set) or not all(isinstance(tie, tuple) for tie in value):
        return False
    return {len(tie) for tie in value} in (set(), {2}, {3})


def ties_as_table(ties: Any, what: str) -> pd.DataFrame:
    """Return tuples of two actors, with a weight or a dict of attributes, as an edge list."""
    ties = list(ties)
    table = pd.DataFrame(
        {
            name: pd.Series([tie[place] for tie in ties], dtype=object)
            for place, name in enumerate(
                ["source", "target", "weight"][: len(ties[0]) if ties else 2]
            )
        }
    )
    if "weight" in table and all(isinstance(tie[2], Mapping) for tie in ties):
        weights = _weights(_attribute_columns(table.pop("weight")), what)
        return table if weights is None else table.assign(weight=weights)
    return table


def _attribute_columns(attributes: Iterable[Mapping[Any, Any]]) -> dict[Any, list[Any]]:
    """Return each attribute's values. An edge that lacks a weight has the weight 1."""
    attributes = list(attributes)
    names = list(dict.fromkeys(name for own in attributes for name in own))
    weights = [names[place] for place in matching_in_any_case("weight", names)]
    return {
        name: [own.get(name, 1 if name in weights else None) for own in attributes]
        for name in names
    }


def _weights(
    attributes: dict[Any, list[Any]], what: str, options: Mapping[Any, str] | None = None
) -> pd.Series | None:
    """Take the weights from the edges' attributes, and name the other numbers among them.

    `options` holds the names of the model's wave and by columns, each with "wave" or "by".
    """
    names = list(attributes)
    scopes = {
        names[place]: option
        for column, option in (options or {}).items()
        for place in matching_in_any_case(column, names)
    }
    weight = next((names[place] for place in matching_in_any_case("weight", names)), None)
    unread = [
        name
        for name in names
        if name != weight
        and (name in scopes or any(isinstance(one, Real | np.bool_) for one in attributes[name]))
    ]
    if unread:
        numbers = [name for name in (weight, *unread) if name is not None and name not in scopes]
        named = [("weight", name) for name in numbers[:1]] + [(o, n) for n, o in scopes.items()]
        arguments = ", ".join(f"{option}={quote(name)}" for option, name in named)
        counts = "" if weight is not None else " Every edge counts as a tie of weight 1."
        warn(
            f"{what} is read without the {plural(len(unread), 'attribute')} "
            f"{first_few(unread, len(unread))} of its edges.{counts} Say what to read, as in "
            f"erpm.edges(graph, source='source', target='target', {arguments}).",
            DataWarning,
        )
    return None if weight is None else pd.Series(attributes[weight])


def vertex_names(graph: Any, known: IdMatcher | None = None) -> pd.Index | None:
    """Return the ids of an igraph graph's vertices, if it has any."""
    present = graph.vs.attributes()
    for name in _VERTEX_NAMES:
        if name in present:
            return as_labels(graph.vs[name])
    candidates = [as_labels(graph.vs[name]) for name in _OTHER_VERTEX_NAMES if name in present]
    shares = [1 if known is None else known.share_found(labels) for labels in candidates]
    if not candidates or max(shares) <= 1 / 2:
        return None
    best = candidates[shares.index(max(shares))]
    return best if best.is_unique else None


def _nodes_and_edges(
    graph: Any, known: IdMatcher | None
) -> tuple[pd.Index | None, int, Ints, dict[Any, list[Any]]]:
    if _is_igraph(graph):
        ends = np.array(graph.get_edgelist(), dtype=np.int64).reshape(-1, 2)
        attributes = {name: graph.es[name] for name in graph.es.attributes()}
        attributes.pop("_nx_multiedge_key", None)
        return vertex_names(graph, known), graph.vcount(), ends, attributes
    numbers = {node: number for number, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    ends = np.array([(numbers[edge[0]], numbers[edge[1]]) for edge in edges], dtype=np.int64)
    attributes = _attribute_columns(edge[2] for edge in edges)
    return as_labels(numbers), len(numbers), ends.reshape(-1, 2), attributes


def graph_parts(
    graph: Any, what: str, known: IdMatcher | None, options: Mapping[Any, str]
) -> GraphParts:
    labels, size, ends, attributes = _nodes_and_edges(graph, known)
    weights = _weights(attributes, what, options)
    return GraphParts(labels, size, ends[:, 0], ends[:, 1], weights, bool(graph.is_directed()))


def graph_as_table(graph: Any) -> pd.DataFrame:
    """Return a graph's edges with all their attributes, beside the columns source and target."""
    labels, size, ends, attributes = _nodes_and_edges(graph, None)
    names = np.arange(size) if labels is None else labels.to_numpy()
    table = pd.DataFrame(attributes, index=range(len(ends)))
    return table.assign(source=names[ends[:, 0]], target=names[ends[:, 1]]).infer_objects()

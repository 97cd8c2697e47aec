"""Every form in which a network arrives, as a list of arcs or as a dense matrix."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.data.edge_lists import (
    has_named_ends,
    names_both_ends,
    split_edge_list,
    warn_of_header_as_tie,
    warn_of_unread,
)
from erpm.data.frames import as_frame, has_default_labels, is_table, is_unnamed_integers, tidy_name
from erpm.data.graphs import (
    graph_parts,
    is_collection_of_ties,
    is_graph,
    listed_ties,
    ties_as_table,
)
from erpm.data.ids import MISSING, IdMatcher, as_labels
from erpm.data.missing import without_codes
from erpm.data.numbers import as_floats, native_numbers, widen
from erpm.data.roster import Split
from erpm.data.spreadsheets import (
    HEADER_ADVICE,
    below_title,
    is_nameless,
    repeated_headers,
    without_empty_lines,
)
from erpm.data.values import as_plain_list, factorize, is_missing, parse_numbers
from erpm.data.wording import counted, first_few, in_sentence, quote
from erpm.errors import DataError
from erpm.runtime.arrays import Bools, Floats, Ints

_SAMPLED_TIES = 20  # enough to tell what a column holds


@dataclass(frozen=True, eq=False, kw_only=True)
class Nodes:
    """The numbered nodes of one network, and the form in which it came."""

    size: int
    labels: pd.Index | None  # None for a bare matrix, whose nodes are positions
    form: str  # for `describe`
    complete: bool = False  # a labelled matrix, which should have a row for every actor
    numbered: bool = False  # a matrix that came as a table, labelled only with row numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class Arcs(Nodes):
    """Weighted arcs between the nodes."""

    sources: Ints
    targets: Ints
    weights: Floats
    listed: bool = False  # an edge list, in which one row may stand for both directions
    undirected: bool = False  # a graph, in which each arc does stand for both
    scopes: dict[Any, pd.Series] = field(default_factory=dict)  # its wave and by columns

    def without(self, nodes: Bools) -> "Arcs":
        """Return an edge list without some of its nodes, and without their ties."""
        assert self.labels is not None
        kept, numbers = ~(nodes[self.sources] | nodes[self.targets]), np.cumsum(~nodes) - 1
        return replace(
            self,
            size=int((~nodes).sum()),
            labels=self.labels[~nodes],
            sources=numbers[self.sources[kept]],
            targets=numbers[self.targets[kept]],
            weights=self.weights[kept],
            scopes={name: column[kept] for name, column in self.scopes.items()},
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Dense(Nodes):
    """A matrix that is left as it came: a list of its arcs would be several times its size."""

    cells: np.ndarray  # its rows are the first nodes
    columns: Ints  # the node of each column

    def as_arcs(self) -> Arcs:
        sources, columns, weights, _ = matrix_entries(self.cells, "")
        return Arcs(
            size=self.size,
            labels=self.labels,
            form=self.form,
            complete=self.complete,
            numbered=self.numbered,
            sources=sources,
            targets=self.columns[columns],
            weights=weights,
        )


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
    return _from_matrix(network, what)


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


def _from_matrix(matrix: Any, what: str) -> Arcs | Dense:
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


def _from_graph(graph: Any, what: str, known: IdMatcher | None, splits: tuple[Split, ...]) -> Arcs:
    parts = graph_parts(graph, what, known, {split.column: split.option for split in splits})
    labels, size = parts.labels, parts.size
    if labels is not None:
        refuse_repeated_labels(labels, what)
    elif known is not None:
        # igraph numbers unnamed vertices from 0, and adds vertex 0 to a list of ids from 1.
        numbers = pd.RangeIndex(size)
        if size != len(known) or _are_all_known(numbers, known):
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


def refuse_repeated_labels(labels: pd.Index, what: str) -> None:
    codes = IdMatcher(labels).codes
    if (codes == MISSING).any():
        raise DataError(f"{what} has a row, column or node with no id.")
    repeated = pd.Index(codes).duplicated()
    if repeated.any():
        raise DataError(
            f"{what} repeats the id {first_few(labels[repeated])}. Give each actor one entry."
        )


def _mostly_among(labels: pd.Index, known: IdMatcher | None) -> bool:
    return known is not None and 2 * (known.find(labels) >= 0).sum() > len(labels)


def _from_table(
    table: pd.DataFrame, what: str, known: IdMatcher | None, splits: tuple[Split, ...]
) -> Arcs | Dense:
    table = below_title(without_empty_lines(table), what, names_both_ends)
    matrix = None if _is_surely_edge_list(table, known) else _as_matrix(table, what, known)
    return matrix or _from_edge_list(table, what, known, splits)


def _is_surely_edge_list(table: pd.DataFrame, known: IdMatcher | None) -> bool:
    height, width = table.shape
    if table.index.nlevels > 1:
        return table.columns.nlevels == 1 and not any(isinstance(c, tuple) for c in table.columns)
    # The rows of a matrix may be called "from" or "ego", but then no column is called "to".
    if has_named_ends(table):
        return height > 2 * width or not _mostly_among(as_labels(table.columns), known)
    if not has_default_labels(table.index) or has_default_labels(table.columns):
        return False
    return width in (2, 3) and height > width


def _as_matrix(table: pd.DataFrame, what: str, known: IdMatcher | None) -> Arcs | Dense | None:
    """Read a table as a matrix of ties, or return None if it is an edge list."""
    height, width = table.shape
    numbered_rows = has_default_labels(table.index)
    if has_default_labels(table.columns) and is_unnamed_integers(table.index):
        if width in (2, 3) and (height != width or (known is not None and len(known) != width)):
            return None
        if numbered_rows and not _are_all_known(table.columns, known):
            if height == width and numbers_cover_ids(height, known):
                return _from_labelled(table, table.index, what)
            return replace(_from_matrix(_cells_of(table), what), numbered=True)
    columns = as_labels(table.columns)
    is_wide = width > 2 and height <= 2 * width
    if is_wide and is_unnamed_integers(table.index) and not columns.isin(table.index).all():
        # A matrix read from a file without index_col has its row labels in the first column.
        first = as_labels(table.iloc[:, 0])
        own = IdMatcher(first)
        repeats_header = len(own) == height and _mostly_among(columns[1:], own)
        all_actors = numbered_rows and height == width and _are_all_known(columns, known)
        if repeats_header and own.find_one(columns[0]) < 0 and not all_actors:
            return _from_labelled(table.iloc[:, 1:], first, what)
    if not numbered_rows or has_default_labels(table.columns):
        rows = as_labels(table.index)
        is_small = height <= 2 * width
        if _mostly_among(columns, IdMatcher(rows) if is_small else known) and rows.is_unique:
            return _from_labelled(table, rows, what)
        is_crosstab = width > 2 and rows.is_unique and _are_all_known(columns, known)
        if is_crosstab and _are_all_known(rows, known):  # of senders by receivers
            return replace(_from_labelled(table, rows, what), complete=False)
        if height == width and not rows.is_unique and _are_all_known(columns, IdMatcher(rows)):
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


def _are_all_known(labels: pd.Index, known: IdMatcher | None) -> bool:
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

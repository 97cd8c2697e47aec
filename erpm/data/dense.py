"""Dense matrices aligned with the rows of the data a strip at a time, in little extra memory."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from erpm.data.directions import Reading
from erpm.data.ids import as_labels
from erpm.data.matching import find_nodes, warn_of_absentees, warn_of_strangers
from erpm.data.nodes import Dense
from erpm.data.numbers import as_floats
from erpm.data.roster import Roster
from erpm.data.scopes import Piece, Scoping
from erpm.runtime.arrays import Bools, Floats, Ints

_STRIP_CELLS = 1 << 14  # few enough for the temporary arrays to stay in the processor's cache
_SHORTEST_STRIP = 8  # rows, so that reading the matrix across uses whole cache lines


def align_dense(
    pieces: list[Piece], matrices: list[Dense], roster: Roster, reading: Reading
) -> csr_array:
    """Return the matrix of kept rows. Either all the matrices are labelled, or none is."""
    locate = _by_position if matrices[0].labels is None else _by_label
    owners, nodes = (part[roster.kept] for part in locate(pieces, matrices, roster, reading))
    n = len(nodes)
    starts = np.flatnonzero(np.diff(roster.blocks[roster.kept], prepend=-1))
    blocks = []
    for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), n], strict=True):
        rows = start + np.flatnonzero(nodes[start:stop] >= 0)
        if len(rows):
            blocks.append((matrices[owners[rows[0]]], rows))

    entered = {id(matrix): int(np.count_nonzero(matrix.cells)) for matrix in matrices}
    most = sum(min(len(rows) ** 2, 2 * entered[id(matrix)]) for matrix, rows in blocks)
    index_type = np.int32 if max(most, n) < 2**31 else np.int64
    weights, columns = np.empty(most), np.empty(most, dtype=index_type)
    counts, filled = np.zeros(n + 1, dtype=np.int64), 0
    checks = _Checks(reading, nodes)
    for matrix, rows in blocks:
        for own, forward, backward in _strips(matrix, rows, nodes):
            if not checks.add(matrix, own, rows, forward, backward):
                continue
            strip = reading.combine(forward, backward)
            tied = strip != 0
            places = np.nonzero(tied)[1]
            weights[filled : filled + len(places)] = strip[tied]
            columns[filled : filled + len(places)] = rows[places]
            counts[own + 1] = np.count_nonzero(tied, axis=1)
            filled += len(places)
    checks.report()
    weights.resize(filled, refcheck=False)
    columns.resize(filled, refcheck=False)
    return csr_array((weights, columns, np.cumsum(counts).astype(index_type)), shape=(n, n))


def _column_of_nodes(matrix: Dense) -> Ints:
    columns = np.full(matrix.size, -1, dtype=np.int64)
    columns[matrix.columns] = np.arange(len(matrix.columns))
    return columns


def _between(matrix: Dense, sources: Ints, columns: Ints) -> Floats:
    """Return some cells, with zeros for a node that has no row or no column."""
    has_row = sources < len(matrix.cells)
    cells = as_floats(matrix.cells[np.ix_(np.where(has_row, sources, 0), columns)])
    cells[~has_row] = 0
    cells[:, columns < 0] = 0
    return cells


def _strips(matrix: Dense, rows: Ints, nodes: Ints) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield a few of a block's rows, with the weights from them to all its rows, and back."""
    members = nodes[rows]
    columns = _column_of_nodes(matrix)[members]
    height = max(_STRIP_CELLS // len(rows), _SHORTEST_STRIP)
    for start in range(0, len(rows), height):
        part = slice(start, start + height)
        forward = _between(matrix, members[part], columns)
        backward = _between(matrix, members, columns[part]).T
        np.fill_diagonal(forward[:, part], 0)
        np.fill_diagonal(backward[:, part], 0)
        yield rows[part], forward, backward


class _Checks:
    """What the strips have shown of missing weights, likely codes and asymmetry."""

    _MOST_VALUES = 1000  # distinct weights to keep; of the rest, only the extremes matter

    def __init__(self, reading: Reading, nodes: Ints) -> None:
        self._reading, self._nodes = reading, nodes
        self._missing: dict[Dense, Bools] = {}  # by cell, as one matrix may serve several waves
        self._first_missing: tuple[int, int] | None = None
        self._widest = (0.0, 0, 0)
        self._values: Floats = np.zeros(0)

    def add(self, matrix: Dense, own: Ints, rows: Ints, forward: Floats, backward: Floats) -> bool:
        """Take note of one strip, and tell whether all its weights can be used."""
        sources, targets = np.nonzero(self._reading.is_missing(forward))
        if len(sources):
            self._first_missing = self._first_missing or (own[sources[0]], rows[targets[0]])
            if matrix not in self._missing:
                self._missing[matrix] = np.zeros((matrix.size, matrix.size), dtype=bool)
            self._missing[matrix][self._nodes[own[sources]], self._nodes[rows[targets]]] = True
        if self._missing or not np.isfinite(backward).all():
            return False
        gaps = np.abs(forward - backward)
        source, target = np.unravel_index(gaps.argmax(), gaps.shape)
        if gaps[source, target] > self._widest[0]:
            self._widest = gaps[source, target], own[source], rows[target]
        values = np.union1d(self._values, forward[forward != 0])
        if len(values) > self._MOST_VALUES:
            values = np.r_[values[: self._MOST_VALUES // 2], values[-self._MOST_VALUES // 2 :]]
        self._values = values
        return True

    def report(self) -> None:
        if self._first_missing is not None:
            count = sum(np.count_nonzero(cells) for cells in self._missing.values())
            self._reading.refuse_missing(int(count), *self._first_missing)
        self._reading.warn_of_codes(self._values)
        gap, source, target = self._widest
        self._reading.warn_of_asymmetry(gap, np.abs(self._values).max(initial=0), source, target)


def _by_position(
    pieces: list[Piece], matrices: list[Dense], roster: Roster, reading: Reading
) -> tuple[Ints, Ints]:
    """Return, for each row of the table, which matrix speaks of it and its node there, or -1."""
    scoping = Scoping(roster, tuple(pieces[0].levels))
    owners, nodes = np.full((2, len(roster.table) + 1), -1)  # the last entry takes the -1 of no row
    for number, (piece, matrix) in enumerate(zip(pieces, matrices, strict=True)):
        for rows in scoping.rows_by_position(piece, matrix.size, matrix.numbered):
            owners[rows], nodes[rows] = number, np.arange(matrix.size)
    return owners, nodes


def _by_label(
    pieces: list[Piece], matrices: list[Dense], roster: Roster, reading: Reading
) -> tuple[Ints, Ints]:
    what, sizes = reading.what, [matrix.size for matrix in matrices]
    labels = as_labels(label for matrix in matrices for label in matrix.labels.tolist())  # type: ignore[union-attr]
    roster.require_ids(labels, what)
    scoping = Scoping(roster, tuple(pieces[0].levels))
    scoping.warn_of_shared_ids(what)
    actors = find_nodes(labels, what, roster, lists_everyone=True)
    scopes = np.repeat([scoping.of_levels(piece.levels) for piece in pieces], sizes)
    known = scoping.is_known(scopes, actors)
    if not known.all():
        parts = np.split(known, np.cumsum(sizes)[:-1])
        found = [_ties_of_strangers(m, part) for m, part in zip(matrices, parts, strict=True)]
        tied = np.concatenate([is_tied for _, is_tied in found])
        if tied.any():
            warn_of_strangers(sum(ties for ties, _ in found), labels[tied].unique(), what, roster)
    if all(matrix.complete for matrix in matrices):
        warn_of_absentees(scoping, scopes, actors, what)
    usable = np.flatnonzero(known)
    queries, rows = scoping.rows_of(scopes[usable], actors[usable])
    owners, nodes = np.full((2, len(roster.table)), -1)
    owners[rows] = np.repeat(np.arange(len(sizes)), sizes)[usable[queries]]
    nodes[rows] = np.concatenate([np.arange(size) for size in sizes])[usable[queries]]
    return owners, nodes


def _ties_of_strangers(matrix: Dense, known: Bools) -> tuple[int, Bools]:
    """Count the tied pairs with a node that is not known, and mark those nodes."""
    everyone, columns = np.arange(matrix.size), _column_of_nodes(matrix)
    strangers, is_tied, ends = np.flatnonzero(~known), np.zeros(matrix.size, dtype=bool), 0
    height = max(_STRIP_CELLS // matrix.size, _SHORTEST_STRIP)
    for start in range(0, len(strangers), height):
        own = strangers[start : start + height]
        tied = (_between(matrix, own, columns) != 0) | (
            _between(matrix, everyone, columns[own]) != 0
        ).T
        tied[np.arange(len(own)), own] = False
        is_tied[own] = tied.any(axis=1)
        ends += int(tied.sum() + tied[:, known].sum())  # a pair of strangers is met twice anyway
    return ends // 2, is_tied

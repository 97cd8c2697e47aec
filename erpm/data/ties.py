"""A network aligned with the rows of the data, as one sparse matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from erpm.data.dense import align_dense
from erpm.data.directions import Reading
from erpm.data.forms import read_network, without_nobody
from erpm.data.ids import as_labels
from erpm.data.matching import (
    find_nodes,
    refuse_strangers,
    scope_codes,
    warn_of_absentees,
    warn_of_strangers,
)
from erpm.data.nodes import Arcs, Dense
from erpm.data.roster import Roster
from erpm.data.scopes import Piece, Scoping, split_pieces
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Aligned:
    """A matrix of kept rows by kept rows, with no diagonal and no tie between blocks."""

    weights: csr_array
    form: str  # in which the network came
    listed: bool = False  # that was an edge list
    repeats_pairs: bool = False  # which had one tie in several rows


@dataclass(frozen=True, eq=False)
class _Placed:
    """Arcs between kept rows. One that was entered for all waves is placed in each."""

    sources: Ints
    targets: Ints
    entries: Ints  # each one's place among the arcs of all the pieces


def read_ties(
    network: Any, what: str, roster: Roster, directed: str | None = None, name: str | None = None
) -> Aligned:
    """Read a term's network. It has a `name` unless it was computed from others."""
    codes = () if name is None else roster.table.missing_codes.of(name)
    reading = Reading(what, roster.table.ids[roster.kept], directed, codes=codes, name=name)
    return read_aligned(network, roster, reading)


def read_aligned(network: Any, roster: Roster, reading: Reading) -> Aligned:
    pieces = split_pieces(network, reading.what, roster)
    known = roster.table.matcher if roster.table.has_ids else None
    parts = [read_network(piece.network, piece.what, known, roster.splits) for piece in pieces]
    parts = [without_nobody(part, reading.codes, known) for part in parts]
    return align(pieces, parts, roster, reading)


def align(
    pieces: list[Piece], parts: list[Arcs | Dense], roster: Roster, reading: Reading
) -> Aligned:
    """Align networks that have been read, one for each piece."""
    form = " or ".join(dict.fromkeys(part.form for part in parts))
    if pieces[0].levels:
        form += f", one for each {' and '.join(str(split.column) for split in pieces[0].levels)}"
    matrices = [part for part in parts if isinstance(part, Dense)]
    if len(matrices) == len(parts) and len({part.labels is None for part in parts}) == 1:
        return Aligned(align_dense(pieces, matrices, roster, reading), form)
    arcs = [part.as_arcs() if isinstance(part, Dense) else part for part in parts]
    pairs = _Pairs(_place(pieces, arcs, roster, reading.what), arcs, reading)
    return Aligned(pairs.matrix(), form, all(part.listed for part in arcs), pairs.has_repeats)


def tidy_matrix(matrix: Any) -> csr_array:
    """Return CSR floats with sorted indices, 32-bit where they fit, and no stored zeros."""
    matrix = csr_array(matrix, dtype=np.float64)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if max(matrix.nnz, *matrix.shape) < 2**31:
        matrix.indices = matrix.indices.astype(np.int32, copy=False)
        matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _place(pieces: list[Piece], arcs: list[Arcs], roster: Roster, what: str) -> _Placed:
    """Find the two rows of every arc that joins two actors of one partition."""
    firsts = np.cumsum([0, *(len(part.weights) for part in arcs)])
    scoping = Scoping(roster, tuple(pieces[0].levels))
    placed = []
    kinds: dict[tuple[Any, ...], list[int]] = {}
    for number, (piece, part) in enumerate(zip(pieces, arcs, strict=True)):
        if part.labels is not None:
            kinds.setdefault(tuple(part.scopes), []).append(number)
            continue
        entries = np.arange(firsts[number], firsts[number + 1])
        for rows in scoping.rows_by_position(piece, part.size, part.numbered):
            placed.append(_inside(rows[part.sources], rows[part.targets], entries, roster))
    placed += [_by_label(alike, pieces, arcs, firsts, roster, what) for alike in kinds.values()]
    return _Placed(
        _joined([part.sources for part in placed]),
        _joined([part.targets for part in placed]),
        _joined([part.entries for part in placed]),
    )


def _inside(sources: Ints, targets: Ints, entries: Ints, roster: Roster) -> _Placed:
    """Keep the arcs within partitions, given their rows of the table or -1."""
    blocks = np.append(roster.blocks, -1).astype(np.int32)
    own = blocks[sources]
    inside = (sources != targets) & (own == blocks[targets]) & (own >= 0)
    rows = roster.targets.astype(np.int32)
    return _Placed(rows[sources[inside]], rows[targets[inside]], entries[inside])


def _by_label(
    numbers: list[int],
    pieces: list[Piece],
    arcs: list[Arcs],
    firsts: Ints,
    roster: Roster,
    what: str,
) -> _Placed:
    """Place, all at once, the labelled pieces that have the same wave and by columns."""
    parts = [arcs[number] for number in numbers]
    labels: Any = parts[0].labels
    if len(parts) > 1:
        labels = as_labels(label for part in parts for label in part.labels.tolist())  # type: ignore[union-attr]
    if len(labels):
        roster.require_ids(labels, what)
    inner = [split for split in roster.splits if split.column in parts[0].scopes]
    scoping = Scoping(roster, (*pieces[0].levels, *inner))
    if len(labels):
        scoping.warn_of_shared_ids(what)
    actors = find_nodes(labels, what, roster, not any(part.listed for part in parts))
    starts = np.cumsum([0, *(part.size for part in parts)])
    sources = _joined([part.sources + start for part, start in zip(parts, starts, strict=False)])
    targets = _joined([part.targets + start for part, start in zip(parts, starts, strict=False)])
    entries = _joined([np.arange(firsts[number], firsts[number + 1]) for number in numbers])

    lengths = [len(part.weights) for part in parts]
    levels = {
        split: np.repeat([pieces[number].levels[split] for number in numbers], lengths)
        for split in pieces[0].levels
    }
    for split in inner:
        if split not in levels:
            column = pd.concat([part.scopes[split.column] for part in parts])
            levels[split] = scope_codes(split, column, what)
    scopes = np.broadcast_to(scoping.of_levels(levels), len(entries))

    relevant = (scopes >= 0) & (sources != targets)
    known = np.array([scoping.is_known(scopes, actors[end]) for end in (sources, targets)])
    usable = relevant & known.all(axis=0)
    strangers = relevant & ~usable
    if strangers.any():
        ends = np.array([sources[strangers], targets[strangers]])
        unknown = labels[pd.unique(ends[~known[:, strangers]])]
        if not usable.any() and all(part.listed for part in parts):
            refuse_strangers(unknown, what, roster)
        pairs = {"scope": scopes[strangers], "low": ends.min(axis=0), "high": ends.max(axis=0)}
        warn_of_strangers(len(pd.DataFrame(pairs).drop_duplicates()), unknown, what, roster)
    if all(part.complete for part in parts) and len(numbers) == len(pieces):
        own_scopes = [scoping.of_levels(pieces[number].levels) for number in numbers]
        warn_of_absentees(scoping, np.repeat(own_scopes, np.diff(starts)), actors, what)

    matcher, kept = roster.table.matcher, roster.kept
    if not roster.splits:  # each actor has one row, which spares a search for each arc
        row_of = np.full(len(matcher) + 2, -1, dtype=np.int32)  # the last two answer strangers
        row_of[matcher.codes[kept]] = kept
        return _inside(row_of[actors][sources], row_of[actors][targets], entries, roster)
    chosen = np.flatnonzero(usable)
    queries, rows = scoping.rows_of(scopes[chosen], actors[sources[chosen]])
    chosen = chosen[queries]
    present = pd.Index(roster.blocks[kept] * len(matcher) + matcher.codes[kept])
    found = present.get_indexer(roster.blocks[rows] * len(matcher) + actors[targets[chosen]])
    return _inside(rows, np.where(found < 0, -1, kept[found]), entries[chosen], roster)


class _Pairs:
    """Each tied pair of rows once, with the weight from its lower row to its higher, and back."""

    def __init__(self, placed: _Placed, arcs: list[Arcs], reading: Reading) -> None:
        self._reading, self._n = reading, len(reading.ids)
        weights = _joined([part.weights for part in arcs])[placed.entries]
        missing = np.flatnonzero(reading.is_missing(weights))
        if len(missing):
            count = len(np.unique(placed.entries[missing]))
            reading.refuse_missing(count, placed.sources[missing[0]], placed.targets[missing[0]])
        reading.warn_of_codes(weights)

        # One sort brings a pair's repeats together, with its other direction next.
        keys = np.minimum(placed.sources, placed.targets).astype(np.int64) * self._n
        keys += np.maximum(placed.sources, placed.targets)
        keys = 2 * keys + (placed.sources > placed.targets)
        order = np.argsort(keys)
        keys, weights, entries = keys[order], weights[order], placed.entries[order]
        del order, placed
        is_repeat = np.diff(keys, prepend=-1) == 0
        self.has_repeats = bool(is_repeat.any())
        self._refuse_clashes(keys, weights, np.flatnonzero(is_repeat))

        is_backward = (keys & 1).astype(bool)
        keys >>= 1
        is_new = np.diff(keys, prepend=-1) != 0
        self._keys, pairs = keys[is_new], np.cumsum(is_new) - 1
        self._weights = np.zeros((2, len(self._keys)))
        self._entered = np.zeros((2, len(self._keys)), dtype=bool)
        self._weights[is_backward.view(np.int8), pairs] = weights
        self._entered[is_backward.view(np.int8), pairs] = True
        lasts = np.cumsum([len(part.weights) for part in arcs])
        self._mirror(arcs, np.searchsorted(lasts, entries[is_new], "right"))

    def _rows(self, pair: Any) -> Any:
        return np.divmod(self._keys[pair], self._n)

    def _refuse_clashes(self, keys: Ints, weights: Floats, repeats: Ints) -> None:
        clashes = repeats[weights[repeats] != weights[repeats - 1]]
        if len(clashes):
            arc = clashes[0]
            rows = divmod(keys[arc] // 2, self._n)
            low, high = sorted(weights[arc - 1 : arc + 1])
            raise DataError(
                f"{self._reading.what} lists the pair "
                f"{self._reading.pair(*(rows[::-1] if keys[arc] % 2 else rows))} with different "
                f"weights, {low:g} and {high:g}. Combine them into one row."
            )

    def _mirror(self, arcs: list[Arcs], pieces: Ints) -> None:
        """Fill in the other direction wherever one entry stands for both."""
        mutual = self._entered.all(axis=0)
        both_ways = np.array([part.undirected for part in arcs])[pieces]
        if self._reading.directed is None:
            listed = np.array([part.listed for part in arcs])[pieces]
            self._check_undirected(listed & mutual, listed & ~mutual, pieces)
            both_ways |= listed
        np.copyto(self._weights, self._weights.sum(axis=0), where=both_ways & ~mutual)

    def _check_undirected(self, mutual: Bools, one_way: Bools, pieces: Ints) -> None:
        reading, (forward, backward) = self._reading, self._weights
        clashes = np.flatnonzero(mutual & (forward != backward))
        if len(clashes):
            pair = clashes[0]
            raise DataError(
                f"{reading.what} lists the pair {reading.pair(*self._rows(pair))} with different "
                f"weights, {forward[pair]:g} and {backward[pair]:g}. If its rows are arcs, "
                f"{reading.advice}; otherwise list each pair once."
            )
        mixed = np.flatnonzero(one_way & np.isin(pieces, np.unique(pieces[mutual])))
        if len(mixed):
            rows = self._rows(mixed[0])
            pair = reading.pair(*(rows if self._entered[0, mixed[0]] else rows[::-1]))
            warn(
                f"{reading.what} lists some pairs both ways and others, such as {pair}, one way "
                "only. Each counts as one undirected tie. If its rows are nominations, "
                f"{reading.advice}.",
                DataWarning,
            )

    def matrix(self) -> csr_array:
        reading, (forward, backward) = self._reading, self._weights
        if len(forward):
            widest = np.abs(forward - backward).argmax()
            gap, largest = abs(forward[widest] - backward[widest]), np.abs(self._weights).max()
            reading.warn_of_asymmetry(gap, largest, *self._rows(widest))
        lower, higher = (rows.astype(np.int32) for rows in self._rows(slice(None)))
        above, below = (
            csr_array((reading.combine(*weights), ends), shape=(self._n, self._n))
            for weights, ends in [
                ((forward, backward), (lower, higher)),
                ((backward, forward), (higher, lower)),
            ]
        )
        return tidy_matrix(above + below)

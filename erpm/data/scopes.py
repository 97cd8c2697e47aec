"""Which rows a network speaks of, when it is given by wave or by block."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from erpm.data.edge_lists import names_both_ends
from erpm.data.forms import is_dict, is_dict_of_columns
from erpm.data.frames import is_table, matching_in_any_case
from erpm.data.graphs import is_collection_of_ties, is_graph
from erpm.data.roster import Roster, Split, has_repeats
from erpm.data.wording import counted, first_few, in_sentence, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class Piece:
    """One network, with the levels of `by` and `wave` to which it belongs."""

    network: Any
    what: str
    levels: dict[Split, int]


def split_pieces(network: Any, what: str, roster: Roster) -> list[Piece]:
    """Unpack a list by wave, or a dict keyed by wave, by block, or by both, nested or as pairs."""
    pieces = _unpack(Piece(network, what, {}), roster.splits)
    if len({frozenset(piece.levels) for piece in pieces}) > 1:
        raise DataError(f"{what} mixes keys of different kinds. Key all its entries alike.")
    scoping = Scoping(roster, tuple(pieces[0].levels))
    given = np.array([scoping.of_levels(piece.levels) for piece in pieces])
    if has_repeats(given):
        raise DataError(f"{what} has two entries for one wave or block. Keep one of them.")
    if not scoping.splits:
        return pieces
    lacking = roster.needed[~np.isin(scoping.of_rows[roster.needed], given)]
    if len(lacking):
        raise DataError(
            f"{what} has no entry for {scoping.describe(lacking[0])}. Add one; "
            "an empty edge list says that there were no ties."
        )
    return pieces


def _is_list_of_networks(value: Any) -> bool:
    def is_network(entry: Any) -> bool:
        if isinstance(entry, list) and entry:
            return isinstance(entry[0], list | tuple)
        is_matrix = len(getattr(entry, "shape", ())) == 2
        return is_matrix or is_table(entry) or is_graph(entry) or is_collection_of_ties(entry)

    return isinstance(value, list | tuple) and bool(value) and all(map(is_network, value))


def _unpack_list(piece: Piece, splits: tuple[Split, ...]) -> list[Piece]:
    """Give one network to each wave in order, or with no waves to each block."""
    if not splits:
        raise DataError(
            f"{piece.what} is a list of networks, but only a model with wave= or by= takes one for "
            "each wave or block. Pass a single network."
        )
    split, entries = splits[-1], piece.network
    noun = "wave" if split.option == "wave" else "block"
    levels = [split.matcher.labels[code] for code in split.order]
    if len(entries) != len(levels):
        raise DataError(
            f"{piece.what} is a list of {counted(len(entries), 'network')}, but the data have "
            f"{counted(len(levels), noun)} ({first_few(levels)}). Give one for each, or pass a "
            f"dict keyed by {noun}."
        )
    if not split.is_order_sure:
        warn(
            f"{piece.what} is a list, taken in the order {first_few(levels, 12)}. To be sure of "
            f"the order, pass a dict keyed by {noun}, or make {quote(split.column)} an ordered "
            "categorical.",
            DataWarning,
        )
    return [
        inner
        for entry, code, level in zip(entries, split.order, levels, strict=True)
        for inner in _unpack(
            Piece(entry, f"{piece.what} for {quote(level)}", piece.levels | {split: code}),
            splits[:-1],
        )
    ]


def _unstacked(network: Any, splits: tuple[Split, ...]) -> Any:
    """Return networks that are stacked, in an array or by ``pandas.concat``, as a list or dict."""
    if isinstance(network, np.ndarray) and network.ndim == 3:
        first, middle, last = network.shape
        if middle == last != first:
            return list(network)
        return list(np.moveaxis(network, 2, 0)) if first == middle != last else network  # RSiena's
    if isinstance(network, DataFrameGroupBy) and not pd.api.types.is_list_like(network.keys):
        return {key: rows.drop(columns=network.keys, errors="ignore") for key, rows in network}
    if not isinstance(network, pd.DataFrame) or network.index.nlevels != 2:
        return network
    keys, rows = (network.index.get_level_values(level) for level in (0, 1))
    is_keyed = any((split.matcher.find(keys) >= 0).all() for split in splits)
    are_lists = keys.name is None and names_both_ends(network.columns)
    are_lists &= not any(matching_in_any_case(s.column, network.columns) for s in splits)
    are_matrices = network.shape[1] > 3 and rows.astype(str).isin(network.columns.astype(str)).all()
    if len(network) and is_keyed and (are_lists or are_matrices):
        return {key: part.droplevel(0) for key, part in network.groupby(level=0, observed=True)}
    return network


def _unpack(piece: Piece, splits: tuple[Split, ...]) -> list[Piece]:
    entries = _unstacked(piece.network, splits) if splits else piece.network
    piece = replace(piece, network=entries)
    if _is_list_of_networks(entries):
        return _unpack_list(piece, splits)
    if not is_dict(entries) or is_dict_of_columns(entries):
        return [piece]
    if not splits:
        raise DataError(
            f"{piece.what} is a dict with keys {first_few(entries) or 'none'}, but only a model "
            "with wave= or by= takes a network for each wave or block. Pass a single network."
        )
    paired = len(splits) == 2 and all(isinstance(key, tuple) and len(key) == 2 for key in entries)
    readings = [splits, splits[::-1]] if paired else [(split,) for split in splits]
    keys = [key if paired else (key,) for key in entries]
    found = [
        [
            [split.matcher.find_one(part) for split, part in zip(reading, key, strict=True)]
            for key in keys
        ]
        for reading in readings
    ]
    matches = [sum(min(codes) >= 0 for codes in reading) for reading in found]
    if not max(matches):
        wanted = " or ".join(
            f"{quote(split.column)} ({first_few(split.matcher.labels, 3)})" for split in splits
        )
        raise DataError(
            f"{piece.what} has keys {first_few(entries, 3) or 'none'}, which are not values of "
            f"{wanted}."
        )
    nested = any(is_dict(entry) or _is_list_of_networks(entry) for entry in entries.values())
    if matches.count(max(matches)) > 1 and not (paired or nested):
        raise DataError(
            f"The keys of {in_sentence(piece.what)} could be waves or blocks. "
            "Key it by (block, wave) pairs."
        )
    # Pairs and nested dicts are read as block, then wave, unless only the reverse fits.
    best = 0 if (paired or nested) and _covers(found[0], splits[0]) else matches.index(max(matches))
    if paired and matches[1] > matches[0]:
        best = 1
    reading = readings[best]
    rest = tuple(split for split in splits if split not in reading)
    return [
        inner
        for (key, entry), codes in zip(entries.items(), found[best], strict=True)
        if min(codes) >= 0
        for inner in _unpack(
            Piece(
                entry,
                f"{piece.what} for {quote(key)}",
                piece.levels | dict(zip(reading, codes, strict=True)),
            ),
            rest,
        )
    ]


def _covers(found: list[list[int]], split: Split) -> bool:
    return {codes[0] for codes in found} == set(range(len(split.matcher)))


class Scoping:
    """Numbers the combinations of some splits' levels, and finds rows by scope and id."""

    def __init__(self, roster: Roster, splits: tuple[Split, ...]) -> None:
        self.roster = roster
        self.splits = tuple(split for split in roster.splits if split in splits)
        rows = self.of_levels({split: split.matcher.codes for split in self.splits})
        self.of_rows: Ints = np.broadcast_to(rows, len(roster.table))

    def of_levels(self, levels: Mapping[Split, Any]) -> Any:
        """Return the scope of levels, given as codes or arrays of codes; -1 if one is unknown."""
        scope: Any = np.int64(0)
        for split in self.splits:
            codes = levels[split]
            scope = np.where((scope < 0) | (codes < 0), -1, scope * len(split.matcher) + codes)
        return scope

    def describe(self, row: int) -> str:
        return ", ".join(
            f"{split.column} {quote(split.matcher.labels[split.matcher.codes[row]])}"
            for split in self.splits
        )

    @cached_property
    def _by_scope(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.of_rows, kind="stable")
        return order, self.of_rows[order]

    def rows_in(self, scope: int) -> Ints:
        order, scopes = self._by_scope
        return order[np.searchsorted(scopes, scope) : np.searchsorted(scopes, scope, "right")]

    @cached_property
    def _by_actor(self) -> tuple[Ints, Ints]:
        kept, matcher = self.roster.kept, self.roster.table.matcher
        keys = self.of_rows[kept] * len(matcher) + matcher.codes[kept]
        order = np.argsort(keys, kind="stable")
        return kept[order], keys[order]

    def rows_of(self, scopes: Ints, actors: Ints) -> tuple[Ints, Ints]:
        """Find every kept row of each actor in its scope: which query it answers, and the row."""
        rows, keys = self._by_actor
        wanted = scopes * len(self.roster.table.matcher) + actors
        starts = np.searchsorted(keys, wanted)
        counts = np.searchsorted(keys, wanted, "right") - starts
        queries = np.repeat(np.arange(len(wanted)), counts)
        offsets = np.arange(len(queries)) - np.repeat(np.cumsum(counts) - counts, counts)
        return queries, rows[starts[queries] + offsets]

    def is_known(self, scopes: Ints, actors: Ints) -> Bools:
        """Mark the actors who are in the data, in any wave, of their scope's block."""
        by, matcher = self.roster.by, self.roster.table.matcher
        if by is None or by not in self.splits:
            return actors >= 0
        if len(self.splits) == 2:
            scopes = scopes // len(self.splits[1].matcher)
        return (actors >= 0) & (self._members.get_indexer(scopes * len(matcher) + actors) >= 0)

    @cached_property
    def _members(self) -> pd.Index:
        by, matcher = self.roster.by, self.roster.table.matcher
        assert by is not None
        return pd.Index(
            (by.matcher.codes * len(matcher) + matcher.codes)[matcher.codes >= 0]
        ).unique()

    def warn_of_shared_ids(self, what: str) -> None:
        by, matcher, kept = self.roster.by, self.roster.table.matcher, self.roster.kept
        if by is None or by in self.splits:
            return
        actors = pd.unique(by.matcher.codes[kept] * len(matcher) + matcher.codes[kept])
        if has_repeats(actors % len(matcher)):
            warn(
                f"{what} is applied alike to every level of {quote(by.column)}, although the same "
                f"ids occur in several. If they are different actors, give it a column "
                f"{quote(by.column)} or pass a dict keyed by block.",
                DataWarning,
            )

    def rows_by_position(self, piece: Piece, size: int, numbered: bool) -> list[Ints]:
        """Return the table's rows that an unlabelled matrix stands for, with -1 for no row.

        There are several lists where one matrix serves all the waves.
        """
        lists = self._rows_of_size(self.rows_in(self.of_levels(piece.levels)), size, piece.what)
        self.roster.table.check_original_order(lists[0], piece.what, numbered)
        return lists

    def _rows_of_size(self, rows: Ints, size: int, what: str) -> list[Ints]:
        roster, table = self.roster, self.roster.table
        if size == len(rows):
            return [rows]
        if size == (roster.blocks[rows] >= 0).sum():
            return [rows[roster.blocks[rows] >= 0]]
        if size == table.n_given and not self.splits:
            given = np.full(size, -1, dtype=np.int64)
            given[table.positions] = rows
            return [given]
        advice = (
            "Label it with the actors' ids, in an index that has a name if they count from 0, or "
            "give it a row for each row of the data."
        )
        if roster.wave is not None and roster.wave not in self.splits:
            codes = roster.wave.matcher.codes[rows]
            waves = [rows[codes == code] for code in np.unique(codes[codes >= 0])]
            ids = table.matcher.codes if table.has_ids else np.zeros(len(table))
            if all(len(wave) == size and (ids[wave] == ids[waves[0]]).all() for wave in waves):
                return waves
            advice = (
                "One unlabelled matrix serves all waves only if they list the same actors in the "
                "same order. Label it with the actors' ids, or pass a dict keyed by wave."
            )
        elif roster.by is not None and roster.by not in self.splits:
            advice = "Label it with the actors' ids, or pass a dict keyed by block."
        raise DataError(
            f"{what} has {size} unlabelled rows, for {len(rows)} rows of data. {advice}"
        )

"""The rows of the actor table, as networks and affiliation tables are aligned with them."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from erpm.data.frames import empty_rows, find_column, is_unnamed_integers
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.likely_codes import warn_of_codes
from erpm.data.missing import MissingCodes, without_codes
from erpm.data.spreadsheets import repeated_headers, suggest_column
from erpm.data.wording import first_few, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Ints

_ROWS_FILTERED_OUT = 10  # for each row kept: beyond that, integers are likelier to be ids


def column_name(option: str, name: object) -> Hashable:
    if not isinstance(name, Hashable):
        raise DataError(f"{option}= must be the name of one column, not a {type(name).__name__}.")
    return name


def option_column(frame: pd.DataFrame, option: str, name: object) -> pd.Series:
    """Return the column that an option such as `actor=` names."""
    name = column_name(option, name)
    column = find_column(frame, name)
    if column is None:
        raise DataError(
            f"{option}={quote(name)} is not a column of the data. {suggest_column(frame, name)}"
        )
    return column


class ActorTable:
    """The user's table without its empty rows, and the id of each row."""

    def __init__(
        self,
        frame: pd.DataFrame,
        actor: Any = None,
        splits: tuple[Any, ...] = (),
        missing_codes: MissingCodes | None = None,
    ) -> None:
        self.missing_codes = missing_codes or MissingCodes()
        self.given_index = frame.index
        empty = empty_rows(frame) | repeated_headers(frame, "The table of actors")
        self.n_given = len(frame)
        self.positions: Ints = np.flatnonzero(~empty)
        self.frame = frame.iloc[self.positions] if empty.any() else frame
        if not len(self.frame):
            raise DataError("The data have no rows.")
        self.actor = actor
        self.what = "The index" if actor is None else f"The id column {quote(actor)}"
        index = _without_levels(self.frame.index, splits)
        ids = index
        if actor is not None:
            # A list of codes is not meant for the ids, among which 99 is as good as any.
            column = option_column(self.frame, "actor", actor)
            ids = without_codes(column, self.missing_codes.named(actor))
        self.ids = as_labels(ids)
        # Filtering, sorting or stacking tables leaves their row numbers behind in the index.
        self.may_be_row_numbers = actor is None and is_unnamed_integers(index)
        from_zero = index.min() == 0 if self.may_be_row_numbers else False
        had_zero = self.may_be_row_numbers and empty.any() and 0 in frame.index
        self.has_ids = not (from_zero or had_zero)

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def matcher(self) -> IdMatcher:
        return IdMatcher(self.ids, self.what)

    def respell_ids(self, ids: pd.Index) -> None:
        self.ids, self.matcher = ids, IdMatcher(ids, self.what)

    def without_codes(self, column: pd.Series, name: Any) -> pd.Series:
        """Return a variable with gaps where `na_values` says that there are some."""
        codes = self.missing_codes
        is_id = self.actor is not None and name == self.actor
        return without_codes(column, codes.named(name) if is_id else codes.of(name))

    def warn_of_codes(self, column: pd.Series, what: str, name: Any, **options: Any) -> None:
        """Warn of likely codes in a variable of which `na_values` says nothing."""
        if self.missing_codes.of(name) is None:
            warn_of_codes(column, what, name, **options)

    def likely_id_column(self, labels: pd.Index | None, blocks: Ints) -> tuple[Any, int]:
        """Find the column, unique in each block, that holds the most of these labels."""
        best, most = None, 0
        for number, name in enumerate(self.frame.columns):
            try:
                column = IdMatcher(self.frame.iloc[:, number])
            except DataError:
                continue
            known = column.codes >= 0
            if has_repeats(blocks[known] * len(column) + column.codes[known]):
                continue
            if labels is None:
                score = int(known.sum()) - len(column)  # actors recur from wave to wave
            else:
                score = int((column.find(labels) >= 0).sum())
            if score > most:
                best, most = name, score
        return best, most

    def refuse_row_numbers(self, reason: str, column: Any) -> NoReturn:
        advice = (
            "Pass actor= with the column of ids."
            if column is None
            else f"The ids seem to be in the column {quote(column)}: pass actor={quote(column)}."
        )
        raise DataError(
            f"{reason}, but the index of the data holds only row numbers. {advice} "
            "If the index does hold the ids, give it a name, as with data.rename_axis('id')."
        )

    def check_original_order(self, rows: Ints, what: str, numbered: bool) -> None:
        """Check that rows which are matched by position have not been reordered.

        A matrix that is `numbered` has row numbers of its own, which would contradict the data's.
        """
        index = self.frame.index
        if index.dtype.kind not in "iu":
            return
        numbers = index[rows[rows >= 0]]
        if numbers.is_monotonic_increasing or not numbers.is_unique:
            return
        if index.name is not None:
            if numbers.max() - numbers.min() + 1 == len(numbers):  # they once counted the rows
                _warn_of_sorted_rows(what, numbers, "data.reset_index() and actor=")
            return
        if numbered and index.min() == 0:
            raise DataError(
                f"{what} is labelled with row numbers, but those of the data are in another "
                f"order ({first_few(numbers, 3)}), as after sorting. Label it with the actors' "
                "ids, or pass .to_numpy() if its rows are in the data's present order."
            )
        if self.actor is not None or index.max() < _ROWS_FILTERED_OUT * len(index):
            _warn_of_sorted_rows(what, numbers, "data.reset_index(drop=True)")

    def warn_of_rival_ids(self, labels: pd.Index, blocks: Ints) -> None:
        """Warn if actors who are about to be looked up by row number may be meant by their ids."""
        if not self.may_be_row_numbers:
            return
        labels = labels.unique()
        column, matches = self.likely_id_column(labels, blocks)
        if matches and matches == len(labels) and not self._repeats_index(column):
            warn(
                f"The actors ({first_few(labels, 3)}) are looked up in the index of the data, "
                f"which holds only row numbers. If you mean their values of {quote(column)}, "
                f"build the model with actor={quote(column)}.",
                DataWarning,
            )

    def _repeats_index(self, column: Any) -> bool:
        return np.array_equal(self.matcher.find(self.frame[column]), self.matcher.codes)

    def require_ids(self, labels: pd.Index, what: str, blocks: Ints) -> None:
        """Refuse to match a network's labels against what may be row numbers."""
        if not self.may_be_row_numbers:
            return
        labels = labels.unique()
        column, matches = self.likely_id_column(labels, blocks)
        if self.has_ids:
            rival = column is not None and 2 * matches >= (self.matcher.find(labels) >= 0).sum()
            if not rival or self._repeats_index(column):
                return
        self.refuse_row_numbers(f"{what} names its actors ({first_few(labels, 3)})", column)


def _warn_of_sorted_rows(what: str, numbers: pd.Index, remedy: str) -> None:
    warn(
        f"{what} has no labels, so it is matched with the data by position, but their rows are out "
        f"of order ({first_few(numbers, 3)}), as after sorting. To be safe, label it with the "
        f"actors' ids. If it is in the data's present order, say so with {remedy}.",
        DataWarning,
    )


def _without_levels(index: pd.Index, names: tuple[Any, ...]) -> pd.Index:
    """Remove the levels that hold waves or blocks, and so not ids."""
    levels = [level for level, name in enumerate(index.names) if name in names]
    return pd.RangeIndex(len(index)) if len(levels) == index.nlevels else index.droplevel(levels)


def has_repeats(keys: Ints) -> bool:
    return len(pd.unique(keys)) < len(keys)


@dataclass(frozen=True, eq=False)
class Split:
    """A column that splits the rows: `wave` or `by`."""

    option: str  # "wave" or "by"
    column: Any
    matcher: IdMatcher  # its codes number the levels, for each row of the table
    order: list[int]  # the levels' codes, with waves in time and blocks as they are listed
    is_order_sure: bool


@dataclass(frozen=True, eq=False)
class Roster:
    """Where each row of the table ends up. All arrays but `kept` have an entry for each of them."""

    table: ActorTable
    kept: Ints  # the table's row for each row of the result
    blocks: Ints  # -1 for a row that was dropped
    needed: Ints  # the table's rows that are modelled, and so need their ties
    wave: Split | None = None
    by: Split | None = None
    forms: dict[str, str] = field(default_factory=dict)  # in which the networks came, by name

    @classmethod
    def whole(cls, table: ActorTable) -> "Roster":
        rows = np.arange(len(table))
        return cls(table, rows, np.zeros(len(table), dtype=np.int64), rows)

    @cached_property
    def targets(self) -> Ints:
        """Each table row's row in the result, or -1."""
        targets = np.full(len(self.table), -1, dtype=np.int64)
        targets[self.kept] = np.arange(len(self.kept))
        return targets

    @property
    def splits(self) -> tuple[Split, ...]:
        return tuple(split for split in (self.by, self.wave) if split is not None)

    @property
    def distinct_blocks(self) -> Ints:
        """Each row's block, with a block of its own for a row that was dropped."""
        return np.where(self.blocks < 0, -1 - np.arange(len(self.blocks)), self.blocks)

    def require_ids(self, labels: pd.Index, what: str) -> None:
        self.table.require_ids(labels, what, self.distinct_blocks)

"""Matching ids across tables that store them differently: 7, 7.0, "7" and " 7 " are one id."""

import datetime
import operator
import re
import unicodedata
from collections.abc import Hashable, Iterable
from decimal import Decimal
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.values import as_plain_list, factorize, is_absent, trim
from erpm.data.wording import plain
from erpm.runtime.arrays import Ints

UNKNOWN = -1
MISSING = -2
_SAMPLE = 1000  # values enough to tell whether a column holds ids

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,40}")
_PADDING = re.compile(r"(?<![0-9.])0+(?=[0-9])")
_DECIMAL = re.compile(r"[+-]?[0-9]{1,40}(\.[0-9]{0,40})?")


def id_key(value: Any) -> Hashable:
    """Return a key that is equal for all the ways of storing one id."""
    if isinstance(value, str):
        text = trim(value)
        return int(text) if _INTEGER.fullmatch(text) else unicodedata.normalize("NFC", text)
    if isinstance(value, tuple):
        return tuple(map(id_key, value))
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).isoformat(" ").removesuffix(" 00:00:00")
    return plain(value) if isinstance(value, Hashable) else repr(value)


def _loose_key(key: Hashable) -> Hashable:
    """Also equate "007" and "7.0" with 7, as reading a file may have done, and "p07" with "p7"."""
    if isinstance(key, str):
        return Decimal(key) if _DECIMAL.fullmatch(key) else _PADDING.sub("", key)
    return Decimal(repr(key)) if isinstance(key, float) else key


def unpadded_key(value: Any) -> Hashable:
    """Return a key that is equal for ids that differ only in leading zeros, or in a final ".0"."""
    key = id_key(value)
    return id_key(_PADDING.sub("", key).removesuffix(".0")) if isinstance(key, str) else key


def _are_plain(values: list[Any]) -> bool:
    """Tell quickly that distinct values are sure to be distinct ids, none of them empty."""
    kinds = set(map(type, values))
    if kinds != {str}:
        return kinds == {int}
    text = "\n".join(values)
    is_normal = text.isascii() or (trim(text) == text and unicodedata.is_normalized("NFC", text))
    return is_normal and all(values) and all(map(operator.eq, map(str.strip, values), values))


def as_labels(values: Iterable[Any]) -> pd.Index:
    """Return values as a flat Index, converting none of them."""
    if isinstance(values, pd.Index):
        return values.to_flat_index()
    if isinstance(values, pd.Series):
        return pd.Index(values, tupleize_cols=False)
    return pd.Index(list(values), dtype=object, tupleize_cols=False)


class IdMatcher:
    """The distinct ids of one column, against which other tables' ids are looked up.

    With `merge` off, values of the column itself stay apart even if they are one id.
    """

    def __init__(
        self, values: pd.Series | pd.Index, what: str = "The column of ids", *, merge: bool = True
    ) -> None:
        self.name = values.name
        codes, array = factorize(values, what)
        uniques = as_plain_list(array)
        self._integers = pd.Index(array) if array.dtype == np.int64 else None
        self.labels: list[Any] = uniques  # each distinct id as first written
        numbers: Any = np.arange(len(uniques))
        if self._integers is None and not _are_plain(uniques):
            self.labels, numbers = [], []
            seen: dict[Hashable, int] = {}
            for value in uniques:
                if is_absent(value):
                    numbers.append(MISSING)
                    continue
                numbers.append(seen.setdefault(id_key(value) if merge else value, len(seen)))
                if numbers[-1] == len(self.labels):
                    self.labels.append(value)
        self.codes: Ints = np.append(numbers, MISSING).astype(np.int64)[codes]

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def _spellings(self) -> dict[Hashable, int]:
        return dict(zip(self.labels, range(len(self.labels)), strict=True))

    @cached_property
    def _codes(self) -> dict[Hashable, int]:
        codes: dict[Hashable, int] = {}
        for code, value in enumerate(self.labels):
            codes.setdefault(value if type(value) is int else id_key(value), code)
        return codes

    @cached_property
    def _loose_codes(self) -> dict[Hashable, int]:
        codes: dict[Hashable, int] = {}
        for key, code in self._codes.items():
            loose = _loose_key(key)
            codes[loose] = UNKNOWN if loose in codes else code
        return codes

    def find_one(self, value: Any) -> int:
        """Return an id's code, or UNKNOWN, or MISSING for an empty one."""
        if value is None or is_absent(value):
            return MISSING
        if isinstance(value, str | int) and value in self._spellings:
            return self._spellings[value]
        key = value if type(value) is int else id_key(value)
        code = self._codes.get(key)
        return self._loose_codes.get(_loose_key(key), UNKNOWN) if code is None else code

    def find(self, values: pd.Series | pd.Index) -> Ints:
        """Return the code of each id, as `find_one` does."""
        codes, uniques = factorize(values, "A column of ids")
        if uniques.dtype == np.int64 and self._integers is not None:
            return np.append(self._integers.get_indexer(uniques), MISSING)[codes]
        # Most ids are spelt alike in both tables, and need no more than a look-up.
        ids = as_plain_list(uniques)
        found = np.fromiter(map(self._spellings.get, ids, repeat(UNKNOWN)), np.int64, len(ids))
        for place in np.flatnonzero(found == UNKNOWN).tolist():
            found[place] = self.find_one(ids[place])
        return np.append(found, MISSING)[codes]

    def share_found(self, values: pd.Series | pd.Index) -> float:
        """Return the share of known ids among some of these values, not counting empty ones."""
        found = self.find(as_labels(values)[:: max(len(values) // _SAMPLE, 1)])
        return int((found >= 0).sum()) / max(int((found != MISSING).sum()), 1)


def natural_key(value: object) -> tuple[tuple[int, Any], ...]:
    """Return a sort key under which "wave 2" comes before "wave 10"."""
    if isinstance(value, int | float):
        return ((0, value),)
    parts = re.split(r"([0-9]{1,40})", trim(str(value)).casefold())
    return tuple(
        (0, int(part)) if number % 2 else (1, part.strip())
        for number, part in enumerate(parts)
        if part
    )

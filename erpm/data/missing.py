"""The codes that `na_values` declares to stand for a missing value."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.frames import matching_names
from erpm.data.numbers import as_floats, native_numbers
from erpm.data.values import (
    distinct,
    to_number,
    trim,
)
from erpm.data.wording import closest, first_few, plain, quote
from erpm.errors import DataError
from erpm.runtime.arrays import Bools


@dataclass(frozen=True, eq=False)
class MissingCodes:
    """The option `na_values`. Where it says nothing of a variable, its codes are None."""

    everywhere: tuple[Any, ...] | None = None
    by_name: dict[Any, tuple[Any, ...]] = field(default_factory=dict)

    @classmethod
    def read(cls, option: Any) -> "MissingCodes":
        if option is None:
            return cls()
        if isinstance(option, Mapping):
            return cls(by_name={name: _listed(codes) for name, codes in option.items()})
        return cls(_listed(option))

    def of(self, name: Any) -> tuple[Any, ...] | None:
        named = self.named(name)
        return self.everywhere if named is None else named

    def named(self, name: Any) -> tuple[Any, ...] | None:
        """Return the codes that were given for this very name."""
        found = matching_names(name, self.by_name)
        return list(self.by_name.values())[found[0]] if found else None

    def require_known(self, names: Iterable[Any]) -> None:
        """Refuse a misspelt name, whose codes would otherwise be read as values."""
        names = list(names)
        for name in self.by_name:
            if not matching_names(name, names):
                guess = closest(str(name), names)
                advice = f"Did you mean {guess!r}?" if guess else f"Use {first_few(names, 12)}."
                raise DataError(
                    f"na_values names {quote(name)}, which is neither a column nor a network. "
                    f"{advice}"
                )

    def as_option(self) -> Any:
        """Return the option again, as a private copy in plain lists."""
        if self.everywhere is not None:
            return list(self.everywhere)
        return {name: list(codes) for name, codes in self.by_name.items()} or None


def _listed(codes: Any) -> tuple[Any, ...]:
    is_many = isinstance(codes, Iterable) and not isinstance(codes, str | bytes)
    listed = tuple(map(plain, codes if is_many else [codes]))
    for code in listed:
        if not pd.api.types.is_scalar(code):
            raise DataError(
                "na_values must be a list of codes, such as [-99, '.'], or a dict of such lists by "
                f"column or network, but it holds {quote(code)}."
            )
    return tuple(code for code in listed if not pd.isna(code))


def _numbers_among(codes: Iterable[Any]) -> list[float]:
    return [number for number in map(to_number, codes) if number is not None]


def is_code(values: np.ndarray, codes: Iterable[Any]) -> Bools:
    """Mark the numbers that are one of the codes."""
    found = np.zeros(values.shape, dtype=bool)
    for number in _numbers_among(codes):
        with np.errstate(over="ignore"):
            found |= values == (values.dtype.type(number) if values.dtype.kind == "f" else number)
    return found


def without_codes(column: pd.Series, codes: tuple[Any, ...] | None) -> pd.Series:
    """Return the column with gaps in place of the codes. -99, -99.0 and "-99" are one code."""
    if not codes or column.dtype.kind == "b":
        return column
    if column.dtype.kind in "iuf":
        numbers = native_numbers(column)
        gaps = is_code(numbers, codes)
        if not gaps.any():
            return column
        whole = numbers.dtype.kind != "f"  # as objects, long labels keep all their digits
        values = numbers.astype(object) if whole else as_floats(numbers)
        return pd.Series(values, column.index, name=column.name).mask(gaps)
    spellings = {trim(code) if isinstance(code, str) else code for code in codes}
    spellings.update(_numbers_among(codes))

    def is_declared(value: Any) -> bool:
        text = trim(value) if isinstance(value, str) else value
        return text in spellings or to_number(value) in spellings

    if isinstance(column.dtype, pd.CategoricalDtype):
        kept = column.cat.remove_categories(list(filter(is_declared, column.cat.categories)))
        is_number = is_labelled_number(column) and not words_among(kept.cat.categories)
        return pd.to_numeric(kept.astype(object)) if is_number else kept
    places, uniques = distinct(column)
    gaps = np.array([*map(is_declared, uniques), False])[places]
    return column.astype(object).mask(gaps) if gaps.any() else column


def words_among(categories: pd.Index) -> list[str]:
    return [category for category in categories if isinstance(category, str)]


def is_labelled_number(column: pd.Series) -> bool:
    """Recognise what pandas makes of a Stata number of which only some values have labels."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or column.cat.categories.dtype != object:
        return False
    categories = column.cat.categories
    numbers = sum(isinstance(category, Real) for category in categories)
    return numbers > 0 and len(words_among(categories)) == len(categories) - numbers > 0

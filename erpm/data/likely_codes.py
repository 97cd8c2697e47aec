"""Values that probably stand for a missing one, although `na_values` does not say so."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from erpm.data.missing import is_labelled_number, without_codes, words_among
from erpm.data.numbers import R_INTEGER_NA, as_floats, native_numbers
from erpm.data.values import (
    MISSING_MARKS,
    STATA_ADVICE,
    distinct,
    is_long_text,
    is_spreadsheet_error,
    looks_numeric,
    to_number,
    trim,
)
from erpm.data.wording import counted, first_few, quote
from erpm.errors import DataWarning, warn
from erpm.runtime.arrays import Floats

Use = Literal["any", "levels", "groups"]  # how a column is known to be read

# What surveys write for "refused" and "don't know": 999, 9998, 777, -99 and the like.
_LONG_CODES = [
    int(digit * (length - 1) + last)
    for length in range(2, 10)
    for digit, last in ("99", "98", "97", "88", "77", "66")
]
_DECIMAL_CODES = [99.9, 99.99, 999.9, 999.99, 9999.9]
_SIGNED_CODES = [sign * code for code in _LONG_CODES + _DECIMAL_CODES for sign in (1, -1)]
_CODES = np.array([-1, -7, -8, -9, R_INTEGER_NA, *_SIGNED_CODES])
# Ordinary numbers too, so suspected only beside another code, or far above a short scale.
_WEAK_CODES, _SHORT_SCALE = (66, 77, 88, 97, 98), 12
_SMALL_NEGATIVES = (-2, -3, -4, -5, -6)  # suspected only below numbers beyond a short scale
_SIENA_CODES = (9, 10, 11)  # among zeros and ones: missing, structural zero, structural one
_NUMBERED_NAME = "[A-Za-z][A-Za-z _-]*[0-9]+"
_LONGEST_MARK = 16  # characters, with room for stray spaces
_MANY_VALUES = 10  # enough distinct values for the gaps between them to mean something
_WIDE_GAP, _WIDE_GAP_RATIO = 20, 5  # for a code that recurs: in units, and in the next widest gap


def warn_of_numbers_as_levels(column: pd.Series, what: str) -> None:
    """Warn, for a term that takes numbers or levels, of numbers that Stata's labels made levels."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or not column.cat.ordered:
        return
    if column.cat.categories.dtype.kind in "iuf" and len(column.cat.categories) > 2:
        warn(
            f"{what} is an ordered categorical of numbers, so each number is read as a level. "
            f"{STATA_ADVICE} To say which you mean, use .astype(float) or C().",
            DataWarning,
        )


def _outlying_codes(numbers: Floats) -> list[float]:
    """Find the codes that stand apart from all the other numbers."""
    numbers = numbers[np.isfinite(numbers)]
    codes = _CODES
    if numbers[numbers >= 0].min(initial=np.inf) > _SHORT_SCALE:
        codes = np.append(codes, _SMALL_NEGATIVES)
    if not len(numbers) or not np.isin([numbers.min(), numbers.max()], codes).any():
        return []
    values, counts = np.unique(numbers, return_counts=True)
    is_candidate = np.isin(values, codes)
    others = values[~is_candidate]
    if not len(others):
        return []
    found = [
        float(code)
        for code, count in zip(values[is_candidate], counts[is_candidate], strict=True)
        if _stands_apart(code, count, others)
    ]
    is_short = np.isin(others, np.arange(_SHORT_SCALE)).all() and counts.sum() > len(values)
    return found if is_short or set(found) - set(_WEAK_CODES) else []


def _stands_apart(code: float, count: int, others: Floats) -> bool:
    low, high = others[0], others[-1]
    if code == -1:  # also a value of contrasts and scales, but then beside 0 or a lone 1
        return bool(low >= 1 and len(others) > 2)
    if code < 0 <= low:
        return True
    gap = max(code - high, low - code if code < 0 else 0)
    if gap > high - low and gap > abs(code) / 2:
        return True
    recurs = count > 1 and len(others) >= _MANY_VALUES
    return bool(recurs and gap >= _WIDE_GAP and gap > _WIDE_GAP_RATIO * np.diff(others).max())


def likely_codes(column: pd.Series) -> list[Any]:
    """Return the values of a column that probably stand for a missing one."""
    if column.dtype.kind in "iuf":
        return _outlying_codes(as_floats(native_numbers(column)))
    if column.dtype.kind in "bmM":
        return []
    if is_long_text(column):  # one of the names such as "team 7" stands for them all
        is_name = column.str.fullmatch(_NUMBERED_NAME, na=False).to_numpy(dtype=bool)
        column = column[~is_name | (np.cumsum(is_name) == 1)]
    places, values = distinct(column)
    marks = [
        value
        for value in values
        if isinstance(value, str) and len(value) <= _LONGEST_MARK and _is_mark(value, values)
    ]
    # A number never starts with a letter, which spares most labels the full test.
    parsed = [None if str(value)[:1].isalpha() else to_number(value) for value in values]
    numbers = np.array([*parsed, None], dtype=np.float64)
    outlying = _outlying_codes(numbers[places])
    present = numbers[np.isfinite(numbers)]
    if len(present) < len(values) - len(marks) and np.isin(present, _CODES).all():
        outlying = [code for code in present if code not in _WEAK_CODES]  # among words
    return marks + [values[place] for place in np.flatnonzero(np.isin(numbers, outlying))]


def _codes_for_no_group(column: pd.Series) -> list[Any]:
    """Find "none", and the -1 of pandas' category codes and of clustering methods."""
    if column.dtype.kind in "if":
        numbers = native_numbers(column)
        counts_up = (numbers > 1).any() or ((numbers == 0).any() and (numbers == 1).any())
        return [-1] if counts_up and (numbers == -1).any() and not (numbers < -1).any() else []
    words = ["none", "None", "NONE"] if column.dtype.kind in "OU" else []
    return [word for word in words if (column == word).any()]


def _nine_beyond_scale(column: pd.Series) -> list[Any]:
    """Find a 9 that recurs beside a full scale such as 1 and 2, or 1 to 5. Counts thin out."""
    if column.dtype.kind not in "iuf" or pd.isna(top := column.max()) or top != 9:
        return []
    counts = column.value_counts().sort_index()
    scale = counts.index[:-1].tolist()
    is_full = any(scale == list(range(low, high + 1)) for low in (0, 1) for high in range(1, 6))
    return [9] if is_full and len(scale) > 1 and counts.iloc[-1] > 1 else []


def _is_mark(value: str, values: list[Any]) -> bool:
    text = trim(value).casefold()
    if text not in MISSING_MARKS and not is_spreadsheet_error(text):
        return False
    if text in ("-", "--"):
        return "+" not in values  # a sign or a rating
    if text == "na":  # Namibia, or North America
        return not all(isinstance(other, str) and other.isupper() for other in values[:100])
    return text != "none"  # an answer, as to a question on religion


def _option_text(name: Any, codes: Iterable[Any] = ()) -> str:
    listed = f"[{', '.join(map(quote, codes))}]"
    return f"na_values={listed}" if name is None else f"na_values={{{quote(name)}: {listed}}}"


def warn_of_codes(
    column: pd.Series, what: str, name: Any, handled: Iterable[Any] = (), *, use: Use = "levels"
) -> None:
    """Warn of likely codes, except for those that the user's own expression has `handled`.

    For "any" `use`, a word among numbers is left to the error that reading it as numbers raises.
    """
    handled = set(handled)
    if is_labelled_number(column):
        words = [word for word in words_among(column.cat.categories) if word not in handled]
        if words:
            warn(
                f"{what} is a categorical of numbers and of words ({first_few(words)}), so each "
                f"number is read as a level. {STATA_ADVICE} If the words mark missing values, "
                f"pass {_option_text(name, words)}; if they are levels, {_option_text(name)}.",
                DataWarning,
            )
        return
    codes = [code for code in likely_codes(column) if code not in handled]
    if not codes and use != "levels":
        others = _codes_for_no_group(column) if use == "groups" else _nine_beyond_scale(column)
        codes = [code for code in others if code not in handled]
    has_words = None in map(to_number, codes)
    if not codes or (has_words and use == "any" and looks_numeric(column)):
        return
    rows = int(without_codes(column, tuple(codes)).isna().sum() - column.isna().sum())
    errors = list(filter(is_spreadsheet_error, codes))
    cause = f" {quote(errors[0])} is a spreadsheet error." if errors else ""
    warn(
        f"{what} has {first_few(codes)} in {counted(rows, 'row')}, which is read like any other "
        f"value.{cause} If that marks a missing value, pass {_option_text(name, codes)}. If it is "
        f"a real value, pass {_option_text(name)}.",
        DataWarning,
    )


def warn_of_weight_codes(
    weights: Floats, what: str, name: Any, handled: Iterable[Any] = ()
) -> None:
    """Warn of likely codes among a network's weights, which need not include its zeros."""
    extremes = [weights.min(initial=0), weights.max(initial=0)]
    if not np.isin(extremes, [*_CODES, *_SIENA_CODES]).any():
        return
    values = set(np.unique(weights).tolist()) - {0}
    coded = sorted(values.intersection(_SIENA_CODES) - set(handled))
    if coded and 1 in values and values <= {1, *_SIENA_CODES}:
        warn(
            f"{what} has {first_few(coded)} among its zeros and ones, which is read as a weight. "
            "RSiena writes 10 for an impossible tie and 11 for a certain one, and 9 is often a "
            "missing one: recode those as 0 or 1. If it is a real weight, pass "
            f"{_option_text(name)}.",
            DataWarning,
        )
        return
    # -1 is the weight of a negative tie.
    codes = [code for code in _outlying_codes(np.r_[weights, 0]) if code not in {-1, *handled}]
    if codes and values - set(codes):
        warn(
            f"{what} has {first_few(codes)}, which is read like any other weight. If that marks a "
            "missing value, replace it, with 0 for no tie. If it is a real weight, pass "
            f"{_option_text(name)}.",
            DataWarning,
        )

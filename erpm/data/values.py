"""One column, read as numbers, as levels or as group labels.

Text is examined once for each distinct value, so long columns stay fast. `what` names the column
in messages, as in ``"'age'"``, and `ids` names its rows.
"""

import math
import re
import string
import unicodedata
from collections.abc import Iterator, Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.numbers import as_floats, native_numbers
from erpm.data.wording import counted, first_few, plain, plural, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Bools, Floats, Ints

_Names = Any  # something that gives an actor's id for a row number, or None

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_PUNCTUATED_NUMBER = re.compile(r"[+-]?\d[\d.,' ]*")
_MANY_ROWS = 1000  # below this, Python is quicker than the overhead of pandas
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))
MISSING_MARKS = frozenset(
    {"na", "n/a", "n.a.", "n.a", "nan", "<na>", "nat", "null", "(null)", "\\n", "none"}
    | {"missing", "(missing)", "(blank)", "unknown", "refused", "don't know", "no answer"}
    | {".", "..", "...", "-", "--", "---", "\u2013", "\u2014", "?", "??", "???"}
    | {f".{letter}" for letter in string.ascii_lowercase}  # Stata's and SAS's
)
# "#DIV/0!", "#NAME?" and "#N/A", in any language
_SPREADSHEET_ERROR = re.compile(r"#(n/[ad]|nv|[¡¿]?[^\W\d]+(/0)?[!?])", re.IGNORECASE)
_TRUTH_WORDS = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}
STATA_ADVICE = (
    "If it is a labelled number from Stata or SPSS, read the file with convert_categoricals=False."
)
MEMBERS_ADVICE = "If it lists the members of each group, convert it with erpm.labels()."


def as_series(values: Any, what: str) -> pd.Series:
    """Return any one-dimensional collection as a Series."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(values), np.array(None), values.data)
    elif type(values).__module__.startswith("pyarrow") and hasattr(values, "to_pandas"):
        values = values.to_pandas()
    elif not isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        values = values.to_numpy() if hasattr(values, "to_numpy") else values
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    is_vector = hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1
    if not is_vector or isinstance(values, str | bytes | Mapping | Set | type):
        shape = getattr(values, "shape", None)
        found = f"an array of shape {shape}" if shape else f"a {type(values).__name__}"
        may_be_groups = shape or isinstance(values, Mapping | Set | Iterator)
        advice = f" {MEMBERS_ADVICE}" if may_be_groups else ""
        raise DataError(f"{what} must have one value for each actor, but is {found}.{advice}")
    if isinstance(values, np.ndarray) and values.dtype == np.float16:
        values = as_floats(values)
    return pd.Series(values.to_flat_index() if isinstance(values, pd.MultiIndex) else values)


def trim(text: str) -> str:
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def factorize(values: pd.Series | pd.Index, what: str = "A column") -> tuple[Ints, Any]:
    """Return codes, with -1 for nulls, and an array of the distinct values as they appear."""
    # Plain arrays spare pandas' overhead, which is most of the cost for a small model.
    is_short_text = isinstance(values.dtype, pd.StringDtype) and len(values) < _MANY_ROWS
    is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufO"
    try:
        return pd.factorize(values.to_numpy() if is_plain or is_short_text else values)
    except (TypeError, NotImplementedError) as error:
        raise DataError(
            f"{what} holds lists or other collections, but needs one plain value in each row. "
            f"{MEMBERS_ADVICE}"
        ) from error


def as_plain_list(values: Any) -> list[Any]:
    """Return an array's values as the Python values that users would type."""
    found = values.tolist()
    if values.dtype == object and pd.api.types.infer_dtype(values) != "string":
        return [plain(value) for value in found]
    return found


def distinct(values: pd.Series | pd.Index, what: str = "A column") -> tuple[Ints, list[Any]]:
    """Return what `factorize` does, with the distinct values in a list."""
    codes, uniques = factorize(values, what)
    return codes, as_plain_list(uniques)


def is_long_text(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.StringDtype) and len(values) > _MANY_ROWS


def _is_native_number(values: pd.Series) -> bool:
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"


def is_blank(values: pd.Series) -> Bools:
    """Mark nulls and text with nothing in it."""
    if _is_native_number(values):
        return np.isnan(values.to_numpy())
    if not is_long_text(values):
        return _are_blank(values.to_numpy(dtype=object))
    # Two comparisons rule out all text that starts with a printable ASCII character.
    blank = ~((values >= "!") & (values < "\x7f")).to_numpy(dtype=bool, na_value=False)
    blank[blank] = _are_blank(values[blank].to_numpy(dtype=object))
    return blank


def _are_blank(texts: np.ndarray) -> Bools:
    blank = [isinstance(text, str) and not trim(text) for text in texts]
    return pd.isna(texts) | np.array(blank, dtype=bool)


def is_absent(value: object) -> bool:
    """Tell whether a value that is not null is missing all the same."""
    if isinstance(value, str):
        return not trim(value)
    return isinstance(value, float | Decimal) and not math.isfinite(value)


def is_missing(values: pd.Series, what: str = "A column") -> Bools:
    """Mark NaN, None, NA, NaT, empty text and infinity."""
    if _is_native_number(values):
        return ~np.isfinite(values.to_numpy())
    if is_long_text(values):
        return is_blank(values)
    codes, uniques = distinct(values, what)
    return np.array([*map(is_absent, uniques), True])[codes]


def describe_missing(missing: Bools, what: str, ids: _Names) -> str:
    rows = np.flatnonzero(missing)
    noun, names = "row", pd.Index(rows)
    if ids is not None and not as_series(pd.Index(ids)[rows], what).isna().any():
        noun, names = "actor", pd.Index(ids)[rows].unique()
    return (
        f"{what} is missing, empty or infinite in {counted(len(rows), 'row')} "
        f"({plural(len(names), noun)} {first_few(names)})"
    )


def refuse_missing(missing: Bools, what: str, ids: _Names = None) -> None:
    if missing.any():
        raise DataError(
            f"{describe_missing(missing, what, ids)}. Fill in the values or remove the rows."
        )


def to_number(value: object) -> float | None:
    """Return one value as a float: NaN if it is absent, None if it is not a number."""
    if isinstance(value, str):
        text = trim(value).replace("\u2212", "-").replace("\uff0e", ".")
        return float(text) if NUMBER.fullmatch(text) else None if text else math.nan
    if isinstance(value, Real | Decimal):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    return None


def is_spreadsheet_error(value: object) -> bool:
    return isinstance(value, str) and bool(_SPREADSHEET_ERROR.fullmatch(trim(value)))


def _why_not_a_number(value: object) -> str:
    if isinstance(value, str):
        text = unicodedata.normalize("NFKC", trim(value))
        if is_spreadsheet_error(text):
            return (
                "That is a spreadsheet error: mend the cell's formula, or declare it a missing "
                f"value with na_values=[{quote(value)}]."
            )
        if text.casefold() in MISSING_MARKS:
            return f"It probably marks a missing value: declare it with na_values=[{quote(value)}]."
        if _PUNCTUATED_NUMBER.fullmatch(text):
            return (
                "It probably has a decimal comma or a thousands separator: "
                "read the file with decimal=',' or thousands=."
            )
        if any(character.isdigit() for character in text):
            return "Remove any unit or symbol from the values."
        return "Recode the values as numbers, or use a term for categories, such as same()."
    if hasattr(value, "year") or hasattr(value, "total_seconds"):
        return "Convert dates and durations to a unit first, as with .dt.year or .dt.days."
    return "Recode the values as numbers."


def _to_weight(value: object) -> float | None:
    number = to_number(value)
    return _TRUTH_WORDS.get(trim(str(value)).casefold()) if number is None else number


def parse_numbers(
    values: pd.Series, what: str, ids: _Names = None, *, yes_or_no: bool = False
) -> Floats:
    """Return a new array of floats, in which missing values are not finite.

    With `yes_or_no`, those words and "true" and "false" are read as 1 and 0.
    """
    if values.dtype.kind in "biuf":
        return as_floats(native_numbers(values))
    codes, uniques = distinct(values, what)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.categories.dtype.kind == "f":
        uniques = as_floats(
            np.array(uniques, dtype=values.cat.categories.to_numpy().dtype)
        ).tolist()
    numbers = list(map(_to_weight if yes_or_no else to_number, uniques))
    if None in numbers:
        code = numbers.index(None)
        cause = _why_not_a_number(uniques[code])
        if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
            cause += f" {STATA_ADVICE}"
        row = int(np.argmax(codes == code))
        place = f"row {row}" if ids is None else f"actor {quote(ids[row])}"
        raise DataError(
            f"{what} must hold numbers, but has {quote(uniques[code])} for {place}. {cause}"
        )
    return np.array([*numbers, math.nan], dtype=np.float64)[codes]


def read_numbers(values: Any, what: str, ids: _Names = None) -> Floats:
    """Read a column as finite floats. Numbers stored as text count as numbers."""
    numbers = parse_numbers(as_series(values, what), what, ids)
    refuse_missing(~np.isfinite(numbers), what, ids)
    return numbers


def looks_numeric(values: pd.Series) -> bool:
    """Tell numbers from categories, where a term takes either.

    Text that is mostly numbers counts as numbers, so that a stray "n/a" is reported instead of
    turning ages into levels.
    """
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind == "b":
        return False
    if values.dtype.kind in "iufmM":
        return True
    present = [value for value in distinct(values)[1] if not is_absent(value)]
    present = [
        value
        for value in present
        if trim(str(value)).casefold() not in MISSING_MARKS and not is_spreadsheet_error(value)
    ]
    numeric = sum(
        not isinstance(value, bool)
        and (to_number(value) is not None or bool(_PUNCTUATED_NUMBER.fullmatch(trim(str(value)))))
        for value in present
    )
    return 2 * numeric > len(present)


def read_codes(
    series: pd.Series, what: str, ids: _Names = None, scopes: Ints | None = None
) -> tuple[Ints, list[Any]]:
    """Read a column that has no gaps as codes and distinct values, in order of appearance.

    Values that look alike stay apart, with a warning if they occur in the same one of the `scopes`.
    """
    codes, uniques = distinct(series, what)
    if _is_native_number(series) or is_long_text(series):
        refuse_missing(is_missing(series), what, ids)
    else:
        refuse_missing(np.array([*map(is_absent, uniques), True])[codes], what, ids)
    if series.dtype.kind not in "biuf":
        warn_of_lookalikes(codes, uniques, what, scopes)
    return codes, uniques


def read_levels(
    values: Any, what: str, ids: _Names = None, *, scopes: Ints | None = None
) -> tuple[Ints, tuple[Any, ...]]:
    """Read a column as `read_codes` does, but as int32 codes of levels that are in order.

    Levels keep the order of a categorical, and are sorted otherwise.
    """
    series = as_series(values, what)
    codes, uniques = read_codes(series, what, ids, scopes)
    order = _level_order(series, codes, uniques)
    return np.argsort(order).astype(np.int32)[codes], tuple(uniques[code] for code in order)


def _level_order(series: pd.Series, codes: Ints, uniques: list[Any]) -> list[int]:
    keys = uniques
    if isinstance(series.dtype, pd.CategoricalDtype):
        ranks = np.empty(len(uniques), dtype=np.int64)
        ranks[codes] = series.cat.codes.to_numpy()
        keys = ranks.tolist()
    try:
        return sorted(range(len(keys)), key=keys.__getitem__)
    except TypeError:
        return sorted(range(len(keys)), key=lambda code: (str(keys[code]), repr(keys[code])))


def appearance(value: object) -> str:
    """Return what is left of a label without its case, spaces, final stop and Unicode form."""
    if not isinstance(value, str):
        return quote(value) if isinstance(value, float) else str(value)
    text = value if value.isascii() else unicodedata.normalize("NFKC", trim(value))
    text = "".join(text.casefold().split())
    return text.removesuffix(".") if text[-2:-1].isalpha() else text


def warn_of_lookalikes(codes: Ints, uniques: list[Any], what: str, scopes: Ints | None) -> None:
    looks, kinds = pd.factorize(np.array(list(map(appearance, uniques)), dtype=object))
    if len(kinds) == len(uniques):
        return
    used = pd.DataFrame({"scope": 0 if scopes is None else scopes, "look": looks[codes]})
    used = used.assign(code=codes).drop_duplicates()
    clashes = used[used.duplicated(["scope", "look"], keep=False)].sort_values(["scope", "look"])
    if len(clashes):
        first, second = (uniques[code] for code in clashes["code"].iloc[:2])
        prints_alike = len({unicodedata.normalize("NFC", str(v)) for v in (first, second)}) == 1
        escaped = (
            f" ({first!a} and {second!a})" if prints_alike and not str(first).isascii() else ""
        )
        warn(
            f"{what} has both {quote(first)} and {quote(second)}{escaped}, which differ only in "
            "case, spaces, a final stop, type or Unicode form. They are kept apart: if they mean "
            "the same, spell them alike.",
            DataWarning,
        )


def first_appearance(codes: Ints) -> Ints:
    """Renumber codes from 0 in their order of appearance."""
    return pd.factorize(codes)[0].astype(np.int32)


def check_not_members(labels: pd.Series, what: str) -> None:
    """Notice groups of members where a label for each actor belongs.

    As a label, the set of a group's members would come once for each of them.
    """
    if labels.dtype != object or not all(isinstance(one, Set | tuple) for one in labels):
        return
    members = [member for group in labels for member in group]
    if len(members) == len(labels) or len(set(map(repr, members))) < len(members):
        return
    message = f"{what} must have one label for each actor, but has {quote(labels.iloc[0])}."
    if not isinstance(labels.iloc[0], tuple):
        raise DataError(f"{message} {MEMBERS_ADVICE}")
    warn(f"{message} Each tuple is read as one actor's label. {MEMBERS_ADVICE}", DataWarning)


def as_label_series(labels: Any, what: str) -> pd.Series:
    series = as_series(labels, what)
    check_not_members(series, what)
    if series.dtype == object and len(series) and isinstance(series.iloc[0], list | np.ndarray):
        distinct(series, what)  # which refuses lists, before their number is found to be wrong
    return series


def read_labels(labels: Any, what: str = "labels") -> Ints:
    """Read group labels of any type as int32 codes, numbered from 0 in order of appearance."""
    return read_codes(as_label_series(labels, what), what)[0].astype(np.int32)

"""The order in time of the values of a wave column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise, product
from typing import Any

import pandas as pd

from erpm.data.cycles import order_in_cycle, starts_again
from erpm.data.ids import natural_key
from erpm.data.values import to_number, trim
from erpm.data.wording import first_few, quote
from erpm.errors import DataError

ORDER_ADVICE = (
    "Use numbers that keep rising, dates (pandas.to_datetime with format=), or an ordered "
    "categorical (pandas.Categorical with ordered=True)."
)
_DATES = [
    *(
        f"{first} {second} {year}".strip()
        for month, year in product(("%m", "%b", "%B"), ("%Y", "%y", ""))
        for first, second in (("%d", month), (month, "%d"))
    ),
    *(f"{year} {month} %d" for month, year in product(("%m", "%b", "%B"), ("%Y", "%y"))),
    *("%m %Y", "%b %Y", "%B %Y", "%b %y", "%B %y", "%Y %b", "%Y %B", "%b", "%B"),
]
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_FORMATS = [*(date + time for time in _TIMES for date in _DATES), *map(str.strip, _TIMES[1:])]
_SEPARATORS = re.compile(r"[\s/.,-]+")
_DIGITS = re.compile(r"[0-9]{1,40}")
_CYCLES = {  # the words for parts of a year, and how many a year has
    53: re.compile(r"(iso|cal(endar)?)?(weeks?|wk|w|[ck]w)"),
    12: re.compile(r"months?|mo?"),
    4: re.compile(r"quarters?|qtr|q"),
}
_MONTH_DOT_YEAR = re.compile(r"(0?[1-9]|1[0-2])\.(19|20)\d\d")  # which also reads as a number
_STATA_DATE = re.compile(r"(\d\d?)([a-z]{3})(\d{4})", re.IGNORECASE)
_YEARS = range(1801, 2200)
_LAST_OF_YEAR = (12, 52, 53)  # before a 1, these suggest months or weeks under any name


@dataclass(frozen=True)
class WaveOrder:
    """The distinct waves in order, and how sure that order is."""

    order: list[int]
    is_known: bool = True  # False for words such as "pre" and "post", sorted only as text
    is_doubtful: bool = False  # the waves may run over a new year


def order_waves(column: pd.Series, waves: list[Any], what: str) -> WaveOrder:
    """Sort the distinct waves, which are given as they first appear."""
    ranks = category_ranks(column, waves)
    if ranks is not None or len(waves) < 2:
        return WaveOrder(_argsort(ranks or range(len(waves))))
    numbers: list[Any] = [to_number(wave) for wave in waves]
    texts = [trim(wave) for wave in waves if isinstance(wave, str)]
    keys: Sequence[Any]
    found: WaveOrder | None
    are_months = len(texts) == len(waves) and all(map(_MONTH_DOT_YEAR.fullmatch, texts))
    if None not in numbers and not are_months:
        keys, found = numbers, _order_of_counts(numbers, str(column.name))
        found = WaveOrder(_argsort(keys), is_doubtful=found.is_doubtful)  # numbers only rise
    elif len(texts) < len(waves):
        keys, found = waves, None
    elif (reading := _read_dates(texts, what) or _read_numbered(texts)) is not None:
        keys, found = reading
    else:
        return WaveOrder(_argsort([natural_key(wave) for wave in waves]), is_known=False)
    try:
        order = _argsort(keys)
    except TypeError:
        raise DataError(
            f"{what} mixes values of different kinds ({first_few(waves)}). {ORDER_ADVICE}"
        ) from None
    for earlier, later in pairwise(order):
        if keys[earlier] == keys[later]:
            raise DataError(
                f"{what} has both {quote(waves[earlier])} and {quote(waves[later])}, which seem "
                "to be one wave. Spell them alike."
            )
    return found or WaveOrder(order)


def category_ranks(column: pd.Series, values: list[Any]) -> list[int] | None:
    """Return the values' places among a categorical's levels, if the user chose their order."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    categories = column.cat.categories
    if not column.cat.ordered and categories.is_monotonic_increasing:
        return None
    places = {category: place for place, category in enumerate(categories.tolist())}
    return [places[value] for value in values]


def _argsort(keys: Sequence[Any]) -> list[int]:
    return sorted(range(len(keys)), key=keys.__getitem__)


_Reading = tuple[Sequence[Any], WaveOrder | None]  # sort keys, and any order that goes beyond them


def _parsed(texts: list[str], form: str) -> list[datetime] | None:
    # A leap year stands in for a missing one, so that 29 February is a date.
    year = ("", "") if "%y" in form.lower() else (" 2000", " %Y")
    try:
        return [datetime.strptime(text + year[0], form + year[1]) for text in texts]
    except ValueError:
        return None


def _read_dates(texts: list[str], what: str) -> _Reading | None:
    try:
        return [datetime.fromisoformat(text) for text in texts], None
    except ValueError:
        pass
    spaced = [_SEPARATORS.sub(" ", _STATA_DATE.sub(r"\1 \2 \3", text)) for text in texts]
    spaced = [re.sub(r"(?i)\bsept\b", "Sep", text) for text in spaced]
    readings = {form: dates for form in _FORMATS if (dates := _parsed(spaced, form))}
    if len({tuple(_argsort(dates)) for dates in readings.values()}) > 1:
        months = readings.get("%b %y") or readings.get("%B %y")  # "Nov-23", as Excel writes it
        if months and _may_be_years([date.year for date in months], _argsort(months)):
            return months, WaveOrder(_argsort(months), is_doubtful=True)
        raise DataError(
            f"{what} holds dates as text ({first_few(texts, 3)}), whose order is ambiguous: it "
            f"depends on which part is the day. {ORDER_ADVICE}"
        )
    months = _parsed(spaced, "%m %y")
    if not readings:
        is_padded = all(re.fullmatch(r"\d\d?/\d\d", text) for text in texts)
        return (months, None) if months and is_padded else None
    dates = next(iter(readings.values()))
    if any("%Y" in form or ("%y" in form and "%d" in form) for form in readings):
        return dates, None
    is_time = not any(code in form for form in readings for code in ("%m", "%b", "%B"))
    span = 1 if is_time else 366
    places = [(date - datetime(2000, 1, 1)).total_seconds() / 86400 / span for date in dates]
    order, is_doubtful = order_in_cycle(places, is_date=not is_time)
    if months and _argsort(months) != order:  # "06/23" is a day in June, or June 2023
        is_doubtful |= _may_be_years([date.year for date in months], _argsort(months))
    return dates, WaveOrder(order, is_doubtful=is_doubtful)


def _may_be_years(numbers: list[int], order: list[int]) -> bool:
    """Tell whether numbers follow on like years, or put the waves in the order of the rows."""
    return max(numbers) - min(numbers) < len(set(numbers)) or order == sorted(order)


def _cycle_length(word: str) -> int | None:
    word = re.sub(r"[\W\d_]", "", word.casefold())
    return next((length for length, words in _CYCLES.items() if words.fullmatch(word)), None)


def _order_of_counts(numbers: list[float], word: str) -> WaveOrder:
    """Order single numbers, which may be the weeks, months or quarters of a year."""
    length: float | None = _cycle_length(word)
    if length is None and max(numbers) in _LAST_OF_YEAR and min(numbers) == 1 != numbers[0]:
        start = _argsort(numbers).index(0)
        is_rotated = numbers == sorted(numbers)[start:] + sorted(numbers)[:start]
        length = max(numbers) if is_rotated else None
    if length is None or not 1 <= min(numbers) <= max(numbers) <= length:
        is_doubtful = min(numbers) not in _YEARS and starts_again(numbers)
        return WaveOrder(_argsort(numbers), is_doubtful=is_doubtful)
    length = 52 if length == 53 and max(numbers) < 53 else length
    order, is_doubtful = order_in_cycle([(n - 1) / length for n in numbers], is_date=False)
    return WaveOrder(order, is_doubtful=is_doubtful)


def _read_numbered(texts: list[str]) -> _Reading | None:
    """Order text such as "wave 2" or "2020 Q3" by its numbers, and single letters as such."""
    folded = [text.casefold() for text in texts]
    shapes = {re.sub(r"[\s_]", "", _DIGITS.sub("0", text)) for text in folded}
    if len(shapes) > 1:
        lettered = all(re.fullmatch(r"(.*[\s_])?[a-h]", text) for text in folded)
        return (folded, None) if lettered and len({text[:-1] for text in folded}) == 1 else None
    numbers = [[int(digits) for digits in _DIGITS.findall(text)] for text in folded]
    if all(len(row) > 1 and row[0] < 1000 and row[-1] in _YEARS for row in numbers):
        return ([[row[-1], *row] for row in numbers], None) if len(numbers[0]) == 2 else None
    (shape,) = shapes
    if not numbers[0]:
        return numbers, None
    if len(numbers[0]) == 1:
        return numbers, _order_of_counts([row[0] for row in numbers], shape)
    if len(numbers[0]) == 2 and all(row[0] <= 53 and 10 <= row[1] < 100 for row in numbers):
        return numbers, _order_with_short_years(numbers, shape)
    firsts = [row[0] for row in numbers]
    if len(set(firsts)) == len(firsts) and max(firsts) < 100:  # as in "98/99", "99/00", "00/01"
        return numbers, WaveOrder(_argsort(numbers), is_doubtful=starts_again(firsts))
    return numbers, None


def _order_with_short_years(numbers: list[list[int]], shape: str) -> WaveOrder:
    """Order text such as "Q4 23", whose second number may be a year."""
    order, by_year = _argsort(numbers), _argsort([row[::-1] for row in numbers])
    length = _cycle_length(shape)
    # "23W51" starts with its year, which its size shows only for quarters and months.
    if length is None or (length == 53 and shape.startswith("0")):
        return WaveOrder(order)
    if order == by_year or max(row[0] for row in numbers) > length:
        return WaveOrder(order)
    if length == 4:
        return WaveOrder(by_year)
    years = [row[1] for row in numbers]
    return WaveOrder(order, is_doubtful=_may_be_years(years, by_year))

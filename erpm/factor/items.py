"""The table of items: read, checked, centred and reduced to its cross-products."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.frames import (
    as_frame,
    empty_rows,
    is_unnamed_integers,
    matching_names,
    tidy_name,
)
from erpm.data.spreadsheets import describe_columns
from erpm.data.values import is_missing, read_numbers, to_number
from erpm.data.wording import counted, first_few, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Floats

_ID_NAME = re.compile(r"(?i:(.*[\W_])?id|index|unnamed: \d+)|.*[a-z](Id|ID)")
_FEWEST_SERIAL_NUMBERS = 12  # a shorter run of whole numbers could be answers
_WIDEST_SCALE_RATIO = 10.0
_SUITABLE_DEVIATIONS = (0.5, 5.0)
_COMPUTABLE_DEVIATIONS = (1e-50, 1e50)


@dataclass(frozen=True)
class Items:
    """Observations by items, as fitted: `values` is the data less `means`, over `units`."""

    values: Floats
    index: pd.Index
    names: pd.Index
    means: Floats
    units: Floats
    rows: Floats  # at most one for each item, with the same cross-products as the values
    deviations: Floats  # the standard deviations of the values

    @property
    def nobs(self) -> int:
        return len(self.values)

    @cached_property
    def _components(self) -> tuple[Floats, Floats]:
        """The sums of squares and the axes of the standardised items' principal components."""
        _, lengths, axes = np.linalg.svd(self.rows / self.deviations, full_matrices=False)
        return lengths**2, axes

    @property
    def clear_components(self) -> int:
        """The number of principal components that independent items would not reach."""
        edge = (np.sqrt(self.nobs) + np.sqrt(len(self.names))) ** 2
        return int(np.sum(self._components[0] > edge))

    @cached_property
    def rough_fit(self) -> tuple[Floats, float]:
        """Loadings on the components that stand out from what they leave, and its mean variance."""
        (squares, axes), count = self._components, 0
        nitems, edge = len(self.names), (np.sqrt(self.nobs) + np.sqrt(len(self.names))) ** 2
        while True:
            free = (self.nobs - 1 - count) * (nitems - count)
            more = min(
                int(np.sum(squares > edge * squares[count:].sum() / free)), len(squares) // 2
            )
            if more <= count:
                break
            count = more
        loadings = axes[:count].T * np.sqrt(squares[:count] / self.nobs) * self.deviations[:, None]
        return loadings, float(squares[count:] @ axes[count:] ** 2 @ self.deviations**2 / free)

    def random_loadings(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw columns whose covariance is that of the items, as a start for either method."""
        return self.rows.T @ rng.standard_normal((len(self.rows), count)) / np.sqrt(self.nobs)


def read_items(data: Any, *, scale: bool) -> Items:
    """Check a table of items and centre it; with `scale`, standardise it too."""
    frame = _as_table(data)
    if len(frame) < 3 or frame.shape[1] < 2:
        raise DataError(
            f"A factor model needs at least 3 rows and 2 items, but the data have "
            f"{counted(len(frame), 'row')} and {counted(frame.shape[1], 'column')}. "
            + describe_columns(frame)
        )
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise DataError(f"Several columns are called {first_few(repeated)}. Rename or drop them.")
    values = _numbers(frame)
    _refuse_constants(values, frame.columns)
    _look_for_ids(values, frame.columns)

    sizes = np.abs(values).max(axis=0)  # dividing by these first keeps the squares finite
    means = (values / sizes).mean(axis=0) * sizes
    deviations = ((values - means) / sizes).std(axis=0, ddof=1) * sizes
    if not scale:
        _check_relative_scales(deviations, frame.columns)
    units = deviations if scale else np.ones_like(deviations)
    values = (values - means) / units
    rows = _reduce(values)
    items = Items(values, frame.index, frame.columns, means, units, rows, deviations / units)
    _warn_of_dependence(items)
    return items


def read_more(data: Any, items: Items) -> tuple[Floats, pd.Index]:
    """Read further observations of the same items, in the units of the fit."""
    frame = _as_table(data)
    if _is_array(data):
        if frame.shape[1] != len(items.names):
            raise DataError(
                f"The model has {len(items.names)} items, but the array has "
                f"{counted(frame.shape[1], 'column')}. Pass every item, in the fitted order."
            )
    else:
        found = [matching_names(name, frame.columns) for name in items.names]
        unclear = [
            name for name, places in zip(items.names, found, strict=True) if len(places) != 1
        ]
        if unclear:
            raise DataError(
                f"The data need exactly one column for each item, but lack or repeat "
                f"{first_few(unclear)}. {describe_columns(frame)}"
            )
        frame = frame.iloc[:, [places[0] for places in found]]
    return (_numbers(frame) - items.means) / items.units, frame.index


def warn_of_unsuitable_units(items: Items) -> None:
    """Warn if the default prior, which is in the items' units, is far too wide or narrow."""
    typical = np.median(items.deviations)
    if not _SUITABLE_DEVIATIONS[0] <= typical <= _SUITABLE_DEVIATIONS[1]:
        warn(
            f"The items' standard deviations are about {typical:.2g}, and the default prior suits "
            "about 1 to 4, so the number of factors may be wrong. Pass scale=True.",
            DataWarning,
        )


def _is_array(data: Any) -> bool:
    return isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and not data.dtype.names)


def _as_table(data: Any) -> pd.DataFrame:
    if _is_array(data):
        array = np.asarray(data) if isinstance(data, np.ndarray) else np.array(data, dtype=object)
        if array.ndim != 2:
            raise DataError(
                "data must have a row for each respondent and a column for each item, all of one "
                f"length, but its shape is {array.shape}."
            )
        data = pd.DataFrame(data if np.ma.isMaskedArray(data) else array)
    frame = as_frame(data)
    return frame[~empty_rows(frame)]


def _numbers(frame: pd.DataFrame) -> Floats:
    # Row numbers are named too where they are not positions, as after taking a subset.
    by_position = is_unnamed_integers(frame.index) and frame.index.equals(pd.RangeIndex(len(frame)))
    ids = None if by_position else frame.index
    values = np.empty(frame.shape)
    for position, (name, column) in enumerate(frame.items()):
        what = f"The item {quote(name)}"
        _refuse_words(column, name, what)
        values[:, position] = read_numbers(column, what, ids)
    return values


def _refuse_words(column: pd.Series, name: object, what: str) -> None:
    if column.dtype.kind in "biufmM":
        return
    present = column[~is_missing(column, what)].unique()
    is_word = (isinstance(text, str) and any(map(str.isalpha, text)) for text in present)
    if len(present) and all(is_word) and all(to_number(text) is None for text in present):
        raise DataError(
            f"The column {quote(name)} holds text, such as {quote(present[0])}. Every column is "
            "taken as an item: recode its answers as numbers, drop it, or, if it holds ids, use "
            f"data.set_index({quote(name)})."
        )


def _refuse_constants(values: Floats, names: pd.Index) -> None:
    low, high = values.min(axis=0), values.max(axis=0)
    constant = np.isclose(low, high, rtol=4 * np.finfo(float).eps, atol=0)
    if constant.any():
        raise DataError(
            f"The data have {counted(int(constant.sum()), 'constant column')}: "
            f"{first_few(names[constant])}. An item that never varies says nothing about factors. "
            "Drop it."
        )


def _look_for_ids(values: Floats, names: pd.Index) -> None:
    if len(values) < _FEWEST_SERIAL_NUMBERS:
        return
    for name, column in zip(names, values.T, strict=True):
        if np.any(column % 1):
            continue
        steps = np.diff(np.sort(column))
        remedy = f"use data.set_index({quote(name)}), or drop it."
        many_values = np.count_nonzero(steps) + 1 >= _FEWEST_SERIAL_NUMBERS
        if many_values and _ID_NAME.fullmatch(tidy_name(name)):
            raise DataError(
                f"The column {quote(name)} looks like ids, but every column is taken as an item: "
                + remedy
            )
        if steps.all() and (np.all(steps == 1) or np.all(np.diff(column) > 0)):
            warn(
                f"The column {quote(name)} looks like serial numbers, and is taken as an item. "
                f"If it holds ids, {remedy}",
                DataWarning,
            )


def _check_relative_scales(deviations: Floats, names: pd.Index) -> None:
    low, high = deviations.argmin(), deviations.argmax()
    spread = (
        f"The items' standard deviations run from {deviations[low]:.3g} for {quote(names[low])} "
        f"to {deviations[high]:.3g} for {quote(names[high])}"
    )
    if deviations[low] < _COMPUTABLE_DEVIATIONS[0] or deviations[high] > _COMPUTABLE_DEVIATIONS[1]:
        raise DataError(f"{spread}, which is too extreme to compute with. Pass scale=True.")
    if deviations[high] > _WIDEST_SCALE_RATIO * deviations[low]:
        warn(
            f"{spread}. One prior serves all items, so the widest will decide the factors. "
            "Pass scale=True, and drop any column that is not an item.",
            DataWarning,
        )


def _reduce(values: Floats) -> Floats:
    if len(values) <= values.shape[1]:
        return values
    triangle = np.asarray(np.linalg.qr(values, mode="r"))
    # With these signs the triangle, and so a seeded fit, does not depend on the order of the rows.
    return np.copysign(1.0, triangle.diagonal())[:, None] * triangle


def _warn_of_dependence(items: Items) -> None:
    """Find a total score or a copy, which would get a factor of its own."""
    if items.nobs < len(items.names) + 10:  # few rows of whole numbers are dependent by chance
        return
    standardized = items.rows / (items.deviations * np.sqrt(items.nobs - 1))
    dependent = np.flatnonzero(standardized.diagonal() < 1e-7)
    if len(dependent):
        first = dependent[0]
        weights = np.linalg.solve(standardized[:first, :first], standardized[:first, first])
        sources = items.names[:first][np.abs(weights) > 1e-5]
        warn(
            f"The column {quote(items.names[first])} is an exact combination of "
            f"{first_few(sources)}, as a total score or a copy is. That distorts the factors: "
            "drop it.",
            DataWarning,
        )

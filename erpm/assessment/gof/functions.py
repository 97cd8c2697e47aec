"""A user's function of the labels, as a check."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from erpm.assessment.gof.checks import Batch, BlockSet, Check, CheckedStatistic
from erpm.errors import ERPMError

MOST_VALUES = 1000
_Values = dict[Any, Any]


def _takes_rows(function: Callable[..., Any]) -> bool:
    try:
        return "rows" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False


class UserFunction(Check):
    """Calls `function(labels)` on all rows, or `function(labels, rows=rows)` on those of a part."""

    def __init__(self, function: Callable[..., Any], title: str) -> None:
        self.title, self._function, self._takes_rows = title, function, _takes_rows(function)

    def measure(self, batch: Batch, parts: Sequence[BlockSet]) -> list[list[_Values]]:
        layout = parts[0].layout
        if not self._takes_rows:
            if parts[0].key:
                raise ERPMError(
                    f"With by=, a function sees one wave or block at a time, so {self.title!r} "
                    "needs a second parameter called rows. It receives the positions in your data "
                    "to which the labels belong, as in "
                    "lambda labels, rows: intraclass_correlation(labels, data.age.iloc[rows])."
                )
            # With the waves that are only history, the labels line up with the user's columns.
            parts = [BlockSet((), layout, [], list(layout.blocks))]
        found = []
        for part in parts:
            positions = layout.positions[part.rows]
            order = np.argsort(positions)
            draws = batch.grouping(part).labels[:, order]
            found.append([self._call(labels, positions[order]) for labels in draws])
        return found

    def _call(self, labels: np.ndarray, rows: np.ndarray) -> _Values:
        labels = pd.factorize(labels)[0]
        value = self._function(labels, rows=rows) if self._takes_rows else self._function(labels)
        named = isinstance(value, Mapping | pd.Series)
        try:
            numbers = np.asarray([number for _, number in value.items()] if named else value)
        except ValueError:  # lists of several lengths
            numbers = np.asarray(None)
        if numbers.ndim > 1 or numbers.dtype.kind not in "biuf":
            raise ERPMError(
                f"{self.title!r} must return a number, or a list, dict or Series of numbers, "
                f"not {value!r:.60}."
            )
        if numbers.ndim == 0:
            return {None: numbers.item()}
        self._require_few(len(numbers))
        keys = value.keys() if named else range(len(numbers))
        values = dict(zip(keys, numbers.tolist(), strict=True))
        if len(values) < len(numbers):
            raise ERPMError(f"{self.title!r} returns several values under one name.")
        return values

    def _require_few(self, count: int) -> None:
        if count > MOST_VALUES:
            raise ERPMError(
                f"{self.title!r} returns {count:,} statistics; the limit is {MOST_VALUES:,}."
            )

    def statistics(self, measured: list[list[_Values]], part: BlockSet) -> list[CheckedStatistic]:
        draws = [values for batch in measured for values in batch]
        keys = list(dict.fromkeys(key for values in draws for key in values))
        self._require_few(len(keys))
        if all(isinstance(key, int | np.integer) for key in keys):
            keys.sort()
        # A table of counts, such as value_counts() makes, leaves out its zeros.
        counts = all(isinstance(number, int) for values in draws for number in values.values())
        found = []
        for key in keys:
            column = np.array([v.get(key, 0 if counts else np.nan) for v in draws], dtype=float)
            column[~np.isfinite(column)] = np.nan
            tick = "" if key is None else str(key)
            name = self.title if key is None else f"{self.title}[{key}]"
            found.append(CheckedStatistic(part.key, self.title, name, column, tick))
        return found

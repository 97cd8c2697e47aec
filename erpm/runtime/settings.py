"""Checks on the numbers and choices that users pass as options."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from erpm.errors import ERPMError


def whole_number(
    name: str, value: object, minimum: int = 1, error: type[ERPMError] = ERPMError
) -> int:
    """Return an option as an int, or refuse it by name."""
    if isinstance(value, Real) and not isinstance(value, bool):
        whole = isinstance(value, Integral) or float(value).is_integer()
        if whole and not value < minimum:
            return int(math.floor(value))  # noqa: RUF046 (a NumPy integer floors to itself)
    raise error(f"{name} must be a whole number of at least {minimum}, not {value!r}.")


def number_between(name: str, value: object, low: float = 0.0, high: float = math.inf) -> float:
    """Return an option as a float strictly between two bounds, or refuse it by name."""
    if isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high:
        return float(value)
    ends = {"above": low, "below": high}
    bounds = [f"{side} {end:g}" for side, end in ends.items() if math.isfinite(end)]
    wanted = f"a finite number {' and '.join(bounds)}".rstrip()
    raise ERPMError(f"{name} must be {wanted}, not {value!r}.")


def one_or_several(given: object) -> list[Any]:
    """Read an option that is one thing, or any collection of such things."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return an option that is one of the listed words, or refuse it by name."""
    if isinstance(value, str) and value in choices:
        return value
    raise ERPMError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")

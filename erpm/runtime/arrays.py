"""Names for the array types that annotations use, and a few operations on codes."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]


def commonest_first(codes: Ints) -> Ints:
    """Renumber codes by falling frequency. Equally common ones keep their order."""
    return np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]


def runs_of_equals(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """The order that sorts the keys, and where in it each key's equals begin and end."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    return order, np.searchsorted(ordered, keys, "left"), np.searchsorted(ordered, keys, "right")


def places_in_runs(lengths: Ints) -> Ints:
    """Count from 0 within each of some runs: [2, 3] gives [0, 1, 0, 1, 2]."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)

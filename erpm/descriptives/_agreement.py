"""How far two partitions of the same actors agree."""

from typing import Any

import numpy as np

from erpm.descriptives._inputs import Actors
from erpm.runtime.arrays import Ints


def _overlaps(a: Any, b: Any, na_values: Any) -> tuple[Ints, Ints, Ints]:
    """For each actor, the size of its group in `a`, in `b`, and of the overlap of the two."""
    actors = Actors(a, na_values, "a")
    first, second = actors.groups, actors.levels(b, "b", "groups")[0]
    both = np.unique(first.astype(np.int64) * len(first) + second, return_inverse=True)[1]
    return np.bincount(first)[first], np.bincount(second)[second], np.bincount(both)[both]


def variation_of_information(a: Any, b: Any, *, na_values: Any = None) -> float:
    """Measure the distance between two partitions, in bits.

    Parameters
    ----------
    a, b : array_like
        A group label for each actor: in the same order, or as two Series indexed by id.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    float
        H(a | b) + H(b | a): 0 for equal partitions, and at most log2 of the number of actors.
    """
    in_a, in_b, in_both = _overlaps(a, b, na_values)
    return float(np.mean(np.log2(in_a / in_both) + np.log2(in_b / in_both)))


def adjusted_rand_index(a: Any, b: Any, *, na_values: Any = None) -> float:
    """Measure the agreement of two partitions on which pairs are together, beyond chance.

    Parameters
    ----------
    a, b : array_like
        A group label for each actor: in the same order, or as two Series indexed by id.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    float
        1 for equal partitions, and 0 on average when the labels of one are shuffled.
    """
    overlaps = _overlaps(a, b, na_values)
    n = len(overlaps[0])
    in_a, in_b, in_both = (int((sizes - 1).sum()) // 2 for sizes in overlaps)
    if in_a == in_b == in_both:
        return 1.0
    pairs = n * (n - 1) // 2
    return 2 * (pairs * in_both - in_a * in_b) / (pairs * (in_a + in_b) - 2 * in_a * in_b)

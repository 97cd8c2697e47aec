"""Actors whose group is unknown: a place for each of them that keeps within the limits."""

import numpy as np

from erpm.data.layout import Limits
from erpm.runtime.arrays import Bools, Ints


def known_groups(groups: Ints, unknown: Bools) -> Ints:
    """One block's groups numbered from 0 among the actors who reported them, and -1 for others."""
    labels = np.full(len(groups), -1, dtype=np.int32)
    labels[~unknown] = np.unique(groups[~unknown], return_inverse=True)[1]
    return labels


def complete(groups: Ints, unknown: Bools, limits: Limits) -> Ints | None:
    """Place one block's unknown actors so that the limits hold, or return None if nothing can.

    The result is only a start for chains: it says nothing of where those actors were.
    """
    labels = known_groups(groups, unknown)
    known, n_unknown = np.bincount(labels[~unknown]), int(unknown.sum())
    spare = n_unknown - int(np.maximum(limits.min_size - known, 0).sum())
    fewest = max(limits.min_groups, -(-len(labels) // limits.max_size), len(known))
    most = min(limits.max_groups, len(known) + spare // limits.min_size)
    if fewest > most or known.max(initial=0) > limits.max_size:
        return None
    known = np.pad(known, (0, fewest - len(known)))
    sizes = np.maximum(known, limits.min_size)
    while left := len(labels) - int(sizes.sum()):
        with_room = np.flatnonzero(sizes < limits.max_size)
        sizes[with_room[np.argsort(sizes[with_room], kind="stable")[:left]]] += 1
    labels[unknown] = np.repeat(np.arange(fewest), sizes - known)
    return labels

"""Internal: summaries of drawn partitions. Only `coclustering` builds an n-by-n array.

Draws are integer arrays of draws by nodes, with any labels.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.runtime.arrays import Floats, Ints, commonest_first
from erpm.runtime.montecarlo import spread
from erpm.runtime.threads import run_tasks
from erpm_ext.esbm.information import CrossTables
from erpm_ext.stop import Stop

_LABELS_AT_ONCE = 2_000_000  # bounds memory, at about 16 bytes a label
_LEAST_DRAWS = 200
_STARTS = 12


def number_by_size(labels: Ints) -> Ints:
    """Number the groups from 0, largest first, and equal sizes by first appearance."""
    return commonest_first(pd.factorize(labels)[0])


def point_estimate(draws: Ints) -> Ints:
    """Return the partition with the least mean variation of information to the draws.

    The search moves nodes and merges groups from several starts, so the result need not be one of
    the draws. Long runs on many nodes are thinned first. Groups are numbered by falling size.
    """
    n = draws.shape[1]
    kept = draws[spread(len(draws), max(_LABELS_AT_ONCE // n, _LEAST_DRAWS))]
    numbered = by_first_appearance(kept)
    _, firsts, counts = np.unique(
        numbered.view(f"V{numbered.itemsize * n}").ravel(), return_index=True, return_counts=True
    )
    weights = counts / counts.sum()
    tables = CrossTables(np.ascontiguousarray(numbered[firsts].T), weights)
    commonest, finest = firsts[counts.argmax()], numbered.max(axis=1).argmax()
    rows = np.unique([commonest, finest, *spread(len(kept), _STARTS)])

    def search(stop: Stop) -> Ints:
        found = []
        for start in [np.zeros(n, dtype=np.intc), *numbered[rows]]:
            tables.load(start)
            tables.descend(stop)
            found.append((tables.distances() @ weights, tables.current()))
            if stop.requested:
                break
        return min(found, key=lambda candidate: candidate[0])[1]

    return number_by_size(run_tasks([search], 1)[0])


def distances(draws: Ints, labels: Ints) -> Floats:
    """Return the variation of information, in bits, between one partition and each draw."""
    codes = pd.factorize(labels)[0].astype(np.intc)
    step = max(_LABELS_AT_ONCE // len(codes), 1)
    parts = []
    for start in range(0, len(draws), step):
        numbered = by_first_appearance(draws[start : start + step])
        tables = CrossTables(np.ascontiguousarray(numbered.T), np.ones(len(numbered)))
        tables.load(codes)
        parts.append(tables.distances())
    return np.concatenate(parts)


def coclustering(draws: Ints) -> Floats:
    """Return the share of draws in which each two nodes are in one group."""
    n = draws.shape[1]
    together = np.zeros((n, n))
    step = max(2_000 // (int(draws.max()) + 1), 1)  # about 2,000 groups in each matrix product
    for start in range(0, len(draws), step):
        numbered = by_first_appearance(draws[start : start + step])
        ngroups = numbered.max(axis=1) + 1
        groups = (numbered + (np.cumsum(ngroups) - ngroups)[:, None]).ravel()
        nodes = np.tile(np.arange(n), len(numbered))
        members = sparse.coo_array((np.ones(len(nodes), np.float32), (nodes, groups))).toarray()
        together += members @ members.T
    together /= len(draws)
    return together


def by_first_appearance(draws: Ints) -> np.ndarray:
    numbered = np.empty(draws.shape, dtype=np.intc)
    for row, labels in zip(numbered, draws, strict=True):
        row[:] = pd.factorize(labels)[0]
    return numbered

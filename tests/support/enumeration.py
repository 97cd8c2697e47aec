"""The truth by brute force: every partition of a few actors, written apart from the package."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats


@cache
def all_partitions(n):
    """Every partition of n actors, one row each, with groups numbered by first appearance."""
    rows = np.zeros((1, 1), dtype=np.int32)
    for _ in range(n - 1):
        choices = rows.max(axis=1) + 2
        last = np.concatenate([np.arange(count, dtype=np.int32) for count in choices])
        rows = np.column_stack([np.repeat(rows, choices, axis=0), last])
    rows.flags.writeable = False
    return rows


def size_counts(labels):
    """The size of each numbered group, for each row of labels."""
    return np.stack([(labels == group).sum(axis=1) for group in range(labels.shape[1])], axis=1)


def allowed_partitions(n, min_size=1, max_size=None, min_groups=1, max_groups=None, sizes=None):
    labels = all_partitions(n)
    counts = size_counts(labels)
    ngroups = (counts > 0).sum(axis=1)
    allowed = ((counts == 0) | ((counts >= min_size) & (counts <= (max_size or n)))).all(axis=1)
    allowed &= (ngroups >= min_groups) & (ngroups <= (max_groups or n))
    if sizes is not None:
        allowed &= (np.sort(counts) == np.sort([*sizes, *[0] * (n - len(sizes))])).all(axis=1)
    return labels[allowed]


def partition_keys(labels):
    """One integer for each row of labels, equal exactly when the partitions are (up to n = 15)."""
    labels = np.atleast_2d(labels)
    n = labels.shape[1]
    first_member = (labels[:, :, None] == labels[:, None, :]).argmax(axis=2)
    return first_member @ n ** np.arange(n, dtype=np.int64)


def frequencies_pvalue(draws, partitions, chances):
    """Pearson's test of independent draws, in cells that each expect at least about ten."""
    places = pd.Index(partition_keys(partitions)).get_indexer(partition_keys(draws))
    if (places < 0).any() or (chances[places] == 0).any():
        return 0.0
    order = np.argsort(chances, kind="stable")
    expected = len(draws) * chances[order] / chances.sum()
    cells = np.unique((np.cumsum(expected) - 1e-9) // 20, return_inverse=True)[1]
    seen = np.bincount(places, minlength=len(chances))[order]
    seen, expected = np.bincount(cells, seen), np.bincount(cells, expected)
    return stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue


def with_counts_of(groups, levels):
    """Every partition whose groups have the same counts by level as these groups have."""
    groups, levels = (pd.factorize(np.asarray(values))[0] for values in (groups, levels))
    n = len(groups)

    def kinds(labels):
        members = labels[:, :, None] == np.arange(n)
        return np.sort(np.einsum("dig,i->dg", members, (n + 1) ** levels.astype(np.int64)))

    labels = all_partitions(n)
    return labels[(kinds(labels) == kinds(groups[None])).all(axis=1)]

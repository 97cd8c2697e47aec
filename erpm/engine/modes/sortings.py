"""The ways of sorting actors that a model's terms may reward."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from erpm.engine.compiled import CompiledModel
from erpm.engine.trackers import joint_codes
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.kernels import KernelRecord

_MOST_SORTINGS = 12
_QUANTILES = 8  # the classes of a numeric attribute
_PROPAGATION_ROUNDS = 12


class Sorting(NamedTuple):
    name: str
    classes: Ints  # actors that are alike
    ranks: Ints | None = None  # for a numeric attribute, whose classes have no natural edges


def find_sortings(
    compiled: CompiledModel, theta: Floats, rng: np.random.Generator
) -> list[Sorting]:
    """One for each attribute, network and earlier wave that the model reads, and one for all."""
    sortings: list[Sorting] = []
    seen: set[bytes] = set()
    for column, record, value in zip(compiled.design.columns, compiled.records, theta, strict=True):
        for part in (record.factors or (record,)) if 0 < abs(value) < np.inf else ():
            key = b"".join(a.tobytes() for a in part[1:5] if a is not None)
            if key and key not in seen and len(sortings) < _MOST_SORTINGS:
                seen.add(key)
                sortings += _sorting_of(column.term, part, compiled.design.layout.n_rows, rng)
    if len(sortings) > 1:
        levels = [sorting.classes for sorting in sortings if sorting.ranks is None]
        numbers = [sorting.classes for sorting in sortings if sorting.ranks is not None]
        joint = joint_codes(levels + numbers)
        sortings.append(Sorting("all terms together", joint, joint if numbers else None))
    return sortings


def _sorting_of(
    name: str, record: KernelRecord, n_rows: int, rng: np.random.Generator
) -> list[Sorting]:
    alone = n_rows + np.arange(n_rows)
    if record.offsets is not None and record.indices is not None:
        if len(record.offsets) != n_rows + 1 or len(record.indices) == 0:
            return []
        links = csr_array((np.ones(len(record.indices)), record.indices, record.offsets))
        if record.family in ("Shared", "Intact"):
            classes = _likeliest(csr_array(links.multiply(links.sum(axis=0))), alone + links.nnz)
        else:
            classes = _communities(links, rng)
        return [Sorting(name, joint_codes([classes]))]
    if record.codes is not None:
        codes = np.where(record.codes < 0, alone + record.codes.max(), record.codes)
        return [Sorting(name, joint_codes([codes]))]
    if record.values is None or len(record.values) != n_rows:
        return []
    ranks = np.searchsorted(np.sort(record.values), record.values)
    return [Sorting(name, ranks * _QUANTILES // n_rows, ranks)]


def _likeliest(votes: csr_array, otherwise: Ints) -> Ints:
    """The column of each row's largest entry."""
    counts = np.diff(votes.indptr)
    filled = np.flatnonzero(counts)
    highest = np.maximum.reduceat(votes.data, votes.indptr[filled])
    winners = np.flatnonzero(votes.data == np.repeat(highest, counts[filled]))
    chosen = otherwise.copy()
    chosen[np.searchsorted(votes.indptr, winners, "right") - 1] = votes.indices[winners]
    return chosen


def _communities(ties: csr_array, rng: np.random.Generator) -> Ints:
    """Label propagation: in each round, half the actors take their neighbours' commonest label."""
    n = ties.shape[0]
    ties.resize((n, n))
    labels = np.arange(n)
    for _ in range(_PROPAGATION_ROUNDS):
        held = csr_array((1 + rng.random(n) / n, labels, np.arange(n + 1)), shape=(n, n))
        labels = np.where(rng.random(n) < 0.5, _likeliest(ties @ held, labels), labels)
    return labels

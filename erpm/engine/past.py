"""Turns the terms that look at earlier waves into ordinary pair weights."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Layout
from erpm.runtime.arrays import Ints
from erpm.terms.design import Column, Design
from erpm.terms.kernels import FromPairWeights, PairWeight, Past, Same, Shared


def looks_back(column: Column) -> bool:
    return any(isinstance(piece, Past) for piece in column.kernel.pieces)


def _earlier_groups(layout: Layout, lags: list[int], labels: Ints, rows: Ints) -> list[Ints]:
    """For each lag: the rows' earlier groups in each sequence of labels, end to end.

    A code is unique to one group of one sequence, and is -1 where the actor was absent.
    """
    by_block = np.array([(block.series, block.step, block.start) for block in layout.blocks])
    series, steps, starts = by_block[layout.row_blocks].T
    actors = series * (int(layout.actors.max()) + 1) + layout.actors
    keys = np.unique(actors, return_inverse=True)[1] * (steps.max() + 1) + steps
    order = np.argsort(keys)
    sequences = layout.n_rows * np.arange(len(labels))[:, None]
    codes: list[Ints] = []
    for lag in lags:
        earlier = order[np.searchsorted(keys, keys[rows] - lag, sorter=order)]
        present = (steps[rows] >= lag) & (keys[earlier] == keys[rows] - lag)
        groups = sequences + starts[earlier] + labels[:, earlier]
        codes.append(np.where(present, groups, -1).astype(np.int32).ravel())
    return codes


def past_weight(layout: Layout, lag: int | None, labels: Ints, rows: Ints) -> Same | Shared:
    """What `Past(lag)` amounts to for some rows, repeated for each sequence of labels."""
    if lag is not None:
        return Same(_earlier_groups(layout, [lag], labels, rows)[0])
    lags = list(range(1, max(block.step for block in layout.blocks) + 2))
    found = [
        (np.flatnonzero(c >= 0), c[c >= 0]) for c in _earlier_groups(layout, lags, labels, rows)
    ]
    members, groups = (np.concatenate(parts) for parts in zip(*found, strict=True))
    shape = len(labels) * len(rows), labels.size
    return Shared(csr_array((np.ones(len(members)), (members, groups)), shape=shape))


def resolve_past(design: Design) -> Design:
    """The design with each `Past` factor computed from the observed groups, if there are any."""
    layout = design.layout

    @cache
    def together(lag: int | None) -> PairWeight:
        if layout.groups is None:
            return Same(np.full(layout.n_rows, -1, dtype=np.int32))
        return past_weight(layout, lag, layout.groups[None], np.arange(layout.n_rows))

    def resolve(column: Column) -> Column:
        if not isinstance(column.kernel, FromPairWeights) or not looks_back(column):
            return column
        kernel = column.kernel.with_factors(lambda f: together(f.lag) if isinstance(f, Past) else f)
        return replace(column, kernel=kernel)

    return replace(design, columns=tuple(map(resolve, design.columns)))

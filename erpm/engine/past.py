"""Turns the terms that look at earlier waves into ordinary pair weights."""

from dataclasses import replace
from functools import cache
from itertools import groupby

import numpy as np
from scipy.sparse import block_diag, csr_array

from erpm.data.layout import Layout
from erpm.data.ties import tidy_matrix
from erpm.runtime.arrays import Ints
from erpm.terms.design import Column, Design
from erpm.terms.kernels import FromPairWeights, PairWeight, Past, Same, Shared, Tie


def looks_back(column: Column) -> bool:
    return any(isinstance(piece, Past) for piece in column.kernel.pieces)


def _actor_keys(layout: Layout) -> tuple[Ints, Ints]:
    """Number the rows so that an actor's follow each other by wave, and give each row's wave."""
    by_block = np.array([(block.series, block.step) for block in layout.blocks])
    series, steps = by_block[layout.row_blocks].T
    actors = series * (int(layout.actors.max()) + 1) + layout.actors
    return np.unique(actors, return_inverse=True)[1] * (steps.max() + 1) + steps, steps


def _group_codes(layout: Layout, labels: Ints, rows: Ints) -> Ints:
    """The rows' groups in each sequence of labels, as codes that no two groups share."""
    starts = np.array([block.start for block in layout.blocks])[layout.row_blocks]
    return layout.n_rows * np.arange(len(labels))[:, None] + starts[rows] + labels[:, rows]


def past_weight(layout: Layout, lag: int | None, labels: Ints, rows: Ints) -> Same | Shared:
    """What `Past(lag)` amounts to for some rows, repeated for each sequence of labels."""
    keys, steps = _actor_keys(layout)
    order = np.argsort(keys)
    if lag is not None:
        earlier = order[np.searchsorted(keys, keys[rows] - lag, sorter=order)]
        present = (steps[rows] >= lag) & (keys[earlier] == keys[rows] - lag)
        codes = np.where(present, _group_codes(layout, labels, earlier), -1)
        return Same(codes.astype(np.int32).ravel())
    firsts, own = (
        np.searchsorted(keys, keys[rows] - back, sorter=order) for back in (steps[rows], 0)
    )
    counts = own - firsts
    earlier = order[np.arange(counts.sum()) + np.repeat(own - np.cumsum(counts), counts)]
    groups = _group_codes(layout, labels, earlier).ravel()
    ends = np.r_[0, np.cumsum(np.tile(counts, len(labels)))]
    shape = len(labels) * len(rows), labels.size
    return Shared(csr_array((np.ones(len(groups)), groups, ends), shape=shape))


def _has_long_history(layout: Layout) -> bool:
    """Whether rows have more earlier groups to list than there are actors beside them.

    Those lists grow with the square of the number of waves, and a network only in step with it.
    """
    waves = np.bincount(layout.actors)
    return bool((waves * (waves - 1) // 2).sum() > sum(block.size**2 for block in layout.blocks))


def _waves_together(layout: Layout, groups: Ints) -> Tie:
    """The network of how many earlier waves each pair has spent in one group."""
    pieces = []
    for _, blocks in groupby(layout.blocks, lambda block: block.series):
        waves = list(blocks)
        first = waves[0].start
        actors = np.unique(layout.actors[first : waves[-1].stop], return_inverse=True)[1]
        n = int(actors.max()) + 1
        so_far = csr_array((n, n))
        for block in waves:
            present = actors[block.start - first : block.stop - first]
            pieces.append(so_far[present][:, present])
            members = csr_array((np.ones(block.size), (present, groups[block.rows])), (n, n))
            so_far = so_far + members @ members.T
    together = block_diag(pieces, format="csr")
    rows = np.repeat(np.arange(layout.n_rows), np.diff(together.indptr))
    together.data[together.indices == rows] = 0
    return Tie(tidy_matrix(together))


def resolve_past(design: Design) -> Design:
    """The design with each `Past` factor computed from the observed groups, if there are any."""
    layout = design.layout

    @cache
    def together(lag: int | None) -> PairWeight:
        if layout.groups is None:
            return Same(np.full(layout.n_rows, -1, dtype=np.int32))
        if lag is None and _has_long_history(layout):
            return _waves_together(layout, layout.groups)
        return past_weight(layout, lag, layout.groups[None], np.arange(layout.n_rows))

    def resolve(column: Column) -> Column:
        if not isinstance(column.kernel, FromPairWeights) or not looks_back(column):
            return column
        kernel = column.kernel.with_factors(lambda f: together(f.lag) if isinstance(f, Past) else f)
        return replace(column, kernel=kernel)

    return replace(design, columns=tuple(map(resolve, design.columns)))

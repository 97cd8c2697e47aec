"""A design made of some of another's partitions, which may be repeated."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Layout, rows_of
from erpm.runtime.arrays import Ints
from erpm.terms.design import Design
from erpm.terms.kernels import FromPairWeights
from erpm.terms.kernels.base import Family


def _selected_layout(layout: Layout, indices: Ints) -> tuple[Layout, Ints]:
    originals = [layout.blocks[index] for index in indices]
    rows = rows_of(originals)
    stops = np.cumsum([block.size for block in originals]).tolist()
    blocks = tuple(
        replace(block, start=stop - block.size, stop=stop, series=series, step=0)
        for series, (block, stop) in enumerate(zip(originals, stops, strict=True))
    )
    by_row = {
        name: getattr(layout, name)[rows]
        for name in ("ids", "groups", "group_names", "strata", "unknown")
        if getattr(layout, name) is not None
    }
    if "unknown" in by_row and not by_row["unknown"].any():
        by_row["unknown"] = None
    numbers = np.arange(len(rows))
    by_row |= {"positions": numbers, "actors": numbers}
    return replace(layout, blocks=blocks, n_given=len(rows), n_dropped=0, **by_row), rows


def select_partitions(resolved: Design, indices: Ints) -> Design:
    """Make each of the listed blocks an independent one, with its observed past."""
    layout, rows = _selected_layout(resolved.layout, indices)
    owners = layout.row_blocks

    def select(piece: Family) -> Family:
        piece = piece.repeated(rows, 1)
        if "weights" not in vars(piece):
            return piece
        ties = vars(piece)["weights"].tocoo()
        own = owners[ties.row] == owners[ties.col]  # the copies of a block must not be tied
        weights = csr_array((ties.data[own], (ties.row[own], ties.col[own])), shape=ties.shape)
        return replace(piece, weights=weights)  # type: ignore[call-arg]

    columns = tuple(
        replace(
            column,
            kernel=column.kernel.with_factors(select)  # type: ignore[arg-type]
            if isinstance(column.kernel, FromPairWeights)
            else select(column.kernel),
            block_scales=column.block_scales[indices],
        )
        for column in resolved.columns
    )
    return Design(resolved.formula, resolved.response, layout, columns)


def blocks_by_cluster(layout: Layout, codes: Ints) -> list[Ints]:
    """The indices of each cluster's blocks, given the cluster of each modelled block."""
    modelled = np.flatnonzero([block.modelled for block in layout.blocks])
    return np.split(modelled[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])

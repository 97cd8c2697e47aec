"""Finds who each actor is likely to be with, so that proposals need not search at random."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Layout
from erpm.engine.compiled import CompiledModel
from erpm.runtime.arrays import Ints, runs_of_equals
from erpm.terms.kernels import KernelRecord, affiliation_mates

_MOST_GUIDES = 8
# A level that holds more of a block than this is found often enough by chance.
_COMMON_LEVEL = 0.25
# An actor is tried once for each guide that it has, up to this many times in a pass.
_MOST_TURNS = 4
_LEVEL_FAMILIES = ("Same", "Distinct", "AllSame", "HasSame")


class Guide(NamedTuple):
    """The fields of the `Guide` struct in erpm_ext/sampler/state.pxd, and a name for reports."""

    name: str
    begin: Ints
    end: Ints
    targets: Ints
    codes: Ints | None
    sources: Ints
    block_starts: Ints
    column: int = -1


def find_guides(compiled: CompiledModel) -> list[Guide]:
    """One guide for each distinct network, and each attribute of many levels, in the model."""
    layout = compiled.design.layout
    guides: list[Guide] = []
    for k, (column, record) in enumerate(
        zip(compiled.design.columns, compiled.records, strict=True)
    ):
        for part in record.factors or (record,):
            guide = _guide_of(column.term, part, layout)
            if guide is None or len(guide.sources) == 0:
                continue
            if not any(_same_guide(guide, known) for known in guides):
                unweighted = part.values is None or (part.values == 1).all()
                counted = len(record.factors) <= 1 and unweighted
                guides.append(guide._replace(column=k if counted else -1))
            break
        if len(guides) == _MOST_GUIDES:
            break
    return guides


def _same_guide(one: Guide, other: Guide) -> bool:
    return np.array_equal(one.begin, other.begin) and np.array_equal(one.targets, other.targets)


def _guide_of(name: str, record: KernelRecord, layout: Layout) -> Guide | None:
    if record.family in _LEVEL_FAMILIES and record.codes is not None:
        return _level_guide(name, record.codes, layout)
    offsets, indices = record.offsets, record.indices
    if offsets is None or indices is None or record.family == "Shared" or len(indices) == 0:
        return None
    if record.family == "Intact":
        mates = affiliation_mates(csr_array((np.ones(len(indices)), indices, offsets)))
        if mates is None:
            return None
        offsets, indices = mates.indptr, mates.indices
    sources = _sources(np.diff(offsets), layout)
    return Guide(name, offsets[:-1], offsets[1:], indices, None, *sources)


def _level_guide(name: str, codes: Ints, layout: Layout) -> Guide | None:
    sizes = np.array([block.size for block in layout.blocks])
    blocks = layout.row_blocks
    keys = blocks * (int(codes.max()) + 2) + np.maximum(codes, -1) + 1
    targets, begin, end = runs_of_equals(keys)
    degrees = np.where(codes >= 0, end - begin - 1, 0)
    shares = (degrees / sizes[blocks])[degrees > 0]
    if len(shares) == 0 or shares.mean() > _COMMON_LEVEL:
        return None
    return Guide(name, begin, end, targets, codes, *_sources(degrees, layout))


def _sources(degrees: Ints, layout: Layout) -> tuple[Ints, Ints]:
    """The actors to try, block by block, in passes that drop those with fewer guides."""
    rows = np.concatenate([np.flatnonzero(degrees > turn) for turn in range(_MOST_TURNS)])
    blocks = layout.row_blocks[rows]
    order = np.argsort(blocks, kind="stable")
    return rows[order], np.searchsorted(blocks[order], np.arange(len(layout.blocks) + 1))

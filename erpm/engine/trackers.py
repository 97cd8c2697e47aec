"""Chooses, from the data, how a chain follows each term in large groups.

erpm_ext/sampler/trackers.pxd describes the methods.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from erpm.data.layout import Layout
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.kernels import KernelRecord
from erpm_ext.sampler.plan import SATURATION_TABLE_LENGTH, TREE_BRANCHES

# Updating a row of weights costs more than walking a tree beyond this many kinds.
MOST_KINDS = 128
# A tree has a bin for each value up to this many, and beyond that one for every few actors.
FEWEST_BINS = 512
_ACTORS_PER_BIN = 16
_MOST_BINS = 8192
# Above this mean degree, most proposals gain more from a tally than the accepted ones pay for it.
TALLIED_DEGREE = 12
_MOST_TALLIED_ACTORS = 8192
# Smaller groups are read as quickly as a tally, and a tally may take this many numbers an actor.
SMALLEST_TALLIED = 6
_NUMBERS_PER_MEMBER = 96
_BY_ATTRIBUTE = ("Same", "Across", "Listed", "Distance", "Close")


class Tracker(NamedTuple):
    """The fields of the `Tracker` struct in erpm_ext/sampler/state.pxd."""

    method: str
    width: int = 0
    codes: Ints | None = None
    table: Floats | None = None
    begin: Ints | None = None
    end: Ints | None = None
    entries: Ints | None = None


def tally_size(trackers: Sequence[Tracker]) -> int:
    """The size at which a group gets a tally."""
    return max(SMALLEST_TALLIED, sum(t.width for t in trackers) // _NUMBERS_PER_MEMBER)


def choose_tracker(record: KernelRecord, layout: Layout) -> Tracker:
    counts = np.arange(max(block.size for block in layout.blocks) + 2, dtype=float)
    by_level = bool(record.factors) and all(f.family == "Same" for f in record.factors)
    match record.family:
        case "Pairs" if by_level:
            return _by_level(record.factors, counts * (counts - 1) / 2, layout)
        case "Pairs":
            return _for_pairs(record.factors, layout)
        case "Saturated" if by_level:
            return _by_level(record.factors, counts * _saturate(counts - 1, record), layout)
        case "Saturated":
            return Tracker("saturated", table=_saturate(np.arange(SATURATION_TABLE_LENGTH), record))
        case "Subsets" if by_level:
            from scipy.special import comb

            return _by_level(record.factors, comb(counts, record.setting), layout)
        case "Distinct":
            return _by_level([record], np.minimum(counts, 1), layout)
        case "HasSame":
            return _by_level([record], counts * (counts > record.setting), layout)
        case "Total" | "AbsoluteTotal":
            return Tracker("sums", 2, table=record.values)
        case "Variance":
            return Tracker("sums", 2, table=_centred(record, layout))
    return Tracker("recomputed")


def attribute(factor: KernelRecord) -> np.ndarray:
    """What a pair weight reads of each actor, if it reads no network."""
    values = factor.values if factor.codes is None else factor.codes
    assert values is not None
    return values


def reads_attributes(factors: Sequence[KernelRecord]) -> bool:
    return all(factor.family in _BY_ATTRIBUTE for factor in factors)


def joint_codes(attributes: Sequence[np.ndarray]) -> Ints:
    """Number the distinct combinations of some attributes from 0."""
    joint = np.zeros(len(attributes[0]), dtype=np.int64)
    for values in attributes:
        levels, codes = np.unique(values, return_inverse=True)
        joint = np.unique(joint * len(levels) + codes, return_inverse=True)[1]
    return joint


def _saturate(weights: np.ndarray, record: KernelRecord) -> Floats:
    return record.setting * (1 - (1 - 1 / record.setting) ** np.maximum(weights, 0))


def _centred(record: KernelRecord, layout: Layout) -> Floats:
    values, blocks = attribute(record), layout.row_blocks
    return values - (np.bincount(blocks, values) / np.bincount(blocks))[blocks]


def _within_blocks(blocks: Ints, codes: np.ndarray) -> Ints:
    """Number codes from 0 in each block, so that a tally has no room for those of other blocks."""
    joint = joint_codes([blocks, codes])
    lowest = np.full(blocks.max(initial=0) + 1, len(joint))
    np.minimum.at(lowest, blocks, joint)
    return joint - lowest[blocks]


def _by_level(factors: Sequence[KernelRecord], table: Floats, layout: Layout) -> Tracker:
    attributes = [attribute(factor) for factor in factors]
    coded = np.min(attributes, axis=0) >= 0
    codes = np.full(layout.n_rows, -1)
    if coded.any():
        codes[coded] = _within_blocks(layout.row_blocks[coded], joint_codes(attributes)[coded])
    return Tracker("levels", int(codes.max()) + 1, codes, table)


def _for_pairs(factors: Sequence[KernelRecord], layout: Layout) -> Tracker:
    first, alone = factors[0], len(factors) == 1
    if first.family == "Tie":
        return _for_ties(first, layout)
    if first.family == "Shared" and alone:
        assert first.offsets is not None
        assert first.indices is not None
        blocks = np.repeat(layout.row_blocks, np.diff(first.offsets))
        entries = _within_blocks(blocks, first.indices)
        stretches = first.offsets[:-1], first.offsets[1:]
        return Tracker("affiliations", entries.max(initial=-1) + 1, None, None, *stretches, entries)
    if not reads_attributes(factors):
        return Tracker("scanned")
    kinds = joint_codes([attribute(factor) for factor in factors])
    if kinds.max() < MOST_KINDS:
        examples = np.unique(kinds, return_index=True)[1]
        return Tracker("kinds", len(examples), kinds, entries=examples)
    if first.family == "Distance" and alone and first.setting == 1:
        return _ranked(first, layout)
    if first.family == "Distance" and alone and first.setting == 2:
        return Tracker("sums", 2, table=_centred(first, layout))
    return Tracker("scanned")


def _for_ties(tie: KernelRecord, layout: Layout) -> Tracker:
    assert tie.offsets is not None
    largest = max(block.size for block in layout.modelled_blocks)
    tallied = tie.offsets[-1] >= TALLIED_DEGREE * layout.n_rows and largest <= _MOST_TALLIED_ACTORS
    stretches = tie.offsets[:-1], tie.offsets[1:]
    return Tracker("ties", largest if tallied else 0, None, tie.values, *stretches, tie.indices)


def _ranked(distance: KernelRecord, layout: Layout) -> Tracker:
    blocks = layout.row_blocks
    keys = joint_codes([blocks, attribute(distance)])
    order = np.argsort(keys, kind="stable")
    lower = np.searchsorted(keys[order], keys)  # where, in that order, an actor's value begins
    largest = max(block.size for block in layout.blocks)
    most = int(np.clip(largest // _ACTORS_PER_BIN, FEWEST_BINS, _MOST_BINS))
    bins = _within_blocks(blocks, keys)
    if bins.max() >= most:
        starts = np.array([block.start for block in layout.blocks])[blocks]
        bins = _within_blocks(blocks, (lower - starts) // -(-largest // most))
    bin_keys = joint_codes([blocks, bins])
    begin = np.searchsorted(bin_keys[order], bin_keys)
    first_leaf, level = 0, TREE_BRANCHES
    while level <= bins.max():
        first_leaf, level = first_leaf + level, level * TREE_BRANCHES
    leaves = first_leaf + bins
    width = 2 * (TREE_BRANCHES * (int(leaves.max()) // TREE_BRANCHES + 1) + 1)
    return Tracker("ranked", width, leaves, _centred(distance, layout), begin, lower, order)

"""Moves on which rarely varying statistics do vary, found from what the kernels read.

Many sets of actors are screened without the size weights, so they need not be allowed groups. The
few that show something new are then gathered in allowed partitions.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from erpm.data.layout import Layout
from erpm.estimation.existence.neighbours import SMALL_SIZES, Neighbours
from erpm.estimation.existence.question import Question, tied_pairs, types_of
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.threads import check_deadline
from erpm.terms import kernels as k
from erpm.terms.design import Column

# These keep the screening of one column to about a tenth of a second.
_MOST_PAIRS = 300_000  # beyond the pairs that are adjacent in some order
_MOST_PAIRS_WITHIN = 2_000_000  # the sets of one length
_MOST_CALLS = 20_000  # of a Python function, for one length
_LARGEST_SET = 3000
_MOST_KINDS = 24  # of block, of size, of affiliation, and of set that no group can take
# Pairs would do for a pair term, but for blocks so small that the other members undo their effect.
_LENGTHS_FOR_PAIRS = range(3, 7)
_NEGLIGIBLE = 1e-9  # of a column's range


def rare_moves(
    neighbours: Neighbours, wanted: Sequence[int], share: float, tried: set[tuple[int, int]]
) -> Iterator[tuple[list[int], int, int]]:
    """Yield arguments of `Neighbours.gather` that are built to vary some columns differently.

    The search has a `share` of the work, and skips the blocks and sizes that others have `tried`.
    """
    question, random = neighbours.question, neighbours.random
    columns = [question.columns[j] for j in wanted]
    # The columns of one term share their size weights.
    sized = list({(id(c.size_weights), c.kernel.smallest_size): c for c in columns}.values())
    places = [
        (index, size)
        for index in _varied_blocks(question, columns)
        for size in _varied_sizes(sized, question.sizes(index))
    ]
    lengths = sorted({1, *(size for _, size in places)})
    read = [j for j in wanted if question.columns[j].is_sum and not question.is_size[j]]
    for actors in _screen(neighbours, read, lengths, int(share * _MOST_PAIRS)) if read else []:
        sizes = question.sizes(neighbours.row_blocks[actors[0]])
        for size in _varied_sizes(sized, sizes[sizes >= len(actors)])[
            : _MOST_KINDS // len(read) + 1
        ]:
            yield actors, size, 0
            yield actors[::-1], size, random.randrange(-1, 2)
    for index, size in (place for place in places if place not in tried):
        block = question.layout.blocks[index]
        for more_groups in (-block.size, -1, 0, 0, 1, block.size):
            yield [random.randrange(block.start, block.stop)], size, more_groups
        tried.add((index, size))


def _varied_blocks(question: Question, columns: Sequence[Column]) -> Ints:
    """Pick blocks that differ in their sizes, limits or scales."""
    blocks = question.layout.blocks
    traits = [(b.size, b.limits.min_size, b.limits.max_size, b.limits.max_groups) for b in blocks]
    table = np.column_stack([traits, *(c.block_scales for c in columns)])[question.modelled]
    distinct = np.sort(np.unique(table, axis=0, return_index=True)[1])
    return np.take(question.modelled, np.union1d(_unusual(table), distinct[:_MOST_KINDS]))


def _varied_sizes(columns: Sequence[Column], sizes: Ints) -> list[int]:
    """Pick some small sizes, and those at which a column starts or stops counting."""
    found = {*sizes[:4], *sizes[:SMALL_SIZES][-1:]}
    for column in columns:
        edges = np.flatnonzero(np.diff(column.size_weights[sizes] != 0))[: SMALL_SIZES // 2]
        counted = sizes[np.searchsorted(sizes, column.kernel.smallest_size) :]
        found.update(sizes[edges], sizes[edges + 1], counted[:2])
    return sorted(size for size in found if size <= max(_LARGEST_SET, sizes[0]))


def _screen(
    neighbours: Neighbours, read: Sequence[int], lengths: Sequence[int], n_pairs: int
) -> Iterator[list[int]]:
    """Yield the unusual ones among the candidates of each column, unless they all give 0."""
    question, layout = neighbours.question, neighbours.question.layout
    columns = [question.columns[j] for j in read]
    # The largest group that each block can hold, and whether a column can count in it at all.
    room = np.array(
        [b.modelled * max(b.limits.sizes or [b.limits.max_size]) for b in layout.blocks]
    )
    smallest = np.array([np.argmax(column.size_weights != 0) for column in columns])
    scales = np.column_stack([c.block_scales for c in columns]) * (room[:, None] >= smallest)
    for j in reversed(read):  # the last is the one that seems redundant
        kernel, found = question.columns[j].kernel, dict[int, list[tuple[Ints, Floats]]]()
        own = [n for n in lengths if not isinstance(kernel, k.Pairs) or n in _LENGTHS_FOR_PAIRS]
        ties = tied_pairs(question.compiled.records[j], slice(0, layout.n_rows))
        for sets in (ties, *_candidates(kernel, layout, own, n_pairs // len(read))):
            check_deadline(question.deadline)
            sets = sets[room[neighbours.row_blocks[sets[:, 0]]] >= sets.shape[1]]
            if question.compiled.calls_python:
                sets = sets[:: len(sets) // _MOST_CALLS + 1]
            values = question.kernel_values(read, sets) * scales[neighbours.row_blocks[sets[:, 0]]]
            found.setdefault(sets.shape[1], []).append(_possible(neighbours, sets, values))
        if any(values.any() for parts in found.values() for _, values in parts):
            for parts in found.values():
                sets, values = map(np.concatenate, zip(*parts, strict=True))
                yield from sets[_unusual(values)].tolist()


def _possible(neighbours: Neighbours, sets: Ints, values: Floats) -> tuple[Ints, Floats]:
    """The unusual sets, and their values, among those that fix_counts lets share a group."""
    picked, strata = _unusual(values), neighbours.question.layout.strata
    if strata is not None:
        levels = np.sort(strata[sets], axis=1).T
        kinds = types_of([neighbours.row_blocks[sets[:, 0]], *levels], len(sets))
        for _ in range(_MOST_KINDS):
            misfits = [kinds[place] for place in picked if not len(neighbours.hosts(sets[place]))]
            if not misfits:
                break
            kept = ~np.isin(kinds, misfits)
            sets, values, kinds = sets[kept], values[kept], kinds[kept]
            picked = _unusual(values)
    return sets[picked], values[picked]


def _unusual(values: Floats) -> Ints:
    """Pick the rows with the extremes of each column, and rows that span all the others."""
    if not len(values):
        return np.zeros(0, dtype=np.intp)
    last_highest = len(values) - 1 - values[::-1].argmax(axis=0)  # the first may be in a dull block
    picked = [*values.argmin(axis=0), *values.argmax(axis=0), *last_highest]
    ranges = np.ptp(values, axis=0)
    residual = (values - values[0]) / np.where(ranges > 0, ranges, 1.0)
    # Most rows repeat others, and rows that differ also differ in a sum with irregular weights.
    sums = residual @ np.log(2.5 + np.arange(values.shape[1]))
    distinct = np.unique(sums, return_index=True)[1]
    residual = residual[distinct]
    for _ in range(values.shape[1]):
        squares = np.einsum("ij,ij->i", residual, residual)
        row = squares.argmax()
        if squares[row] < _NEGLIGIBLE**2:
            break
        picked.append(distinct[row])
        residual -= np.outer(residual @ residual[row] / squares[row], residual[row])
    return np.unique(picked)


def _candidates(
    kernel: k.Kernel, layout: Layout, lengths: Sequence[int], n_pairs: int
) -> Iterator[Ints]:
    """Yield arrays of sets, one a row, among which the kernel takes its rare values."""
    blocks, keys = layout.row_blocks, kernel.attributes
    rows = np.arange(layout.n_rows)
    coded = np.logical_and.reduce([rows >= 0, *(codes >= 0 for codes in kernel.arrays("codes"))])
    for kept in [rows] if coded.all() or not coded.any() else [rows, rows[coded]]:
        for turn, key in enumerate(keys or [blocks]):  # sorted by each attribute in turn
            turned = [other[kept] for other in keys[turn:] + keys[:turn]]
            order = kept[np.lexsort([*turned[::-1], blocks[kept]])]
            levels = np.r_[0, np.cumsum((np.diff(key[order]) != 0) | (np.diff(blocks[order]) != 0))]
            yield _pairs_in_runs(order, blocks[order], n_pairs)
            yield from _windows(order, blocks[order], lengths, levels)
            if not isinstance(kernel, k.Pairs):  # also with the levels as mixed as can be
                rank = np.arange(len(order)) - np.searchsorted(levels, levels)
                order = order[np.lexsort([rank, blocks[order]])]
                yield from _windows(order, blocks[order], lengths, blocks[order])
    yield from kernel.rare_groups()
    for memberships in kernel.arrays("memberships"):
        local = k.within_blocks(memberships, layout).tocoo()
        entries = np.lexsort([*(key[local.row] for key in keys), local.col])
        order, runs = local.row[entries], local.col[entries]
        yield _pairs_in_runs(order, runs, n_pairs)
        _, starts, counts = np.unique(runs, return_index=True, return_counts=True)
        for length in np.unique(counts[counts <= _LARGEST_SET])[:_MOST_KINDS]:
            yield order[starts[counts == length, None] + np.arange(length)]


def _pairs_in_runs(order: Ints, runs: Ints, n_pairs: int) -> Ints:
    """Pair each row with the next few in its run of equal `runs`, going round at the end."""
    starts, stops = (np.searchsorted(runs, runs, side) for side in ("left", "right"))
    places, lengths = np.arange(len(order)), stops - starts
    widest = min(lengths.max(initial=0) // 2, n_pairs // max(len(order), 1) + 1)
    partners = starts + (places - starts + np.arange(1, widest + 1)[:, None]) % lengths
    return np.stack(np.broadcast_arrays(order, order[partners]), axis=2)[partners != places]


def _windows(order: Ints, runs: Ints, lengths: Sequence[int], levels: Ints) -> Iterator[Ints]:
    """Yield sets that are adjacent within a run. Of too many, one for each level comes first."""
    for length in (length for length in lengths if length <= len(order)):
        first = np.flatnonzero(runs[length - 1 :] == runs[: len(runs) - length + 1])
        most = _MOST_PAIRS_WITHIN // length**2 + 2
        if len(first) > most:
            pure = first[levels[first] == levels[first + length - 1]]
            pure = pure[np.unique(levels[pure], return_index=True)[1]]
            first = np.r_[pure[:most], first[:: -(-len(first) // most)], first[-1]]
        yield order[first[:, None] + np.arange(length)]

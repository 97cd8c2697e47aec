"""Sets of actors on which rarely varying statistics do vary, found from the kernels.

Candidates are screened with the size weights taken off, so they need not be allowed groups. The
few that show something new are then planted in allowed partitions.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Layout
from erpm.engine.compiled import CompiledModel
from erpm.estimation.probes.moves import Prober
from erpm.runtime.arrays import Floats, Ints
from erpm.terms import kernels as k
from erpm.terms.columns import allowed_sizes
from erpm.terms.design import Column

_MOST_PAIRS = 300_000  # screened for all columns, beyond the pairs of neighbours
_MOST_CALLS = 20_000  # of a Python function, for one length
_MOST_WORK = 2_000_000  # pairs within the windows of one length
_LARGEST_GROUP = 3000
_MOST_BLOCKS = 24


def unweighted(compiled: CompiledModel, columns: Sequence[Column]) -> CompiledModel:
    """Compile resolved columns with no size weights or block scales.

    A user's function still sees only the sizes that it would see in the model.
    """
    plain = []
    for column in columns:
        weights = np.ones_like(column.size_weights)
        if isinstance(column.kernel, k.Custom):
            weights *= allowed_sizes(compiled.design.layout) & (column.size_weights != 0)
        scales = np.ones_like(column.block_scales)
        plain.append(replace(column, size_weights=weights, block_scales=scales))
    return CompiledModel(replace(compiled.resolved, columns=tuple(plain)))


def values_of(plain: CompiledModel, sets: Ints) -> Floats:
    """Return the kernels' values on sets of equal length, one a row."""
    return plain.group_statistics(0, np.arange(len(sets) + 1) * sets.shape[1], sets.ravel())


def tied_pairs(weights: csr_array) -> Ints:
    rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    return np.column_stack([rows, weights.indices])[rows < weights.indices]


def _telling_sizes(columns: Sequence[Column], allowed: Sequence[int]) -> list[int]:
    """Pick the first allowed sizes, and those at which some column starts or stops counting."""
    sizes = np.array(allowed)
    found = set(allowed[:4]) | set(allowed[:12][-1:])
    for column in columns:
        counts = column.size_weights[sizes] != 0
        edges = np.flatnonzero(counts[1:] != counts[:-1])[:6]
        found.update(sizes[edges].tolist(), sizes[edges + 1].tolist())
        found.update(sizes[sizes >= column.kernel.smallest_size][:2].tolist())
    return sorted(size for size in found if size <= _LARGEST_GROUP or size == allowed[0])


def _windows(
    order: Ints, runs: Ints, lengths: Sequence[int], keys: Ints, n_pairs: int
) -> Iterator[Ints]:
    """Yield sets of neighbours in an order, none of which leaves its run of equal `runs`.

    Where there are too many, those that start at a change in `keys` come first.
    """
    starts, stops = (np.searchsorted(runs, runs, side) for side in ("left", "right"))
    places = np.arange(len(order))
    longest = int((stops - starts).max(initial=0))
    for gap in range(1, min(longest // 2, max(n_pairs // len(order), 1)) + 1 if longest else 0):
        partners = starts + (places - starts + gap) % (stops - starts)
        yield np.column_stack([order, order[partners]])[partners != places]
    for length in lengths:
        first = places[places + length <= stops]
        most = max(_MOST_WORK // length**2, 4)
        if len(first) > most and length > 1:
            pure = first[keys[first] == keys[first + length - 1]]
            pure = pure[np.unique(keys[pure], return_index=True)[1]]
            first = np.r_[pure[:most], first[:: -(-len(first) // most)], first[-1]]
        if len(first):
            yield order[first[:, None] + np.arange(length)]


def _candidates(
    kernel: k.Kernel, layout: Layout, lengths: Sequence[int], n_pairs: int
) -> Iterator[Ints]:
    """Yield arrays of sets, one a row, among which the kernel takes its rare values."""
    blocks, keys = layout.row_blocks, kernel.attributes
    rows = np.arange(layout.n_rows)
    coded = [codes >= 0 for codes in kernel.arrays("codes")]
    counted = np.logical_and.reduce([rows >= 0, *coded])
    for kept in [rows] if counted.all() or not counted.any() else [rows, rows[counted]]:
        for turn in range(len(keys)):
            turned = [key[kept] for key in keys[turn:] + keys[:turn]]
            order = kept[np.lexsort([*turned[::-1], blocks[kept]])]
            changes = (np.diff(keys[turn][order]) != 0) | (np.diff(blocks[order]) != 0)
            levels = np.r_[0, np.cumsum(changes)]
            yield from _windows(order, blocks[order], lengths, levels, n_pairs)
            if not isinstance(kernel, k.Pairs):  # also with the levels as mixed as can be
                rank = np.arange(len(order)) - np.searchsorted(levels, levels)
                order = order[np.lexsort([rank, blocks[order]])]
                yield from _windows(order, blocks[order], lengths, blocks[order], 0)
    if not keys:
        yield from _windows(rows, blocks, lengths, blocks, n_pairs)
    yield from map(tied_pairs, kernel.arrays("weights"))
    yield from kernel.rare_groups()
    for memberships in kernel.arrays("memberships"):
        local = k.within_blocks(memberships, layout).tocoo()
        entries = np.lexsort([*(key[local.row] for key in keys), local.col])
        order, runs = local.row[entries], local.col[entries]
        yield from _windows(order, runs, [], runs, n_pairs)
        _, starts, counts = np.unique(runs, return_index=True, return_counts=True)
        for length in np.unique(counts[counts <= _LARGEST_GROUP])[:30]:
            yield order[starts[counts == length, None] + np.arange(length)]


def _unusual(values: Floats) -> Ints:
    """Pick the extremes of each column, and rows that span all the others."""
    picked = [*values.argmin(axis=0), *values.argmax(axis=0)]
    picked += list(
        len(values) - 1 - values[::-1].argmax(axis=0)
    )  # the first may be in a dull block
    residual = (values - values[0]) / np.maximum(np.ptp(values, axis=0), 1e-300)
    for _ in range(values.shape[1]):
        lengths = np.einsum("ij,ij->i", residual, residual)
        row = lengths.argmax()
        if lengths[row] < 1e-18:
            break
        picked.append(row)
        residual -= np.outer(residual @ residual[row] / lengths[row], residual[row])
    return np.unique(picked)


def _telling_blocks(prober: Prober, columns: Sequence[Column]) -> list[int]:
    """Pick blocks that differ in their scales, sizes or limits."""
    blocks = prober.layout.blocks
    modelled = np.flatnonzero([block.modelled for block in blocks])
    traits = np.array(
        [
            (b.size, b.limits.max_size, max(b.limits.sizes or [0]), hash(b.limits) % 997)
            for b in blocks
        ]
    )
    traits = np.column_stack([traits, *(column.block_scales for column in columns)])[modelled]
    distinct = np.sort(np.unique(traits, axis=0, return_index=True)[1])
    return modelled[np.union1d(_unusual(traits), distinct[:_MOST_BLOCKS])].tolist()


def witness_points(prober: Prober, indices: Sequence[int]) -> Floats:
    """Return the changes from moves built to vary some columns, and to tell them apart."""
    layout = prober.layout
    columns = [prober.compiled.resolved.columns[index] for index in indices]
    lengths = {1}
    for block in _telling_blocks(prober, columns):
        where = layout.blocks[block]
        prober.reshape(block)
        for size in _telling_sizes(columns, prober.allowed_sizes(block)):
            lengths.add(size)
            for shift in (-1, 0, 1) * (2 if size < 100 else 1):
                prober.plant([prober.random.randrange(where.start, where.stop)], size, shift)
    read = [column for column in columns if column.is_sum and not column.is_size_sum]
    if read:
        for witness in _witnesses(prober, read, sorted(lengths)):
            allowed = prober.allowed_sizes(int(prober.row_blocks[witness[0]]))
            roomy = [size for size in allowed if size >= len(witness)]
            for size in _telling_sizes(columns, roomy) if roomy else []:
                prober.plant(witness, size)
                prober.plant(witness[::-1], size, prober.random.randint(-1, 1))
    return prober.points()


def _witnesses(
    prober: Prober, columns: Sequence[Column], lengths: Sequence[int]
) -> list[list[int]]:
    """Screen the candidates of every kernel, and return the unusual ones."""
    layout = prober.layout
    plain = unweighted(prober.compiled, columns)
    scales = np.column_stack([column.block_scales for column in columns])
    # The largest group that each block can hold, and whether a column can count in it at all.
    room = np.array(
        [b.modelled * max(b.limits.sizes or [b.limits.max_size]) for b in layout.blocks]
    )
    smallest = np.array([np.argmax(column.size_weights != 0) for column in columns])
    scales = scales * (room[:, None] >= smallest)
    found: dict[int, list[tuple[Ints, Floats]]] = {}
    for column in columns:
        # Pairs alone would do, but for blocks so small that the other members undo their effect.
        is_pairs = isinstance(column.kernel, k.Pairs)
        own = [length for length in lengths if not is_pairs or 2 < length <= 6]
        batch: dict[int, list[Ints]] = {}
        for sets in _candidates(column.kernel, layout, own, _MOST_PAIRS // len(columns)):
            batch.setdefault(sets.shape[1], []).append(sets)
        for length, arrays in batch.items():
            sets = np.concatenate(arrays)
            sets = sets[room[prober.row_blocks[sets[:, 0]]] >= length]
            if plain.calls_python:
                sets = sets[:: len(sets) // _MOST_CALLS + 1]
            if len(sets):
                values = values_of(plain, sets) * scales[prober.row_blocks[sets[:, 0]]]
                picked = _unusual(values)
                found.setdefault(length, []).append((sets[picked], values[picked]))
    witnesses = []
    for parts in found.values():
        sets, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        witnesses += sets[_unusual(values)].tolist()
    return witnesses

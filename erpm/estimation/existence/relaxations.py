"""Oracles that bound a direction from above by letting groups be better than any can be."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from erpm.data.layout import Block
from erpm.engine.compiled import CompiledModel
from erpm.engine.exact.sizes import best_sizes, table_rows
from erpm.estimation.existence.bounds import possible_sizes
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.threads import run_tasks
from erpm.terms import kernels as k
from erpm.terms.design import Column
from erpm.terms.kernels.weights import OfCodes
from erpm_ext.stop import Stop

_MOST_STEPS = 3e8
_MOST_TYPES = 40
_MOST_ENTRIES = 4_000_000


def best_counts(block: Block, sizes: Ints, scores: Floats) -> Floats:
    """Return how many groups of each size give the largest total score.

    Where limits on groups make the recursion too long, the counts may be fractions, whose total
    is an upper bound.
    """
    limits, n = block.limits, block.size
    bounds = limits.min_size, limits.max_size, limits.min_groups, limits.max_groups
    rows = 1 if limits.sizes is not None else len(table_rows(n, *bounds)[0])
    if rows > 1 and rows * n * max(len(sizes), 10) > _MOST_STEPS:
        from scipy.optimize import linprog

        ones, scale = np.ones(len(sizes)), np.abs(scores / sizes).max() or 1.0
        most = [limits.max_groups, -limits.min_groups]
        return linprog(-1e4 * scores / scale, [ones, -ones], most, [sizes], [n]).x
    table = np.full(limits.max_size + 1, -np.inf)
    table[sizes] = scores
    if rows * n * len(sizes) < 1e7:
        found = best_sizes(table, n, limits, Stop())
    else:
        found = run_tasks([lambda stop: best_sizes(table, n, limits, stop)], 1)[0]
    assert found is not None  # the observed sizes are allowed
    return np.bincount(found, minlength=len(table))[sizes].astype(float)


def _pair_types(kernels: Sequence[k.Pairs], block: Block) -> Floats | None:
    """Return rows whose hull holds every pair's weights in some columns; None if too many."""
    factors = [factor for kernel in kernels for factor in kernel.factors]
    coded = [factor for factor in factors if isinstance(factor, OfCodes)]
    weights: dict[int, Floats] = {}
    if coded:
        codes = np.column_stack([factor.codes[block.rows] for factor in coded])
        types, counts = np.unique(codes, axis=0, return_counts=True)
        if len(types) <= _MOST_TYPES:
            first, second = np.triu_indices(len(types))
            possible = (first != second) | (counts[first] > 1)
            pairs = zip(coded, types[first[possible]].T, types[second[possible]].T, strict=True)
            for factor, one, other in pairs:
                weights[id(factor)] = factor.between(one, other)
    # Any other factor may take either end of its range.
    loose = {id(f): f for f in factors if id(f) not in weights}
    if len(loose) > 8:
        return None
    rows = []
    for ends in itertools.product(*(factor.weight_range(block) for factor in loose.values())):
        value = dict(zip(loose, ends, strict=True))
        products = np.ones((len(next(iter(weights.values()), [0])), len(kernels)))
        for place, kernel in enumerate(kernels):
            for key in map(id, kernel.factors):
                products[:, place] *= weights[key] if key in weights else value[key]
        rows.append(products)
    return np.unique(np.concatenate(rows), axis=0)


def _fingerprint(factor: k.PairWeight) -> tuple[object, ...]:
    """Return a key that equal factors share."""
    parts: list[object] = [type(factor)]
    for field in vars(factor).values():
        arrays = (field.data, field.indices, field.indptr) if hasattr(field, "indptr") else [field]
        parts += [np.asarray(array).tobytes() for array in arrays]
    return tuple(parts)


def _with_shared_factors(columns: Sequence[Column]) -> dict[int, k.Pairs]:
    """Return the pair kernels by position, with equal factors made one object."""
    seen: dict[object, k.PairWeight] = {}
    return {
        place: k.Pairs(tuple(seen.setdefault(_fingerprint(f), f) for f in column.kernel.factors))
        for place, column in enumerate(columns)
        if isinstance(column.kernel, k.Pairs)
    }


@dataclass(frozen=True, eq=False)
class _Box:
    """What a group of each size can add to each column, in one block."""

    sizes: Ints
    low: Floats
    high: Floats
    joint: list[int]  # pair columns that vary together, within the hull of `types` times `pairs`
    types: Floats
    pairs: Floats


class SizeBounds:
    """Lets every group be the best that its size allows, and chooses the best sizes.

    For size terms alone it is exact. It is sharp wherever the observed groups are all pure, all
    mixed, free of ties, and so on, whatever size terms stand beside them.
    """

    def __init__(self, compiled: CompiledModel, indices: Ints, theta: Floats) -> None:
        self._design, self._theta = compiled.resolved, theta
        self._columns = [self._design.columns[index] for index in indices]
        self._paired = _with_shared_factors(self._columns)
        self._boxes: dict[int, _Box] = {}

    def _box(self, index: int) -> _Box:
        block, columns = self._design.layout.blocks[index], self._columns
        sizes = possible_sizes(self._design, index, self._theta)
        low, high, weights = np.zeros((3, len(sizes), len(columns)))
        for place, column in enumerate(columns):
            weights[:, place] = column.block_scales[index] * column.size_weights[sizes]
            ends = column.kernel.group_range(block, sizes)
            low[:, place], high[:, place] = (weights[:, place] * end for end in ends)
        paired = self._paired
        types = _pair_types(list(paired.values()), block) if len(paired) > 1 < block.size else None
        if types is None or len(types) * len(sizes) > _MOST_ENTRIES:
            paired, types = {}, np.zeros((1, 0))
        pairs = weights[:, list(paired)] * (sizes * (sizes - 1) / 2)[:, None]
        return _Box(sizes, low, high, list(paired), types, pairs)

    def __call__(self, direction: Floats) -> Floats:
        total, solved = np.zeros(len(direction)), {}
        for index, block in enumerate(self._design.layout.blocks):
            if not block.modelled:
                continue
            if index not in self._boxes:
                self._boxes[index] = self._box(index)
            box = self._boxes[index]
            best = np.where(box.high * direction > box.low * direction, box.high, box.low)
            choice = ((box.pairs * direction[box.joint]) @ box.types.T).argmax(axis=1)
            best[:, box.joint] = box.types[choice] * box.pairs
            key = block.size, block.limits, box.sizes.tobytes(), best.tobytes()
            if key not in solved:
                solved[key] = best_counts(block, box.sizes, best @ direction) @ best
            total += solved[key]
        return total


class ActorBounds:
    """Lets every actor choose the size of its group, for size terms and totals of attributes."""

    def __init__(self, compiled: CompiledModel, indices: Ints, theta: Floats) -> None:
        self._design, self._theta = compiled.resolved, theta
        self._columns = [self._design.columns[index] for index in indices]

    @cached_property
    def _values(self) -> Floats:
        ones = np.ones(self._design.layout.n_rows)
        return np.column_stack([getattr(c.kernel, "values", ones) for c in self._columns])

    def __call__(self, direction: Floats) -> Floats | None:
        total = np.zeros(len(direction))
        for index, block in enumerate(self._design.layout.blocks):
            if not block.modelled:
                continue
            sizes = possible_sizes(self._design, index, self._theta)
            if len(sizes) * block.size > _MOST_ENTRIES:
                return None
            weights = np.column_stack(
                [
                    c.block_scales[index] * c.size_weights[sizes] / (sizes if c.is_size_sum else 1)
                    for c in self._columns
                ]
            )
            values = self._values[block.rows]
            total += (values * weights[((values * direction) @ weights.T).argmax(axis=1)]).sum(
                axis=0
            )
        return total


class SortedRuns:
    """Bounds size terms less a range, which is least when groups are runs of the sorted values.

    Exactly one of the columns is a range, and its weight must not depend on the size.
    """

    def __init__(self, compiled: CompiledModel, indices: Ints, theta: Floats) -> None:
        self._design, self._theta = compiled.resolved, theta
        columns = [self._design.columns[index] for index in indices]
        self._order = np.argsort([not column.is_size_sum for column in columns], kind="stable")
        self._columns = [columns[place] for place in self._order]  # the range comes last

    def __call__(self, direction: Floats) -> Floats | None:
        direction = direction[self._order]
        total, column = np.zeros(len(direction)), self._columns[-1]
        assert isinstance(column.kernel, k.Range)
        for index, block in enumerate(self._design.layout.blocks):
            if not block.modelled:
                continue
            sizes, n = possible_sizes(self._design, index, self._theta), block.size
            table = np.column_stack(
                [c.block_scales[index] * c.size_weights[sizes] for c in self._columns]
            )
            slopes = table[sizes > 1, -1]
            slope = slopes[0] if len(slopes) else 0.0
            limits = block.limits
            least = len(limits.sizes) if limits.sizes else limits.min_groups
            most = len(limits.sizes) if limits.sizes else limits.max_groups
            may_end, endless = table_rows(n, int(sizes[0]), int(sizes[-1]), least, most)
            if (slopes != slope).any() or slope * direction[-1] > 0:
                return None
            if len(may_end) * n * len(sizes) > 10 * _MOST_ENTRIES:
                return None
            values = np.sort(column.kernel.values[block.rows])
            best = np.full((n + 1, len(may_end)), -np.inf)
            best[0, may_end] = 0.0
            choice = np.zeros(best.shape, dtype=np.intp)
            after = np.maximum(np.arange(len(may_end)) - 1, 0)
            scores = table[:, :-1] @ direction[:-1]
            for m in range(int(sizes[0]), n + 1):
                fits = sizes[: np.searchsorted(sizes, m, "right")]
                spans = slope * direction[-1] * (values[m - 1] - values[m - fits])
                options = best[m - fits][:, after] + (scores[: len(fits)] + spans)[:, None]
                best[m], choice[m] = options.max(axis=0), options.argmax(axis=0)
                best[m, 0] = best[m, 0] if endless else -np.inf
            m, row = n, len(may_end) - 1
            while m:
                size = sizes[choice[m, row]]
                total += np.r_[
                    table[choice[m, row], :-1], slope * (values[m - 1] - values[m - size])
                ]
                m, row = m - size, after[row]
        return total[np.argsort(self._order)]

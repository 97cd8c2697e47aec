"""Whether one statistic alone is as large, or as small, as any allowed partition makes it."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from erpm.data.layout import Block
from erpm.engine.compiled import CompiledModel
from erpm.estimation.cone import rounding
from erpm.estimation.existence.bounds import (
    possible_sizes,
)
from erpm.estimation.existence.relaxations import best_counts
from erpm.estimation.probes.witnesses import tied_pairs, unweighted, values_of
from erpm.runtime.arrays import Floats, Ints
from erpm.terms import kernels as k

_MOST_ACTORS_FOR_ALL_PAIRS = 1500


class ColumnBounds:
    """Upper bounds, block by block, on `sign` times one column."""

    def __init__(self, compiled: CompiledModel, index: int, sign: int, theta: Floats) -> None:
        self._compiled, self._index, self._sign, self._theta = compiled, index, sign, theta
        self._column = compiled.resolved.columns[index]

    def attained(self) -> bool:
        """Say whether the observed partition attains a bound in every block."""
        compiled, layout = self._compiled, self._compiled.design.layout
        if self._sign < 0 and compiled.observed[self._index] == 0 and self._column.is_non_negative:
            return True
        assert layout.groups is not None
        observed = self._sign * compiled.block_statistics(layout.groups)[:, self._index]
        modelled = [index for index, block in enumerate(layout.blocks) if block.modelled]
        for index, value in zip(modelled, observed, strict=True):
            ceiling = value + 2 * rounding(layout.blocks[index].size) * abs(value)
            if not any(bound <= ceiling for bound in self._bounds(index, value)):
                return False
        return True

    @cached_property
    def _plain(self) -> CompiledModel:
        return unweighted(self._compiled, [self._column])

    @cached_property
    def _ties(self) -> tuple[Ints, Floats] | None:
        """The first rows and the weights of all pairs that have one, if a network limits them."""
        for factor in self._column.kernel.pieces:
            if isinstance(factor, k.Tie) and isinstance(self._column.kernel, k.Pairs):
                pairs = tied_pairs(factor.weights)
                return pairs[:, 0], values_of(self._plain, pairs)[:, 0]
        return None

    def _pair_weights(self, block: Block) -> Floats | None:
        if self._ties is not None:
            rows, weights = self._ties
            return weights[slice(*np.searchsorted(rows, [block.start, block.stop]))]
        if block.size > _MOST_ACTORS_FOR_ALL_PAIRS:
            return None
        pairs = block.start + np.column_stack(np.triu_indices(block.size, 1))
        return values_of(self._plain, pairs)[:, 0]

    def _bounds(self, index: int, observed: float) -> Iterator[float]:
        """Yield upper bounds for one block, the cheapest first."""
        design, column, kernel = self._compiled.resolved, self._column, self._column.kernel
        block, sizes = design.layout.blocks[index], possible_sizes(design, index, self._theta)
        scale = self._sign * column.block_scales[index]
        weights = scale * column.size_weights[sizes]
        if not weights.any():
            yield 0.0
        elif isinstance(kernel, k.MeanOfSizes):
            # No mean exceeds the observed one if no total of the weights less that mean exceeds 0.
            counts = best_counts(block, sizes, weights - observed)
            yield counts @ weights / counts.sum()
        elif isinstance(kernel, k.ProductOfSizes):
            logs = np.log(column.size_weights[sizes])
            counts = best_counts(block, sizes, np.sign(scale) * logs)
            if counts @ logs < 700:
                yield scale * np.prod(column.size_weights[sizes] ** counts)
        elif kernel.is_bounded:
            best = np.maximum(*(weights * end for end in kernel.group_range(block, sizes)))
            yield best_counts(block, sizes, best) @ best
            if isinstance(kernel, k.Total):
                yield from _total_bounds(kernel.values[block.rows], block, sizes, weights)
            elif not column.is_size_sum:
                yield from self._whole_block_bounds(block, sizes, weights)

    def _whole_block_bounds(self, block: Block, sizes: Ints, weights: Floats) -> Iterator[float]:
        kernel = self._column.kernel
        # The weights of sizes at which the kernel is 0 do not matter.
        matter = sizes >= kernel.smallest_size
        if not weights[matter].any():
            return
        top, bottom = weights[matter].max(), weights[matter].min()
        if self._ties is None and kernel.is_non_negative:
            counted = sizes[matter & (weights > 0)] if top > 0 else sizes
            low, high = kernel.block_range(block, counted, int(sizes[-1]))
            yield top * (high if top > 0 else low)
        if isinstance(kernel, k.Pairs) and (pairs := self._pair_weights(block)) is not None:
            yield max(top, 0) * pairs[pairs > 0].sum() + min(bottom, 0) * pairs[pairs < 0].sum()
        if len(sizes) == 1 and top < 0 and (values := kernel.least_when_sorted) is not None:
            runs = block.start + np.argsort(values[block.rows]).reshape(-1, sizes[0])
            yield top * math.fsum(values_of(self._plain, runs)[:, 0])


def _total_bounds(values: Floats, block: Block, sizes: Ints, weights: Floats) -> Iterator[float]:
    yield np.maximum(values * weights.max(), values * weights.min()).sum()
    if block.limits.sizes is not None:  # the largest values go where the weights are largest
        fixed = np.array(block.limits.sizes)
        places = np.repeat(weights[np.searchsorted(sizes, fixed)], fixed)
        yield float(np.sort(values) @ np.sort(places))

"""An exact oracle for terms that see only a few types of actor, such as the levels of a factor.

A group is then known by how many it has of each type, and a partition by how many groups it has
of each such composition: a small integer program.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from erpm.engine.compiled import CompiledModel
from erpm.estimation.existence.bounds import possible_sizes
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.terms.design import Column

_MOST_COMPOSITIONS = 4000
_MOST_TYPES = 24
_MOST_NODES = 200


def _types(arrays: list[np.ndarray], n_rows: int) -> Ints:
    types = np.zeros(n_rows, dtype=np.int64)
    for array in arrays:
        types = pd.factorize(types * n_rows + pd.factorize(array)[0])[0]
    return types


def _reads_only_attributes(column: Column) -> bool:
    kernel = column.kernel
    return column.is_sum and not (kernel.arrays("weights") or kernel.arrays("memberships"))


def families(compiled: CompiledModel, wanted: Bools) -> Iterator[tuple[Ints, Bools]]:
    """Yield types of actor, from each wanted term and from all, with the columns that they fix."""
    columns, n_rows = compiled.resolved.columns, compiled.design.layout.n_rows
    own = {
        index: _types(column.kernel.attributes, n_rows)
        for index, column in enumerate(columns)
        if _reads_only_attributes(column)
    }
    by_term: dict[str, list[Ints]] = {}
    for index, types in own.items():
        if wanted[index] and 0 < types.max() < _MOST_TYPES:
            by_term.setdefault(columns[index].term, []).append(types)
    seen = set()
    for arrays in [*by_term.values(), [types for term in by_term.values() for types in term]]:
        types = _types(arrays, n_rows)
        if 0 < types.max() < _MOST_TYPES and types.tobytes() not in seen:
            seen.add(types.tobytes())
            examples = np.unique(types, return_index=True)[1][types]
            fixed = [
                j in own and np.array_equal(own[j][examples], own[j]) for j in range(len(columns))
            ]
            yield types, np.array(fixed)


def _compositions(counts: Ints, sizes: Ints) -> Ints | None:
    """List every way to fill a group of an allowed size, or None if there are too many."""
    found = np.zeros((1, 0), dtype=np.int64)
    for count in counts:
        choices = np.minimum(sizes[-1] - found.sum(axis=1), count) + 1
        if choices.sum() > 10 * _MOST_COMPOSITIONS:
            return None
        last = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        found = np.column_stack([np.repeat(found, choices, axis=0), last])
    found = found[np.isin(found.sum(axis=1), sizes)]
    return found if len(found) <= _MOST_COMPOSITIONS and found.sum() < 200_000 else None


@dataclass(frozen=True, eq=False)
class _Program:
    """One block: what each composition adds, and limits on weighted counts of compositions."""

    values: Floats
    weights: Floats
    low: Floats
    high: Floats

    def solve(self, direction: Floats) -> Floats | None:
        from scipy.optimize import milp

        scores = self.values @ direction
        # The solver's tolerances are absolute, so make them small beside the scores.
        costs = -1e4 * scores / (np.abs(scores).max() or 1.0)
        constraints = self.weights, self.low, self.high
        options = {"mip_rel_gap": 0, "node_limit": _MOST_NODES, "time_limit": 1, "presolve": False}
        solution = milp(costs, constraints=constraints, integrality=1, options=options)
        if solution.status == 0:
            return np.round(solution.x) @ self.values
        solution = milp(costs, constraints=constraints)  # fractions of groups still give a bound
        return solution.x @ self.values if solution.status == 0 else None


class Compositions:
    """The oracle for some columns, all of which the types fix. It solves `budget` programs."""

    def __init__(
        self,
        compiled: CompiledModel,
        types: Ints,
        fixed: Bools,
        free: Bools,
        theta: Floats,
        budget: int,
    ) -> None:
        self._compiled, self._types, self._theta, self._budget = compiled, types, theta, budget
        self._indices, self._forbidding = np.flatnonzero(fixed & free), fixed & (theta == -np.inf)
        self._programs: dict[int, _Program | None] = {}
        self._distinct: dict[object, _Program | None] = {}

    def _program(self, index: int) -> _Program | None:
        design = self._compiled.resolved
        block, sizes = design.layout.blocks[index], possible_sizes(design, index, self._theta)
        present, counts = np.unique(self._types[block.rows], return_counts=True)
        scales = tuple(column.block_scales[index] for column in design.columns)
        key = block.limits, sizes.tobytes(), present.tobytes(), counts.tobytes(), scales
        if key in self._distinct:
            return self._distinct[key]
        found = _compositions(counts, sizes)
        if found is None:
            return None
        # One example of each: the first so many actors of each type.
        order = block.start + np.argsort(self._types[block.rows], kind="stable")
        runs = found.ravel()
        shifts = np.tile(np.cumsum(counts) - counts, len(found)) - (np.cumsum(runs) - runs)
        members = order[np.arange(runs.sum()) + np.repeat(shifts, runs)]
        offsets = np.r_[0, np.cumsum(found.sum(axis=1))]
        values = self._compiled.group_statistics(index, offsets, members)
        allowed = ~(values[:, self._forbidding] > 0).any(axis=1)
        found, values = found[allowed], values[allowed][:, self._indices]
        if block.limits.sizes is None:
            groups = np.ones((1, len(found)))
            low, high = np.array([[block.limits.min_groups], [block.limits.max_groups]])
        else:
            groups = 1.0 * (found.sum(axis=1) == sizes[:, None])
            low = high = np.bincount(block.limits.sizes)[sizes]
        program = _Program(
            values, np.vstack([found.T, groups]), np.r_[counts, low], np.r_[counts, high]
        )
        return self._distinct.setdefault(key, program)

    def __call__(self, direction: Floats) -> Floats | None:
        layout = self._compiled.design.layout
        assert layout.groups is not None
        by_block = self._compiled.block_statistics(layout.groups)[:, self._indices]
        modelled = [index for index, block in enumerate(layout.blocks) if block.modelled]
        solved: dict[_Program, Floats | None] = {}
        for place, index in enumerate(modelled):
            if index not in self._programs:
                self._programs[index] = self._program(index)
            program = self._programs[index]
            if program is not None and program not in solved and self._budget > 0:
                self._budget -= 1
                solved[program] = program.solve(direction)
            best = None if program is None else solved.get(program)
            if best is None:
                return None
            change = best - by_block[place]
            by_block[place] = best
            if direction @ change > 1e-6 * np.abs(direction) @ np.abs(best):
                break  # one better block is enough to rule the direction out
        return by_block.sum(axis=0)

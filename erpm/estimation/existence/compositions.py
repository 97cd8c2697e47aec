"""An exact bound for terms that see only a few types of actor, such as the levels of a factor.

A group is then known by how many it has of each type, and a partition by how many groups it has
of each such composition: a small integer program.
"""

from collections.abc import Iterator

import numpy as np

from erpm.estimation.cone import Oracle
from erpm.estimation.existence.bounds import Bound
from erpm.estimation.existence.question import (
    Question,
    decided_by,
    reads_only_attributes,
    types_of,
)
from erpm.runtime.arrays import Bools, Floats, Ints, places_in_runs

# These keep one program to a fraction of a second.
_MOST_TYPES, _MOST_COMPOSITIONS, _MOST_MEMBERS, _MOST_NODES = 24, 4000, 200_000, 200
_MOST_UNFINISHED = 10 * _MOST_COMPOSITIONS  # most of which end at sizes that are not allowed
_LARGEST_COST = 1e4  # beside which the solver's absolute tolerances are small

Constraints = tuple[Floats, Floats, Floats]  # weights of the compositions, with limits on each sum


def by_compositions(question: Question, most_programs: int) -> Iterator[tuple[Bound, Bools]]:
    """Yield bounds, with the columns that they cover, for the types of each term and of all."""
    n_rows, by_term = question.layout.n_rows, dict[str, list[np.ndarray]]()
    for column in (question.columns[j] for j in np.flatnonzero(question.free)):
        if reads_only_attributes(column):
            by_term.setdefault(column.term, [question.strata]).extend(column.kernel.attributes)
    own = (types_of(attributes, n_rows) for attributes in by_term.values())
    few = [types for types in own if 0 < types.max() < _MOST_TYPES]
    for types in {types.tobytes(): types for types in [*few, types_of(few, n_rows)]}.values():
        if 0 < types.max() < _MOST_TYPES:
            seen = decided_by(types, question.columns) & [c.is_sum for c in question.columns]
            yield _Programs(types, seen & question.forbidding, most_programs), seen & question.free


class _Programs:
    """Solves up to some number of programs. Blocks with the same program share its solution."""

    def __init__(self, types: Ints, forbidding: Bools, most: int) -> None:
        self._types, self._forbidding, self._most = types, forbidding, most
        self._solved: dict[tuple[bytes, ...], Floats | None] = {}

    def __call__(self, question: Question, index: int, columns: Ints) -> Oracle:
        block = question.layout.blocks[index]
        order = block.start + np.argsort(self._types[block.rows], kind="stable")
        _, firsts, counts = np.unique(self._types[order], return_index=True, return_counts=True)
        found = _compositions(counts, question.sizes(index))
        if found is None:
            return lambda direction: None
        # One example of each: the first so many actors of each type.
        runs = found.ravel()
        shifts = np.tile(firsts, len(found)) - (np.cumsum(runs) - runs)
        members = order[np.arange(runs.sum()) + np.repeat(shifts, runs)]
        offsets = np.r_[0, np.cumsum(found.sum(axis=1))]
        values = question.compiled.group_statistics(index, offsets, members)
        allowed = ~(values[:, self._forbidding] > 0).any(axis=1)
        found, values = found[allowed], values[allowed][:, columns]
        groups, low, high = _limits_on_groups(question, index, found, order[firsts])
        constraints = np.vstack([found.T, groups]), np.r_[counts, low], np.r_[counts, high]

        def farthest(direction: Floats) -> Floats | None:
            scores = values @ direction
            key = tuple(array.tobytes() for array in (scores, *constraints))
            if key not in self._solved and len(self._solved) < self._most:
                self._solved[key] = _solve(scores, constraints)
            solution = self._solved.get(key)
            return None if solution is None else solution @ values

        return farthest


def _compositions(counts: Ints, sizes: Ints) -> Ints | None:
    """List every way to fill a group of an allowed size, or None if there are too many."""
    found = np.zeros((1, 0), dtype=np.int64)
    for count in counts:
        choices = np.minimum(sizes[-1] - found.sum(axis=1), count) + 1
        if choices.sum() > _MOST_UNFINISHED:
            return None
        found = np.column_stack([np.repeat(found, choices, axis=0), places_in_runs(choices)])
    found = found[np.isin(found.sum(axis=1), sizes)]
    return found if len(found) <= _MOST_COMPOSITIONS and found.sum() < _MOST_MEMBERS else None


def _limits_on_groups(question: Question, index: int, found: Ints, examples: Ints) -> Constraints:
    """Limit the number of groups, or keep the number with each size, or with each set of counts."""
    block, groups, strata = question.layout.blocks[index], question.layout.groups, question.strata
    if block.limits.sizes is None or groups is None:
        low, high = np.array([[block.limits.min_groups], [block.limits.max_groups]], dtype=float)
        return np.ones((1, len(found))), low, high
    levels = np.unique(strata[examples])
    observed = [np.bincount(groups[block.rows], strata[block.rows] == level) for level in levels]
    kept, counts = np.unique(np.column_stack(observed), axis=0, return_counts=True)
    by_level, needed = found @ (strata[examples, None] == levels), counts.astype(float)
    return (by_level == kept[:, None]).all(axis=2).astype(float), needed, needed


def _solve(scores: Floats, constraints: Constraints) -> Floats | None:
    """How many groups of each composition give the largest score, if the solver can prove it."""
    from scipy.optimize import milp

    costs = -_LARGEST_COST * scores / (np.abs(scores).max() or 1.0)
    options = {"mip_rel_gap": 0, "node_limit": _MOST_NODES, "presolve": False}
    solution = milp(costs, constraints=constraints, integrality=1, options=options)
    if solution.success:
        return np.round(solution.x)
    solution = milp(costs, constraints=constraints)  # fractions of groups still give a bound
    return solution.x if solution.success else None

"""Looks for a proof that the likelihood has no finite maximum."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.estimation import cone
from erpm.estimation.existence import bounds
from erpm.estimation.existence.compositions import by_compositions
from erpm.estimation.existence.messages import each_at_bound, infinite_estimate
from erpm.estimation.existence.neighbours import Neighbours
from erpm.estimation.existence.question import Question
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.threads import check_deadline
from erpm.terms import kernels as k


class _Effort(NamedTuple):
    rounds: int  # of moves
    recursion_seconds: float  # as reckoned from the model
    integer_programs: int
    linear_entries: float  # over all the linear programs for one oracle


_BEFORE_A_FIT, _AFTER_A_RUNAWAY = _Effort(4, 0.05, 60, 2e6), _Effort(6, 3.0, 2000, 2e7)


def check_finite(
    compiled: CompiledModel,
    free: Bools,
    theta: Floats,
    *,
    ran_away: bool = False,
    deadline: float = math.inf,
) -> None:
    """Raise `InfiniteEstimateError` if the observed statistics provably attain a bound.

    Passing does not prove that the estimate is finite. The model must be identified. Theta gives
    the values of the columns that are not free. Once a solver `ran_away`, longer proofs are
    worth trying. Raises `OutOfTimeError` after the deadline.
    """
    question = Question(compiled, free, theta, deadline)
    if question.is_moot:
        return
    effort = _AFTER_A_RUNAWAY if ran_away else _BEFORE_A_FIT
    for points in Neighbours(question).rounds(effort.rounds):
        if cone.hull_holds_origin(points[:, question.free], deadline):
            return
    stated = compiled.design, question.observed, question.theta, question.free
    signs = np.zeros(len(question.free))
    for j in np.flatnonzero(question.free).tolist():
        unbeaten = [sign for sign in (-1, 1) if not (sign * points[:, j] > 0).any()]
        # A constant attains both bounds, and is not infinite.
        signs[j] = sum(sign for sign in unbeaten if _attains_bound(question, j, sign))
    if signs.any():
        raise each_at_bound(*stated, cone.Ascent(signs, cone.rescale_points(points)[1]))
    error = cone.rounding(question.layout.n_rows)
    for oracle, covered in _oracles(question, effort):
        known = np.unique(points[:, covered], axis=0)
        if covered.any() and not cone.hull_holds_origin(known, deadline):
            observed, entries = question.observed[covered], effort.linear_entries
            try:
                ascent = cone.endless_ascent(oracle, observed, known, error, entries)
            except cone.SolverError:
                continue  # no proof from this oracle
            if ascent is not None:
                raise infinite_estimate(*stated, ascent.widened(covered))


def _attains_bound(question: Question, j: int, sign: int) -> bool:
    """Whether no allowed partition of any block has more of `sign` times a column."""
    if sign < 0 and question.observed[j] == 0 and question.columns[j].is_non_negative:
        return True
    for index, value in zip(
        question.modelled, sign * question.observed_by_block[:, j], strict=True
    ):
        check_deadline(question.deadline)
        ceiling = value + 2 * cone.rounding(question.layout.blocks[index].size) * abs(value)
        if not any(b <= ceiling for b in bounds.of_one_column(question, index, j, sign, value)):
            return False
    return True


def _oracles(question: Question, effort: _Effort) -> Iterator[tuple[cone.Oracle, Bools]]:
    """Yield oracles with the columns that each covers, the cheapest first."""
    if question.has_recursion(effort.recursion_seconds):
        yield question.by_recursion(question.free), question.free  # which settles the question
        return
    for bound, covered in _bounds(question, effort):
        yield bounds.over_blocks(question, bound, covered), covered


def _bounds(question: Question, effort: _Effort) -> Iterator[tuple[bounds.Bound, Bools]]:
    free, kernels = question.free, [column.kernel for column in question.columns]
    sizes, bounded = free & question.is_size, free & [kernel.is_bounded for kernel in kernels]
    yield bounds.by_size, sizes
    if (bounded != sizes).any():
        yield bounds.by_size, bounded
    if (totals := free & [isinstance(kernel, k.Total) for kernel in kernels]).any():
        yield bounds.by_actor, sizes | totals
    for j in np.flatnonzero(free & [isinstance(kernel, k.Range) for kernel in kernels]):
        yield bounds.by_sorted_runs, sizes | (np.arange(len(free)) == j)
    yield from by_compositions(question, effort.integer_programs)

"""Finds terms that are constant or collinear over the allowed partitions."""

import math
from collections.abc import Sequence

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.estimation.cone import difference
from erpm.estimation.existence.bounds import by_size, over_blocks
from erpm.estimation.existence.messages import unidentified
from erpm.estimation.existence.neighbours import ROUNDING, Neighbours
from erpm.estimation.existence.question import Question
from erpm.estimation.existence.rare_groups import rare_moves
from erpm.estimation.fit import spread_over
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.threads import check_deadline

# Below this, a covariance matrix of the statistics is singular to double precision.
_TOLERANCE = 1e-8
_LEAST_WEIGHT = 100 * _TOLERANCE  # of a term that takes part in a relation
_ROUNDS = 3
_WIDEST_SEARCHED = 100  # columns in one relation; a wider one takes minutes, and is left to the fit
_RECURSION_SECONDS = 0.3  # as reckoned from the model


def check_identification(
    compiled: CompiledModel, free: Bools, theta: Floats, *, deadline: float = math.inf
) -> None:
    """Raise `IdentificationError` if a combination of the free columns never varies.

    Theta gives the values of the other columns. Raises `OutOfTimeError` after the deadline.
    """
    question = Question(compiled, free, theta, deadline)
    if question.is_moot:
        return
    neighbours = Neighbours(question)
    doubted = all(_relations(question, points) for points in neighbours.rounds(_ROUNDS))
    if doubted and (relations := _unbroken_relations(question, neighbours)):
        raise unidentified(
            compiled.design, question.observed, question.theta, question.free, relations
        )


def _unbroken_relations(question: Question, neighbours: Neighbours) -> dict[int, Floats]:
    """Add points that break relations, until there is no relation or no such point is found."""
    exactly = question.has_recursion(_RECURSION_SECONDS)
    # Moves seldom keep clear of what a covariate at -inf forbids. So use them all, and count
    # that column as a constant: a relation on more partitions also holds on the allowed ones.
    heeded = question.forbidding & (question.is_size | exactly)
    constants = np.flatnonzero(question.forbidding & ~heeded).tolist()
    counterexamples, tried = list[Floats](), set[tuple[int, int]]()
    searched = set[tuple[int, ...]]()  # the columns of each relation that withstood the search
    n_relations, widest = len(heeded) + 1, math.inf if exactly else _WIDEST_SEARCHED
    for _ in range(3 * len(heeded) + 3):  # each turn breaks a relation, or finishes a search
        points = np.vstack([neighbours.points(heeded), *counterexamples])
        relations = _relations(question, points, constants)
        relations = {j: own for j, own in relations.items() if np.count_nonzero(own) <= widest}
        by_columns = {tuple(np.flatnonzero(own).tolist()): own for own in relations.values()}
        if not exactly and not searched.issuperset(by_columns):
            # A search ends at its first success, unless such successes have proved too slight.
            hopeful, n_relations = len(relations) < n_relations, len(relations)
            for columns in (columns for columns in by_columns if columns not in searched):
                for move in rare_moves(neighbours, [*columns, *constants], 1 / n_relations, tried):
                    neighbours.gather(*move)
                    if hopeful and _breaks(neighbours.last_point, by_columns[columns]):
                        break
                else:
                    searched.add(columns)
            continue
        found = (_counterexample(question, weights, exactly) for weights in relations.values())
        if (point := next((point for point in found if point is not None), None)) is None:
            return relations
        counterexamples.append(point)
    return {}


def _breaks(point: Floats, weights: Floats) -> bool:
    return bool(abs(weights @ point) > _TOLERANCE * np.abs(weights * point).sum())


def _counterexample(question: Question, weights: Floats, exactly: bool) -> Floats | None:
    """A point at which a weighted sum is not 0, if a recursion reaches all partitions for it."""
    covered = question.free if exactly else weights != 0
    if not (exactly or question.is_size[covered].all()):
        return None
    oracle = question.by_recursion(covered) if exactly else over_blocks(question, by_size, covered)
    for direction in (weights[covered], -weights[covered]):
        farthest = oracle(direction)
        assert farthest is not None
        point = difference(farthest, question.observed[covered], ROUNDING)
        if _breaks(point, direction):
            return spread_over(point, covered, 0.0)
    return None


def _relations(
    question: Question, points: Floats, constants: Sequence[int] = ()
) -> dict[int, Floats]:
    """The free columns that are combinations of earlier ones in all the points; sizes go first.

    Each comes with weights, of which its own is 1, that give a constant.
    """
    free = np.flatnonzero(question.free).tolist()
    order = [*constants, *sorted(free, key=lambda j: not question.is_size[j])]
    points = np.vstack([points[:, order], np.zeros(len(order))])
    # Units come from the larger changes, so that rounding in the small ones stays small.
    quartiles = -1 - np.count_nonzero(points, axis=0) // 4
    units = np.sort(np.abs(points), axis=0)[quartiles, np.arange(len(order))]
    units[units == 0] = 1.0
    rows = points / units
    rows /= np.abs(rows).max(axis=1, keepdims=True, initial=1)
    columns = np.transpose(
        np.linalg.qr(rows, mode="r")
    )  # shorter, with the same lengths and angles
    basis, kept, found = np.zeros(columns.shape), list[int](), {}
    for place, column in enumerate(columns):
        check_deadline(question.deadline)
        residual, earlier = column, basis[: len(kept)]
        for _ in range(2):  # the second turn removes what rounding left
            residual = residual - earlier @ residual @ earlier
        if np.linalg.norm(residual) > _TOLERANCE * np.linalg.norm(column):
            basis[len(kept)] = residual / np.linalg.norm(residual)
            kept.append(place)
        elif question.free[order[place]]:
            weights = np.zeros(len(question.free))
            if column.any():
                fitted = np.linalg.solve(earlier @ columns[kept].T, earlier @ column)
                fitted[np.abs(fitted) <= _LEAST_WEIGHT] = 0.0
                weights[np.take(order, kept)] = -fitted * units[place] / units[kept]
            weights[order[place]] = 1.0
            found[order[place]] = weights * question.free
    return found

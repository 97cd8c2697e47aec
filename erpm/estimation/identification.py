"""Finds terms that are constant or collinear over the allowed partitions."""

from collections.abc import Iterator, Sequence

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import exact_cost, exact_model
from erpm.errors import IdentificationError
from erpm.estimation.boundary_messages import combination, listed
from erpm.estimation.cone import Oracle, difference
from erpm.estimation.existence.relaxations import SizeBounds
from erpm.estimation.probes.moves import Prober, permitted
from erpm.estimation.probes.witnesses import witness_points
from erpm.runtime.arrays import Bools, Floats
from erpm.terms import kernels as k
from erpm.terms.design import Column, Design

# Below this, a covariance matrix of the statistics is singular to double precision.
_TOLERANCE = 1e-8
_ROUNDING = 1e-12
_EXACT_SECONDS = 0.3

Relation = tuple[int, Floats]  # a column, and weights with 1 for it that give a constant


def _relations(points: Floats, order: Sequence[int]) -> Iterator[Relation]:
    """Yield each column that is a combination of those before it in all the points."""
    points = points[:, order]
    # Units come from the larger changes, so that rounding in the small ones stays small.
    magnitudes, moved = np.sort(np.abs(points), axis=0), np.count_nonzero(points, axis=0)
    units = np.ones(len(order))
    for place in np.flatnonzero(moved).tolist():
        units[place] = magnitudes[-1 - moved[place] // 4, place]
    rows = points / units
    rows /= np.abs(rows).max(axis=1, keepdims=True, initial=1)
    basis, kept = np.zeros((len(rows), 0)), []
    for place, column in enumerate(rows.T):
        residual = column - basis @ (column @ basis)
        residual -= basis @ (residual @ basis)
        if np.abs(residual).max(initial=0) > _TOLERANCE * np.abs(column).max(initial=0):
            basis = np.column_stack([basis, residual / np.linalg.norm(residual)])
            kept.append(place)
            continue
        weights = np.zeros(len(order))
        weights[place] = 1.0
        if moved[place]:
            fitted = np.linalg.lstsq(rows[:, kept], column, rcond=None)[0]
            weights[kept] = np.where(np.abs(fitted) > 100 * _TOLERANCE, -fitted, 0.0)
        yield order[place], weights * units[place] / units


class _Search:
    def __init__(self, compiled: CompiledModel, free: Bools, theta: Floats) -> None:
        self.compiled, self.free, self.theta = compiled, free, theta
        self.is_size = np.array([column.is_size_sum for column in compiled.design.columns])
        self.order = sorted(np.flatnonzero(free).tolist(), key=lambda j: not self.is_size[j])

    def relations(self, points: Floats, constants: Sequence[int] = ()) -> list[Relation]:
        """Find relations among the free columns, given columns that are known to be constant."""
        order, found = [*constants, *self.order], []
        for index, weights in _relations(points, order):
            if self.free[index]:
                full = np.zeros(len(self.free))
                full[order] = weights
                found.append((index, full * self.free))
        return found

    def refutation(self, weights: Floats, oracle: Oracle) -> Floats | None:
        """Return the change to a partition in which a weighted sum differs, if there is one."""
        for direction in (weights, -weights):
            farthest = oracle(direction)
            assert farthest is not None
            point = difference(farthest, self.compiled.observed, _ROUNDING)
            if abs(direction @ point) > _TOLERANCE * np.abs(direction * point).sum():
                return point
        return None

    def exactly(self, points: Floats) -> list[Relation]:
        """Test each relation on all partitions, by the max-plus recursion."""
        exact = exact_model(self.compiled)

        def farthest(direction: Floats) -> Floats:
            return exact.extreme(direction, self.theta)[1]

        for _ in range(len(self.order) + 1):
            relations = self.relations(points)
            refutations = (self.refutation(weights, farthest) for _, weights in relations)
            point = next((point for point in refutations if point is not None), None)
            if point is None:
                return relations
            points = np.vstack([points, point])
        return []

    def by_witnesses(self, prober: Prober, points: Floats) -> list[Relation]:
        """Test the relations on partitions built to break them, and those of sizes on all."""
        # Moves seldom keep clear of what a covariate at -inf forbids. So use them all, and count
        # that column as a constant: a relation on more partitions also holds on the allowed ones.
        constants = np.flatnonzero((self.theta == -np.inf) & ~self.is_size).tolist()
        examined = np.zeros(len(self.free), dtype=bool)
        # Tiny blocks have few partitions, and a shuffle tries one in each of them at once.
        shuffles = min(max(100_000 // prober.layout.n_rows, 4), 200)
        points = np.vstack([points, prober.shuffled_points(shuffles), prober.nearby_points(300)])
        sizes = SizeBounds(self.compiled, np.flatnonzero(self.is_size), self.theta)

        def farthest(direction: Floats) -> Floats:
            statistics = self.compiled.observed.copy()
            statistics[self.is_size] = sizes(direction[self.is_size])
            return statistics

        for _ in range(2 * len(self.order) + 1):
            relations = self.relations(points, constants)
            involved = np.any([weights != 0 for _, weights in relations], axis=0)
            if (involved & ~examined).any():
                examined |= involved
                wanted = [*np.flatnonzero(involved).tolist(), *constants]
                points = np.vstack([points, witness_points(prober, wanted)])
                continue
            for _, weights in relations:
                if self.is_size[weights != 0].all() and (
                    (point := self.refutation(weights, farthest)) is not None
                ):
                    points = np.vstack([points, point * (weights != 0)])
                    break
            else:
                return relations
        return []


def _why_constant(design: Design, column: Column) -> str:
    blocks = design.layout.modelled_blocks
    attributes = column.kernel.attributes
    if any(all(len(set(a[block.rows])) == 1 for block in blocks) for a in attributes):
        return " Its attribute does not vary" + " within any partition" * (len(blocks) > 1) + "."
    if not column.is_size_sum:
        return ""
    if all(block.limits.sizes is not None for block in blocks):
        return " With fix_sizes=True, all partitions have the same sizes."
    if all(block.limits.min_groups == block.limits.max_groups for block in blocks):
        return " The limits fix the number of groups."
    return " The limits on sizes and groups leave it no room to vary."


def _message(compiled: CompiledModel, relations: Sequence[Relation]) -> str:
    design, sentences = compiled.design, []
    for index, weights in relations[:4]:
        used = np.flatnonzero(weights)
        names = [design.names[j] for j in used]
        if len(used) == 1:
            sentences.append(
                f"{names[0]} is constant: it is {compiled.observed[index] + 0.0:.10g} in every "
                f"allowed partition.{_why_constant(compiled.design, design.columns[index])}"
            )
            continue
        sentences.append(
            f"{listed(names)} are collinear: {combination(names, weights[used])} is the same in "
            "every allowed partition."
        )
        for column in (design.columns[j] for j in used):
            values = column.kernel.values if isinstance(column.kernel, k.Total) else np.zeros(1)
            if 0 < np.ptp(values) < 1e-6 * np.abs(values).max():
                sentences.append(f"The attribute of {column.name} is far from 0: try center().")
    dropped = listed([design.names[index] for index, _ in relations])
    several = len(relations) > 1
    return (
        f"{' '.join(sentences)} So the data cannot determine all the parameters. Drop {dropped} "
        f"from the formula, or hold {'them' if several else 'it'} at 0 with fit(fixed=...)."
    )


def check_identification(compiled: CompiledModel, free: Bools, theta: Floats) -> None:
    """Raise `IdentificationError` if a combination of the free columns never varies.

    Theta matters only through its entries at -inf, which narrow the allowed partitions.
    """
    free = np.asarray(free, dtype=bool)
    theta = np.where(free, 0.0, theta)
    observed = compiled.observed
    if not free.any() or not np.isfinite(observed).all() or (observed[theta == -np.inf] > 0).any():
        return
    search, prober = _Search(compiled, free, theta), Prober(compiled, theta)
    points = prober.nearby_points(16 + 3 * int(free.sum()))
    if not search.relations(permitted(points, theta)):
        return
    points = np.vstack([points, prober.shuffled_points(2), prober.nearby_points(len(points) + 30)])
    if not search.relations(permitted(points, theta)):
        return
    if not search.is_size.all() and exact_cost(compiled.design) < _EXACT_SECONDS:
        relations = search.exactly(permitted(points, theta))
    else:
        relations = search.by_witnesses(prober, points)
    if relations:
        raise IdentificationError(_message(compiled, relations))

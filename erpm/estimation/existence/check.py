"""The check for infinite estimates that runs before a fit."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.engine.exact import ExactModel, exact_cost, exact_model
from erpm.estimation.boundary_messages import each_at_bound, infinite_estimate
from erpm.estimation.cone import (
    Escape,
    Oracle,
    find_escape,
    rounding,
    standardise,
    surround,
)
from erpm.estimation.existence.columns import ColumnBounds
from erpm.estimation.existence.compositions import Compositions, families
from erpm.estimation.existence.relaxations import ActorBounds, SizeBounds, SortedRuns
from erpm.estimation.probes.moves import Prober, permitted
from erpm.runtime.arrays import Bools, Floats
from erpm.terms import kernels as k

# What is worth spending before a fit, and once a fit has already run away.
_EXACT_SECONDS = 0.05, 3.0
_PROGRAMS = 60, 2000


def _oracles(
    compiled: CompiledModel, free: Bools, theta: Floats, suspected: bool
) -> Iterator[tuple[Bools, Oracle]]:
    """Yield oracles with the columns that each covers, the cheapest first."""
    design = compiled.resolved
    kernels = [column.kernel for column in design.columns]
    sizes = free & [column.is_size_sum for column in design.columns]
    if not all(c.is_size_sum for c in design.columns) and (
        exact_cost(design) < _EXACT_SECONDS[suspected]
    ):

        @cache
        def exact() -> ExactModel:
            return exact_model(compiled)

        def farthest(direction: Floats) -> Floats:
            full = np.zeros(len(free))
            full[free] = direction
            return exact().extreme(full, theta)[1][free]

        yield free, farthest  # this one settles the question
        return
    bounded = free & [kernel.is_bounded for kernel in kernels]
    for covered in [sizes] if (sizes == bounded).all() else [sizes, bounded]:
        yield covered, SizeBounds(compiled, np.flatnonzero(covered), theta)
    totals = free & [isinstance(kernel, k.Total) for kernel in kernels]
    if totals.any():
        yield sizes | totals, ActorBounds(compiled, np.flatnonzero(sizes | totals), theta)
    for index in np.flatnonzero(free & [isinstance(kernel, k.Range) for kernel in kernels]):
        covered = sizes | (np.arange(len(free)) == index)
        yield covered, SortedRuns(compiled, np.flatnonzero(covered), theta)
    for types, fixed in families(compiled, free):
        yield fixed & free, Compositions(compiled, types, fixed, free, theta, _PROGRAMS[suspected])


def _check_columns(compiled: CompiledModel, free: Bools, theta: Floats, points: Floats) -> None:
    signs = np.zeros(len(free))
    for index in np.flatnonzero(free).tolist():
        attained = [
            sign
            for sign in (-1, 1)
            if not (sign * points[:, index] > 0).any()
            and ColumnBounds(compiled, index, sign, theta).attained()
        ]
        signs[index] = sum(attained)  # a constant attains both, and is not infinite
    if signs.any():
        escape = Escape(signs, standardise(points)[1])
        raise each_at_bound(compiled.design, compiled.observed, theta, free, escape)


def check_finite(
    compiled: CompiledModel, free: Bools, theta: Floats, direction: Floats | None = None
) -> None:
    """Raise `InfiniteEstimateError` if the observed statistics provably attain a bound.

    Passing does not prove that the estimate is finite. The model must be identified. Theta gives
    the values of the columns that are not free. A `direction`, with an entry for every column, is
    one along which a solver ran away: it makes longer proofs worth trying.
    """
    free = np.asarray(free, dtype=bool)
    theta, observed = np.where(free, 0.0, theta), compiled.observed
    if not free.any() or not np.isfinite(observed).all() or (observed[theta == -np.inf] > 0).any():
        return
    prober, count = Prober(compiled, theta), 32 + 6 * int(free.sum())
    points = np.zeros((0, len(free)))
    for effort in (1, 2, 5) + (20,) * (direction is not None):
        points = np.vstack([points, permitted(prober.nearby_points(effort * count), theta)])
        if effort == 2:
            points = np.vstack([points, permitted(prober.shuffled_points(2), theta)])
        if surround(points[:, free]):
            return
    _check_columns(compiled, free, theta, points)
    error = rounding(compiled.design.layout.n_rows)
    for covered, oracle in _oracles(compiled, free, theta, direction is not None):
        if not covered.any() or surround(points[:, covered]):
            continue
        known = np.unique(points[:, covered], axis=0)
        escape = find_escape(oracle, observed[covered], known, error)
        if escape is not None:
            full = np.zeros((2, len(free)))
            full[:, covered] = escape.direction, escape.units
            raise infinite_estimate(compiled.design, observed, theta, free, Escape(*full))

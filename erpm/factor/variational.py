"""The variational method: several starts, of which the one with the highest bound is kept."""

import math

import numpy as np

from erpm.bayes.sampler import ChainDraws
from erpm.factor.draws import LoadingDraws, most_draws, trace_names
from erpm.factor.items import Items
from erpm.factor.meanfield import MeanField
from erpm.factor.posterior import FactorPosterior
from erpm.factor.prior import ShrinkagePrior
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import stream

# An inactive column is left out of the draws if it adds less to every item, relative to its noise.
_NEGLIGIBLE_VARIANCE = 1e-4


def approximate(
    items: Items,
    prior: ShrinkagePrior,
    *,
    draws: int,
    starts: int,
    tol: float,
    maxiter: int,
    seed: int,
    bar: Progress,
) -> FactorPosterior:
    rng = stream(seed, "variational")
    paths: list[Floats] = []
    bounds: dict[int, float] = {}  # the highest for each number of factors at the start
    for start in range(starts):
        count = min(items.clear_components, prior.max_factors)
        if bounds:
            count = _next_count(bounds, prior.max_factors, rng)
        loadings = items.random_loadings(count, rng)
        field = MeanField(items.rows, items.nobs, prior, loadings, items.deviations**2 / 2)
        path = [field.cycle()]
        while len(path) < maxiter and (len(path) < 2 or path[-1] - path[-2] >= tol):
            path.append(field.cycle())
            bar.show(start / starts)
        if not math.isfinite(path[-1]):
            raise FloatingPointError("The bound is not finite.")
        if path[-1] > max(bounds.values(), default=-math.inf):
            best, best_path, best_count = field, path, count
        bounds[count] = max(path[-1], bounds.get(count, -math.inf))
        paths.append(np.array(path))

    failure = None
    if len(best_path) < 2 or best_path[-1] - best_path[-2] >= tol:
        failure = f"The bound was still rising after {maxiter} cycles. Raise maxiter."
    elif any(
        0 <= k <= prior.max_factors and k not in bounds for k in (best_count - 1, best_count + 1)
    ):
        failure = (
            f"The best start had {best_count} factors, but one more or one fewer was not tried. "
            "Raise starts."
        )
    pmf = np.ones(1)
    for chance in best.activity[:-1].clip(0, 1):
        pmf = np.convolve(pmf, [1 - chance, chance])
    drawn, nfactors = draw_from(best, draws, rng), round(best.activity.sum(), 12)
    count = len(drawn.loadings)
    columns = np.column_stack([np.full(count, nfactors), drawn.variances(), drawn.noise_variances])
    traces = dict(zip(trace_names(items.names), columns.T[:, None], strict=True))
    facts = {"Starts": str(starts), "Evidence bound": f"{best_path[-1]:.2f}"}
    return FactorPosterior(
        method="variational",
        description="Variational",
        draws=drawn,
        chains=ChainDraws(traces, (), np.arange(count), 0, 1, "length"),
        nfactors=Estimate(nfactors),
        nfactors_pmf=pmf,
        facts=facts,
        failure=failure,
        way_to_more_factors="use method='gibbs' with spike_variance='auto'",
        bound_paths=paths,
    )


def _next_count(bounds: dict[int, float], most: int, rng: np.random.Generator) -> int:
    """Choose the number of factors to start with.

    Between a narrow spike and the slab the ascent hardly ever moves a column, so the starts must
    do the searching. They close in on the best number from both sides, and then stay near it.
    """
    best = max(bounds, key=bounds.__getitem__)
    above = min((count for count in bounds if count > best), default=most + 1) - best
    below = best - max((count for count in bounds if count < best), default=-1)
    if max(above, below) == 1:
        return int(rng.integers(max(best - 1, 0), min(best + 1, most), endpoint=True))
    return best + max(above // 4, 1) if above >= below else best - max(below // 4, 1)


def draw_from(field: MeanField, count: int, rng: np.random.Generator) -> LoadingDraws:
    """Draw loadings and noise variances from the approximation."""
    squares = field.loadings**2 + field.axis_variances @ field.axes.T**2
    shares = squares * (field.noise_shape / field.noise_scales)[:, None]
    kept = (shares.max(axis=0) > _NEGLIGIBLE_VARIANCE) | (field.activity > 1e-6)
    kept[0] = True
    nitems, axes = len(field.loadings), field.axes[kept]
    count = min(count, most_draws(nitems, len(axes)))
    loadings = np.empty((count, nitems, len(axes)))
    for item, variances in enumerate(field.axis_variances):
        root = np.linalg.cholesky(axes * variances @ axes.T)
        noise = rng.standard_normal((count, len(axes))) @ root.T
        loadings[:, item] = field.loadings[item, kept] + noise
    return LoadingDraws(
        loadings, field.noise_scales / rng.gamma(field.noise_shape, size=(count, nitems))
    )

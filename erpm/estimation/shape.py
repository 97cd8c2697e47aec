"""Detects laws that match the data only as an average of far-apart modes."""

import numpy as np

from erpm.engine.exact import ExactModel
from erpm.runtime.arrays import Bools, Floats
from erpm.terms.design import Column, Design
from erpm.terms.kernels import Count, Pairs, Same, Tie

# Below this many actors a statistic takes so few values that its shape says nothing.
_FEWEST_ACTORS = 15
_SMALLEST_CLUMP, _CLUMP_RATIO = 10, 3  # in actors, and to the smallest size allowed
_EXACT_DRAWS = 1000
# For a normal law, 38% of draws lie within half a standard deviation of the mean, and the
# quartiles are 1.35 of them apart. The second of each pair holds where a taper could do better.
_HOLLOW = 0.04
_NARROW = 0.25, 0.7
_VALLEY = 0.6  # the density at the data, over the lower of the peaks on its two sides
_BANDWIDTH, _PLACES = 0.3, np.linspace(0.25, 2.5, 10)  # in standard deviations


def _counts_sizes_or_pairs(column: Column, strict: bool) -> bool:
    """Statistics of numeric attributes can be lumpy through one outlier, which is no fault."""
    kernel, counted = column.kernel, (Same, Tie) if strict else Same
    pairs = isinstance(kernel, Pairs) and all(isinstance(f, counted) for f in kernel.factors)
    return pairs or isinstance(kernel, Count)


def _can_clump(design: Design) -> bool:
    return any(
        block.size >= _FEWEST_ACTORS
        and block.limits.sizes is None
        and block.limits.max_size >= max(_SMALLEST_CLUMP, _CLUMP_RATIO * block.limits.min_size)
        for block in design.layout.modelled_blocks
    )


def _has_valley(gaps: Floats) -> bool:
    """Whether the data, at 0, lie between two peaks. Gaps are in standard deviations."""
    spacing = np.diff(np.unique(gaps.round(9)))
    width = max(_BANDWIDTH, float(np.median(spacing)))

    def density(place: float) -> float:
        return float(np.exp(-(((gaps - place) / width) ** 2) / 2).mean())

    peaks = (max(density(side * place) for place in _PLACES) for side in (-1, 1))
    return density(0.0) < _VALLEY * min(peaks)


def split_statistic(
    design: Design,
    gaps: Floats,
    tested: Bools,
    strict: bool = False,
    deviations: Floats | None = None,
) -> str | None:
    """Name a statistic whose draws, given less the observed value, fall into separate modes."""
    if not _can_clump(design):
        return None
    gaps = gaps.reshape(-1, gaps.shape[-1])
    deviations = gaps.std(axis=0) if deviations is None else deviations
    for k in np.flatnonzero(tested & (deviations > 0)):
        if _counts_sizes_or_pairs(design.columns[k], strict):
            draws = gaps[:, k] / deviations[k]
            low, high = np.quantile(draws, [0.25, 0.75])
            is_hollow = np.mean(np.abs(draws) < 0.5) < _HOLLOW or (strict and _has_valley(draws))
            if is_hollow or 0 < high - low < _NARROW[strict]:
                return design.columns[k].name
    return None


def exactly_split_statistic(
    exact: ExactModel, theta: Floats, mean: Floats, deviations: Floats, rng: np.random.Generator
) -> str | None:
    """The same from exact draws. `deviations` is NaN for statistics to pass over."""
    if not _can_clump(exact.design):
        return None
    _, statistics = exact.sample(theta, _EXACT_DRAWS, rng, keep_labels=False)
    tested = np.isfinite(deviations)
    return split_statistic(exact.design, statistics - mean, tested, deviations=deviations)

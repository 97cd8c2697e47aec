"""Descriptive measures of many partitions of the same actors at once. Undefined values are NaN."""

from functools import cached_property

import numpy as np

from erpm.runtime.arrays import Floats, Ints

_ROUNDING = 1e-20  # a sum of squares this small, against the attribute's own, is rounding error


def ratio(top: Floats | Ints, bottom: Floats | Ints) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom != 0, top / bottom, np.nan)


def _standardized(values: Floats) -> Floats:
    spread = np.ptp(values)
    return (values - values.mean()) / spread if spread > 0 else np.zeros(len(values))


def _correlation(x: Floats, y: Floats | Ints, weights: Floats | Ints | float = 1.0) -> Floats:
    """The weighted correlation along each row."""
    x, y, mass = np.broadcast_arrays(x, y, weights)
    total = mass.sum(axis=1)
    x, y = (v - ((mass * v).sum(axis=1) / total)[:, None] for v in (x, y))
    xx, yy, xy = ((mass * a * b).sum(axis=1) for a, b in ((x, x), (y, y), (x, y)))
    defined = np.minimum(xx, yy) > _ROUNDING * total
    return ratio(xy, np.sqrt(xx * yy) * defined).clip(-1, 1)


class Grouping:
    """Partitions as an array of draws by actors, with small group numbers from 0."""

    def __init__(self, labels: Ints) -> None:
        self.labels = np.atleast_2d(labels)
        self.n_draws, self.n_actors = self.labels.shape
        self._slots = int(self.labels.max()) + 1
        self._flat = self.labels + np.arange(self.n_draws, dtype=np.int64)[:, None] * self._slots

    def _sum(self, flat: Ints, weights: Floats | None = None) -> np.ndarray:
        sums = np.bincount(flat.ravel(), weights, self.n_draws * self._slots)
        return sums.reshape(self.n_draws, self._slots)

    @cached_property
    def sizes(self) -> Ints:
        """Draws by group numbers, with 0 for a number that is not in use."""
        return self._sum(self._flat)

    @cached_property
    def own_sizes(self) -> Ints:
        """The size of each actor's group."""
        return self.sizes.ravel()[self._flat]

    @cached_property
    def n_groups(self) -> Ints:
        return np.count_nonzero(self.sizes, axis=1)

    @cached_property
    def n_pairs(self) -> Ints:
        return (self.sizes * (self.sizes - 1) // 2).sum(axis=1)

    def size_counts(self) -> Ints:
        """Draws by sizes from 1 to the largest that occurs: the number of such groups."""
        width = int(self.sizes.max()) + 1
        cells = self.sizes + np.arange(self.n_draws)[:, None] * width
        return np.bincount(cells.ravel(), minlength=self.n_draws * width).reshape(-1, width)[:, 1:]

    def means(self, values: Floats) -> Floats:
        return self._sum(self._flat, np.tile(values, self.n_draws)) / np.maximum(self.sizes, 1)

    def _deviations(self, values: Floats) -> Floats:
        return values - self.means(values).ravel()[self._flat]

    def intraclass_correlation(self, values: Floats) -> Floats:
        values, n, k = _standardized(values), self.n_actors, self.n_groups
        between = (self.sizes * self.means(values) ** 2).sum(axis=1)
        within = ratio((values @ values - between).clip(min=0), n - k)
        between = ratio(between, k - 1)
        typical_size = ratio(n - (self.sizes**2).sum(axis=1) / n, k - 1)
        return ratio(between - within, between + (typical_size - 1) * within)

    def within_correlation(self, x: Floats, y: Floats) -> Floats:
        return _correlation(self._deviations(_standardized(x)), self._deviations(_standardized(y)))

    def between_correlation(self, x: Floats, y: Floats, weighted: bool) -> Floats:
        weights = self.sizes if weighted else self.sizes.clip(max=1)
        return _correlation(self.means(_standardized(x)), self.means(_standardized(y)), weights)

    def size_correlation(self, values: Floats, of_groups: bool = False) -> Floats:
        values = _standardized(values)
        if of_groups:
            return _correlation(self.means(values), self.sizes, self.sizes.clip(max=1))
        return _correlation(values, self.own_sizes)

    def same_pairs(self, codes: Ints) -> Ints:
        """The pairs that share both a group and a code."""
        keys = np.sort(self.labels.astype(np.int64) * (int(codes.max()) + 1) + codes, axis=1)
        position = np.arange(self.n_actors)
        starts = np.where(np.diff(keys, axis=1, prepend=-1) != 0, position, 0)
        return (position - np.maximum.accumulate(starts, axis=1)).sum(axis=1)

"""The exact law of one block, in several forms behind one interface.

A part holds a table of statistics with one row for each kind of group: a size, or a subset.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from erpm.data.layout import Limits, compositions
from erpm.engine.exact.sizes import SizeLaw, best_sizes, log_factorials
from erpm.engine.exact.states import States
from erpm.errors import ERPMError
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm_ext.exact.subsets import Sums, Walk, subset_keys
from erpm_ext.stop import Stop

Moments = tuple[float, Floats, Floats]
Labels = NDArray[np.int32]
Destination = tuple[Labels | None, int]  # where one block's labels go, and the seed of its draws
_KEPT_BYTES = 2**16  # a larger table costs little to prepare, beside its recursion


def checked_log_weights(table: Floats, theta: Floats, centred: Floats | None = None) -> Floats:
    """Return the log weight of each row of statistics. An entry of -inf in theta forbids."""
    forbidding = theta == -np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        weights = (table if centred is None else centred) @ np.where(forbidding, 0.0, theta)
    if not (np.abs(weights) < 1e300).all():
        raise ERPMError("The parameters times the statistics are too large, or not numbers.")
    if forbidding.any():
        weights[(table[:, forbidding] > 0).any(axis=1)] = -np.inf
    return weights


def scores(table: Floats, direction: Floats, theta: Floats) -> Floats:
    """Return each row's value along a direction, or -inf where theta forbids the row."""
    return checked_log_weights(table, np.where(theta == -np.inf, theta, direction))


def _require_support(log_constant: float, stop: Stop) -> None:
    if log_constant == -math.inf and not stop.requested:
        raise ERPMError(
            "The parameters at -inf forbid every partition that the limits allow. "
            "Give one of them a finite value, or widen the limits."
        )


class Part(ABC):
    """One block, or several that have the same law. Results are void once `stop` is requested."""

    def __init__(self, n: int, limits: Limits) -> None:
        self.n, self.limits = n, limits

    @abstractmethod
    def log_constant(self, theta: Floats, stop: Stop) -> float: ...

    @abstractmethod
    def moments(self, theta: Floats, stop: Stop) -> Moments: ...

    def moments_at(self, thetas: Floats, stop: Stop) -> list[Moments]:
        return [self.moments(theta, stop) for theta in thetas]

    @abstractmethod
    def draw(
        self, theta: Floats, sums: Floats, destinations: Sequence[Destination], stop: Stop
    ) -> None:
        """For each destination, add the statistics of one draw to each row of `sums`."""

    @abstractmethod
    def together(self, theta: Floats, first: Ints, second: Ints, stop: Stop) -> Floats:
        """Return the chance that two different actors, counted from 0, share a group."""

    @abstractmethod
    def extreme(self, direction: Floats, theta: Floats, stop: Stop) -> tuple[Ints, Floats]:
        """Return the labels and statistics of an allowed partition farthest along a direction."""

    @abstractmethod
    def spread(self) -> Floats:
        """Return a bound on how much each statistic differs between two partitions."""


class SizePart(Part):
    """Statistics that depend on sizes alone, with a row of `table` for each size from 0."""

    def __init__(self, n: int, limits: Limits, table: Floats) -> None:
        super().__init__(n, limits)
        self.table = table
        self._log_factorials = log_factorials(n)

    def _law(self, theta: Floats, stop: Stop) -> SizeLaw:
        weights = checked_log_weights(self.table, theta)
        weights[1:] -= self._log_factorials[: len(weights) - 1]
        weights[: self.limits.min_size] = -np.inf
        least, most = self.limits.min_groups, self.limits.max_groups
        law = SizeLaw(weights, self.n, min_groups=least, max_groups=most, stop=stop)
        _require_support(law.log_constant, stop)
        return law

    def log_constant(self, theta: Floats, stop: Stop) -> float:
        return self._law(theta, stop).log_constant + self._log_factorials[-1]

    def moments(self, theta: Floats, stop: Stop) -> Moments:
        law = self._law(theta, stop)
        return law.log_constant + self._log_factorials[-1], *law.moments(self.table)

    def draw(
        self, theta: Floats, sums: Floats, destinations: Sequence[Destination], stop: Stop
    ) -> None:
        law = self._law(theta, stop)
        for labels, seed in destinations:
            law.draw(self.table, sums, labels, seed)

    def _expected_counts(self, theta: Floats, stop: Stop) -> Floats:
        return self._law(theta, stop).expected_counts()

    def together(self, theta: Floats, first: Ints, second: Ints, stop: Stop) -> Floats:
        counts = self._expected_counts(theta, stop)
        sizes = np.arange(len(counts), dtype=float)
        return np.full(len(first), counts @ (sizes * (sizes - 1)) / max(self.n * (self.n - 1), 1))

    def extreme(self, direction: Floats, theta: Floats, stop: Stop) -> tuple[Ints, Floats]:
        sizes = best_sizes(scores(self.table, direction, theta), self.n, self.limits, stop)
        if sizes is None:
            _require_support(-math.inf, stop)
            sizes = np.zeros(0, dtype=int)
        counts = np.bincount(sizes, minlength=len(self.table))
        return np.repeat(np.arange(len(sizes)), sizes), counts @ self.table

    def spread(self) -> Floats:
        sizes = np.arange(self.limits.min_size, len(self.table))
        return self.n * np.ptp(self.table[sizes] / sizes[:, None], axis=0)


class FixedSizePart(SizePart):
    """Size statistics under fix_sizes, where every allowed partition is equally likely."""

    def _expected_counts(self, theta: Floats, stop: Stop) -> Floats:
        return np.bincount(self.limits.sizes or (), minlength=len(self.table)).astype(float)

    def _log_count(self) -> float:
        """Return the log of the number of allowed partitions."""
        sizes, counts = np.unique(self.limits.sizes or (), return_counts=True)
        logs = self._log_factorials
        return float(logs[-1] - counts @ logs[sizes] - logs[counts].sum())

    def _shuffle(self, rows: Labels, rng: np.random.Generator) -> None:
        """Fill each row with the labels of an allowed partition, drawn uniformly."""
        sizes = self.limits.sizes or ()
        runs = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        rng.permuted(np.broadcast_to(runs, rows.shape), axis=1, out=rows)

    def log_constant(self, theta: Floats, stop: Stop) -> float:
        sizes, counts = np.unique(self.limits.sizes or (), return_counts=True)
        weight = float(counts @ checked_log_weights(self.table[sizes], theta))
        _require_support(weight, stop)
        return weight + self._log_count()

    def moments(self, theta: Floats, stop: Stop) -> Moments:
        mean = self._expected_counts(theta, stop) @ self.table
        return self.log_constant(theta, stop), mean, np.zeros((len(mean), len(mean)))

    def draw(
        self, theta: Floats, sums: Floats, destinations: Sequence[Destination], stop: Stop
    ) -> None:
        sums += len(destinations) * self.moments(theta, stop)[1]
        batch = 1 + 1_000_000 // self.n
        for labels, seed in destinations:
            rng = np.random.default_rng(seed)
            for start in range(0, len(sums), batch):
                if labels is None or stop.requested:
                    break
                self._shuffle(labels[start : start + batch], rng)


class FixedCountPart(FixedSizePart):
    """The same under fix_counts, where actors change places only within their strata."""

    def __init__(self, limits: Limits, table: Floats, observed: Ints, strata: Ints) -> None:
        super().__init__(len(observed), limits, table)
        self._observed = observed
        self._strata = np.unique(strata, return_inverse=True)[1]
        self._totals = np.bincount(self._strata)
        self._counts = csr_array((np.ones(self.n, dtype=np.int64), (observed, self._strata)))

    def _log_count(self) -> float:
        alike = list(Counter(compositions(self._observed, self._strata)).values())
        logs = self._log_factorials
        return float(logs[self._totals].sum() - logs[self._counts.data].sum() - logs[alike].sum())

    def _shuffle(self, rows: Labels, rng: np.random.Generator) -> None:
        order = np.argsort(self._strata, kind="stable")
        for members in np.split(order, np.cumsum(self._totals)[:-1]):
            rows[:, members] = rng.permuted(
                np.tile(self._observed[members], (len(rows), 1)), axis=1
            )

    def together(self, theta: Floats, first: Ints, second: Ints, stop: Stop) -> Floats:
        self.log_constant(theta, stop)
        one, other = self._strata[first], self._strata[second]
        themselves = np.where(one == other, self._totals[one], 0)
        joined = csr_array(self._counts.T @ self._counts)[one, other] - themselves
        return joined / np.maximum(self._totals[one] * self._totals[other] - themselves, 1)

    def extreme(self, direction: Floats, theta: Floats, stop: Stop) -> tuple[Ints, Floats]:
        return self._observed, self.moments(theta, stop)[1]


@cache
def _subset_sizes(n: int) -> Ints:
    sizes = np.zeros(1, dtype=np.uint8)
    for _ in range(n):
        sizes = np.concatenate([sizes, sizes + np.uint8(1)])
    return sizes


class SubsetPart(Part):
    """Any statistics that are sums over groups. `table` returns a row for each subset.

    With `known`, the law is conditional on the observed groups of the actors that it marks.
    """

    def __init__(
        self,
        limits: Limits,
        states: States,
        table: Callable[[], Floats],
        observed: Ints | None,
        known: Bools | None = None,
    ) -> None:
        n = len(states.units)
        super().__init__(n, limits)
        self._table, self._states = table, states
        self._observed_groups = np.zeros(0, dtype=int)
        if observed is not None:
            self._observed_groups = np.bincount(observed, 2.0 ** np.arange(n)).astype(int)
        self._known = 0 if known is None else int((1 << np.flatnonzero(known)).sum())
        self._kept: tuple[Floats, Floats, Bools] | None = None

    def _allowed(self) -> Bools:
        """Mark the subsets that can be a group."""
        states = self._states
        by_key = np.zeros(states.left[-1] + 1, dtype=bool)
        by_key[states.kind_keys] = (states.following >= 0).any(axis=0)
        allowed = by_key[subset_keys(states.units)]
        if self._known:
            known_groups = np.append(self._observed_groups & self._known, 0)
            allowed &= np.isin(np.arange(1 << self.n) & self._known, known_groups)
        return allowed

    def _prepare(self, table: Floats) -> tuple[Floats, Floats, Bools]:
        """Return what `_centre` does, and the subsets that cannot be a group."""
        prepared = self._kept or (*self._centre(table), ~self._allowed())
        if prepared[0].nbytes <= _KEPT_BYTES:
            self._kept = prepared
        return prepared

    def _centre(self, table: Floats) -> tuple[Floats, Floats]:
        """Take from each row an amount, set by its size, that all partitions total alike.

        The observed partition then totals 0, so that large offsets cost no digits. Returns the
        new table and the total taken.
        """
        sizes = _subset_sizes(self.n)
        observed, their_sizes = table[self._observed_groups], sizes[self._observed_groups]
        total = observed.sum(axis=0)
        by_size = np.outer(np.arange(self.n + 1) / self.n, total)
        if self.limits.sizes is not None:
            for size in np.unique(their_sizes):
                by_size[size] = observed[their_sizes == size].mean(axis=0)
        elif self.limits.min_groups == self.limits.max_groups:
            by_size[:] = total / self.limits.min_groups
        centred = by_size.take(sizes, axis=0)
        return np.subtract(table, centred, out=centred), total

    def _solve(
        self, theta: Floats, table: Floats, stop: Stop, sums: Sums | None = None
    ) -> tuple[Sums, Moments]:
        """Return the filled recursion, with the log constant, the centre and the centred table."""
        centred, total, excluded = self._prepare(table)
        weights = checked_log_weights(table, theta, centred)
        weights[excluded] = -np.inf
        sums = sums or Sums(*self._states.arguments)
        log_constant = sums.fill(weights, stop)
        _require_support(log_constant, stop)
        log_constant += float(total @ np.where(theta == -np.inf, 0.0, theta))
        return sums, (log_constant, total, centred)

    def log_constant(self, theta: Floats, stop: Stop) -> float:
        return self._solve(theta, self._table(), stop)[1][0]

    def moments(self, theta: Floats, stop: Stop) -> Moments:
        return self.moments_at(theta[None], stop)[0]

    def moments_at(self, thetas: Floats, stop: Stop) -> list[Moments]:
        # In a small block, laying out the recursion costs as much as running it.
        sums = Sums(*self._states.arguments)
        return [self._moments(theta, sums, stop) for theta in thetas]

    def _moments(self, theta: Floats, sums: Sums, stop: Stop) -> Moments:
        log_constant, total, centred = self._solve(theta, self._table(), stop, sums)[1]
        chances, cross = sums.flow(centred, stop)
        possible = np.flatnonzero(chances)
        chances, centred = chances[possible], centred[possible]
        mean, square = chances @ centred, (centred.T * chances) @ centred
        cov = (square + square.T) / 2 + (cross + cross.T) - np.outer(mean, mean)
        return log_constant, total + mean, cov

    def draw(
        self, theta: Floats, sums: Floats, destinations: Sequence[Destination], stop: Stop
    ) -> None:
        table = self._table()
        recursion = self._solve(theta, table, stop)[0]
        for labels, seed in destinations:
            recursion.draw(table, sums, labels, seed, stop)

    def together(self, theta: Floats, first: Ints, second: Ints, stop: Stop) -> Floats:
        sums = self._solve(theta, self._table(), stop)[0]
        chances = sums.flow(np.empty((1 << self.n, 0)), stop)[0]
        for actor in range(self.n):  # leaves the chance that each subset lies within a group
            halves = chances.reshape(-1, 2, 1 << actor)
            halves[:, 0] += halves[:, 1]
        return np.minimum(chances[(1 << first) | (1 << second)], 1.0)

    def extreme(self, direction: Floats, theta: Floats, stop: Stop) -> tuple[Ints, Floats]:
        table = self._table()
        values = scores(table, direction, theta)
        values[~self._allowed()] = -np.inf
        walk = Walk(*self._states.arguments)
        groups = walk.best_groups(values, stop)
        if groups is None:
            _require_support(-math.inf, stop)
            groups = [0]
        members = np.array(groups)[:, None] >> np.arange(self.n) & 1
        return members.argmax(axis=0), table[groups].sum(axis=0)

    def spread(self) -> Floats:
        sizes = _subset_sizes(self.n)
        allowed = self._allowed()
        return self.n * np.ptp(self._table()[allowed] / sizes[allowed, None], axis=0)

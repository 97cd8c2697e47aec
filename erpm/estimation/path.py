"""The log of a ratio of two normalising constants, by integrating along the line between them."""

import math
from dataclasses import dataclass, field

import numpy as np

from erpm.engine.chains import Chains
from erpm.engine.taper import Taper
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import Estimate, autocorrelation_time
from erpm.runtime.progress import Progress

_MOST_INTERVALS = 64
_PILOT_TIMES = 12  # each chain's first run at a node lasts this many autocorrelation times
_SHORTEST_TIME, _BURNIN_TIMES, _ARRIVAL_TIMES, _LEAST_ARRIVAL = 3, 3, 4, 8
_BEYOND_NOISE = 3  # standard errors
_WALKS = 1.5  # all chains go down the path, and half come back
_MOST_ROUNDS, _MOST_PILOTS, _FEWEST_DRAWS = 4, 4, 8
_TRUSTED_TIMES = 6  # a pilot shorter than so many autocorrelation times cannot measure them
_SPARE = 1.1  # times the sweeps that should just reach the tolerance
_WORTHWHILE = 1.5  # times the sweeps so far; fewer would hardly lower the error
_EVEN_SHARE = 0.1  # of the sweeps; guards against a pilot that happened to see little variation
_ROUNDING = 1e-9
_WALK_SHOWN = 0.2  # of the progress bar


def walk_sweeps(intervals: int, time: float) -> float:
    """The least that each chain runs on a path, with its warm-up counted as two nodes."""
    arrival = _WALKS * (_ARRIVAL_TIMES * time + _LEAST_ARRIVAL)
    pilot = _PILOT_TIMES * max(time, _SHORTEST_TIME) + _BURNIN_TIMES * time
    return (intervals + 1) * (arrival + pilot)


def fejer_rule(intervals: int) -> tuple[Floats, Floats]:
    """Nodes and weights of Fejér's second rule on (0, 1). Doubling keeps every node."""
    angles = np.pi * np.arange(1, intervals) / intervals
    odd = np.arange(1, intervals, 2)
    weights = 2 / intervals * np.sin(angles) * (np.sin(np.outer(angles, odd)) / odd).sum(axis=1)
    return (1 - np.cos(angles)) / 2, weights


@dataclass
class _Node:
    """The chains at one point of the line, and the slope of the log constant there."""

    place: float
    labels: Ints
    time: float
    # Sweeps; the mean and its variance; and the lag of one half of the chains behind all.
    runs: list[tuple[float, float, float, float]] = field(default_factory=list)

    @property
    def sweeps(self) -> float:
        return sum(run[0] for run in self.runs)

    @property
    def slope(self) -> float:
        return sum(run[0] * run[1] for run in self.runs) / self.sweeps

    @property
    def noise(self) -> float:
        """The variance of the slope, times the sweeps behind it."""
        return sum(run[0] ** 2 * run[2] for run in self.runs) / self.sweeps

    @property
    def lag(self) -> float:
        return sum(run[0] * run[3] for run in self.runs) / self.sweeps


class Path:
    """Path sampling between parameters that forbid the same things.

    The slope of the log constant is the mean of the statistics along the line. It is smooth, so a
    nested quadrature rule converges fast, and comparing two of its levels shows whether it has.
    """

    def __init__(
        self,
        chains: Chains,
        start: Floats,
        end: Floats,
        progress: Progress,
        first_taper: Taper | None = None,
    ) -> None:
        """The chains have the taper of the end. Both tapers have the same centre."""
        self.chains, self.start, self.progress = chains, start, progress
        self.direction = np.subtract(end, start, out=np.zeros(len(end)), where=end != start)
        tapers, none = (first_taper, chains.taper), np.zeros(len(end))
        self.centre = next((taper.centre for taper in tapers if taper is not None), none)
        self.first_strengths, last = (none if t is None else t.strengths for t in tapers)
        self.tightening = last - self.first_strengths
        self.nodes: list[_Node] = []

    def _run(self, chains: Chains, place: float, draws: int, burnin: int, thin: int = 1) -> Floats:
        """The slope in each draw, at a place on the line."""
        strengths = self.first_strengths + place * self.tightening
        chains.taper = Taper.from_strengths(self.centre, strengths)
        theta = self.start + place * self.direction
        drawn = chains.run(theta, draws, burnin=burnin, thin=thin).statistics
        return drawn @ self.direction - np.square(drawn - self.centre) @ self.tightening

    def integrate(self, intervals: int, time: float, tol: float, work: float) -> Estimate:
        """The log constant at the end less that at the start.

        The chains must have settled at the end, with this autocorrelation time. Sampling stops at
        an error of `tol`, or after about this much work.
        """
        budget = self.chains.budget
        last = budget.spent + work
        self._walk(intervals, time)
        for _ in range(_MOST_ROUNDS):
            while self._quadrature_gap() > 0 and len(self.nodes) + 1 < _MOST_INTERVALS:
                self._halve()
            if not self._sample_more(tol, last - budget.spent):
                break
        weights = self._weights()
        integral = float(weights @ [node.slope for node in self.nodes])
        # Chains that stay in the mode they came from err the same way at every node.
        lag, error = abs(float(weights @ [node.lag for node in self.nodes])), self._error(weights)
        error = lag if lag > (_BEYOND_NOISE - 1) * error else error
        return Estimate(integral, math.hypot(error, self._quadrature_gap()))

    def _weights(self) -> Floats:
        return fejer_rule(len(self.nodes) + 1)[1]

    def _error(self, weights: Floats) -> float:
        return math.sqrt(weights**2 @ [node.noise / node.sweeps for node in self.nodes])

    def _quadrature_gap(self) -> float:
        """How far the rule on half the nodes is from the full one, if that is beyond noise."""
        difference = self._weights()
        difference[1::2] -= fejer_rule((len(self.nodes) + 1) // 2)[1]
        gap = abs(float(difference @ [node.slope for node in self.nodes]))
        return gap if gap > _BEYOND_NOISE * self._error(difference) + _ROUNDING else 0.0

    def _walk(self, intervals: int, time: float) -> None:
        """Bring half the chains to each node from each end, so that any lag shows as noise."""
        places, half = fejer_rule(intervals)[0], len(self.chains) // 2
        burnin = math.ceil(_ARRIVAL_TIMES * time) + _LEAST_ARRIVAL
        visits = []
        for place in reversed(places):
            self.progress.show(0.0, "walking the path")
            self._run(self.chains, place, 0, burnin)
            visits.append(self.chains.labels.copy())
        returning = self.chains.fork(self.chains.labels[:half])
        self._run(returning, places[0], 0, _ARRIVAL_TIMES * burnin)
        for place, labels in zip(places, reversed(visits), strict=True):
            self._run(returning, place, 0, burnin)
            labels[:half] = returning.labels
            self.nodes.append(self._pilot(place, labels, time))
            self.progress.show(_WALK_SHOWN * len(self.nodes) / len(places), "walking the path")

    def _halve(self) -> None:
        old, half = self.nodes, len(self.chains) // 2
        places = fejer_rule(2 * (len(old) + 1))[0][::2]
        self.nodes = []
        for k, place in enumerate(places):
            left, right = old[max(k - 1, 0)], old[min(k, len(old) - 1)]
            labels = np.concatenate([left.labels[:half], right.labels[half:]])
            self.nodes += [self._pilot(place, labels, max(left.time, right.time)), *old[k : k + 1]]

    def _pilot(self, place: float, labels: Ints, time: float) -> _Node:
        node = _Node(place, labels, time)
        length = _PILOT_TIMES * max(time, _SHORTEST_TIME)
        self._extend(node, len(self.chains) * length, burnin=math.ceil(_BURNIN_TIMES * time))
        for _ in range(_MOST_PILOTS):
            if node.time < length / _TRUSTED_TIMES:
                break
            # That run was short beside its own autocorrelation, so it counts only as burn-in.
            node.runs, length = [], 2 * length
            self._extend(node, len(self.chains) * length)
        return node

    def _extend(self, node: _Node, sweeps: float, burnin: int = 0) -> None:
        chains, thin = self.chains, max(int(node.time / 2), 1)
        draws = max(math.ceil(sweeps / thin / len(chains)), _FEWEST_DRAWS)
        chains.labels[:] = node.labels
        slopes = self._run(chains, node.place, draws, burnin, thin)
        node.labels = chains.labels.copy()
        time = float(autocorrelation_time(slopes[:, :, None])[0])
        node.time = thin * time
        lag, variance = slopes[: len(chains) // 2].mean() - slopes.mean(), slopes.var() * time
        node.runs.append((slopes.size * thin, slopes.mean(), variance / slopes.size, lag))

    def _sample_more(self, tol: float, work: float) -> bool:
        """Add sweeps where they lower the error most. Returns whether that was worth doing."""
        weights = self._weights()
        error, done = self._error(weights), np.array([node.sweeps for node in self.nodes])
        if error <= tol:
            return False
        spreads = weights * np.sqrt([node.noise for node in self.nodes])
        affordable = done.sum() + work / self.chains.work_per_sweep
        total = min(_SPARE * (spreads.sum() / tol) ** 2, affordable)
        if total == affordable and total < _WORTHWHILE * done.sum():
            return False
        wanted = total * ((1 - _EVEN_SHARE) * spreads / spreads.sum() + _EVEN_SHARE / len(spreads))
        extra = np.maximum(wanted - done, 0)
        for node, sweeps, share in zip(self.nodes, extra, np.cumsum(extra), strict=True):
            if sweeps > 0:
                self._extend(node, max(sweeps, _PILOT_TIMES * node.time * len(self.chains)))
                self.progress.show(
                    _WALK_SHOWN + (1 - _WALK_SHOWN) * share / extra.sum(), "refining"
                )
        return True

"""Starts chains far from the usual draws, and weighs those that do not come back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from erpm.engine.chains import Chains
from erpm.engine.modes.sortings import Sorting, find_sortings
from erpm.engine.modes.weights import Weigher
from erpm.engine.starts import extreme_starts, shuffled_start, sorted_start
from erpm.engine.taper import log_weights
from erpm.runtime.arrays import Floats, Ints

_MOST_SORTED_STARTS = 4
_CLIMB, _CLIMB_SWEEPS = (2, 4, 8), 4  # multiples of theta, for a greedy climb
_DRAWS_PER_ROUND = 12
# A chain is waited for this many sweeps or autocorrelation times, and longer while it closes in.
_PATIENCE_SWEEPS, _PATIENCE_TIMES, _MOST_PATIENCE = 100, 20, 4
_CLOSING_IN = 0.8  # of its distance half as long ago
_LEAST_WORK = 1e8  # allowed for the waiting, whatever the usual cost of a sweep
# A taper holds a mode if it weighs on it this much, and the mode moves out under half its strength.
_HOLDING_PENALTY, _RELEASED = 10.0, 1.15
_NEGLIGIBLE = -5.0  # the log odds below which a mode changes no figure
_LOOSENESS = 0.1  # of a lower bound on an ordered mode, for each actor
# A basin reaches to this quantile of its draws, and at least so far into a chi-squared tail.
_USUAL_SHARE, _USUAL_DEVIATIONS = 0.99, 3
_DRAWS_PER_TIME = 3
_MOST_HEATINGS = 4  # with several blocks, one of them often ends in a trap by chance
_CLIMB_OVERRUN = 10  # sweeps grow dearer as a climb builds large groups
_ROUNDING, _TINY, _RIDGE = 1e-9, 1e-100, 1e-6  # keep divisions and inverses sound


class Mode(NamedTuple):
    """A partition from which a chain starts, or the one at which it has arrived."""

    origin: str  # where the chain started, in words
    labels: Ints


@dataclass(frozen=True, eq=False)
class Survey:
    distant: Mode | None  # a mode that the usual draws miss, although its weight matters
    returned: list[Ints]  # partitions that came from far away to be like the usual draws
    # With parameters at -inf: whether chains that began apart failed to show that they can meet.
    unconfirmed: bool = False


class _Basin:
    """Where the usual draws lie."""

    def __init__(self, draws: Floats) -> None:
        flat = draws.reshape(-1, draws.shape[-1])
        self.mean = flat.mean(axis=0)
        self.scale = np.maximum(flat.std(axis=0), _ROUNDING * np.abs(self.mean) + _TINY)
        standard = (flat - self.mean) / self.scale
        width = len(self.mean)
        self.precision = np.linalg.inv(standard.T @ standard / len(flat) + _RIDGE * np.eye(width))
        usual = math.sqrt(width + _USUAL_DEVIATIONS * math.sqrt(2 * width))
        self.reach = max(float(np.quantile(self.distances(flat), _USUAL_SHARE)), usual)

    def distances(self, draws: Floats) -> Floats:
        standard = (draws - self.mean[: draws.shape[-1]]) / self.scale[: draws.shape[-1]]
        return np.sqrt(((standard @ self.precision) * standard).sum(axis=-1).clip(min=0))


class _Surveyor:
    def __init__(
        self, chains: Chains, theta: Floats, draws: Floats, time: float, rng: np.random.Generator
    ) -> None:
        self.chains, self.theta, self.time, self.rng = chains, theta, time, rng
        self.compiled, self.basin = chains.plan.compiled, _Basin(draws)
        self.monitors = draws.shape[-1] > len(theta)
        self.thin = max(int(time / _DRAWS_PER_TIME), 1)
        self.sortings: list[Sorting] = find_sortings(self.compiled, theta, rng)
        self.weigher = Weigher(chains, theta, time, self.sortings, rng)
        self.usual = chains.labels[0]
        self.returned: list[Mode] = []

    def starts(self) -> list[Mode]:
        layout, rng = self.compiled.design.layout, self.rng
        cap = self.chains.plan.largest_start
        starts = [Mode("random groups", shuffled_start(layout, self.usual, rng))]
        if any(block.limits.sizes is None for block in layout.modelled_blocks):
            largest, smallest = extreme_starts(layout, rng, cap)
            starts += [Mode("the largest groups allowed", largest)]
            starts += [Mode("the smallest groups allowed", smallest)]
        ordered = [
            Mode(f"groups sorted by {name}", sorted_start(layout, classes, ranks, rng, cap))
            for name, classes, ranks in self.sortings
        ]
        finite = np.where(np.isfinite(self.theta), self.theta, 0.0)
        ordered.sort(key=lambda start: -self.compiled.statistics(start.labels) @ finite)
        climbed = Mode("the best partition that a greedy search found", self._climb())
        return [*ordered[:_MOST_SORTED_STARTS], *starts, climbed]

    def _climb(self) -> Ints:
        chain = self.chains.fork(self.usual[None])
        chain.taper, work = None, _CLIMB_OVERRUN * _CLIMB_SWEEPS * chain.work_per_sweep
        for multiple in _CLIMB:
            with chain.budget.at_most(work):
                chain.run(multiple * self.theta, 0, burnin=_CLIMB_SWEEPS)
        return chain.labels[0]

    def _distances(self, chains: Chains, basin: _Basin) -> Floats:
        run = chains.run(self.theta, _DRAWS_PER_ROUND, thin=self.thin, monitors=self.monitors)
        return basin.distances(run.statistics)

    def wait_for(self, starts: Sequence[Mode]) -> list[Mode]:
        """Run a chain from each start. Returns those that stay away, or one that surely counts."""
        patience = max(_PATIENCE_SWEEPS, _PATIENCE_TIMES * self.time)
        rounds = math.ceil(patience / (_DRAWS_PER_ROUND * self.thin))
        work = max(2 * _MOST_PATIENCE * patience * self.chains.work_per_sweep, _LEAST_WORK)
        away = []
        for start in starts:
            chain = self.chains.fork(start.labels[None])
            history: list[float] = []
            with chain.budget.at_most(work):
                while len(history) < _MOST_PATIENCE * rounds:
                    distances = self._distances(chain, self.basin)
                    history.append(distances.mean())
                    if distances.min() <= self.basin.reach:
                        self.returned.append(Mode(start.origin, chain.labels[0]))
                        break
                    if history[-1] < _CLOSING_IN * history[max(len(history) // 2 - 1, 0)]:
                        continue
                    if len(history) > 1 and self._surely_counts(chain.labels[0]):
                        return [Mode(start.origin, chain.labels[0])]
                    if len(history) >= rounds:
                        break
            if not (self.returned and self.returned[-1].origin == start.origin):
                away.append(Mode(start.origin, chain.labels[0]))
        return away

    @cached_property
    def _usual_ceiling(self) -> float:
        return self.weigher.at_most(self.usual)

    def _surely_counts(self, labels: Ints) -> bool:
        return self.weigher.log_weight(labels) > self._usual_ceiling

    @cached_property
    def _usual_floor(self) -> float:
        return self.weigher.at_least(self.usual)

    def _heated_mass(self, labels: Ints, basin: _Basin) -> float | None:
        """The mass of a mode that chains find again after it has been melted."""
        heated = self.weigher.by_heating(labels)
        if heated is None:
            return None
        again = self.chains.fork(heated[1][None])
        return heated[0] if self._distances(again, basin).min() <= basin.reach else None

    @cached_property
    def _usual_mass(self) -> tuple[float, bool]:
        """Also says whether the usual mode is the disordered one."""
        for _ in range(_MOST_HEATINGS):
            if (heated := self._heated_mass(self.usual, self.basin)) is not None:
                return max(heated, self._usual_floor), True
        return self.weigher.by_cooling(self.usual), False

    def _is_held_by_taper(self, labels: Ints) -> bool:
        """Whether a group here would snowball but for the taper.

        The bounds are loose for such a group, whose members come and go. Its mode vanishes under a
        taper only twice as strong as one that makes it light, so little is lost by counting it.
        """
        taper = self.chains.taper
        if taper is None or taper.penalty(self.compiled.statistics(labels)) < _HOLDING_PENALTY:
            return False
        held, freed = self.chains.fork(labels[None]), self.chains.fork(labels[None])
        freed.taper = replace(taper, scales=math.sqrt(2) * taper.scales)
        rounds = [
            [self._distances(one, self.basin).mean() for one in (held, freed)] for _ in range(2)
        ]
        return bool(rounds[-1][1] > _RELEASED * rounds[-1][0])

    def counts(self, labels: Ints) -> bool:
        """Whether the weight around a partition matters beside that of the usual draws."""
        weigher, theta = self.weigher, self.theta
        weight, floor = weigher.log_weight(labels), weigher.at_least(labels)
        if weight == -math.inf or floor > self._usual_ceiling:
            return weight > -math.inf
        is_ordered = weight > weigher.log_weight(self.chains.labels)
        if self.chains.taper is not None or not np.isfinite(theta).all():
            # Neither can be annealed away, so a doubt counts against the model.
            doubt = _LOOSENESS * self.chains.n_rows if is_ordered else 0.0
            is_heavy = floor + doubt - self._usual_floor > _NEGLIGIBLE
            return is_heavy or (is_ordered and self._is_held_by_taper(labels))
        usual, is_disordered = self._usual_mass
        mass = None
        if not (is_ordered or is_disordered):
            own = self.chains.fork(labels[None])
            run = own.run(theta, 4 * _DRAWS_PER_ROUND, thin=self.thin, monitors=self.monitors)
            mass = self._heated_mass(labels, _Basin(run.statistics))
        if mass is None:
            mass = weigher.by_cooling(labels) if is_ordered or not is_disordered else floor
        if max(mass, floor) - usual > _NEGLIGIBLE:
            return True
        return is_disordered and weigher.best_single_group(labels, self.usual, usual) > _NEGLIGIBLE


def survey_modes(
    chains: Chains,
    theta: Floats,
    draws: Floats,
    time: float,
    rng: np.random.Generator,
    *,
    suspects: Sequence[Mode] = (),
    only_suspects: bool = False,
) -> Survey:
    """The one judgement of whether settled chains show the whole model.

    `draws` are the chains' latest statistics, with or without monitors, and `time` their sweeps for
    each effective draw. `suspects` are modes that were found before, under a lighter taper.
    """
    if draws.shape[-1] == 0:
        return Survey(None, [])
    surveyor = _Surveyor(chains, theta, draws, time, rng)
    away = surveyor.wait_for([*suspects, *([] if only_suspects else surveyor.starts())])
    distant = next((mode for mode in away if surveyor.counts(mode.labels)), None)
    statistics = chains.plan.compiled.statistics
    returned = [
        mode.labels
        for mode in surveyor.returned
        if log_weights(statistics(mode.labels), theta) > -math.inf
    ]
    # The greedy search starts from the data, so its return shows nothing.
    unconfirmed = not np.isfinite(theta).all() and len(returned) < 2
    return Survey(distant, returned, unconfirmed)

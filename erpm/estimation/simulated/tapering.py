"""Finds the lightest taper, if any, under which the estimate can be reached and trusted.

A model with large groups is approached under a heavy taper, which holds the chains near the data.
The taper is then lifted in stages. If the model fails without it, ever heavier ones are tried.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from erpm.engine.chains import Chains
from erpm.engine.modes import Mode, survey_modes
from erpm.estimation.fit import invert, spread_over
from erpm.estimation.simulated.newton import TORN_GRIP, Newton, least_draws
from erpm.estimation.simulated.reweighting import Sample, Solution
from erpm.estimation.simulated.search import FIRST_TIME, Ending, Search, allowance
from erpm.estimation.simulated.start import Start
from erpm.estimation.support import is_surely_connected
from erpm.runtime.arrays import Floats

_LARGE_GROUP = 12  # a model whose groups may reach this size starts under a taper
_FIRST_SCALE = 2.0  # times how far a statistic moves in one sweep
_MOST_TIGHTENING = 15.0
_LEAST_SCALE = 1.5  # in typical moves; a tighter taper would hold a statistic still
# The share of the variance that a taper may remove, in the direction in which it removes most.
_SLACK, _STABLE, _LOOSE, _MEASURABLE = 0.3, 0.5, 0.75, 0.85
_MOST_STAGES = 12
_TRIFLING_WORK = 3e8  # while no more is spent, further tries cost the user nothing
_TRIAL_SHARE = 0.25  # of all the work, within which a first taper must promise an end
_DESCENT_SHARE = 0.4  # of the work that is left, for each heavier taper
_COMFORT = 3.0  # short runs understate the work that a fit will need, by up to this factor
_LIGHT_SCALES = (11.0, 8.0, 5.6, 4.0, 3.2, 2.5, 2.0)  # in standard deviations
_FAR_SHARE = 0.3  # of the largest gap to a distant mode, for a statistic to be tapered
_SETTLING_STEPS, _SETTLING_SWEEPS, _SETTLING_GAIN = (6, 24), 3, 0.6
_SETTLING_TIGHTNESS = 3.0  # under a tighter taper the chains answer a change sooner
_SLOW_SHARE = 0.3  # of the longest time, for a parameter's taper to be tightened
_RESURVEY_DISTANCE = 1.5  # standard errors by which the estimate may move after a survey


class Outcome(NamedTuple):
    ending: Ending
    mode: Mode | None = None  # the distant mode that ended the fit, or that its taper cuts off


@dataclass(frozen=True, eq=False)
class _Stage:
    """A taper under which the search came near the estimate, with all that it learned there."""

    scales: Floats
    chains: Chains
    samples: list[Sample]
    solution: Solution
    draws: Floats
    time: float
    curvature: Floats

    @property
    def grip(self) -> float:
        return self.samples[-1].grip(self.curvature)

    def least_work(self, search: Search, factor: float = 1.0) -> float:
        """Of a fit that ends under scales this much wider."""
        return least_draws(search) * self.time * self.slowing(factor) * self.chains.work_per_sweep

    def slowing(self, factor: float) -> float:
        """How many times longer an effective draw should take with scales this much wider."""
        return 1 / (1 - min(self.grip, _MEASURABLE) * (1 - factor**-2))


class Tapering:
    """Runs a whole fit. `refine` takes a search from near the estimate to its end."""

    def __init__(
        self,
        search: Search,
        start: Start,
        refine: Callable[[Search], Ending],
        rng: np.random.Generator,
    ) -> None:
        self.search, self.start, self.refine, self.rng = search, start, refine, rng
        self.chains, self.request, self.budget = search.chains, search.request, search.chains.budget
        self.origin = self.chains.fork(self.chains.labels)
        self.none = np.full(len(search.free), np.inf)
        self.reach = np.where(search.free, start.reach, np.inf)
        self.is_asked = self.request.taper is True
        # A time limit lets the chains run on, but does not make a slow taper the right one.
        planned = replace(self.request, max_time=None) if self.is_asked else self.request
        self.planned = allowance(planned, self.chains.n_rows)
        self.stages: list[_Stage] = []  # from the heaviest
        self.suspects: list[Mode] = []

    def run(self) -> Outcome:
        blocks = self.search.compiled.design.layout.modelled_blocks
        given = self.request.taper_scales
        is_staged = given is None and max(b.limits.max_size for b in blocks) >= _LARGE_GROUP
        ending = self._lift() if is_staged else self._begin(self.none if given is None else given)
        outcome = Outcome(ending)
        if ending is Ending.CONVERGED:
            outcome = self._finish(self.none if given is None else given, self.stages[-1])
        final = (Ending.CONVERGED, Ending.DIVERGING, Ending.CUT_OFF)
        if outcome.ending in final or given is not None or self.request.taper is False:
            return outcome
        if outcome.mode is not None and (light := self._cut_off(self.stages[-1])):
            return light
        if not self.is_asked:
            return outcome
        if not is_staged:
            self.stages = []
            self._lift()
        return self._descend(outcome)

    def _begin(self, scales: Floats, theta: Floats | None = None) -> Ending:
        """Approach the estimate from the data, and from the starting values unless given others."""
        search, request = self.search, self.request
        self.chains.adopt(self.origin)
        search.time = FIRST_TIME
        search.set_taper(scales)
        search.theta = search.scaled(np.where(request.started, request.theta, self.start.informed))
        fallback = search.scaled(self.start.cautious)
        if self.chains.taper is None:
            return self._approach(scales, None if (search.theta == fallback).all() else fallback)
        # The taper's pull finds the estimate from anywhere, but soonest from this start.
        search.theta = search.scaled(self.start.informed) if theta is None else theta
        is_first_trial = request.taper_scales is None and theta is None
        with self.budget.at_most(self._fair_share if is_first_trial else math.inf):
            if theta is None:
                self._settle(scales)
            return self._approach(scales)
        return Ending.TOO_SLOW

    def _settle(self, scales: Floats) -> None:
        """Move into the parameters the force with which the taper holds the chains."""
        search = self.search
        search.set_taper(scales / _SETTLING_TIGHTNESS)
        curvature = search.taper_curvature
        visited: list[Floats] = []
        while len(visited) < _SETTLING_STEPS[1]:
            run = self.chains.run(search.unscaled(search.theta), _SETTLING_SWEEPS)
            gap = search.gaps(run.statistics).mean(axis=(0, 1))
            search.theta = search.theta - _SETTLING_GAIN * curvature * gap
            visited.append(search.theta)
            if len(visited) >= _SETTLING_STEPS[0] and curvature @ gap**2 < len(gap) / 4:
                break
        search.theta = np.mean(visited[-_SETTLING_STEPS[0] // 2 :], axis=0)
        search.set_taper(scales)

    def _approach(self, scales: Floats, fallback: Floats | None = None) -> Ending:
        search = self.search
        ending = Newton(search).approach(fallback)
        if ending is Ending.CONVERGED and search.solution is not None:
            copy = self.chains.fork(self.chains.labels)
            learned = search.samples, search.solution, search.draws, search.time
            self.stages.append(_Stage(scales, copy, *learned, search.taper_curvature))
        return ending

    def _restore(self, stage: _Stage, scales: Floats) -> None:
        search = self.search
        self.chains.adopt(stage.chains)
        search.set_taper(scales)
        search.theta, search.time, search.draws = stage.solution.theta, stage.time, stage.draws
        if np.array_equal(scales, stage.scales):
            search.samples, search.solution = stage.samples, stage.solution
        elif stage.grip < _SLACK:
            lifted = stage.curvature - search.taper_curvature
            search.samples = [sample.loosened(lifted) for sample in stage.samples]

    def _widen(self, stage: _Stage, factor: float) -> Ending:
        """Approach the estimate again under a lighter taper, for a limited work."""
        self._restore(stage, stage.scales * factor)
        self.search.time *= stage.slowing(factor)
        with self.budget.at_most(self._fair_share):
            return self._approach(stage.scales * factor)
        return Ending.TOO_SLOW

    def _lift(self) -> Ending:
        """Lighten the taper until it no longer matters. The last stage is the best one reached."""
        ending = self._begin(_FIRST_SCALE * self.reach)
        while ending is Ending.CONVERGED and self.stages[-1].grip > _STABLE:
            stage = self.stages[-1]
            factor = 2.0 if self.is_asked and stage.grip > _LOOSE else 4.0
            if len(self.stages) == _MOST_STAGES or not self._can_afford(stage, factor):
                return Ending.TOO_SLOW
            ending = self._widen(stage, factor)
            if ending is not Ending.CONVERGED and factor > 2 and self.is_asked:
                ending = self._widen(stage, 2.0)
        gave_up = ending not in (Ending.CONVERGED, Ending.DIVERGING) and not self.is_asked
        if gave_up and self._is_trifling:
            with self.budget.at_most(_TRIFLING_WORK):
                return self._begin(self.none)
        if ending is Ending.CONVERGED and not self._can_afford(self.stages[-1], math.inf):
            return Ending.TOO_SLOW
        return ending

    def _can_afford(self, stage: _Stage, factor: float) -> bool:
        """Whether the fit could end under the next taper or, if none was asked for, without one."""
        if not self.is_asked:
            doubt = _COMFORT if stage.grip > _SLACK else 1.0
            return doubt * stage.least_work(self.search, math.inf) < self._left
        spare = max(min(self.planned.usual - self.budget.spent, self._left), self._fair_share)
        return _COMFORT * stage.least_work(self.search, factor) < spare

    def _survey(self, *, only_suspects: bool = False) -> Outcome | None:
        """The trouble that a survey finds. If it finds none, its chains join the search."""
        search, chains = self.search, self.chains
        if not self.request.seeks_modes:
            return None
        search.announce(0.0, 0.0, "checking from extreme starts")
        theta = search.unscaled(search.theta)
        found = survey_modes(
            *(chains, theta, search.draws, search.time, self.rng),
            suspects=self.suspects,
            only_suspects=only_suspects,
        )
        is_doubted = not is_surely_connected(search.compiled, theta)
        if found.distant is not None:
            self.suspects = [found.distant]
            return Outcome(Ending.CUT_OFF if is_doubted else Ending.DISTANT_MODE, found.distant)
        if found.unconfirmed and is_doubted and not only_suspects:
            return Outcome(Ending.CUT_OFF)
        # Any difference that these still hide will show as disagreement between the chains.
        for chain, labels in zip(range(1, len(chains), 2), found.returned, strict=False):
            chains.labels[chain] = labels
        if found.returned and not only_suspects:
            chains.run(theta, 0, burnin=math.ceil(search.time))
        return None

    def _finish(self, scales: Floats, stage: _Stage) -> Outcome:
        """Survey the model under a taper, from a stage whose draws are like its own, and refine."""
        search = self.search
        self._restore(stage, scales)
        trouble = self._survey(only_suspects=True) if self.suspects else None
        if trouble := trouble or self._survey():
            return trouble
        if self.is_asked and self.request.taper_scales is None:
            # Some work is kept for a heavier taper, unless this one needs it from the start.
            needed = _COMFORT * stage.least_work(search)
            search.patience = self.budget.spent + max(self._fair_share, needed)
        ending, search.patience = self.refine(search), math.inf
        if ending is Ending.CONVERGED and search.solution is not None:
            moved = search.solution.theta - stage.solution.theta
            if moved @ stage.solution.covariance @ moved > _RESURVEY_DISTANCE**2 * len(moved):
                return self._survey() or Outcome(ending)
        return Outcome(ending)

    def _cut_off(self, stage: _Stage) -> Outcome | None:
        """Try light tapers on the statistics in which the distant modes lie far from the data."""
        search, first = self.search, self.suspects[0]
        untapered = invert(stage.solution.cov_params - np.diag(stage.curvature))
        deviations = spread_over(np.sqrt(np.abs(np.diag(untapered))) * search.units, search.free)
        is_far = np.zeros(len(deviations), dtype=bool)
        for multiple in _LIGHT_SCALES if np.isfinite(untapered).all() else ():
            gaps = search.compiled.statistics(self.suspects[0].labels) - search.observed
            distances = np.nan_to_num(np.abs(gaps) / deviations)
            is_far |= distances > _FAR_SHARE * distances.max()
            search.usual_spread = deviations[search.free] / search.units
            outcome = self._finish(np.where(is_far, multiple * deviations, np.inf), stage)
            search.usual_spread = None
            if outcome.ending is Ending.CONVERGED:
                return Outcome(Ending.CONVERGED, first)
            if outcome.ending is Ending.TOO_SLOW:
                break
        self._restore(stage, stage.scales)
        return None

    def _heavier_stages(self) -> Iterator[_Stage]:
        """Those passed on the way up, with one between each two; then some heavier than all."""
        search, postponed = self.search, []
        for stage in self.stages[::-1]:
            if self._is_trifling and self._widen(stage, 2**0.5) is Ending.CONVERGED:
                yield self.stages[-1]
            if self._can_afford(stage, 1.0):
                yield stage
            else:
                postponed.append(stage)
        scales, tightened = _FIRST_SCALE * self.reach, 1.0
        while tightened < _MOST_TIGHTENING:
            latest = search.samples[-1] if search.samples else None
            is_torn = latest is not None and latest.grip(search.taper_curvature) > TORN_GRIP
            factor = 2**0.5 if self._is_trifling else 4.0 if is_torn else 2.0
            # A taper widens only its own parameter's standard error, so it spares the quick ones.
            is_slow = np.ones(len(search.units), dtype=bool)
            if latest is not None and not self.suspects:
                is_slow = latest.parameter_times > _SLOW_SHARE * latest.parameter_times.max()
            scales = scales / spread_over(np.where(is_slow, factor, 1.0), search.free, 1.0)
            scales, tightened = (
                np.maximum(scales, _LEAST_SCALE * self.start.units),
                tightened * factor,
            )
            with self.budget.at_most(_DESCENT_SHARE * self._left):
                self._begin(scales, search.theta)
            if self.stages and self.stages[-1].scales is scales:
                yield self.stages[-1]
        yield from postponed

    @property
    def _fair_share(self) -> float:
        return _TRIAL_SHARE * self._left

    @property
    def _left(self) -> float:
        most = self.planned.most
        return min(self.budget.work, max(most - self.budget.spent, _TRIAL_SHARE * most))

    @property
    def _is_trifling(self) -> bool:
        return self.budget.spent < _TRIFLING_WORK

    def _descend(self, outcome: Outcome) -> Outcome:
        for stage in self._heavier_stages():
            outcome = self._finish(stage.scales, stage)
            if outcome.ending in (Ending.CONVERGED, Ending.DIVERGING):
                break
        return outcome

    @property
    def is_unstable(self) -> bool:
        """Whether only the taper held the chains near the data, at the last stage reached."""
        return bool(self.stages) and self.stages[-1].grip > 1

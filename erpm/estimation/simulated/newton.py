"""Monte Carlo maximum likelihood: damped Newton steps, then pooled importance sampling."""

import math
from dataclasses import dataclass

import numpy as np

from erpm.estimation.existence import check_finite
from erpm.estimation.fit import CONVERGED_RATIO
from erpm.estimation.simulated.reweighting import Sample, Solution, solve, still_useful
from erpm.estimation.simulated.search import ACCEPTABLE_ERROR, Ending, Search
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import split_rhat

# Effective draws: the least, and the least for each parameter.
_STEERING_SIZE = 40, 6  # behind a Newton step
_FINAL_SIZE = 200, 12  # behind the standard errors, and half as many if work is short
_SHAPE_SIZE = 100  # behind a judgement of the shape of the draws
_STAGE_SHARE = 0.7  # of the steering size, for a taper that is only passed through
_MEASURED_SHARE = 0.4  # of the steering size, below which a run cannot measure its own time

# Distances of the draws from the data, in standard deviations.
_NEAR, _REWEIGHTABLE, _FAR, _LOST = 1.0, 2.0, 4.0, 10.0
_FIRST_RADIUS = 3.0, 0.3  # the longest step, or so many for each root of the number of actors
_RADIUS_GROWTH, _RETREAT = 1.5, 0.35
_LONGEST_STEP = 2.5  # in the log odds of a typical move, through any one term
_TOLERATED_FALL = 0.5  # in the log-likelihood, over one step

_MOST_ITERATIONS = 120
_MOST_RETREATS = 12, 4  # without a taper, and with one, under which steps seldom overshoot
_FIRST_STALLS, _MOST_STALLS = 3, 9  # runs that reach the data and never pass them
_MOST_DOUBLINGS = 6
_STEERING_GROWTH, _RETUNING_GROWTH = 3, 4  # in the length of the runs
_REFINING_GROWTH = 0.4, 4.0  # of the pooled draws, from one run
_COSTLY_GROWTH = 1.5  # the most, past the usual work, since a slow run often overstates the need
_SLOW_TIME = 30  # sweeps for each effective draw, above which tuning is cheap beside a run
_HOPELESS = 1.25  # times the work that is left
_MARGIN = 1.15  # on the draws that seem to be needed
_BURNIN_TIMES, _BURNIN_SHARE, _LEAST_BURNIN = 3, 1 / 8, 4

_LONG_RUN = 2500  # sweeps of one chain; a model that mixes needs 5 to 50 for an effective draw
_DIVIDED_DRAWS = 3  # effective draws of each chain, in a long run that shows no mixing
TORN_GRIP = 3.0  # draws that spread this far beyond what a taper allows have a valley at the data
_STRAYED = 2.5  # usual standard deviations, as the root mean square gap of a run to the data
# A run that costs this many times more per sweep than the last has left the data far behind.
_RUNAWAY_COST, _LEAST_RUNAWAY = 30, 1e8

AGREED_RHAT = 1.1
_LEAST_EFFICIENCY = 0.7  # of the last run, reweighted to the estimate
_LAST_RUN_SHARE = 0.9  # the ratios compare the last run with the pool, which must hold others too
_SPREAD_ERROR = 1.67  # allowed in the standard errors, as a multiple of tol
_ACCEPTABLE_RATIO = 0.25  # with 100 effective draws, a ratio has a noise of about 0.1


@dataclass(frozen=True)
class _Foothold:
    """A place from which a step was taken, and to which the search can retreat."""

    sample: Sample
    labels: Ints
    step: Floats


def _size(rule: tuple[int, int], search: Search) -> int:
    return max(rule[0], rule[1] * len(search.units))


def least_draws(search: Search) -> float:
    """The effective draws that give an acceptable error."""
    return _MARGIN * max(ACCEPTABLE_ERROR**-2, _size(_FINAL_SIZE, search) / 2)


class Newton:
    """Steps while the draws are far from the data, and pools ever longer runs once near."""

    def __init__(self, search: Search) -> None:
        self.search, self.chains, self.tol = search, search.chains, search.request.tol
        self.steering_size = _size(_STEERING_SIZE, search)
        self.radius = max(_FIRST_RADIUS[0], _FIRST_RADIUS[1] * math.sqrt(self.chains.n_rows))
        self.foothold: _Foothold | None = None
        self.retreats = self.stalls = self.divisions = self.slow_runs = self.torn_runs = 0
        self.tuned_with = 0.0

    def approach(self, fallback: Floats | None = None) -> Ending:
        """Step until reweighting reaches the data. `fallback` replaces a start that is lost."""
        self.search.announce(0.0, 0.0, "approaching the estimate")
        return self._iterate(fallback, refining=False)

    def refine(self) -> Ending:
        """Carry on until the estimate is as precise as was asked, or as the work allows."""
        return self._iterate(None, refining=True)

    def _iterate(self, fallback: Floats | None, *, refining: bool) -> Ending:
        search, origin = self.search, self.chains.labels.copy()
        sweeps = self.steering_size * search.time
        if not refining and self.chains.taper is not None:
            sweeps *= _STAGE_SHARE
        if refining and search.solution is not None:
            sweeps = self._next_length(search.solution)
        for _ in range(_MOST_ITERATIONS):
            search.path.append(search.unscaled(search.theta))
            sample = self._sample(sweeps)
            if fallback is not None and self._is_lost(sample):
                search.theta, fallback, self.chains.labels[:] = fallback, None, origin
                continue
            fallback = None
            if sample is None or self._overshot(sample):
                most = _MOST_RETREATS[self.chains.taper is not None]
                if self.foothold is None or self.retreats == most:
                    return Ending.UNSTABLE
                self._retreat(self.foothold)
                continue
            if self._has_strayed(sample):
                return Ending.UNSTABLE
            self._learn_from(sample)
            has_arrived = not refining and search.solution is not None and self._is_near(sample)
            ending = self._trouble(sample)
            # A trial has only a part of the work, so whether its taper is too slow is judged later.
            if ending and not (ending is Ending.TOO_SLOW and has_arrived and self._is_on_trial):
                return ending
            if search.solution is None:
                wanted = self.steering_size * search.time * 2 ** min(self.stalls, _MOST_DOUBLINGS)
                sweeps = min(wanted, _STEERING_GROWTH * sample.sweeps)
                self._step(sample)
                if sample.distance > _FAR and self.chains.taper is not None and not refining:
                    # Large groups are slow to forget wrong parameters, so the chains start afresh.
                    self.chains.labels[:], sweeps = origin, min(sweeps, sample.sweeps)
                continue
            self._stand_on(sample, search.solution.theta)
            if has_arrived:
                return Ending.CONVERGED
            if refining and self._is_done(search.solution):
                return Ending.SPLIT if search.is_split() else Ending.CONVERGED
            sweeps = min(self.steering_size * search.time, _STEERING_GROWTH * sample.sweeps)
            sweeps = self._next_length(search.solution) if refining else sweeps
        return Ending.TOO_SLOW

    def _sample(self, sweeps: float) -> Sample | None:
        """The next run, or None if its groups grew so large that it had to be cut short."""
        search = self.search
        burnin = _BURNIN_TIMES * min(search.time, _BURNIN_SHARE * sweeps) + _LEAST_BURNIN
        if self.slow_runs:  # this run only has to show whether the last one was misleading
            sweeps = min(sweeps, search.samples[-1].sweeps)
        expected = self.chains.work_per_sweep * (sweeps + len(self.chains) * burnin)
        with self.chains.budget.at_most(_RUNAWAY_COST * expected + _LEAST_RUNAWAY):
            return search.sample(search.theta, sweeps, burnin)
        return None

    def _learn_from(self, sample: Sample) -> None:
        """Update the time, the solution, and the mix of moves once there is more to go on."""
        search = self.search
        search.time = sample.time
        is_due = search.solution is None or sample.time > _SLOW_TIME
        if is_due and sample.sweeps >= _RETUNING_GROWTH * self.tuned_with:
            search.tune(sample)
            self.tuned_with = sample.sweeps
        pool = [*still_useful(search.samples, sample.theta), sample]
        search.solution = solve(pool) if sample.distance < _REWEIGHTABLE else None
        search.samples = [sample] if search.solution is None else pool

    def _trouble(self, sample: Sample) -> Ending | None:
        search, size = self.search, sample.sweeps / sample.time
        is_long = sample.sweeps >= _LONG_RUN * len(self.chains)
        self.divisions += is_long and size < _DIVIDED_DRAWS * (len(self.chains) + 1)
        if self.divisions == 2:
            return Ending.DIVIDED
        if search.solution is None and self._is_diverging(sample):
            return Ending.DIVERGING
        grip = sample.grip(search.taper_curvature)
        is_torn = grip > TORN_GRIP and sample.distance < _REWEIGHTABLE
        self.torn_runs += self._is_on_trial and is_torn
        if self.torn_runs == 2:
            return Ending.UNSTABLE
        if search.solution is not None and size >= _SHAPE_SIZE and search.is_split():
            return Ending.SPLIT
        # One slow run may only have been far from equilibrium.
        missing = least_draws(search) * search.time - self._pooled_sweeps()
        missing *= self.chains.work_per_sweep
        left = min(self.chains.budget.work, max(search.patience - self.chains.budget.spent, 0))
        is_slow = missing > left and sample.distance < _FAR
        self.slow_runs = self.slow_runs + 1 if is_slow else 0
        is_hopeless = is_slow and missing > _HOPELESS * left
        return Ending.TOO_SLOW if self.slow_runs == 2 or is_hopeless else None

    @property
    def _is_on_trial(self) -> bool:
        return self.chains.taper is not None and self.search.request.taper_scales is None

    def _is_lost(self, sample: Sample | None) -> bool:
        return sample is None or sample.distance > _LOST + math.sqrt(self.chains.n_rows)

    def _has_strayed(self, sample: Sample) -> bool:
        """Whether a chain has entered a mode that a light taper was meant to cut off."""
        usual = self.search.usual_spread
        spread = np.sqrt(np.mean(sample.gaps**2, axis=(0, 1)))
        return usual is not None and bool((spread > _STRAYED * usual).any())

    def _is_near(self, sample: Sample) -> bool:
        measured = sample.sweeps >= _MEASURED_SHARE * self.steering_size * sample.time
        return measured and sample.distance < _NEAR

    def _overshot(self, sample: Sample) -> bool:
        """Whether the slopes at both ends of the last step say that the likelihood fell."""
        if self.foothold is None:
            return False
        slope = -(self.foothold.sample.excess + sample.excess) @ self.foothold.step / 2
        return bool(slope < -_TOLERATED_FALL)

    def _retreat(self, foothold: _Foothold) -> None:
        self.retreats += 1
        self.chains.labels[:] = foothold.labels
        step = _RETREAT * foothold.step
        self.radius = math.sqrt(step @ foothold.sample.steadied @ step)
        self._stand_on(foothold.sample, foothold.sample.theta + step)

    def _stand_on(self, sample: Sample, destination: Floats) -> None:
        self.foothold = _Foothold(sample, self.chains.labels.copy(), destination - sample.theta)
        self.search.theta = destination
        self.stalls = self.stalls if self.search.solution is None else 0

    def _step(self, sample: Sample) -> None:
        step = sample.newton_step
        # The part of a step that only takes over the taper's pull is safe at any length.
        beyond = np.abs(step + self.search.taper_curvature * sample.excess)
        cut = max(1.0, sample.distance / self.radius, beyond.max() / _LONGEST_STEP)
        self.radius *= _RADIUS_GROWTH if sample.distance > self.radius else 1.0
        self._stand_on(sample, sample.theta + step / cut)

    def _pooled_sweeps(self) -> float:
        return sum(sample.sweeps for sample in self.search.samples)

    def _shortfall(self, solution: Solution, *, acceptable: bool = False) -> float:
        """How many times more draws there must be, for tol or else for an acceptable error."""
        tol, size = self.tol, _size(_FINAL_SIZE, self.search)
        spread_tol = min(_SPREAD_ERROR * tol, ACCEPTABLE_ERROR)
        if acceptable:
            tol, spread_tol, size = ACCEPTABLE_ERROR, ACCEPTABLE_ERROR, size // 2
        return max(
            (solution.relative_error / tol) ** 2,
            (solution.spread_error / spread_tol) ** 2,
            size * self.search.time / self._pooled_sweeps(),
        )

    def _spare_growth(self) -> float:
        """By how many times the pool can still grow within the usual work."""
        spare = self.search.allowance.usual - self.chains.budget.spent
        return spare / self.chains.work_per_sweep / self._pooled_sweeps()

    def _is_done(self, solution: Solution) -> bool:
        last = self.search.samples[-1]
        tested = last.sweeps < _LAST_RUN_SHARE * self._pooled_sweeps()
        agreed = split_rhat(last.gaps).max() < AGREED_RHAT
        if not (tested and agreed and solution.efficiency > _LEAST_EFFICIENCY):
            return False
        ratio = np.abs(solution.ratios).max()
        if self._spare_growth() < _REFINING_GROWTH[0]:
            return ratio < _ACCEPTABLE_RATIO and self._shortfall(solution, acceptable=True) <= 1
        return ratio < CONVERGED_RATIO and self._shortfall(solution) <= 1

    def _next_length(self, solution: Solution) -> float:
        needed = _MARGIN * self._shortfall(solution, acceptable=True) - 1
        wanted = min(
            _MARGIN * self._shortfall(solution) - 1,
            max(self._spare_growth(), min(needed, _COSTLY_GROWTH)),
        )
        growth = float(np.clip(wanted, *_REFINING_GROWTH))
        done = 1 / (1 + max(wanted, growth))
        self.search.announce(done, done * (1 + growth), "refining the estimate")
        affordable = self.chains.budget.work / self.chains.work_per_sweep / _MARGIN**2
        return min(growth * self._pooled_sweeps(), affordable)

    def _is_diverging(self, sample: Sample) -> bool:
        """Count the runs that reach the data but never pass it; try to prove why."""
        search, prior = self.search, self.search.request.prior
        self.stalls = self.stalls + 1 if sample.distance < _NEAR else 0
        if self.stalls < _FIRST_STALLS or (prior is not None and prior.covers.all()):
            return False
        variances, directions = np.linalg.eigh(sample.covariance)
        frozen = directions[:, variances < 1e-9]
        travelled = sample.theta - search.scaled(search.path[0])
        direction = frozen @ (frozen.T @ travelled) if frozen.size else sample.newton_step
        search.suspect = direction if direction.any() else directions[:, 0]
        if self.stalls in (_FIRST_STALLS, _MOST_STALLS) and prior is None:
            theta, deadline = search.unscaled(sample.theta), search.request.deadline
            check_finite(search.compiled, search.free, theta, ran_away=True, deadline=deadline)
        return self.stalls == _MOST_STALLS

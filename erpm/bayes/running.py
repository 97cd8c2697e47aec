"""Runs chains for a fixed length, or until they converge."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Generic

import numpy as np

from erpm.bayes.convergence import LEAST_ESS, diagnose, shortfall
from erpm.bayes.sampler import Chain, ChainDraws, S, Sampler
from erpm.bayes.schedule import Schedule
from erpm.errors import ERPMError, warn
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.montecarlo import spread
from erpm.runtime.progress import Progress
from erpm.runtime.threads import OutOfTimeError, run_tasks
from erpm_ext.stop import Stop

MOST_WORK = 3e8  # of draws="auto" without max_time, in the units of `Sampler.work`
_LONG_WORK = 3 * MOST_WORK  # a fixed run beyond this takes minutes
_WORK_PER_CALL = 2e5  # hides Python's overhead, yet keeps the bar moving
_FIRST_WORK = 2e6  # so cheap that draws="auto" need not stop sooner
_FIRST_SHARE, _LEAST_ITERATIONS = 0.3, 10  # of the work, for the burn-in and for the first draws
_MOST_DRAWS = 4_000  # of each chain; beyond this, draws="auto" thins them
_MOST_TRACE_BYTES = 1e9
_GROWTH = 1.4  # of the run between two checks; few checks, and little work to spare
# Under max_time, the shares of it by which the search for starts and the burn-in must end.
_START_SHARE, _BURNIN_SHARE = 0.5, 0.7


def run_chains(sampler: Sampler[S], schedule: Schedule, bar: Progress) -> ChainDraws[S]:
    """Run the chains. Unless time runs out, the result does not depend on the threads."""
    size = 8 * (schedule.draws or 1) * schedule.chains * len(sampler.names)
    if size > _MOST_TRACE_BYTES:
        raise ERPMError(
            f"The draws would take {size / 1e9:.3g} GB, and the limit is 1 GB. Lower draws and "
            "raise thin, or pass draws='auto'."
        )
    burnin = sampler.first_burnin if schedule.burnin is None else schedule.burnin
    run = _Run(sampler, schedule, burnin, bar)
    run.start()
    if schedule.draws is not None and run.planned > _LONG_WORK and math.isinf(schedule.seconds):
        warn(
            f"This run of {run.planned / run.work * schedule.chains:,.0f} iterations may take "
            f"{run.planned * 1e-7 / 60:,.0f} minutes of computing. draws='auto' stops as soon as "
            "the chains converge, and max_time= sets a limit in seconds.",
            UserWarning,
        )
    run.burn()
    return run.until_converged() if schedule.draws is None else run.for_length(schedule.draws)


class _Run(Generic[S]):
    """The chains, and the draws so far. Between calls, every chain has the same number."""

    def __init__(self, sampler: Sampler[S], schedule: Schedule, burnin: int, bar: Progress) -> None:
        self.sampler, self.schedule, self.bar = sampler, schedule, bar
        self.burnin, self.thin = burnin, schedule.thin
        self.chains: list[Chain[S]] = []
        self.traces = np.empty((schedule.chains, 0, len(sampler.names)))
        self.states: list[list[S]] = [[] for _ in range(schedule.chains)]
        self.has_state: Bools = np.empty(0, dtype=bool)
        self.most_states, self.state_step = math.inf, 1  # of each chain
        self.iterations = np.zeros(schedule.chains)
        self.work = sampler.work * schedule.chains  # of one iteration of all chains
        self.budget = MOST_WORK if math.isinf(schedule.seconds) else math.inf
        self.hurried = False

    @property
    def planned(self) -> float:
        if self.schedule.draws is None:
            return MOST_WORK
        return self.work * (self.burnin + self.schedule.draws * self.schedule.thin)

    @property
    def affordable(self) -> float:
        """The iterations of each chain that a first step of draws="auto" may take."""
        return max(_FIRST_SHARE * MOST_WORK / self.work, _LEAST_ITERATIONS)

    def start(self) -> None:
        """Start the chains, giving each batch of them an equal part of the time."""
        count, threads, started = self.schedule.chains, self.schedule.threads, {}

        def task(number: int, stop: Stop) -> None:
            started[number] = self.sampler.start(number, self.burnin, stop)

        for first in range(0, count, threads):
            numbers = range(first, min(first + threads, count))
            self._each(task, numbers, _START_SHARE * numbers.stop / count)
        self.hurried |= len(started) < count
        for number in set(range(count)) - set(started):
            (stop := Stop()).request()
            task(number, stop)
        self.chains = [started[number] for number in range(count)]
        self.work = self.sampler.work_of(self.chains) * count
        if self.schedule.burnin is None:
            self.burnin = int(min(self.burnin, self.affordable))

    def burn(self) -> None:
        def task(end: int, number: int, stop: Stop) -> None:
            while self.iterations[number] < end and not stop.requested:
                step = min(self._fitting(_WORK_PER_CALL), end - int(self.iterations[number]))
                self.chains[number].burn(step, stop)
                self.iterations[number] += 0 if stop.requested else step

        turn, done = self._turn(1, self.burnin), 0
        while done < self.burnin:
            done = min(done + turn, self.burnin)
            if not self._each(partial(task, done), range(len(self.chains)), _BURNIN_SHARE):
                self.burnin = int(self.iterations.min())
                break
        self.work = self.sampler.work_of(self.chains) * len(self.chains)
        self.most_states = max(self.sampler.most_states(self.chains) / len(self.chains), 1)

    def for_length(self, draws: int) -> ChainDraws[S]:
        if math.isinf(self.schedule.seconds):
            wanted = np.zeros(draws, dtype=bool)
            wanted[-1 - spread(draws, int(min(self.most_states, draws)))] = True
            self._draw(wanted)
        else:
            self._extend(draws)
        return self._kept(0, "time" if self.hurried else "length")

    def until_converged(self) -> ChainDraws[S]:
        """Draw ever more. The first half is also tried as burn-in, in case the chains drifted."""
        cheap = min(_FIRST_WORK / (self.work * self.thin), _MOST_DRAWS / 4)
        count = math.ceil(min(max(2 * LEAST_ESS / len(self.chains), cheap), self.affordable))
        while True:
            in_time, length = self._extend(count), len(self.has_state)
            for first in (0, length // 2):
                draws = self._kept(first, "converged")
                if not shortfall(diagnose(draws.traces)):
                    return draws
            left = (self.budget / self.work - self.iterations.min()) / self.thin
            if not in_time or left < 2:
                return replace(draws, ending="work" if in_time else "time")
            if _GROWTH * length > _MOST_DRAWS:
                self._keep_every_second_draw()
                left /= 2
            count = math.ceil(min((_GROWTH - 1) * len(self.has_state), left))

    def _extend(self, count: int) -> bool:
        """Add draws to a run whose final length is unknown. Return whether there was time."""
        end = len(self.has_state) + count
        while (length := len(self.has_state)) < end:
            room = self.state_step * max(self.most_states / 2, 1)
            more = int(min(self._turn(self.thin, count), end - length, room))
            in_time = self._draw(np.arange(length, length + more) % self.state_step == 0)
            while self.has_state.sum() > self.most_states:
                self.state_step *= 2
                self._keep_states(np.arange(len(self.has_state)) % self.state_step == 0)
            if not in_time:
                return False
        return True

    def _draw(self, wanted: Bools) -> bool:
        rows: list[list[Floats]] = [[self.traces[0, :0]] for _ in self.chains]
        step = self._fitting(_WORK_PER_CALL / self.thin)

        def task(number: int, stop: Stop) -> None:
            for first in range(0, len(wanted), step):
                trace, states = self.chains[number].draw(wanted[first:][:step], self.thin, stop)
                if stop.requested:
                    return
                rows[number].append(trace)
                self.states[number] += states
                self.iterations[number] += len(trace) * self.thin

        in_time = self._each(task, range(len(self.chains)), 1.0)
        traces = [np.concatenate(parts) for parts in rows]
        count = min(map(len, traces))
        self.traces = np.hstack([self.traces, [trace[:count] for trace in traces]])
        self.has_state = np.r_[self.has_state, wanted[:count]]
        self.states = [states[: self.has_state.sum()] for states in self.states]
        if not len(self.has_state):  # results need at least one draw, however late
            late = [chain.draw(np.ones(1, dtype=bool), 1, Stop()) for chain in self.chains]
            self.traces, self.has_state = np.array([row for row, _ in late]), np.ones(1, dtype=bool)
            self.states = [list(states) for _, states in late]
        return in_time

    def _each(self, task: Callable[[int, Stop], None], numbers: range, share: float) -> bool:
        """Run a task for each chain, and return whether all ended within a share of the time."""
        tasks, deadline = [partial(task, n) for n in numbers], self.schedule.deadline(share)
        with suppress(OutOfTimeError):
            run_tasks(tasks, self.schedule.threads, deadline=deadline, tick=self._show)
            return True
        self.hurried = True
        return False

    def _show(self) -> None:
        of_time = (time.monotonic() - self.schedule.began) / self.schedule.seconds
        of_work = self.iterations.mean() * self.work / self.planned
        self.bar.show(of_time if of_time and self.schedule.draws is None else max(of_time, of_work))

    def _fitting(self, work: float) -> int:
        """How many iterations of one chain, at least one, fit into some work."""
        return max(int(work * self.schedule.chains / self.work), 1)

    def _turn(self, thin: int, whole: int) -> int:
        """Under max_time, chains that share a thread take short turns, so that all get as far."""
        return whole if math.isinf(self.schedule.seconds) else self._fitting(_WORK_PER_CALL / thin)

    def _keep_states(self, kept: Bools) -> None:
        places = np.flatnonzero(kept[self.has_state])
        self.states = [[states[place] for place in places] for states in self.states]
        self.has_state = self.has_state & kept

    def _keep_every_second_draw(self) -> None:
        self._keep_states(np.arange(len(self.has_state)) % 2 == 0)
        self.traces, self.has_state = self.traces[:, ::2], self.has_state[::2]
        self.thin, self.state_step = 2 * self.thin, max(self.state_step // 2, 1)

    def _kept(self, first: int, ending: str) -> ChainDraws[S]:
        first = min(first, int(np.flatnonzero(self.has_state)[-1]))
        skipped = self.has_state[:first].sum()
        return ChainDraws(
            {name: self.traces[:, first:, k].copy() for k, name in enumerate(self.sampler.names)},
            [state for states in self.states for state in states[skipped:]],
            np.flatnonzero(self.has_state[first:]),
            self.burnin + first * self.thin,
            self.thin,
            ending,
        )

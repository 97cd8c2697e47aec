"""The shared runner, on an autoregression whose every value is known."""

import time

import numpy as np
import pytest

from erpm import ConvergenceWarning, ERPMError
from erpm.bayes import running
from erpm.bayes.results import ChainResults, announce
from erpm.bayes.sampler import Chain, Sampler
from erpm.bayes.schedule import Schedule, Unstated
from erpm.runtime.progress import Progress


class Autoregression(Chain):
    """Its state is the number of iterations made."""

    def __init__(self, rho, centre, value, seed, pause):
        self.rho, self.centre, self.value, self.pause = rho, centre, value, pause
        self.rng, self.iterations = np.random.default_rng(seed), 0

    def burn(self, iterations, stop):
        for noise in self.rng.normal(size=iterations):
            self.value = self.rho * self.value + np.sqrt(1 - self.rho**2) * noise
        self.iterations += iterations
        if self.pause:
            time.sleep(self.pause * iterations)

    def draw(self, wanted, thin, stop):
        rows, states = [], []
        for keep in wanted:
            self.burn(thin, stop)
            rows.append([self.centre + self.value])
            if keep:
                states.append((self.iterations, rows[-1][0]))
        return np.array(rows), states


class Toy(Sampler):
    names, work, first_burnin = ("x",), 1e4, 10

    def __init__(self, rho=0.5, apart=0.0, start=0.0, states=np.inf, pause=0.0):
        self.rho, self.apart, self.value = rho, apart, start
        self.states, self.pause = states, pause

    def start(self, number, burnin, stop):
        return Autoregression(self.rho, self.apart * number, self.value, number, self.pause)

    def most_states(self, chains):
        return self.states


def run(sampler, draws, *, burnin=None, thin=1, max_time=None, n_jobs=1):
    burnin = Unstated(7) if burnin is None else burnin
    schedule = Schedule.read(draws, burnin, thin, 4, max_time, n_jobs)
    with Progress("", False) as bar:
        return running.run_chains(sampler, schedule, bar)


def assert_states_match_traces(drawn):
    iterations, values = np.array(drawn.states).T.reshape(2, 4, -1)
    np.testing.assert_array_equal(values, drawn.traces["x"][:, drawn.state_draws])
    lag = iterations - (drawn.burnin + drawn.thin * drawn.state_draws)
    assert ((lag > 0) & (lag <= drawn.thin)).all()


def test_a_fixed_run_has_the_length_asked_for_and_bounds_its_states():
    drawn = run(Toy(states=40), 100, thin=3)
    assert (drawn.shape, drawn.burnin, drawn.thin, len(drawn.states)) == ((4, 100), 7, 3, 40)
    assert_states_match_traces(drawn)


def test_slower_chains_run_longer_and_give_the_same_numbers_on_any_threads():
    quick, slow = run(Toy(0.1), "auto"), run(Toy(0.95, states=100), "auto")
    assert quick.ending == slow.ending == "converged"
    assert slow.shape[1] > 4 * quick.shape[1]
    assert len(slow.states) <= 100
    assert_states_match_traces(slow)
    again = run(Toy(0.95, states=100), "auto", n_jobs=3)
    np.testing.assert_array_equal(again.traces["x"], slow.traces["x"])


def test_a_far_start_is_discarded():
    drawn = run(Toy(0.9, start=1e12), "auto")
    assert drawn.ending == "converged"
    assert np.abs(drawn.traces["x"]).max() < 50


def test_chains_that_never_meet_are_thinned_and_stop_when_the_work_is_spent(monkeypatch):
    monkeypatch.setattr(running, "_MOST_DRAWS", 200)
    monkeypatch.setattr(running, "MOST_WORK", 4e7)
    drawn = run(Toy(apart=3, states=60), "auto")
    assert drawn.ending == "work"
    assert drawn.thin > 1
    assert drawn.shape[1] <= 200
    assert abs(drawn.burnin + drawn.thin * drawn.shape[1] - 1000) <= 2 * drawn.thin
    assert_states_match_traces(drawn)
    with pytest.warns(ConvergenceWarning, match="disagree.*max_time"):
        assert not announce(ChainResults(None, drawn, 0)).converged


@pytest.mark.parametrize("max_time", [1e-9, 0.2])
def test_max_time_returns_equally_many_draws_of_each_chain(max_time):
    drawn = run(Toy(pause=1e-4), 100_000, max_time=max_time)
    assert drawn.ending == "time"
    assert 1 <= drawn.shape[1] < 100_000
    assert len(drawn.states) == 4 * drawn.shape[1]


def test_other_words_than_auto_are_refused():
    with pytest.raises(ERPMError, match="whole number or 'auto'"):
        run(Toy(), "many")

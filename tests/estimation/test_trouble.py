"""Fits that cannot succeed end, and say why."""

import _thread
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from support.solvable import solvable
from support.teams import team_model

import erpm
from erpm import ERPM
from erpm.estimation import preflight
from erpm.estimation.simulated import newton, search


def clumped(sizes):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return pd.DataFrame({"g": labels, "x": np.arange(len(labels)) % 2})


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_a_degenerate_size_model_is_reported(method):
    model = ERPM("g ~ ngroups + sqsizes", clumped([22] + [1] * 30 + [2] * 4))
    with pytest.warns(erpm.DegeneracyWarning, match=r"model.fit\(taper=True\)"):
        fit = model.fit(method=method, seed=1)
    assert not fit.converged
    assert "degenerate" in fit.summary().as_text()


def test_an_infinite_estimate_that_cannot_be_proved_is_a_suspicion(monkeypatch):
    for module in (preflight, newton):
        monkeypatch.setattr(module, "check_finite", lambda *arguments, **options: None)
    actors = pd.DataFrame({"g": np.arange(30) // 3, "x": np.arange(30) % 5, "y": np.arange(30) % 7})
    model = ERPM("g ~ diff(y) + same(x)", actors, fix_sizes=True)
    with pytest.warns(erpm.ConvergenceWarning, match=r"infinite, with same\(x\) towards -inf"):
        assert not model.fit(seed=1).converged


def test_a_rare_but_finite_case_fits():
    actors = pd.DataFrame({"g": np.arange(300) // 3})
    ties = np.zeros((300, 300))
    ties[0, 1] = ties[1, 0] = ties[5, 200] = ties[200, 5] = 1
    fit = ERPM("g ~ tie(z)", actors, networks={"z": ties}, fix_sizes=True).fit(seed=1)
    # Each tie is inside a group with chance 2/299, all but independently, and one of two is.
    assert abs(fit.params.iloc[0] - np.log(297 / 2)) < 4 * fit.mcse.iloc[0] + 0.01


@pytest.mark.parametrize("max_time", [1e-9, 0.3])
@pytest.mark.parametrize("method", ["mcmc", "robbins-monro"])
def test_max_time_ends_a_fit(method, max_time):
    model = team_model(30)
    with pytest.warns(erpm.ConvergenceWarning, match="max_time"):
        fit = model.fit(method=method, seed=1, tol=1e-5, max_time=max_time)
    assert not fit.converged
    assert "max_time" in fit.diagnostics().as_text()


def test_running_out_of_work_ends_a_fit(monkeypatch):
    monkeypatch.setattr(search, "allowance", lambda *arguments: search.Allowance(1e5, 3e5))
    with pytest.warns(erpm.ConvergenceWarning, match="mix too slowly"):
        fit = team_model(30).fit(seed=1)
    assert "did not converge" in fit.summary().as_text()


def test_a_fit_that_runs_out_of_the_usual_work_says_how_precise_it_is(monkeypatch):
    model, exact = solvable("pairs, 14 actors in teams of 2-5")
    monkeypatch.setattr(search, "allowance", lambda *arguments: search.Allowance(1e5, 1e9))
    fit = model.fit(method="mcmc", seed=1)
    error = (fit.mcse / fit.bse).max()
    assert fit.converged
    assert 0.03 < error < 0.1
    assert ((fit.params - exact.params).abs() < 4 * fit.mcse).all()
    text = " ".join(fit.summary().as_text().split())
    assert f"error to {np.ceil(1000 * error) / 1000:g} standard errors" in text


def test_chains_that_disagree_give_no_standard_errors():
    model = ERPM("g ~ ngroups + sqsizes", clumped([22] + [1] * 30 + [2] * 4))
    with pytest.warns(erpm.DegeneracyWarning):
        fit = model.fit(method="mcmc", seed=1)
    assert fit.bse.isna().all()
    assert np.isnan(fit.llf)
    for simulates in (fit.gof, fit.predict, fit.simulate):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            simulates(nsim=20)
        assert erpm.DegeneracyWarning in [warning.category for warning in caught]


def test_the_standard_error_of_a_statistic_that_rarely_moves():
    """60 actors in teams of 5 or 6 have 10, 11 or 12 teams, and nearly always 11."""
    data = clumped([5] * 6 + [6] * 5)
    model = ERPM("g ~ ngroups", data, min_size=5, max_size=6)
    fit, exact = model.fit(method="mcmc", seed=1), model.fit(method="exact")
    assert fit.bse.iloc[0] == pytest.approx(exact.bse.iloc[0], rel=4 * 0.05)


def test_ctrl_c_stops_a_fit_and_leaves_the_model_usable():
    model = team_model(30)
    before, threads = model.fit(seed=1).params, threading.active_count()
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        model.simulate(before, 4, burnin=10**9, thin=1)  # hours of work in one kernel call
    timer.join()
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        model.fit(seed=1, tol=1e-5)
    timer.join()
    assert threading.active_count() <= threads
    assert model.fit(seed=1).params.equals(before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mle"}, "method must be one of"),
        ({"tol": 0}, "tol must be"),
        ({"max_time": -1}, "max_time must be"),
        ({"chains": 0}, "chains must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"seed": -1}, "seed"),
        ({"progress": "yes"}, "progress must be"),
        ({"fixed": {"tie(aqc)": 1}}, r"Did you mean 'tie\(acq\)'"),
        ({"fixed": {"tie(acq)": np.inf}}, "finite number"),
        ({"fixed": {"tie(acq)": -np.inf}}, "forbids the observed partition"),
        ({"fixed": [1, 2]}, "must be a dict"),
        ({"start_params": [1, 2]}, "one value for each of the 5"),
        ({"taper": 3}, "taper must be"),
        ({"taper": {"sqsizes": 0}}, "positive number"),
        ({"taper": {"sqsize": 5}}, "Did you mean 'sqsizes'"),
        ({"taper": True, "method": "exact"}, "cannot sum over a taper"),
        ({"taper": True, "method": "pseudo"}, "needs no taper"),
        ({"method": "exact"}, "limited to 20 actors"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(erpm.ERPMError, match=message):
        team_model(30).fit(**options)

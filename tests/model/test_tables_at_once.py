"""Tables spend a bounded work on log-likelihoods, and keep their differences right."""

from dataclasses import replace

import numpy as np
import pytest
from support.fits import altered
from support.solvable import solvable

import erpm
from erpm import fitted
from erpm.estimation import loglike
from erpm.report import bridging

CLASSES = "60 actors in 5 classes"


def simulated(model):
    return model.fit(method="mcmc", seed=1, tol=0.06)


@pytest.fixture(scope="module")
def fit():
    return simulated(solvable("pairs, 14 actors in teams of 2-5")[0])


def words(table):
    return " ".join(table.as_text().split())


def test_a_summary_does_not_start_on_a_log_likelihood_that_it_cannot_afford(fit, monkeypatch):
    slow = altered(fit, cost=replace(fit._fitted.fit.cost, sweeps_per_draw=1e6))
    with monkeypatch.context() as patch:
        patch.setattr(fitted, "loglike", lambda *arguments: pytest.fail("it was started"))
        assert "results.summary(llf=True)" in words(slow.summary())
        assert "Log-likelihood: n/a" in words(altered(fit, converged=False).summary())
        assert "Log-likelihood" not in words(altered(fit).summary(llf=False))
    assert "Log-likelihood: -" in words(slow.summary(llf=True))
    assert abs(slow.llf - fit.model.loglike(fit.params)) < 4 * slow.llf_mcse
    with pytest.raises(erpm.ERPMError, match="llf must be"):
        fit.summary(llf="yes")


def test_a_summary_gives_up_where_its_forecast_was_wrong(fit, monkeypatch):
    monkeypatch.setattr(loglike, "_OVERRUN", 1e-4)
    assert "results.summary(llf=True)" in words(altered(fit).summary())


def test_the_log_likelihood_is_the_same_whoever_asks_first(fit):
    one, other = altered(fit), altered(fit)
    one.summary()
    assert one.llf == other.llf


def test_differences_in_aic_match_the_exact_ones_however_rough_each_likelihood_is(monkeypatch):
    large = solvable(CLASSES)[0]
    models = [large.update(". ~ . - diff(age)"), large.update(". ~ . - same(language)"), large]
    exact = np.array([model.fit().aic for model in models])
    monkeypatch.setattr(loglike, "_DIFFERENCE_TOL", 0.04)
    fits = [simulated(model) for model in models]
    for one, error in zip(fits, (0.0, 3.0, -2.0), strict=True):
        vars(one._fitted)["loglike"] = erpm.Estimate(one.llf + error, 2.0)
    table = erpm.anova(fits[0], fits[2])
    change = table.aic.diff().iloc[1]
    assert change == pytest.approx(2 - table.statistic.iloc[1])
    assert abs(change - (exact[2] - exact[0])) < 4 * table.mcse.iloc[1] < 0.4
    side_by_side = erpm.compare(fits)  # the first two are not nested
    shown = side_by_side.to_frame().loc["AIC"].astype(float).to_numpy()
    assert np.abs(np.diff(shown - exact)).max() < 4 * 0.08
    assert "linked by paths" in words(side_by_side)
    assert "Do not choose" not in words(side_by_side)


def test_a_rough_difference_is_marked(fit, monkeypatch):
    small = simulated(fit.model.update(". ~ . - tie(acq)"))
    monkeypatch.setattr(bridging, "gain", lambda *arguments: erpm.Estimate(1.0, 0.5))
    with pytest.warns(erpm.ConvergenceWarning, match="too large to tell"):
        erpm.anova(small, fit)
    monkeypatch.setattr(fitted.FittedModel, "loglike_for_table", lambda self: None)
    assert "Do not choose a model by a smaller difference" in words(erpm.compare(small, fit))

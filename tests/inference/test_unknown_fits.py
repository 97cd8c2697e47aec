"""Fits with unknown groups, against sums over every partition."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from support.rooms import assert_fit_is, errors_from, maximum, rooms

import erpm

METHODS = pytest.mark.parametrize("method", ["exact", "mcmc"])
DATA = rooms(15, 1, unknown=0.25)


@METHODS
def test_estimates_and_likelihood(method):
    fit = DATA.model().fit(method=method, seed=1, n_jobs=1)
    top = maximum(DATA.loglike, np.zeros(3))
    assert_fit_is(fit, top, errors_from(DATA.loglike, top))
    assert abs(fit.llf - DATA.loglike(fit.params.to_numpy())) < 4 * fit.llf_mcse + 1e-8
    assert fit.llnull == pytest.approx(DATA.loglike(np.zeros(3)))


@METHODS
def test_with_a_prior(method):
    law = stats.norm(0, 0.5)

    def density(x):
        return DATA.loglike(x) + law.logpdf(x).sum()

    top = maximum(density, np.zeros(3))
    fit = DATA.model().fit(method=method, prior=law, seed=1, n_jobs=1)
    assert_fit_is(fit, top, errors_from(density, top))


@METHODS
@pytest.mark.filterwarnings("ignore:.*clusters")
def test_with_cluster_robust_errors(method):
    top = maximum(DATA.loglike, np.zeros(3))
    scores = approx_fprime(top, DATA.room_loglikes, centered=True)
    bread = np.linalg.inv(-approx_hess3(top, DATA.loglike, 1e-3))
    errors = np.sqrt(np.diag(bread @ scores.T @ scores @ bread) * 15 / 14)
    assert_fit_is(
        DATA.model().fit(method=method, cov_type="cluster", seed=1, n_jobs=1), top, errors
    )


@METHODS
def test_an_infinite_estimate_does_not_pass_and_a_prior_mends_it(method):
    model = rooms(6, 1, (0.0, 0.6, -50.0), unknown=0.2).model()
    with pytest.warns(erpm.ConvergenceWarning, match=r"tie\(acq\).*prior="):
        assert not model.fit(method=method, seed=1, n_jobs=1).converged
    assert model.fit(method=method, prior="jeffreys", seed=1, n_jobs=1).converged


def test_nothing_takes_the_placeholders_for_data():
    model = DATA.model()
    for call in (
        model.statistics,
        lambda: model.change_statistics(swap=(0, 1)),
        lambda: erpm.plots.partition(model, block=0),
        lambda: model.fit(method="pseudo"),
    ):
        with pytest.raises(erpm.ERPMError, match="unknown"):
            call()
    reported = DATA.actors.dropna().groupby("room")["group"].nunique().sum()
    assert model.fit().ngroups == reported


def test_tests_tables_and_files(tmp_path):
    large = DATA.model().fit()
    small = DATA.model().update(". ~ . - tie(acq)").fit()
    assert large.compare_lr_test(small).statistic == pytest.approx(2 * (large.llf - small.llf))
    assert large.model.loglike([0, 1, 0]) == pytest.approx(DATA.loglike(np.array([0.0, 1, 0])))
    assert f"{DATA.actors['group'].isna().sum()} actors" in erpm.compare([small, large]).as_text()
    assert "drawn from the model" in large.gof(nsim=50).summary().as_text()
    assert large.bootstrap(4, seed=1, n_jobs=1).outcomes["converged"] == 4
    large.save(tmp_path / "fit.erpm")
    assert erpm.load(tmp_path / "fit.erpm").summary().as_text() == large.summary().as_text()
    with pytest.raises(erpm.ERPMError, match="different data"):
        erpm.compare([large, rooms(15, 1, unknown=0.1).model().fit()])

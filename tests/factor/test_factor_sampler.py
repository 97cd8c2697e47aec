import _thread
import threading

import numpy as np
import pytest
from support.factors import covariances, dense_design, prior_draws

from erpm import ConvergenceWarning, ERPMError
from erpm.factor import CUSP
from erpm.factor.gibbs import start_chain
from erpm.factor.prior import ShrinkagePrior
from erpm.runtime.montecarlo import error_of_mean
from erpm_ext.stop import Stop


@pytest.mark.parametrize(("nobs", "nitems"), [(9, 3), (3, 4)])
def test_posterior_matches_importance_sampling_from_the_prior(nobs, nitems):
    items = dense_design(nobs, nitems, 1, seed=4)[0].to_numpy()
    prior = ShrinkagePrior(1.5, 3.0, 2.5, 0.15, 3.0, 2.0, 2)
    truth = prior_draws(prior, nitems, 80_000, np.random.default_rng(0))
    matrices = covariances(truth["loadings"], truth["noise"])
    centred = items - items.mean(axis=0)
    misfit = np.einsum("djk,jk->d", np.linalg.inv(matrices), centred.T @ centred)
    weights = np.exp(-(misfit + nobs * np.linalg.slogdet(matrices)[1]) / 2)
    weights /= weights.sum()
    values = np.column_stack([truth["active"].sum(axis=1), matrices.reshape(len(weights), -1)])
    expected = weights @ values
    variance = weights**2 @ (values - expected) ** 2

    model = CUSP(items, **vars(prior))
    with pytest.warns(ConvergenceWarning, match="max_factors=2"):
        results = model.fit(adaptive=False, burnin=200, draws=5000, chains=2, seed=1, n_jobs=1)
    drawn = covariances(results._draws.loadings, results._draws.noise_variances)
    errors = np.append(results.nfactors.mcse, error_of_mean(drawn.reshape(2, 5000, -1)))
    found = np.append(results.nfactors, results.covariance)
    assert errors[0] < 0.02
    assert np.all(np.abs(found - expected) < 4 * np.sqrt(variance + errors**2))


def widths_of(model, adaptive, cycles):
    chain = start_chain(
        model._setup.items, model._setup.priors["gibbs"], adaptive, np.random.default_rng(1)
    )
    for _ in range(cycles):
        chain.advance(1, Stop())
        shrinkage = chain.shrinkage
        assert not shrinkage.active[-1]
        assert np.all(shrinkage.variances[~shrinkage.active] == 0.05)
        assert np.all(np.diff(shrinkage.slab_chances) <= 0)
        yield shrinkage.width, shrinkage.nactive


def test_adaptation_follows_its_rule_and_its_schedule():
    model = CUSP(dense_design(40, 8, 2, seed=1)[0])
    widths, active = np.transpose(list(widths_of(model, True, 4000)))
    assert set(widths[:500]) == {9}
    changed = np.flatnonzero(np.diff(widths))
    all_active = active[changed] == widths[changed] - 1
    assert 0 < all_active.mean() < 1
    wanted = np.where(all_active, widths[changed] + 1, active[changed] + 1)
    np.testing.assert_array_equal(widths[changed + 1], wanted)
    expected = np.exp(-1 - 5e-4 * np.arange(500, 4000)).sum()
    assert abs(len(changed) - expected) < 4 * np.sqrt(expected)


def test_the_fixed_sampler_keeps_its_truncation():
    model = CUSP(dense_design(40, 8, 2, seed=1)[0], max_factors=5)
    assert {width for width, _ in widths_of(model, False, 800)} == {6}


def test_many_rows_do_not_freeze_the_surplus_factors_of_the_start():
    results = CUSP(dense_design(20_000, 20, 3, seed=1)[0]).fit(draws="auto", chains=2, seed=1)
    assert results.nfactors_pmf[3] > 0.95


def test_a_short_run_is_reported():
    model = CUSP(dense_design(100, 8, 2, seed=1)[0])
    for draws in (1, 8):
        with pytest.warns(ConvergenceWarning, match="Raise"):
            results = model.fit(burnin=0, draws=draws, thin=1, seed=1)
        assert not results.converged
        assert "Raise" in results.summary().as_text()


def test_too_many_draws_are_refused_before_the_run():
    with pytest.raises(ERPMError, match=r"limit is 1 GB\. Lower draws"):
        CUSP(dense_design(50, 10, 2, seed=1)[0]).fit(draws=10**8, burnin=10**12)


def test_ctrl_c_stops_a_run_that_would_not_end():
    model = CUSP(dense_design(50, 10, 2, seed=1)[0])
    threading.Timer(0.2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt), pytest.warns(UserWarning, match="minutes.*'auto'"):
        model.fit(burnin=10**12, seed=1)
    assert model.fit(draws="auto", chains=2, seed=1).converged

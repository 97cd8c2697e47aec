"""The factor model on personality items, and on synthetic data whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from support.factors import METHODS, dense_design
from support.shared import shared_path

from erpm.factor import CUSP

pytestmark = pytest.mark.validation


def assert_bound_never_falls(results):
    for path in results.elbo_paths:
        assert np.diff(path).min() > -1e-10 * abs(path[-1])


@pytest.mark.parametrize("method", METHODS)
def test_personality_items(method):
    items = pd.read_csv(shared_path("data/bfi/bfi_cusp.csv"), index_col="id")
    results = CUSP(items).fit(method=method, seed=1)
    print(
        f"\nbfi, {method}: {results.nfactors:.2f} factors (error {results.nfactors.mcse:.2f}), "
        f"mean squared deviation {results.mean_squared_deviation:.4f}"
    )
    assert 2.5 <= results.nfactors <= 3.2
    assert 0.008 < results.mean_squared_deviation < 0.01
    assert_bound_never_falls(results)


@pytest.mark.filterwarnings("ignore:Variational intervals are too narrow")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("nitems", "nfactors", "replicates"), [(20, 5, 10), (50, 10, 5), (100, 15, 3)]
)
def test_the_true_number_of_factors_is_found(nitems, nfactors, replicates, method):
    found, errors, covered = [], [], []
    options = {} if method == "gibbs" else {"draws": 1000, "starts": 10}
    for seed in range(replicates):
        items, loadings, _ = dense_design(100, nitems, nfactors, seed)
        results = CUSP(items).fit(method=method, seed=seed, **options)
        truth, upper = loadings @ loadings.T + np.eye(nitems), np.triu_indices(nitems)
        low, high = (end.to_numpy() for end in results.conf_int("covariance"))
        found.append(float(results.nfactors))
        errors.append(np.mean((results.covariance.to_numpy() - truth)[upper] ** 2))
        covered.append(np.mean(((low < truth) & (truth < high))[upper]))
        assert_bound_never_falls(results)
    print(
        f"\n({nitems}, {nfactors}), {method}: {min(found):.2f} to {max(found):.2f} factors in "
        f"{replicates} data sets; median squared error of the mean {np.median(errors):.2f}; "
        f"95% intervals hold {np.mean(covered):.1%} of the covariances"
    )
    assert np.median(found) == pytest.approx(nfactors, abs=0.05)
    if method == "gibbs":
        assert 0.92 < np.mean(covered) < 0.98


@pytest.mark.filterwarnings("ignore::erpm.ConvergenceWarning")  # one short chain for each data set
@pytest.mark.parametrize(
    ("nitems", "nobs", "ntraits", "replicates"),
    [(20, 200, 0, 10), (25, 300, 5, 10), (100, 500, 20, 2)],
)
def test_the_automatic_spike_counts_the_traits_of_a_survey(nitems, nobs, ntraits, replicates):
    """Each item has a loading of 0.6 on one trait, if there are any."""
    loadings = 0.6 * (np.arange(nitems)[:, None] // 5 == np.arange(ntraits))
    truth, upper = loadings @ loadings.T + 0.64 * np.eye(nitems), np.triu_indices(nitems)
    found, covered = [], []
    for seed in range(replicates):
        items = np.random.default_rng(seed).multivariate_normal(np.zeros(nitems), truth, nobs)
        results = CUSP(items, spike_variance="auto").fit(chains=1, draws=600, seed=seed)
        low, high = (end.to_numpy() for end in results.conf_int("covariance"))
        found.append(float(results.nfactors))
        covered.append(np.mean(((low < truth) & (truth < high))[upper]))
    print(
        f"\n{nitems} items, {ntraits} traits: {min(found):.2f} to {max(found):.2f} factors in "
        f"{replicates} data sets; 95% intervals hold {np.mean(covered):.1%} of the covariances"
    )
    assert found == pytest.approx([ntraits] * replicates, abs=0.5)
    assert np.mean(covered) > 0.92  # shrinkage favours the many true zeros, so more is no fault

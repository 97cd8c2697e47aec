import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.factors import dense_design

from erpm import ConvergenceWarning
from erpm.factor import CUSP
from erpm.factor.items import read_items
from erpm.factor.meanfield import MeanField
from erpm.factor.prior import ShrinkagePrior
from erpm.factor.variational import draw_from

# With a wide spike no column is surely active, so every term of the bound matters.
SOFT = ShrinkagePrior(1.7, 2.0, 1.6, 0.25, 1.5, 0.4, 2)


def field_after(cycles, nobs=7, nitems=4, prior=SOFT, count=1, seed=0):
    items = read_items(dense_design(nobs, nitems, 1, seed)[0], scale=True)
    start = items.random_loadings(count, np.random.default_rng(seed))
    field = MeanField(items.rows, nobs, prior, start, items.deviations**2 / 2)
    return field, items.values, np.array([field.cycle() for _ in range(cycles)])


def item_covariances(field):
    return np.einsum("hk,jk,lk->jhl", field.axes, field.axis_variances, field.axes)


@pytest.mark.parametrize(("nobs", "nitems"), [(7, 4), (3, 5)])
def test_the_bound_is_the_expected_log_ratio_of_model_to_approximation(nobs, nitems):
    field, data, path = field_after(2, nobs, nitems)
    rng, count, log_ratio = np.random.default_rng(1), 60_000, 0

    def draw(distribution, size):
        nonlocal log_ratio
        values = distribution.rvs(size, random_state=rng)
        log_ratio -= distribution.logpdf(values).reshape(count, -1).sum(axis=1)
        return values

    def normal_rows(means, matrices):
        pairs = zip(means, matrices, strict=True)
        return np.stack([draw(stats.multivariate_normal(*pair), count) for pair in pairs], axis=1)

    scores = normal_rows(data @ field.score_weights, [field.score_covariance] * nobs)
    loadings = normal_rows(field.loadings, item_covariances(field))
    noise = draw(stats.invgamma(field.noise_shape, scale=field.noise_scales), (count, nitems))
    shares = draw(stats.beta(field.taken, field.left), (count, 2))
    sticks = np.column_stack([rng.choice(3, count, p=row) for row in field.sticks])
    log_ratio -= np.log(field.sticks[np.arange(3), sticks]).sum(axis=1)

    weights = -np.diff(np.cumprod(1 - shares, axis=1), prepend=1, append=0)
    spreads = np.sqrt(np.where(sticks > np.arange(3), 0.8, 0.25))
    for term in (
        stats.norm.logpdf(data, scores @ loadings.transpose(0, 2, 1), np.sqrt(noise)[:, None]),
        stats.norm.logpdf(scores),
        stats.norm.logpdf(loadings, 0, spreads[:, None]),
        stats.invgamma.logpdf(noise, 1.5, scale=0.4),
        stats.beta.logpdf(shares, 1, 1.7),
        np.log(np.take_along_axis(weights, sticks, axis=1)),
    ):
        log_ratio += term.reshape(count, -1).sum(axis=1)
    assert abs(log_ratio.mean() - path[-1]) < 4 * stats.sem(log_ratio) < 0.1


def test_the_end_is_a_fixed_point_of_plain_coordinate_ascent():
    field, data, _ = field_after(400, nobs=30)
    precisions, spreads = field.noise_shape / field.noise_scales, item_covariances(field)
    squares = spreads + np.einsum("jh,jk->jhk", field.loadings, field.loadings)
    covariance = np.linalg.inv(np.eye(3) + np.einsum("j,jhk->hk", precisions, squares))
    scores = data * precisions @ field.loadings @ covariance
    np.testing.assert_allclose(data @ field.score_weights, scores, atol=1e-6)
    gram = scores.T @ scores + 30 * covariance
    prior = np.diag(field.activity / 0.8 + (1 - field.activity) / 0.25)
    for item, precision in enumerate(precisions):
        spread = np.linalg.inv(prior + precision * gram)
        np.testing.assert_allclose(spreads[item], spread, atol=1e-6)
        mean = precision * spread @ scores.T @ data[:, item]
        np.testing.assert_allclose(field.loadings[item], mean, atol=1e-6)


@pytest.mark.parametrize("name", ["noise_scales", "taken", "left", "sticks"])
def test_no_small_change_raises_the_final_bound(name):
    field, _, path = field_after(400, nobs=30)
    rng = np.random.default_rng(0)
    for _ in range(10):
        moved = copy.copy(field)
        values = getattr(field, name) * rng.lognormal(0, 0.01, getattr(field, name).shape)
        setattr(moved, name, values / values.sum(1, keepdims=True) if name == "sticks" else values)
        assert moved.bound() < path[-1]


@settings(deadline=None, derandomize=True, max_examples=25)
@given(
    nobs=st.integers(3, 40),
    nitems=st.integers(3, 12),
    count=st.integers(0, 3),
    spike=st.sampled_from([1e-9, 1e-6, 1e-2, 0.3]),
    alpha=st.sampled_from([0.01, 1.0, 50.0]),
)
def test_the_bound_never_falls(nobs, nitems, count, spike, alpha):
    prior = ShrinkagePrior(alpha, 2.0, 2.0, spike, 1.0, 0.3, nitems)
    path = field_after(25, nobs, nitems, prior, count)[2]
    assert np.diff(path).min() > -1e-9 * abs(path[-1])


def test_draws_have_the_moments_of_the_approximation():
    field = field_after(3, nobs=20)[0]
    draws = draw_from(field, 40_000, np.random.default_rng(1))
    gaps = draws.loadings - field.loadings
    for values, expected in (
        (gaps, 0),
        (gaps[..., None] * gaps[:, :, None], item_covariances(field)),
        (draws.noise_variances, field.noise_scales / (field.noise_shape - 1)),
    ):
        assert np.all(np.abs(values.mean(axis=0) - expected) < 4.5 * stats.sem(values))


def test_the_best_start_is_kept():
    results = CUSP(dense_design(100, 20, 5, seed=2)[0]).fit(method="variational", seed=1)
    ends = [path[-1] for path in results.elbo_paths]
    assert len(ends) == 20
    assert results.elbo == max(ends) > min(ends) + 10
    assert results.nfactors == 5
    assert results.nfactors_pmf[5] == pytest.approx(1)


@pytest.mark.parametrize("option", ["starts", "maxiter"])
def test_an_unfinished_search_is_reported(option):
    model = CUSP(dense_design(100, 10, 2, seed=2)[0])
    with pytest.warns(ConvergenceWarning, match=f"Raise {option}"):
        assert not model.fit(method="variational", seed=1, **{option: 2}).converged

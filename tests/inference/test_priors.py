"""Posterior modes, against sums over every partition."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax
from statsmodels.tools.numdiff import approx_fprime
from support.rooms import assert_fit_is, errors_from, maximum, rooms

import erpm
from erpm.estimation.priors import jeffreys_prior

METHODS = pytest.mark.parametrize("method", ["exact", "mcmc"])
NO_TIE_INSIDE = (0.0, 0.6, -50.0)


@METHODS
@pytest.mark.parametrize("theta", [(0.0, 0.6, 1.0), NO_TIE_INSIDE])
def test_jeffreys_prior_gives_firths_estimate(method, theta):
    data = rooms(4, 1, theta)
    mode = maximum(
        lambda x: data.loglike(x) + np.linalg.slogdet(data.information(x))[1] / 2, np.zeros(3)
    )
    fit = data.model().fit(prior="jeffreys", method=method, seed=1, n_jobs=1)
    assert_fit_is(fit, mode, np.sqrt(np.diag(np.linalg.inv(data.information(mode)))))


@METHODS
@pytest.mark.parametrize("law", [stats.norm(0.5, 2), stats.t(3, scale=0.8), stats.cauchy(0, 1)])
def test_proper_priors_add_their_curvature(method, law):
    data = rooms(4, 1, NO_TIE_INSIDE)

    def density(x):
        return data.loglike(x) + law.logpdf(x).sum()

    mode = maximum(density, np.zeros(3))
    fit = data.model().fit(prior=law, method=method, seed=1, n_jobs=1)
    assert_fit_is(fit, mode, errors_from(density, mode))


@METHODS
def test_a_prior_by_name_holds_only_its_own_parameter(method):
    data, law = rooms(4, 1, NO_TIE_INSIDE), stats.norm(0, 2)
    with pytest.raises(erpm.InfiniteEstimateError, match="add it there"):
        data.model().fit(prior={"same(sex)": law}, method=method, seed=1)

    def density(x):
        return data.loglike(x) + law.logpdf(x[2])

    mode = maximum(density, np.zeros(3))
    fit = data.model().fit(prior={"tie(acq)": law}, method=method, seed=1, n_jobs=1)
    assert_fit_is(fit, mode, errors_from(density, mode))


def test_fixed_parameters_stay_outside_the_prior():
    data = rooms(4, 1)

    def density(x):
        theta = np.r_[x[0], 0.3, x[1]]
        return data.loglike(theta) + np.linalg.slogdet(data.information(theta)[::2, ::2])[1] / 2

    fit = data.model().fit(prior="jeffreys", fixed={"same(sex)": 0.3})
    assert fit.params.iloc[::2].tolist() == pytest.approx(maximum(density, [0, 0]), abs=1e-3)
    assert fit.llf == pytest.approx(data.loglike(fit.params.to_numpy()))


def test_the_influence_of_a_draw_is_the_derivative_of_the_gradient():
    draws = np.random.default_rng(1).gamma(2, size=(50, 3))
    prior, weights = jeffreys_prior(np.ones(3, dtype=bool)), np.full(50, 1 / 50)
    moved = (1 - 1e-7) * weights + 1e-7 * np.eye(50)[7]
    before, after = (prior.pull(np.zeros(3), draws, w)[0] for w in (weights, moved))
    assert prior.influence(draws, weights)[7] == pytest.approx((after - before) / 1e-7, rel=1e-4)


def test_the_bend_of_jeffreys_prior_is_the_derivative_of_its_gradient():
    draws, prior = (
        np.eye(4)[:, :3] @ [[1, 2, 0], [0, 1, 5], [3, 0, 1]],
        jeffreys_prior(np.ones(3) > 0),
    )

    def gradient(theta):
        return prior.pull(theta, draws, softmax(draws @ theta))[0]

    at = np.array([0.3, -0.2, 0.1])
    slopes = approx_fprime(at, gradient, centered=True)
    assert prior.bend(draws, softmax(draws @ at)) == pytest.approx(-slopes, rel=1e-5)


def test_jeffreys_prior_settles_for_sizes_on_the_boundary():
    """Few lists of sizes are possible, so the prior curves more than the likelihood does."""
    teams = {"team": np.repeat(range(2), 4)}
    model = erpm.ERPM("team ~ ngroups + sqsizes", teams, min_size=2, max_size=4)
    exact = model.fit(prior="jeffreys")
    fit = model.fit(prior="jeffreys", method="mcmc", seed=1, n_jobs=1)
    assert_fit_is(fit, exact.params, exact.bse)


def test_tables_and_files_name_the_prior(tmp_path):
    model = rooms(6, 2).model()
    plain, fit = model.fit(), model.fit(prior={"tie(acq)": stats.t(4, 0, 2)})
    words = "flat on ngroups, same(sex); t(4 df, 0, 2) on tie(acq)"
    assert erpm.compare([plain, fit]).to_frame().loc["Prior"].tolist() == ["none", words]
    fit.save(tmp_path / "fit.erpm")
    assert erpm.load(tmp_path / "fit.erpm").summary().as_text() == fit.summary().as_text()
    assert "posterior mode" in fit.summary().as_text()
    with pytest.raises(erpm.ERPMError, match="wald_test"):
        erpm.anova(model.update(". ~ . - tie(acq)").fit(), fit)


def test_the_bootstrap_refits_with_the_prior():
    fit = rooms(2, 1, NO_TIE_INSIDE).model().fit(prior=stats.norm(0, 1))
    assert fit.bootstrap(12, seed=1, n_jobs=1).outcomes["converged"] == 12


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ("firth", "must be 'jeffreys'"),
        (stats.norm, "without its numbers"),
        (stats.gamma(2), "a gamma distribution"),
        (stats.norm(0, 0), "scale above 0"),
        (stats.norm([0, 1], 1), "pass a dict"),
        ({"tie(aqc)": stats.norm()}, "Did you mean"),
        ({"tie(acq)": "jeffreys"}, "frozen normal or t"),
        ({"ngroups": stats.norm()}, "is fixed"),
    ],
)
def test_bad_priors_are_refused(prior, words):
    with pytest.raises(erpm.ERPMError, match=words):
        rooms(2, 1).model().fit(prior=prior, fixed={"ngroups": 0})


def test_the_pseudo_likelihood_takes_no_prior():
    with pytest.raises(erpm.ERPMError, match="prior"):
        rooms(2, 1).model().fit(prior="jeffreys", method="pseudo")

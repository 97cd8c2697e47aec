"""Posterior draws, against the posterior on a grid."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax
from support.rooms import rooms

import erpm

PRIOR = stats.norm(0, 2.5)
OPTIONS = {"fixed": {"ngroups": 0.2}, "burnin": 100, "seed": 1, "n_jobs": 1}
GRID = np.array(list(product([0.2], np.linspace(-4, 6, 26), np.linspace(-12, 6, 31))))


def assert_matches_grid(posterior, log_density):
    chances = softmax(log_density)
    mean = chances @ GRID[:, 1:]
    sd = np.sqrt(chances @ (GRID[:, 1:] - mean) ** 2)
    assert posterior.converged
    assert (np.abs(posterior.params.iloc[1:] - mean) < 4 * posterior.mcse.iloc[1:]).all()
    np.testing.assert_allclose(posterior.bse.iloc[1:], sd, rtol=0.12)


@pytest.mark.parametrize("method", ["exact", "mcmc"])
@pytest.mark.parametrize("unknown", [0.0, 0.25])
def test_a_skewed_posterior(method, unknown):
    data = rooms(3, 1, (0.0, 0.6, -50.0), unknown=unknown)
    posterior = data.model().posterior(prior=PRIOR, draws=350, method=method, **OPTIONS)
    assert_matches_grid(posterior, data.loglike(GRID) + PRIOR.logpdf(GRID).sum(axis=1))
    assert stats.skew(posterior.draws["tie(acq)"]) < -0.3


def test_jeffreys_prior():
    data = rooms(3, 1)
    volumes = [np.linalg.slogdet(data.information(theta)[1:, 1:])[1] / 2 for theta in GRID]
    posterior = data.model().posterior(prior="jeffreys", draws=300, **OPTIONS)
    assert_matches_grid(posterior, data.loglike(GRID) + volumes)


@pytest.fixture(scope="module")
def short():
    return rooms(3, 1).model().posterior(prior=PRIOR, draws=200, **OPTIONS)


@pytest.mark.filterwarnings("ignore::erpm.ConvergenceWarning")
def test_the_draws_do_not_depend_on_the_threads():
    model, options = rooms(3, 1).model(), {"draws": 20, "burnin": 20, "method": "mcmc", "seed": 3}
    one, two = (model.posterior(prior=PRIOR, n_jobs=n_jobs, **options) for n_jobs in (1, 2))
    assert one.draws.equals(two.draws)
    assert one.gof(nsim=30).table.equals(two.gof(nsim=30).table)


def test_tables_and_files(short, tmp_path):
    assert short.draws.shape == (800, 3)
    assert short.conf_int(0.5).loc["tie(acq)", 1] == short.draws["tie(acq)"].quantile(0.75)
    table = erpm.compare([short.model.fit(), short]).to_frame()
    assert table.loc["Prior"].tolist() == ["none", "normal(0, 2.5)"]
    assert table.loc["tie(acq)"].iloc[1] == f"{short.params['tie(acq)']:.3f}"
    short.save(tmp_path / "posterior.erpm")
    loaded = erpm.load(tmp_path / "posterior.erpm")
    assert loaded.draws.equals(short.draws)
    assert loaded.summary().as_text() == short.summary().as_text()
    assert len(short.plot().axes) == 2


def test_predictive_draws_carry_the_uncertainty_of_the_parameters(short):
    wide = short.gof("same(sex)", nsim=600).table["std"]
    narrow = short.model.fit(fixed=short.params).gof("same(sex)", nsim=600).table["std"]
    assert (wide > 1.15 * narrow).all()


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_export_to_arviz(short):
    pytest.importorskip("arviz")
    drawn = short.to_arviz().posterior["tie(acq)"]
    assert drawn.shape == (4, 200)
    assert float(drawn.mean()) == pytest.approx(short.params["tie(acq)"])


def test_refusals():
    model = rooms(3, 1, (0.0, 0.6, -50.0)).model()
    with pytest.raises(erpm.ERPMError, match="needs a prior"):
        model.posterior(prior=None)
    with pytest.raises(erpm.ERPMError, match="exact likelihood"):
        model.posterior(prior="jeffreys", method="mcmc")
    degenerate = erpm.ERPM("group ~ sqsizes", {"group": [0] * 20 + list(range(1, 21))})
    with pytest.raises(erpm.ERPMError, match="needs a taper"):
        degenerate.posterior(prior="jeffreys", taper=True, seed=2, n_jobs=1)
    with pytest.raises(erpm.InfiniteEstimateError):
        model.posterior(prior={"ngroups": PRIOR})

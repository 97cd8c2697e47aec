"""Random coefficients, against integrals on a fine grid of sums over every partition."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from support.rooms import TERMS, assert_fit_is, errors_from, maximum, rooms

import erpm

SLOPE = f"{TERMS} + (same(sex) | room)"
DATA = rooms(16, 1, sd=(0, 1.0, 0))
GRID = np.linspace(-6, 6, 31)


def marginal(params, data=DATA, columns=(1,), grid=GRID):
    z = np.array(list(product(grid, repeat=len(columns))))
    thetas = np.tile(params[:3], (len(z), 1))
    thetas[:, columns] += z * params[3:]
    weights = (stats.norm.logpdf(z) + np.log(grid[1] - grid[0])).sum(axis=1)
    return logsumexp(data.room_loglikes(thetas) + weights[:, None], axis=0).sum()


@pytest.fixture(scope="module")
def truth(exact):
    top = maximum(marginal, np.r_[exact.params, exact.random_sd].round(1))
    return top, errors_from(marginal, top)


@pytest.fixture(scope="module")
def exact():
    return DATA.model(SLOPE).fit(method="exact")


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_one_random_coefficient(method, truth):
    (top, errors), fit = truth, DATA.model(SLOPE).fit(method=method, seed=1, n_jobs=1)
    assert_fit_is(fit, top[:3], errors[:3])
    assert (
        abs(fit.random_sd["same(sex)"] - top[3])
        < (0.005 if method == "exact" else 0.12) * errors[3]
    )
    assert fit.llf == pytest.approx(marginal(top), abs=0.01 + 4 * fit.llf_mcse)
    assert fit.llf_mcse < 0.15
    assert fit.df_model == 4


def test_two_random_coefficients():
    data = rooms(8, 5, sd=(0, 1.2, 1.5))
    fit = data.model(f"{TERMS} + (same(sex) + tie(acq) | room)").fit(method="exact")
    params, grid = np.r_[fit.params, fit.random_sd], np.linspace(-4.5, 4.5, 19)
    assert (fit.random_sd > 0.1).all()
    value = marginal(params, data, (1, 2), grid)
    assert fit.llf == pytest.approx(value, abs=0.02)
    for step in 0.1 * np.r_[np.eye(5), -np.eye(5)]:
        assert marginal(params + step, data, (1, 2), grid) < value


def test_random_effects_are_each_rooms_most_likely_departure(exact):
    departures = np.linspace(-4, 4, 801)
    thetas = exact.params.to_numpy() + np.outer(departures, [0, 1, 0])
    priors = stats.norm.logpdf(departures, 0, exact.random_sd.iloc[0])
    best = departures[(DATA.room_loglikes(thetas) + priors[:, None]).argmax(axis=0)]
    assert exact.random_effects["same(sex)"].to_numpy() == pytest.approx(best, abs=0.01)
    assert exact.random_effects.index.tolist() == list(range(16))


def test_simulations_give_each_room_its_own_coefficient(exact):
    drawn = exact.simulate(400, seed=1)
    assert drawn.statistics.columns.tolist() == exact.model.exog_names
    high, low = (exact.random_effects["same(sex)"].agg(end) for end in ("idxmax", "idxmin"))
    for room in (high, low):
        theta = exact.params + exact.random_effects.loc[room].reindex(exact.params.index).fillna(0)
        actors = DATA.actors[DATA.actors["room"] == room]
        ties = DATA.ties[DATA.ties["source"].isin(actors["id"])]
        alone = erpm.ERPM(
            f"group ~ {TERMS}", actors, actor="id", networks={"acq": ties}, max_size=4
        )
        chances = alone.fit(fixed=theta).predict().to_numpy()
        assert exact.predict(by=room).to_numpy() == pytest.approx(chances)
        labels = drawn.labels[:, actors.index]
        assert (labels[:, :, None] == labels[:, None]).mean(axis=0) == pytest.approx(
            chances, abs=0.1
        )


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_rooms_that_do_not_differ_give_the_plain_fit(method):
    data = rooms(10, 3)
    plain, fit = data.model().fit(), data.model(SLOPE).fit(method=method, seed=1, n_jobs=1)
    assert fit.random_sd["same(sex)"] == 0
    assert_fit_is(fit, plain.params, plain.bse)
    assert "is estimated as 0" in fit.summary().as_text()


def test_a_variance_is_tested_on_its_boundary(exact):
    plain = DATA.model().fit()
    test = exact.compare_lr_test(plain)
    assert test.statistic == pytest.approx(2 * (exact.llf - plain.llf))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    with pytest.raises(erpm.ERPMError, match="not nested"):
        erpm.anova(exact, DATA.model(f"{TERMS} + sqsizes + isolates").fit())


def test_gof_notices_rooms_that_differ_and_names_the_remedy():
    data = rooms(24, 1, sd=(0, 1.2, 0), size=8)
    checked = data.model().fit().gof(nsim=200, seed=1)
    assert checked.table.loc["spread between blocks: same(sex)", "pvalue"] <= 0.01
    assert "(same(sex) | room)" in checked.summary().as_text()
    for fit in (data.model(SLOPE).fit(), rooms(24, 1, size=8).model().fit()):
        assert "differ more" not in fit.gof(nsim=200, seed=1).summary().as_text()


def test_gof_names_only_remedies_that_the_model_allows():
    data = rooms(24, 1, sd=(0, 1.5, 0), size=7, unknown=0.03)
    text = " ".join(data.model().fit().gof(nsim=200, seed=1).summary().as_text().split())
    assert "too small. Use fit(cov_type='cluster')." in text


def test_gof_says_when_there_are_too_many_blocks_to_check(monkeypatch):
    monkeypatch.setattr("erpm.assessment.gof.spread._MOST_FIGURES", 16 * 3 * 40)
    fit = DATA.model().fit()
    assert "nsim=40" in fit.gof(nsim=41).summary().as_text()
    assert "spread between blocks: ngroups" in fit.gof(nsim=40).table.index


def test_pooling_gives_one_standard_deviation(exact):
    other = rooms(16, 2, sd=(0, 1.0, 0)).model(SLOPE).fit()
    cell = erpm.compare([erpm.pool([exact, other])]).to_frame().loc["SD of same(sex)"].iloc[0]
    mean = (exact.random_sd + other.random_sd).item() / 2
    assert float(cell.split()[0]) == pytest.approx(mean, abs=0.005)


def test_tables_and_files(exact, truth, tmp_path):
    table = erpm.compare([DATA.model().fit(), exact]).to_frame()
    sd, _, error = table.loc["SD of same(sex)"].iloc[1].split()
    assert [float(sd), float(error.strip("()"))] == pytest.approx([truth[0][3], truth[1][3]], 0.01)
    exact.save(tmp_path / "fit.erpm")
    loaded = erpm.load(tmp_path / "fit.erpm")
    assert loaded.summary().as_text() == exact.summary().as_text()
    assert loaded.random_effects.equals(exact.random_effects)


def test_what_cannot_be_combined_is_refused(exact):
    model = exact.model
    for call in (
        lambda: model.fit(prior="jeffreys"),
        lambda: model.fit(method="pseudo"),
        lambda: model.fit(cov_type="cluster"),
        lambda: model.fit(taper=True),
        lambda: model.posterior(prior=stats.norm()),
        lambda: model.loglike([0, 0, 0]),
        lambda: model.simulate([0, 0, 0]),
        lambda: model.power([0, 0, 0], 5),
        lambda: exact.bootstrap(5),
        exact.get_margeff,
        rooms(2, 1).model(SLOPE).fit,
        rooms(5, 1, unknown=0.2).model(SLOPE).fit,
    ):
        with pytest.raises(erpm.ERPMError, match=r"[Rr]andom coefficients"):
            call()

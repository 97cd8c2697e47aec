"""Rubin's rules, against the textbook's formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from support.couples import model_of, twos
from support.fits import altered, nine_actors, small_fit, small_model

import erpm
from erpm import DataWarning, ERPMError

COUNT = 5


def imputed(**options):
    blocks, rng = twos(60, 20), np.random.default_rng(1)
    gaps = (blocks.gap.where(blocks.room > 20, rng.exponential(size=60)) for _ in range(COUNT))
    return [model_of(blocks.assign(gap=gap)).fit(**options) for gap in gaps]


@pytest.fixture(scope="module")
def fits():
    return imputed()


def parts(fits):
    estimates = np.array([fit.params for fit in fits])
    within = np.mean([fit.cov_params() for fit in fits], axis=0)
    return estimates.mean(axis=0), within, (1 + 1 / COUNT) * np.cov(estimates.T)


def test_estimates_errors_and_degrees_of_freedom(fits):
    pooled, (mean, within, between) = erpm.pool(fits), parts(fits)
    increase, errors = np.diag(between) / np.diag(within), np.sqrt(np.diag(within + between))
    df = (COUNT - 1) * (1 + 1 / increase) ** 2
    assert pooled.params.tolist() == pytest.approx(mean)
    assert pooled.cov_params().to_numpy() == pytest.approx(within + between)
    assert pooled.conf_int()[0].tolist() == pytest.approx(mean - stats.t.ppf(0.975, df) * errors)
    assert pooled.fmi.tolist() == pytest.approx((increase + 2 / (df + 3)) / (increase + 1))
    assert pooled.t_test(np.eye(2)).pvalue == pytest.approx(pooled.pvalues.to_numpy())
    assert pooled.wald_test_terms().table["pvalue"].tolist() == pytest.approx(pooled.pvalues)


def test_the_joint_test(fits):
    mean, within, between = parts(fits)
    increase, freedom = np.trace(between @ np.linalg.inv(within)) / 2, 2 * (COUNT - 1)
    statistic = mean @ np.linalg.solve(within, mean) / (2 * (1 + increase))
    df = 4 + (freedom - 4) * (1 + (1 - 2 / freedom) / increase) ** 2
    assert erpm.pool(fits).wald_test(np.eye(2)).pvalue == pytest.approx(
        stats.f.sf(statistic, 2, df)
    )


def test_clusters_limit_the_degrees_of_freedom(fits):
    fits = [altered(fit, df_resid=19.0) for fit in fits]
    _, within, between = parts(fits)
    share = np.diag(between) / np.diag(within + between)
    old, observed = (COUNT - 1) / share**2, 20 / 22 * 19 * (1 - share)
    df = erpm.pool(fits).summary_frame()["df"]
    assert df.tolist() == pytest.approx(old * observed / (old + observed))


def test_tables_and_files(fits, tmp_path):
    pooled = erpm.pool([*fits[1:], altered(fits[0], converged=False)])
    pooled.save(tmp_path / "pooled.erpm")
    loaded = erpm.load(tmp_path / "pooled.erpm")
    assert str(loaded.summary()) == str(pooled.summary())
    assert "Imputation 5: The fit did not converge" in str(loaded.summary())
    table = erpm.compare(fits[0], loaded).to_frame()
    assert table.loc[["Imputations", "AIC", "Converged"], "Model 2"].tolist() == ["5", "", "NO"]
    assert f"({loaded.bse.iloc[1]:.4f})" in str(summary_col([loaded]))


def test_fixed_parameters_stay_fixed():
    data, fixed = [nine_actors(), nine_actors().assign(age=range(9))], {"nsize(7)": -np.inf}
    models = [small_model("same(sex) + sociability(age) + nsize(7)", own) for own in data]
    pooled = erpm.pool(model.fit(fixed=fixed) for model in models)
    assert pooled.params.iloc[2] == -np.inf
    assert pooled.bse.isna().tolist() == [False, False, True]
    assert "(fixed)" in str(pooled)


def test_an_imputer_that_does_not_draw_is_noticed():
    fit = small_fit("ngroups + diff(age) + tie(acq)")
    with pytest.warns(DataWarning, match="must draw its values at random"):
        pooled = erpm.pool([fit, fit])
    assert pooled.pvalues.tolist() == pytest.approx(fit.pvalues.tolist())
    assert pooled.wald_test(np.eye(3)).pvalue == pytest.approx(fit.wald_test(np.eye(3)).pvalue)


def test_fits_that_cannot_be_pooled(fits):
    fit = small_fit("ngroups + diff(age)")
    for others, message in [
        ([], "at least 2"),
        ([fit.model], "Fit 2 is not a fitted ERPM"),
        ([small_fit("ngroups")], r"differs in the parameters 'diff\(age\)'"),
        ([small_fit("ngroups + diff(age)", max_size=4)], "other limits"),
        ([altered(fit, df_resid=3.0)], "kind of standard error"),
        ([small_model("ngroups + diff(age)", nine_actors()[1:]).fit()], "8 rows, and not 9"),
    ]:
        with pytest.raises(ERPMError, match=message):
            erpm.pool([fit, *others])


def test_the_spread_of_a_random_coefficient_is_pooled_too():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"room": np.arange(120) // 6, "x": np.arange(120) % 2})
    data["slope"] = rng.normal(0, 2, 20).repeat(6)
    planned = erpm.ERPM("~ same(x):slope", data, by="room")
    data["g"] = planned.simulate([1], 1, seed=1).labels[0]
    sets = data, data.assign(x=data["x"].mask(data.index < 18, rng.integers(2, size=120)))
    fits = [erpm.ERPM("g ~ (same(x) | room)", one, by="room").fit(seed=1) for one in sets]
    spreads = [fit.random_sd.item() for fit in fits]
    assert abs(spreads[0] - spreads[1]) > 0.05
    shown = erpm.pool(fits).summary().facts["SD of same(x)"]
    assert float(shown.split()[0]) == pytest.approx(np.mean(spreads), abs=0.006)

"""Likelihood-ratio tests, and the fits that they refuse."""

import numpy as np
import pytest
from scipy import stats
from support.examples import actors, networks

import erpm
from erpm import ERPM


def fit(terms, data=None, *, method="exact", fixed=None, ties=None, **options):
    data = actors() if data is None else data
    model = ERPM(f"team ~ {terms}", data, actor="id", networks=ties or networks(), **options)
    return model.fit(method=method, seed=1, fixed=fixed)


def test_anova_orders_fits_and_matches_their_likelihoods():
    fits = [
        fit("ngroups"),
        fit("ngroups + tie(acq)"),
        fit("tie(acq) + diff(age) + ngroups + same(sex)"),
    ]
    table = erpm.anova(fits[2], fits[0], fits[1])
    assert list(table) == ["llf", "aic", "df", "statistic", "mcse", "pvalue"]
    statistics = 2 * np.diff([each.llf for each in fits])
    np.testing.assert_allclose(table["statistic"][1:], statistics)
    np.testing.assert_allclose(table["pvalue"][1:], stats.chi2.sf(statistics, [1, 2]))
    assert table["mcse"][1:].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("small", "large", "fixed"),
    [
        ("ngroups + diff(age)", "ngroups + diff(age) + tie(acq)", None),
        ("cliques(2)", "sqsizes + tie(acq)", None),
        ("sqsizes + same(sex)", "sqsizes + mix(sex)", None),
        ("diff(age / 10)", "diff(age) + tie(acq)", None),
        ("ngroups + tie(acq)", "ngroups + tie(acq)", {"tie(acq)": 2.0}),
        ("1", "tie(acq)", None),
    ],
)
def test_bridged_statistics_match_exact_ones(small, large, fixed):
    exact = 2 * (fit(large).llf - fit(small, fixed=fixed).llf)
    statistic, pvalue, df = test = fit(large, method="mcmc").compare_lr_test(
        fit(small, method="mcmc", fixed=fixed)
    )
    assert 0 < test.mcse < 0.1
    assert abs(statistic - exact) < 4 * test.mcse
    assert pvalue == pytest.approx(stats.chi2.sf(statistic, df))


def test_refusals():
    small, data = fit("ngroups + diff(age)"), actors()
    terms = "ngroups + diff(age) + tie(acq)"
    for other, message in [
        (fit("ngroups + same(sex) + tie(acq)"), r"not nested: diff\(age\)"),
        (fit(terms, data.assign(age=data.age[::-1].to_numpy())), r"not nested: diff\(age\)"),
        (fit(terms + " + same(sex)", fixed={"diff(age)": 0}), "not nested"),
        (fit("ngroups + tie(acq)"), "not nested"),
        (fit(terms, max_size=5), "different limits"),
        (fit(terms, data.assign(team=np.roll(data.team, 1))), "different data"),
        (fit(terms, data[::-1]), "different orders"),
        ("text", "not a fitted ERPM"),
    ]:
        with pytest.raises(erpm.ERPMError, match=message):
            erpm.anova(small, other)


def test_shuffled_rows_are_the_same_data():
    shuffled = fit("ngroups + tie(acq)", actors().sample(frac=1, random_state=1))
    assert "tie(acq)" in erpm.compare([fit("ngroups"), shuffled]).as_text()


def test_no_statistic_comes_from_a_fit_that_stopped_before_it_had_errors():
    model = ERPM("team ~ ngroups + tie(acq)", actors(), actor="id", networks=networks())
    with pytest.warns(erpm.ConvergenceWarning):
        stopped = model.fit(method="mcmc", seed=1, max_time=1e-9)
    with pytest.warns(erpm.ConvergenceWarning, match="did not converge"):
        statistic, pvalue, df = stopped.compare_lr_test(fit("ngroups"))
    assert np.isnan([statistic, pvalue]).all()
    assert df == 1

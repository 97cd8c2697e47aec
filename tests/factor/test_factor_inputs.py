import numpy as np
import pandas as pd
import pytest
from support.factors import METHODS, QUICK, dense_design, survey

from erpm import DataError, DataWarning, ERPMError
from erpm.factor import CUSP

ITEMS = survey(60, 2, seed=1)[0]


def values_of(data, **options):
    return CUSP(data, **options)._setup.items.values


@pytest.mark.parametrize(
    "form",
    [
        lambda items: items.to_numpy(),
        lambda items: items.to_numpy().tolist(),
        lambda items: items.to_dict("list"),
        lambda items: items.to_records(index=False),
        lambda items: items.astype("Int64"),
        lambda items: items.astype("int8"),
        lambda items: items.astype(str),
        lambda items: items.astype("category"),
        lambda items: items.reindex(range(63)),
        lambda items: items + 1e9,
        lambda items: pytest.importorskip("polars").DataFrame(items.to_dict("list")),
    ],
)
def test_every_form_gives_the_same_centred_items(form):
    np.testing.assert_allclose(values_of(form(ITEMS)), ITEMS - ITEMS.mean(), atol=1e-5)


def test_the_data_are_neither_changed_nor_watched():
    items = ITEMS.copy()
    model = CUSP(items, scale=True)
    pd.testing.assert_frame_equal(items, ITEMS)
    items.iloc[:, :] = 0
    np.testing.assert_allclose(model._setup.items.values, (ITEMS - ITEMS.mean()) / ITEMS.std())


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, "", np.inf])
def test_a_missing_value_is_named(gap):
    items = ITEMS.astype(object).rename(index=lambda row: f"p{row}")
    items.loc["p7", "q3"] = gap
    with pytest.raises(DataError, match=r"'q3' is missing.*'p7'"):
        CUSP(items)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (ITEMS.assign(q2=np.nan), "'q2' is missing"),
        (np.ma.masked_equal(ITEMS.to_numpy(), 5), "is missing"),
        (ITEMS.assign(q2=0.1, q4=0), "2 constant columns: 'q2', 'q4'"),
        (ITEMS.assign(q2=[0.3, 0.1 + 0.2] * 30), "constant column: 'q2'"),
        (ITEMS.assign(q2=["agree", "disagree"] * 30), "'q2' holds text.*recode"),
        (ITEMS.assign(q2=["2,5", "3"] * 30), "decimal comma"),
        (ITEMS.assign(q2=["3", "n/a"] * 30), "na_values"),
        (ITEMS.assign(when=pd.date_range("2020", periods=60)), "'when' must hold numbers"),
        (ITEMS.assign(name=[f"p{row}" for row in range(60)]), r"set_index\('name'\)"),
        (ITEMS.assign(id=np.arange(60) ** 2), r"set_index\('id'\)"),
        (ITEMS.assign(teamID=np.arange(60) // 3), "'teamID' looks like ids"),
        (ITEMS.reset_index(), "'index' looks like ids"),
        (ITEMS.rename(columns={"q1": "q0"}), "Several columns are called 'q0'"),
        (ITEMS[["q0"]], "at least 3 rows and 2 items"),
        (ITEMS[:2], "at least 3 rows"),
        (pd.DataFrame(), "at least 3 rows"),
        (np.arange(9.0), r"shape is \(9,\)"),
        ([[1, 2], [3]], "all of one length"),
        ("items.csv", "read_csv"),
        (ITEMS * 1e200, "scale=True"),
    ],
)
def test_unusable_data_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        CUSP(data)


@pytest.mark.parametrize(
    ("data", "scale", "message"),
    [
        (ITEMS.assign(q3=ITEMS.q3 * 1000), False, "for 'q3'.*scale=True"),
        (ITEMS * 20, False, "default prior.*scale=True"),
        (ITEMS / 10, False, "default prior.*scale=True"),
        (ITEMS.assign(respondent=np.arange(160, 100, -1)), True, "'respondent'.*serial"),
        (ITEMS.assign(total=ITEMS.q1 + ITEMS.q4), True, "'total'.* of 'q1', 'q4',"),
        (ITEMS.assign(reversed=6 - ITEMS.q2), False, "'reversed'.* of 'q2',"),
    ],
)
def test_doubtful_data_get_a_warning(data, scale, message):
    with pytest.warns(DataWarning, match=message):
        CUSP(data, scale=scale)


def test_names_that_merely_end_in_id_are_items():
    wide = dense_design(60, 3, 1, seed=1)[0].mul(10).round()
    assert CUSP(wide.set_axis(["afraid", "TIMID", "Valid"], axis=1), scale=True).nobs == 60


@pytest.mark.parametrize("method", METHODS)
def test_scaling_removes_the_units_and_the_order_of_rows_is_nothing(method):
    units = np.geomspace(1e-200, 1e200, 10)
    plain = CUSP(ITEMS, scale=True).fit(method=method, seed=1, **QUICK)
    other = CUSP(ITEMS[::-1] * units, scale=True).fit(method=method, seed=1, **QUICK)
    pd.testing.assert_frame_equal(other.scores[::-1], plain.scores, atol=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0},
        {"alpha": np.inf},
        {"scale": "no"},
        {"max_factors": 0},
        {"max_factors": 11},
        {"spike_variance": 0},
        {"spike_variance": 1},
        {"slab_shape": -1},
        {"slab_scale": np.nan},
        {"slab_scale": 0.05},
        {"noise_shape": "1"},
        {"noise_scale": 0},
    ],
)
def test_impossible_priors_are_refused_by_name(options):
    with pytest.raises(ERPMError, match=next(iter(options))):
        CUSP(ITEMS, **options).fit()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "em"},
        {"draws": 0},
        {"burnin": -1},
        {"thin": 0.5},
        {"chains": 0},
        {"adaptive": "yes"},
        {"starts": 0},
        {"tol": 0},
        {"maxiter": 0},
        {"rotation": "promax"},
        {"seed": -1},
        {"n_jobs": 0},
        {"progress": "bar"},
    ],
)
def test_impossible_fit_options_are_refused_by_name(options):
    with pytest.raises(ERPMError, match=next(iter(options))):
        CUSP(ITEMS).fit(**options)


def test_a_numerical_breakdown_is_an_error_with_a_remedy():
    with pytest.warns(DataWarning):
        model = CUSP(ITEMS * 1e30)
    with pytest.raises(DataError, match="scale=True"):
        model.fit(seed=1)

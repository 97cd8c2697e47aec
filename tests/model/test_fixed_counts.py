"""fix_counts as users meet it."""

import itertools
import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import erpm
from erpm import ERPM
from erpm.errors import DataError, DataWarning, ERPMError

AGES = {"f": np.array([25, 31, 38, 44, 52, 60]), "m": np.array([33, 27, 47, 41, 50, 66])}


@pytest.fixture
def couples():
    rows = [(c, sex, AGES[sex][c]) for c in range(6) for sex in "fm"]
    return pd.DataFrame(rows, columns=["couple", "sex", "age"])


def model(data, right="diff(age)", **options):
    return ERPM(f"couple ~ {right}", data, **{"fix_counts": "sex"} | options)


def one_of_each(labels, sexes):
    return (pd.crosstab(np.asarray(labels), np.asarray(sexes)) == 1).all(axis=None)


def test_the_fit_is_that_over_all_matchings(couples):
    gaps = [np.abs(AGES["f"] - order).sum() for order in itertools.permutations(AGES["m"])]
    best = minimize_scalar(lambda t: logsumexp(t * np.array(gaps)) - t * gaps[0])
    fit = model(couples).fit(method="exact")
    assert fit.params.iloc[0] == pytest.approx(best.x, abs=1e-6)
    assert fit.llf == pytest.approx(-best.fun)
    assert fit.llnull == pytest.approx(-math.log(720))


def test_update_keeps_sets_and_lifts_the_option(couples):
    kept = model(couples).update(". ~ range(age)")
    lifted = kept.update(fix_counts=None, fix_sizes=True)
    assert kept.loglike([0]) == pytest.approx(-math.log(720))
    assert lifted.loglike([0]) == pytest.approx(-math.log(11 * 9 * 7 * 5 * 3))
    assert lifted.update(fix_counts="sex").loglike([0]) == pytest.approx(-math.log(720))


def test_each_wave_keeps_its_counts_in_forward_simulation(couples):
    waves = pd.concat([couples.assign(t=t, id=range(12)) for t in range(3)]).iloc[::-1]
    panel = model(waves, "inertia", wave="t", actor="id", condition_on=1)
    drawn = panel.simulate([0.5], 5, seed=1, forward=True, method="exact").labels
    assert all(one_of_each(labels + 6 * waves["t"], waves["sex"]) for labels in drawn)
    assert len(np.unique(drawn, axis=0)) == 5


def test_a_missing_level_is_refused_or_dropped(couples):
    couples.loc[0, "sex"] = None
    with pytest.raises(DataError, match="The column 'sex' is missing"):
        model(couples)
    with pytest.warns(DataWarning, match="Dropped 1 row"):
        dropped = model(couples, missing="drop")
    assert dropped.loglike([0]) == pytest.approx(-math.log(720))  # any man may be the one alone


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("Sex", "Did you mean 'sex'"),
        (True, "fix_sizes=True"),
        (["sex", "age"], "join them in one"),
        ("couple", "allows only the observed groups"),
        ("age", "allows only the observed groups"),
    ],
)
def test_bad_columns(couples, value, message):
    with pytest.raises(DataError, match=message):
        model(couples, fix_counts=value)


def test_a_left_side_is_needed(couples):
    with pytest.raises(DataError, match="needs a left side"):
        ERPM("~ diff(age)", couples, fix_counts="sex")


def test_starts_and_moves_must_keep_the_counts(couples):
    with pytest.raises(DataError, match="observed counts"):
        model(couples).simulate([0], 2, start=[0, 1, 0, 1, 2, 2, 3, 3, 4, 4, 5, 5])
    with pytest.warns(DataWarning, match="outside the model's limits"):
        model(couples).change_statistics(swap=(0, 3))
    assert model(couples).change_statistics(swap=(0, 2)).iloc[0] == (2 + 2) - (8 + 4)


def test_only_fits_with_the_same_counts_compare(couples):
    fit = model(couples).fit(method="exact")
    renamed = couples.assign(role=couples["sex"].map({"f": 2, "m": 1})).rename_axis("id")[::-1]
    same = model(renamed, fix_counts="role").fit(method="exact")
    assert "Model 2" in str(erpm.compare(fit, same))
    with pytest.raises(ERPMError, match="differ in fix_counts"):
        erpm.compare(fit, model(couples, fix_counts=None, fix_sizes=True).fit(method="exact"))


def test_a_saved_fit_keeps_its_counts(couples, tmp_path):
    model(couples).fit(method="exact").save(tmp_path / "fit.erpm")
    loaded = erpm.load(tmp_path / "fit.erpm")
    assert re.search(r"Counts fixed by:? +sex", str(loaded.summary()))
    assert loaded.model.update(". ~ range(age)").loglike([0]) == pytest.approx(-math.log(720))

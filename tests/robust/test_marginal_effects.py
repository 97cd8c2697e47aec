"""Marginal effects, against their definition and against logistic regression."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.couples import logistic, model_of, twos
from support.enumeration import allowed_partitions
from support.fits import altered, small_fit, small_model

import erpm
from erpm import ERPM, ERPMError

TERMS = "ngroups + diff(age) + tie(acq)"


def test_effects_and_errors_are_those_of_logistic_regression():
    effects, truth = model_of(twos()).fit().get_margeff(), logistic(twos()).get_margeff()
    assert effects.margeff.to_dict() == pytest.approx({"diff(x)": truth.margeff[-1]})
    assert effects.margeff_se.item() == pytest.approx(truth.margeff_se[-1], rel=1e-4)
    assert effects.baseline == pytest.approx(twos().together.mean())


def test_an_effect_is_the_mean_slope_in_one_pairs_weight():
    weights = np.triu(np.random.default_rng(1).normal(size=(6, 6)), 1)
    data, networks = {"g": [0, 0, 1, 1, 1, 2]}, {"w": weights + weights.T}
    fit = ERPM("g ~ ngroups + tie(w)", data, networks=networks, max_size=3).fit()
    labels = allowed_partitions(6, max_size=3)
    pairs = np.array(list(itertools.combinations(range(6), 2))).T
    together = labels[:, pairs[0]] == labels[:, pairs[1]]

    def chance(pair, extra):
        own = weights[tuple(pairs)] + extra * (np.arange(15) == pair)
        odds = np.exp(np.column_stack([labels.max(axis=1), together @ own]) @ fit.params)
        return odds @ together[:, pair] / odds.sum()

    slopes = [(chance(pair, 1e-5) - chance(pair, -1e-5)) / 2e-5 for pair in range(15)]
    assert fit.get_margeff().margeff["tie(w)"] == pytest.approx(np.mean(slopes))
    before, after = chance(3, 0), chance(3, 1)
    ratio = after / (1 - after) / (before / (1 - before))
    assert ratio == pytest.approx(np.exp(fit.params["tie(w)"]))


def test_simulation_agrees_with_the_exact_figures():
    fit = small_fit(TERMS)
    exact, simulated = fit.get_margeff(), altered(fit, method="mcmc").get_margeff()
    assert (simulated.mcse > 0).all()
    assert ((simulated.margeff - exact.margeff).abs() < 4 * simulated.mcse).all()
    assert simulated.margeff_se.tolist() == pytest.approx(exact.margeff_se.tolist(), rel=0.1)


def test_only_plain_pair_terms_have_one():
    others = ["same(sex, norm='size')", "tie(acq, lam=2)", "same(major, k=3)", "sqsizes"]
    others += ["same(sex, max_size=2)"]
    model = small_model(" + ".join([TERMS, "same(major)", *others]))
    effects = model.fit(fixed=dict.fromkeys([*others, "same(major)"], 0.1)).get_margeff()
    assert effects.margeff_se.isna().to_dict() == {
        "diff(age)": False,
        "tie(acq)": False,
        "same(major)": True,
    }
    assert "no such effect for ngroups" in str(effects.summary())
    with pytest.raises(ERPMError, match="only for plain pair terms"):
        small_fit("ngroups").get_margeff()
    with pytest.raises(ERPMError, match="heavy taper"):
        small_model(TERMS).fit(taper={"tie(acq)": 1.0}, seed=1, tol=0.1).get_margeff()
    with pytest.raises(ERPMError, match="converged"):
        altered(small_fit(TERMS), converged=False).get_margeff()


def test_tables_accept_them_with_the_errors_of_the_fit(tmp_path):
    model_of(twos(120, 15)).fit(cov_type="cluster", cluster="school").save(tmp_path / "fit.erpm")
    fit = erpm.load(tmp_path / "fit.erpm")
    effects = fit.get_margeff()
    assert effects.summary_frame()["df"].item() == 14
    table = erpm.compare({"Fit": fit, "Effects": effects})
    assert table.to_frame().loc["Figures"].tolist() == ["coefficients", "marginal effects"]
    numbers = table.to_frame(numeric=True).loc["Effects"]
    pd.testing.assert_series_equal(numbers["coef"], effects.margeff, check_names=False)
    ratios = erpm.compare({"Fit": fit, "Effects": effects}, exponentiate=True)
    shown = ratios.to_frame(numeric=True)["coef"].xs("diff(x)", level="term").tolist()
    assert shown == pytest.approx([np.exp(fit.params["diff(x)"]), effects.margeff.item()])
    assert "Not exponentiated: Effects." in " ".join(ratios.as_text().split())

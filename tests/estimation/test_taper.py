"""Tapered fits against sums over every partition."""

from collections import Counter
from functools import cache
from math import comb

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax
from support.chains import small_model
from support.enumeration import all_partitions, allowed_partitions, with_counts_of
from support.teams import team_model

import erpm
from erpm import ERPM

GROUPS = np.array([0, 0, 1, 0, 1, 2, 2, 2, 1])
SCALES = {"diff(x)": 4.0, "tie(z)": 1.5}


def assert_matches(fit, statistics, log_counts=0.0):
    """Hold a fit against the statistics of every partition."""
    gaps = statistics - fit.model.statistics().to_numpy()
    logs = log_counts + gaps @ fit.params - np.square(gaps / fit.taper.to_numpy()).sum(axis=1)
    chances = softmax(logs)
    inverse = np.linalg.inv(np.cov(gaps.T, aweights=chances, ddof=0))
    assert fit.converged
    assert (np.abs(inverse @ (chances @ gaps)) < 4 * fit.mcse).all()
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(inverse)), rtol=0.1)
    assert abs(fit.llf + logsumexp(logs)) < 4 * fit.llf_mcse
    return gaps, chances


@pytest.mark.parametrize(
    ("options", "support"),
    [
        ({}, lambda: all_partitions(9)),
        ({"min_size": 2, "max_size": 4}, lambda: allowed_partitions(9, 2, 4)),
        ({"max_groups": 3}, lambda: allowed_partitions(9, max_groups=3)),
        ({"fix_sizes": True}, lambda: allowed_partitions(9, sizes=[3, 3, 3])),
        ({"fix_counts": "sex"}, lambda: with_counts_of(GROUPS, np.arange(9) % 2)),
    ],
    ids=["free", "sizes", "groups", "fixed sizes", "fixed counts"],
)
def test_given_scales_under_every_kind_of_limit(options, support):
    model = small_model(SCALES, 9, GROUPS, **options)
    fit = model.fit(taper=SCALES, seed=1)
    assert fit.taper.to_dict() == SCALES
    gaps, chances = assert_matches(fit, model._compiled.statistics(support()))
    drawn = fit.simulate(2000).statistics.var()
    np.testing.assert_allclose(drawn, chances @ gaps**2, rtol=4 * np.sqrt(3 / 2000))


@pytest.mark.parametrize("split", ["by", "wave"])
def test_one_taper_holds_the_sum_over_blocks_and_waves(split):
    data = pd.DataFrame({"id": [*range(5)] * 2, "part": np.repeat([1, 2], 5)})
    data = data.assign(x=[0, 1, 3, 4, 9, 2, 2, 5, 7, 8], g=[0, 0, 1, 1, 0, 0, 0, 1, 2, 2])
    terms = "ngroups + diff(x)" + (" + inertia" if split == "wave" else "")
    model = ERPM(f"g ~ {terms}", data, actor="id", **{split: "part"})
    each = all_partitions(5)
    both = np.hstack([np.repeat(each, len(each), axis=0), np.tile(each, (len(each), 1))])
    fit = model.fit(taper={"ngroups": 1.5, "diff(x)": 12}, seed=1)
    assert_matches(fit, model._compiled.statistics(both))
    if split == "wave":
        with pytest.raises(erpm.ERPMError, match="Leave out forward=True"):
            fit.simulate(forward=True)


@cache
def counts_by_statistics(n):
    """How many partitions of n actors have each number of groups and sum of squared sizes."""
    counts = Counter({(0, 0): 1} if n == 0 else {})
    for size in range(1, n + 1):
        for (groups, squares), count in counts_by_statistics(n - size).items():
            counts[groups + 1, squares + size**2] += comb(n - 1, size - 1) * count
    return counts


@cache
def mended():
    sizes = [14] + [2] * 2 + [1] * 18
    model = ERPM("g ~ ngroups + sqsizes", {"g": np.repeat(range(len(sizes)), sizes)})
    with pytest.warns(erpm.DegeneracyWarning):
        assert not model.fit(seed=1).converged
    return model.fit(taper=True, seed=1)


def test_the_chosen_taper_leaves_one_mode_around_the_data():
    counts = counts_by_statistics(36)
    log_counts = np.log([float(count) for count in counts.values()])
    gaps, chances = assert_matches(mended(), np.array(list(counts)), log_counts)
    deviation = np.sqrt(chances @ gaps[:, 1] ** 2)
    assert chances[np.abs(gaps[:, 1]) < deviation / 2].sum() > 0.2


def test_a_healthy_model_gets_no_taper():
    model = team_model(30)
    fit = model.fit(taper=True, seed=1)
    assert np.isinf(fit.taper).all()
    assert fit.params.equals(model.fit(seed=1).params)


def test_nobody_is_asked_to_wait_for_a_likelihood_that_cannot_be_compared(monkeypatch):
    monkeypatch.setattr("erpm.fitted.FittedModel.loglike_for_table", lambda self: None)
    text = " ".join(mended().summary().as_text().split())
    assert "The taper raises the log-likelihood" in text
    assert "llf=True" not in text
    assert "results.wald_test_terms()" in text  # a call that works as pasted


def test_a_heavy_taper_is_named_saved_and_kept_out_of_comparisons(tmp_path):
    fit = mended()
    small = fit.model.update("g ~ ngroups").fit()
    with pytest.warns(erpm.DegeneracyWarning, match="wald_test"):
        table = erpm.anova(small, fit)
    assert table.iloc[1][["llf", "aic", "statistic", "pvalue"]].isna().all()
    printed = erpm.compare(small, fit).to_frame()
    assert printed.loc["Taper"].tolist() == ["none", "heavy"]
    assert printed.loc["AIC"].iloc[1] == "n/a"
    fit.save(tmp_path / "fit.erpm")
    loaded = erpm.load(tmp_path / "fit.erpm")
    assert loaded.taper.equals(fit.taper)
    assert loaded.summary().as_text() == fit.summary().as_text()
    assert loaded.simulate(20).statistics.equals(fit.simulate(20).statistics)
    again = fit.model.loglike(fit.params, taper=fit.taper, seed=2, tol=0.2)
    assert abs(again - fit.llf) < 4 * np.hypot(again.mcse, fit.llf_mcse)

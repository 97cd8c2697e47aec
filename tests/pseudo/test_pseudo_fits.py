"""method="pseudo" as users meet it."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from support import every_kernel

import erpm
from erpm import ERPM, ConvergenceWarning, DataWarning, ERPMError
from erpm.errors import IdentificationError, InfiniteEstimateError

TEAMS = erpm.datasets.hackathon()


def teams(right="diff(age) + tie(acq)", **options):
    options = options or {"fix_sizes": True}
    return ERPM(f"team ~ {right}", TEAMS.actors, networks=TEAMS.networks, **options)


def pseudo(model, **options):
    return model.fit(**{"method": "pseudo", "seed": 1} | options)


@pytest.fixture(scope="module")
def conditioned():
    return pseudo(teams("ngroups + sqsizes + diff(age) + tie(acq)", min_size=2, max_size=5))


@pytest.fixture(scope="module")
def crowd():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"g": np.arange(2400) // 4, "x": rng.integers(3, size=2400)})
    return ERPM("g ~ same(x) + diff(y)", data.assign(y=rng.normal(size=2400)), fix_sizes=True)


@pytest.mark.parametrize("held", [None, 2.0])
def test_the_estimate_maximises_the_odds_against_all_swaps(held):
    model, labels = teams(), TEAMS.actors["team"].to_numpy()
    compiled, groups = model._compiled, model._design.layout.groups
    pairs = [(i, j) for i, j in itertools.combinations(range(len(labels)), 2)]
    swapped = np.tile(groups, (len(pairs), 1))
    for row, (i, j) in zip(swapped, pairs, strict=True):
        row[[i, j]] = row[[j, i]]
    changes = compiled.statistics(swapped) - compiled.observed
    bounds = [(None, None), (held, held)]
    best = minimize(
        lambda theta: np.logaddexp(0, changes @ theta).sum(), [0, 2], bounds=bounds, tol=1e-13
    )
    fit = pseudo(model, fixed={} if held is None else {"tie(acq)": held})
    assert fit.params.to_numpy() == pytest.approx(best.x, abs=1e-4)
    assert fit.mcse["diff(age)"] == 0


def test_units_change_nothing():
    usual, scaled = pseudo(teams()), pseudo(teams("diff(1e6 * age + 1e9) + tie(acq)"))
    assert scaled.params.to_numpy() * [1e6, 1] == pytest.approx(usual.params.to_numpy())
    assert scaled.bse.to_numpy() * [1e6, 1] == pytest.approx(usual.bse.to_numpy())


def test_waves_blocks_own_terms_and_forbidden_groups():
    with pytest.warns(DataWarning):
        model = every_kernel.model()
    fixed = {name: 0.01 for name in model.exog_names if name not in every_kernel.FREE}
    fit = pseudo(model, fixed=fixed | {"nsize(1)": -np.inf})
    assert fit.converged
    assert fit.bse.dropna().index.tolist() == ["diff(score)", "tie(friends)"]


def test_threads_change_nothing(crowd):
    one, three = (pseudo(crowd, tol=0.05, n_jobs=n_jobs) for n_jobs in (1, 3))
    assert (one.mcse > 0).all()
    pd.testing.assert_frame_equal(one.summary_frame(), three.summary_frame(), check_exact=True)


def test_the_monte_carlo_error_is_the_spread_over_seeds(crowd):
    fits = [pseudo(crowd, tol=0.3, seed=seed) for seed in range(40)]
    spread = np.std([fit.params for fit in fits], axis=0, ddof=1)
    ratios = spread / np.mean([fit.mcse for fit in fits], axis=0)
    assert ratios == pytest.approx(1, abs=3.5 / math.sqrt(2 * 39))


def test_max_time(crowd):
    with pytest.warns(ConvergenceWarning, match="max_time"):
        assert not pseudo(crowd, max_time=1e-6).converged


def test_a_size_term_that_no_move_informs_is_conditioned_on(conditioned):
    assert conditioned.converged
    assert conditioned.params.isna().tolist() == [True, False, False, False]
    assert conditioned.fixed == {}
    assert conditioned.df_model == 3
    for table in (conditioned.summary(), erpm.compare(conditioned)):
        assert "(conditioned on)" in str(table)
        assert "pseudo-likelihood" in str(table)
        assert "BIC" not in str(table)
    with pytest.raises(ERPMError, match="conditions on 'ngroups'"):
        conditioned.wald_test("ngroups = 0")
    assert len(conditioned.wald_test_terms().table) == 3


def test_conditioning_on_all_sizes_is_like_fixing_them(crowd):
    free = crowd.update(". ~ . + ngroups + sqsizes", fix_sizes=False)
    rng = np.random.default_rng(3)
    columns = {"g": np.arange(80) // 4, "x": rng.integers(3, size=80), "y": rng.normal(size=80)}
    few = {"data": pd.DataFrame(columns)}
    fit = pseudo(free.update(**few))
    assert fit.params[["ngroups", "sqsizes"]].isna().all()
    assert fit.params.dropna().tolist() == pytest.approx(
        pseudo(crowd.update(**few)).params.tolist()
    )


@pytest.mark.parametrize("call", ["simulate", "gof", "predict", "bootstrap"])
def test_nothing_is_simulated_without_a_value(conditioned, call):
    with pytest.raises(ERPMError, match="no estimate for ngroups") as refusal:
        getattr(conditioned, call)(*[5] * (call == "bootstrap"))
    followed = eval(str(refusal.value).split(": ")[-1], {"results": conditioned})
    assert len(followed.simulate(3, seed=1).labels) == 3


def test_saving_keeps_the_table(conditioned, tmp_path):
    conditioned.save(tmp_path / "fit.erpm")
    assert str(erpm.load(tmp_path / "fit.erpm").summary()) == str(conditioned.summary())


def test_there_is_no_likelihood():
    small, large = pseudo(teams("tie(acq)")), pseudo(teams())
    assert np.isnan([large.llf, large.aic, large.bic]).all()
    with pytest.raises(ERPMError, match="wald_test"):
        erpm.anova(small, large)
    beside = erpm.compare(teams().fit(seed=1, tol=0.2), large).to_frame()
    assert beside.loc["Estimator"].tolist() == ["ML", "pseudo"]
    assert beside.loc["AIC", "Model 2"] == "n/a"


def test_the_bootstrap_refits_by_pseudo_likelihood():
    fit = pseudo(teams())
    one, other = (fit.bootstrap(30, seed=1).params, fit.bootstrap(30, seed=1, n_jobs=1).params)
    pd.testing.assert_frame_equal(one, other)
    assert (one.std() / fit.bse).between(0.5, 2).all()


def test_constant_collinear_and_infinite_terms_raise_as_ever():
    with pytest.raises(IdentificationError, match="sqsizes is constant"):
        pseudo(teams("sqsizes + tie(acq)"))
    with pytest.raises(IdentificationError, match="collinear"):
        pseudo(teams("diff(age) + diff(2 * age)"))
    with pytest.raises(InfiniteEstimateError, match=r"same\(team\)"):
        pseudo(teams("diff(age) + same(team)"))


def test_separation_by_single_moves_alone_is_reported():
    # Each swap breaks two ties and makes at most one, yet three other pairs would be better tied.
    ties = np.zeros((6, 6))
    ties[[0, 2, 4], [1, 3, 5]], ties[[1, 3, 5], [2, 4, 0]] = 1, 1.5
    model = ERPM(
        "g ~ tie(z)", {"g": [0, 0, 1, 1, 2, 2]}, networks={"z": ties + ties.T}, fix_sizes=True
    )
    with pytest.warns(ConvergenceWarning, match=r"tie\(z\) towards \+inf.*model.fit\(\)"):
        assert not pseudo(model).converged
    assert model.fit(method="auto", seed=1).converged


@pytest.mark.parametrize(("count", "message"), [(2, "no standard error"), (3, "rough")])
def test_few_groups_bring_a_warning(count, message):
    data = {"g": np.arange(60) % count, "y": np.random.default_rng(1).normal(size=60)}
    with pytest.warns(ConvergenceWarning, match=message):
        fit = pseudo(ERPM("g ~ diff(y)", data, fix_sizes=True))
    assert fit.bse.isna().all() == (count == 2)

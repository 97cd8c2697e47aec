"""What all four block models offer."""

import json
import pickle
import zipfile
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.block_truth import planted

import erpm
from erpm import DataError, DataWarning, ERPMError
from erpm.blockmodels import CRMSBM, DCSBM, ESBM, PoissonIRM
from erpm.blockmodels.gof import network_statistics
from erpm.blockmodels.ties import TieList
from erpm.descriptives import adjusted_rand_index
from erpm.distributions import ESC, Ewens

pytestmark = pytest.mark.filterwarnings("ignore::erpm.ConvergenceWarning")

GROUPS = np.arange(60) % 3
NAMES = pd.Index([f"n{number}" for number in range(60)], name="name")
NODES = pd.DataFrame({"club": np.array(list("abc"))[GROUPS], "age": np.arange(60.0)}, NAMES)
TIES = pd.DataFrame(planted(GROUPS, 0.03 + 0.55 * np.eye(3), 1), NAMES, NAMES)
HIDDEN = pd.DataFrame(np.array(NAMES)[np.transpose(np.triu_indices(60, 1))[::11]])
SHORT = {"draws": 60, "burnin": 40, "chains": 2, "seed": 1, "n_jobs": 1}
MODELS = [ESBM, CRMSBM, DCSBM, PoissonIRM]
every_model = pytest.mark.parametrize("kind", MODELS)


@cache
def fit(kind):
    return kind(TIES, data=NODES, unobserved=HIDDEN).fit(**SHORT)


@every_model
def test_held_out_values_are_scored_but_not_fitted(kind):
    results, values = fit(kind), np.array([TIES.loc[i, j] for i, j in HIDDEN.to_numpy()])
    assert adjusted_rand_index(results.partition, GROUPS) > 0.9
    chances = results.predict(HIDDEN).to_numpy()
    assert results.held_out_score == pytest.approx(stats.bernoulli.logpmf(values, chances).sum())
    wins = stats.mannwhitneyu(chances[values == 1], chances[values == 0]).statistic
    assert results.held_out_auc == pytest.approx(wins / values.sum() / (1 - values).sum())
    blanked = TIES.copy()
    for i, j in HIDDEN.to_numpy():
        blanked.loc[i, j] = blanked.loc[j, i] = 0
    blind = kind(blanked, data=NODES, unobserved=HIDDEN).fit(**SHORT)
    np.testing.assert_array_equal(blind.labels, results.labels)
    with pytest.warns(DataWarning, match="None of the held-out pairs is tied"):
        assert blind.held_out_score != results.held_out_score


def test_compare_ranks_by_the_score_and_refuses_other_pairs():
    fits = {kind.__name__: fit(kind) for kind in MODELS}
    fits["One block"] = DCSBM(TIES.iloc[::-1, ::-1], nblocks=1, unobserved=HIDDEN).fit(**SHORT)
    table = erpm.compare(fits).to_frame()
    ranks = pd.Series({name: -one.held_out_score for name, one in fits.items()}).rank()
    assert table.loc["Rank"].astype(int).tolist() == ranks.tolist()
    assert ranks["One block"] == 5
    plain = ESBM(TIES).fit(**SHORT)
    with pytest.raises(ERPMError, match="same_data=False"):
        erpm.compare(fit(ESBM), plain)
    assert "unobserved=" in erpm.compare([plain]).as_text()


@every_model
def test_a_start_is_used_and_aligned_by_id(kind):
    halves = pd.Series(np.arange(60) // 30, NAMES)
    model, run = kind(TIES, data=NODES), SHORT | {"draws": 2, "burnin": 0}
    first, second = (model.fit(start=z, **run).labels for z in (halves, halves[::-1].sample(60)))
    np.testing.assert_array_equal(first, second)
    assert not np.array_equal(first, model.fit(start=GROUPS, **run).labels)
    with pytest.raises(DataError, match="start has 59 values"):
        model.fit(start=GROUPS[1:])


def test_crmsbm_chooses_its_number_of_blocks():
    assert fit(CRMSBM).model.nblocks is None
    assert fit(CRMSBM).partition.nunique() == 3 <= fit(CRMSBM).nblocks <= 6
    eight = np.arange(80) % 8
    results = CRMSBM(planted(eight, 0.01 + 0.9 * np.eye(8), 1)).fit(**SHORT | {"chains": 1})
    assert adjusted_rand_index(results.partition, eight) > 0.95
    assert 8 <= results.nblocks <= 12


@every_model
def test_simulated_networks_have_the_predicted_ties(kind):
    results = fit(kind)
    counts = [len(edges) for edges in results.simulate(200)]
    expected = np.nansum(results.predict()) / 2
    assert abs(np.mean(counts) - expected) < 4 * stats.sem(counts)


def test_gof_passes_the_true_model_and_fails_one_without_groups():
    assert fit(ESBM).gof().pvalue > 0.05
    wrong = PoissonIRM(TIES, nblocks=1).fit(**SHORT).gof(100)
    assert wrong.table.loc["Transitivity", "pvalue"] < 0.03 > wrong.pvalue
    assert len(wrong.plot().axes) == len(wrong.table)
    plt.close("all")


def test_network_statistics_by_hand():
    arcs = np.zeros((5, 5))
    arcs[[0, 1, 1, 2, 2], [1, 0, 2, 0, 3]] = [1, 2, 1, 4, 1]
    found = network_statistics(TieList.of(arcs, ([2], [3]), True, False))
    assert found == pytest.approx(
        {
            "Tied pairs": 4,
            "Total count": 8,
            "Largest count": 4,
            "Nodes with a tie": 3,
            "SD of degrees": np.std([3, 3, 2]),
            "Largest degree": 3,
            "Degree correlation": -1 / 3,
            "Transitivity": 1,
            "Reciprocity": 0.5,
        }
    )


@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_esbm_simulates_from_its_prior(family):
    drawn = ESBM.simulate(200, prior=ESC({100: 1}), a=(60, 5), b=(40, 95), family=family, seed=1)
    ends = drawn.actors["block"].to_numpy()[drawn.edges[["source", "target"]]]
    values = drawn.edges.get("weight", np.ones(len(ends)))
    for block, rate in [((0, 0), drawn.rates.iloc[0, 0]), ((0, 1), drawn.rates.iloc[0, 1])]:
        pairs = 4950 if block == (0, 0) else 10_000
        total = values[(np.sort(ends) == block).all(axis=1)].sum()
        assert abs(total - rate * pairs) < 4 * np.sqrt(rate * pairs)
    assert drawn.rates.iloc[0, 0] > 3 * drawn.rates.iloc[0, 1]


def spread_of_ages(age):
    return np.ptp(age)


def saved_cases():
    own = erpm.group_term(spread_of_ages)  # noqa: F841 (the formula names it)
    teams = erpm.ERPM("~ same(club) + own(age)", NODES[:12], max_size=5)
    small = {"network": TIES.iloc[:12, :12], "data": NODES[:12]}
    yield from map(fit, MODELS)
    yield ESBM(**small, prior=(teams, [0.3, -0.1])).fit(**SHORT)
    for prior in (Ewens(2), ESC.zipf(2), ESC(lambda size: 0.5**size)):
        learned = {"a": "auto", "b": "auto", "attributes": "~ club + center(age)"}
        yield ESBM(**small, prior=prior, **learned).fit(**SHORT)


def test_saved_results_come_back_whole(tmp_path):
    for results in saved_cases():
        results.save(tmp_path / "fit")
        loaded = erpm.load(tmp_path / "fit", terms=[spread_of_ages])
        assert type(loaded.model) is type(results.model)
        assert loaded.summary().as_text() == results.summary().as_text()
        pd.testing.assert_series_equal(loaded.partition, results.partition)
        pd.testing.assert_frame_equal(loaded.gof(3).simulated, results.gof(3).simulated)
        again = [each.model.fit(**SHORT | {"draws": 3, "burnin": 3}) for each in (loaded, results)]
        np.testing.assert_array_equal(again[0].labels, again[1].labels)
    new = {"ties": [("x", "n0")], "data": NODES[:1].set_axis(["x"])}
    pd.testing.assert_frame_equal(loaded.predict_group(**new), results.predict_group(**new))
    assert pickle.loads(pickle.dumps(fit(ESBM))).partition.equals(fit(ESBM).partition)


def test_a_saved_fit_leaves_out_a_column_whose_name_is_part_of_another(tmp_path):
    nodes = NODES.assign(wage=GROUPS + NODES["age"] / 50)
    ESBM(TIES, data=nodes, attributes="~ center(wage)").fit(**SHORT).save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        table = json.loads(archive.read("erpm.json"))["model"]["table"]
    assert [name for name, _ in table["dict"]] == ["wage"]


@pytest.mark.parametrize("kind", [ESBM, DCSBM])
@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file["model"]["network"]["ties"].update(nodes=20),
        lambda file: file["chains"]["traces"].pop("ngroups"),
        lambda file: file["chains"].update(states=file["chains"]["state_draws"]),
        lambda file: file.update(kind="other"),
    ],
)
def test_a_damaged_file_is_refused(kind, damage, tmp_path):
    fit(kind).save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as old, zipfile.ZipFile(tmp_path / "bad", "w") as new:
        damage(document := json.loads(old.read("erpm.json")))
        for name in old.namelist():
            new.writestr(name, json.dumps(document) if name == "erpm.json" else old.read(name))
    with pytest.raises(ERPMError, match="is damaged"):
        erpm.load(tmp_path / "bad")


def test_pictures_show_the_attribute_of_each_group():
    results = fit(ESBM)
    pies = results.plot("groups", attribute=NODES["club"].sample(60, random_state=1))
    assert [w.theta2 - w.theta1 for w in pies.patches if hasattr(w, "theta1")] == [360] * 3
    strip = results.plot(attribute="club")
    assert sorted(bar.get_height() for bar in strip.patches) == [20] * 3
    assert len(results.plot("flow", attribute=np.arange(60) // 30).collections) == 6
    assert fit(DCSBM).plot("flow", attribute=results).get_xticklabels()[1].get_text() == "ESBM"
    with pytest.raises(ERPMError, match="60 levels"):
        results.plot("groups", attribute="age")
    plt.close("all")


def test_square_tables_have_a_limit(monkeypatch):
    results = ESBM(TIES).fit(**SHORT)
    monkeypatch.setattr(type(results), "_most_nodes_squared", 59)
    for call in (results.predict, lambda: results.plot("coclustering")):
        with pytest.raises(ERPMError, match="limited to 59 nodes"):
            call()

"""A Series that is indexed by ids goes by them, wherever labels are taken."""

import numpy as np
import pandas as pd
import pytest
from support import examples
from support.building import model

import erpm
from erpm import DataError, DataWarning
from erpm import descriptives as d

TERMS = "sqsizes + diff(age) + tie(acq)"
ACTORS = examples.actors()
BY_ID = ACTORS.set_index("id")
ACQ = examples.networks()["acq"]


def test_a_series_is_aligned_and_a_column_stays_in_place():
    built = model(TERMS)
    expected = built.statistics(ACTORS["language"].to_numpy()).tolist()
    shuffled = BY_ID["language"].sort_values()
    for labels in (
        shuffled,
        shuffled.rename_axis(None),
        pd.concat([shuffled, pd.Series({"x": 1})]),
    ):
        assert built.statistics(labels).tolist() == expected
    assert built.statistics(shuffled.to_numpy()).tolist() != expected


@pytest.mark.parametrize("index", [range(12), [5, 3, 12, 1, 9, 2, 4, 11, 6, 7, 10, 8]])
def test_row_numbers_that_are_also_ids_stay_positional_even_after_loading(index, tmp_path):
    data = ACTORS.set_axis(index).assign(id=list(index)[::-1])
    results = model("ngroups + diff(age)", data).fit()
    results.save(tmp_path / "fit.erpm")
    for built in (results.model, erpm.load(tmp_path / "fit.erpm").model):
        assert built.statistics(data["team"]).tolist() == results.model.statistics().tolist()


def test_an_unnamed_index_from_one_holds_ids():
    data = ACTORS.set_axis(range(1, 13))
    built = model("diff(age)", data, actor=None)
    assert built.statistics(data["team"].sort_values()).tolist() == built.statistics().tolist()


def test_sorted_row_numbers_and_lacking_ids_are_pointed_out():
    with pytest.warns(DataWarning, match=r"another order.*by position"):
        model(TERMS).statistics(ACTORS["team"].sort_values())
    with pytest.raises(DataError, match=r"lacks 1 actor \('a01'"):
        model(TERMS).statistics(BY_ID["team"].iloc[1:])


def test_waves_are_aligned_by_wave_and_id():
    data = examples.waves()
    built = model("inertia + diff(age)", data, wave="wave")
    for levels in (["wave", "id"], ["id", "wave"]):
        labels = data.set_index(levels)["team"].iloc[::-1]
        assert built.statistics(labels).tolist() == built.statistics().tolist()


@pytest.mark.parametrize(
    ("measure", "columns"),
    [
        (d.adjusted_rand_index, ["language"]),
        (d.variation_of_information, ["language"]),
        (d.intraclass_correlation, ["age"]),
        (d.size_correlation, ["age"]),
        (d.same_pair_share, ["sex"]),
        (d.within_group_correlation, ["age", "score"]),
        (d.between_group_correlation, ["age", "score"]),
    ],
)
def test_descriptives_align_by_id(measure, columns):
    expected = measure(ACTORS["team"].to_numpy(), *(ACTORS[name].to_numpy() for name in columns))
    shuffled = [BY_ID[name].sort_values() for name in columns]
    assert measure(BY_ID["team"].iloc[::-1], *shuffled) == pytest.approx(expected)


def test_ties_follow_the_ids_of_the_labels_and_not_the_order_of_actor():
    expected = d.tie_density(ACTORS["team"], ACQ, actor=ACTORS["id"])
    assert d.tie_density(BY_ID["team"].sort_values(), ACQ, actor=ACTORS["id"]) == expected


def test_labels_sorted_by_id_are_not_laid_beside_rows_without_ids_in_silence():
    data = ACTORS.iloc[::-1].reset_index(drop=True)
    labels = erpm.labels(data.groupby("team")["id"].agg(set))
    assert d.adjusted_rand_index(labels, data.set_index("id")["team"]) == 1
    for call in (
        lambda: d.adjusted_rand_index(labels, data["team"]),
        lambda: d.adjusted_rand_index(list(data["team"]), labels),
        lambda: model("ngroups", data, actor=None).statistics(labels),
    ):
        with pytest.warns(DataWarning, match="sorted by id.*set_index"):
            call()


def test_the_block_model_aligns_too():
    esbm = erpm.blockmodels.ESBM(ACQ, data=ACTORS, actor="id")
    assert esbm.loglike(BY_ID["team"].sort_values()) == esbm.loglike(np.array(ACTORS["team"]))

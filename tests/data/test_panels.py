import numpy as np
import pandas as pd
import pytest
from support import examples
from support.building import model, values
from support.examples import IDS, edge_list

import erpm
from erpm import DataError, DataWarning
from erpm.data.labels import find_actor, find_group, internal_labels
from erpm.terms.specification import Specification

PAST = "inertia + inertia(2) + history"
HOURS = examples.matrices()["hours"]


def renamed_waves(names):
    data = examples.waves().iloc[::-1]
    return data.assign(wave=pd.Series(names).array[data["wave"].to_numpy() - 1])


def two_classes():
    first = examples.waves().assign(room="x")
    second = first.assign(room="y", team=first["language"])
    return pd.concat([first, second]).sample(frac=1, random_state=1)


@pytest.mark.parametrize(
    "names",
    [
        [-1.5, 2, 10],
        ["9", "10", "100"],
        ["wave 2", "wave 10", "Wave11"],
        pd.Categorical(["wave 2", "wave 10", "wave 11"]),
        pd.Categorical(["pre", "mid", "end"], ["pre", "mid", "end"]),
        pd.to_datetime(["2019-12-01", "2020-01-05", "2020-02-01"]),
        pd.period_range("2019Q4", periods=3, freq="Q"),
        ["2019-12-01", "2020-01-05", "2020-02-01"],
        ["25/01/2020", "03/02/2020", "01/03/2020"],
        ["12/25/2019", "1/2/2020", "2/1/2020"],
        ["Dec 2019", "Jan 2020", "Feb 2020"],
        ["March", "April", "May"],
        ["Q4 2019", "Q1 2020", "Q2 2020"],
        ["9:30", "10:15", "13:00"],
        ["A", "B", "C"],
    ],
    ids=lambda names: str(names[0]),
)
def test_waves_are_put_in_their_natural_order(names):
    built = Specification.create(
        "team ~ inertia", renamed_waves(names), depth=0, actor="id", wave="wave"
    )
    days = examples.waves()["day"].to_numpy()[::-1][built.design.layout.positions]
    assert list(pd.unique(days)) == [1.5, 3.0, 4.5]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["01/02/2020", "02/01/2020", "03/03/2020"], "ambiguous"),
        (["pre", "mid", "post"], "cannot be told"),
        (["wave 1", "wave 01", "wave 2"], "one wave"),
        ([1, "two", 3], "different kinds"),
        ([1, None, 3], "'wave' is missing"),
    ],
)
def test_waves_with_no_clear_order(names, message):
    with pytest.raises(DataError, match=message):
        model(PAST, renamed_waves(names), wave="wave")


def test_the_order_of_waves_is_needed_only_to_look_back():
    found = values("sqsizes", renamed_waves(["pre", "mid", "post"]), wave="wave")
    assert found == values("sqsizes", examples.waves(), wave="wave")


def test_history_waves_are_not_counted_and_need_not_meet_the_limits():
    data = examples.waves()
    later = values("sqsizes", data[data["wave"] > 1], wave="wave")
    data.loc[data["wave"] == 1, "team"] = "all"
    assert values("sqsizes", data, wave="wave", condition_on=1, max_size=5) == later
    with pytest.raises(DataError, match="group 'all' in wave 1"):
        model("sqsizes", data, wave="wave", max_size=5)
    with pytest.raises(DataError, match="no wave to model"):
        model("sqsizes", data, wave="wave", condition_on=3)
    with pytest.raises(DataError, match="needs wave="):
        model("sqsizes", condition_on=1)


def test_following_actors_needs_their_ids():
    data = examples.waves()
    with pytest.raises(DataError, match="actor='id'"):
        model("inertia", data.drop(columns=["age", "score"]), wave="wave", actor=None)
    with pytest.raises(DataError, match=r"repeats the id 'a01'.*wave="):
        model("ngroups", data)
    indexed = data.set_index(["wave", "id"])
    assert values(PAST, indexed, wave="wave", actor=None) == values(PAST, data, wave="wave")


def test_ids_and_labels_are_scoped_within_blocks():
    data, terms = two_classes(), f"{PAST} + sqsizes + ngroups:np.log(nactors) + meansqsize"
    options = {"wave": "wave", "condition_on": 1}
    apart = [values(terms, rows, **options) for _, rows in data.groupby("room")]
    assert values(terms, data, by="room", **options) == pytest.approx(np.sum(apart, axis=0))


def test_a_block_that_skips_a_wave_is_pointed_out():
    data = two_classes().query("room == 'x' or wave != 2")
    with pytest.warns(DataWarning, match="block y, wave 3"):
        model("inertia", data, wave="wave", by="room")


def test_networks_by_wave_and_block():
    data = two_classes().reset_index(drop=True)
    parts = dict(list(data.groupby(["room", "wave"])))
    scale = {key: 1 + number for number, key in enumerate(parts)}
    expected = sum(
        scale[key] * values("tie(hours)", rows, {"hours": bare(rows)})[0]
        for key, rows in parts.items()
    )
    lists = {key: edge_list(HOURS * scale[key]) for key in parts}
    for network in [
        lists,
        {(str(wave), room): edges for (room, wave), edges in lists.items()},
        {room: {wave: lists[room, wave] for wave in (1, 2, 3)} for room in "xy"},
        {key: bare(rows) * scale[key] for key, rows in parts.items()},
        pd.concat(lists, names=["room", "wave"]).reset_index(level=[0, 1]),
    ]:
        assert values("tie(z)", data, {"z": network}, wave="wave", by="room") == [expected]


def bare(rows):
    places = [IDS.index(name) for name in rows["id"]]
    return HOURS[np.ix_(places, places)]


def test_one_network_for_blocks_that_share_ids_warns():
    with pytest.warns(DataWarning, match="same ids occur in several"):
        model("tie(acq)", two_classes(), wave="wave", by="room")


def test_ties_between_blocks_are_left_out_in_silence():
    apart = values("tie(hours) + intact(clubs)", by="sex")
    data = examples.actors()
    assert apart[0] == values("tie(hours)", data.assign(team=data["team"] + data["sex"]))[0]


def test_a_dict_must_cover_the_modelled_waves():
    data, edges = examples.waves(), edge_list(HOURS)
    options = {"wave": "wave", "condition_on": 1}
    found = values("tie(z)", data, {"z": {2: edges, 3.0: edges}}, **options)
    assert found == values("tie(hours)", data, **options)
    with pytest.raises(DataError, match="no entry for wave 1"):
        model("tie(z)", data, {"z": {2: edges, 3: edges}}, wave="wave")
    with pytest.raises(DataError, match="not values of 'wave'"):
        model("tie(z)", data, {"z": {"t1": edges}}, wave="wave")


@pytest.mark.parametrize("rooms", [["x", "x", "Y"], ["x", "y", "Y"], ["x", "x", "why"]])
def test_ties_in_a_misspelt_block_are_pointed_out(rooms):
    ties = pd.DataFrame({"from": "a01", "to": "a02", "room": rooms})
    with pytest.warns(DataWarning, match="1 row with a value of 'room'.*belong to 'y'"):
        model("tie(z)", two_classes(), {"z": ties}, wave="wave", by="room")
    subset = ties.assign(room=["x", "y", "z"])
    model("tie(z)", two_classes(), {"z": subset}, wave="wave", by="room")


def test_a_model_with_no_left_side_has_no_history_to_condition_on():
    with pytest.raises(DataError, match="no left side"):
        erpm.ERPM("~ inertia", examples.waves(), actor="id", wave="wave", condition_on=1)


def test_one_bare_matrix_serves_only_waves_that_list_the_same_actors():
    data = pd.concat([examples.actors().assign(wave=wave) for wave in (1, 2)])
    assert values("tie(z)", data, {"z": HOURS}, wave="wave") == [2 * values("tie(hours)")[0]]
    with pytest.raises(DataError, match="same order"):
        model("tie(z)", data.iloc[[1, 0, *range(2, 24)]], {"z": HOURS}, wave="wave")


def test_a_model_with_no_left_side_may_look_back():
    built = erpm.ERPM("~ ngroups + inertia", examples.waves(), actor="id", wave="wave")
    assert built.exog_names == ["ngroups", "inertia"]


def test_finding_actors_groups_and_labels():
    data = two_classes()
    layout = Specification.create(
        "team ~ 1", data, depth=0, actor="id", wave="wave", by="room"
    ).design.layout
    row = data.iloc[layout.positions[find_actor(layout, " a03", wave=2.0, by="y")]]
    assert (row["id"], row["wave"], row["room"]) == ("a03", 2, "y")
    block, group = find_group(layout, "D", wave=1)
    members = layout.groups[layout.blocks[block].rows] == group
    assert list(layout.ids[layout.blocks[block].rows][members]) == ["a09"]
    assert np.array_equal(internal_labels(layout, data["team"]), layout.groups)
    with pytest.raises(DataError, match="Choose one with wave= and by="):
        find_actor(layout, "a03")
    with pytest.raises(DataError, match="no actor 'a02' in the data with wave=3"):
        find_actor(layout, "a02", wave=3)

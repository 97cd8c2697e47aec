"""Values that are likely to be misread get a message, and ordinary ones get none."""

import io
from datetime import datetime

import igraph as ig
import numpy as np
import pandas as pd
import polars as pl
import pytest
from support.building import model, values

import erpm
from erpm import DataError, DataWarning
from erpm import descriptives as d
from erpm.fitted import model_in

AGES = [21, 34, 28, 45, 30, 52, 26, 39]
PEOPLE = pd.DataFrame({"id": range(1, 9), "team": list("xxxyyyzz"), "age": AGES})
MEMBERS = {"x": [1, 2, 3], "y": [4, 5, 6], "z": [7, 8]}


def starting_with(*codes, rest=AGES):
    return [*codes, *rest[len(codes) :]]


@pytest.mark.parametrize(
    ("term", "column", "entries", "code"),
    [
        *(("diff(x)", "x", starting_with(code), code) for code in (-99, 999, -1, -2, "-99")),
        ("diff(np.sqrt(x))", "x", starting_with(9999), 9999),
        ("diff(x)", "x", [98, 1, 2, 3, 4, 5, 2, 3], 98),
        ("same(x)", "x", [9, 9, 1, 2, 1, 2, 2, 1], 9),
        *(
            ("same(x)", "x", starting_with(code, rest=list("fmfmfmfm")), code)
            for code in (".", "-", "?", "Missing", "999", "#N/A", "#WERT!")
        ),
        ("same(x)", "x", [".", *"1212121"], "."),
        ("ngroups", "team", [".", ".", *"111222"], "."),
        ("ngroups", "team", ["none", "none", *"xxxyyy"], "none"),
        ("ngroups", "team", [-1, -1, 0, 0, 0, 1, 1, 1], -1),
        ("ngroups", "team", [999, 999, 1, 1, 1, 2, 2, 2], 999),
    ],
)
def test_a_code_is_quoted_and_can_be_declared_or_denied(term, column, entries, code):
    data = PEOPLE.assign(**{column: entries})
    with pytest.warns(DataWarning, match="na_values") as caught:
        taken = values(term, data)
    assert [f"{{{column!r}: [{code!r}]}}" in str(one.message) for one in caught] == [True]
    assert values(term, data, na_values=[]) == values(term, data, na_values={column: []}) == taken
    with pytest.warns(DataWarning, match="Dropped"):
        dropped = values(term, data, na_values={column: [code]}, missing="drop")
    assert dropped == values(term, data[data[column] != code])


@pytest.mark.parametrize(
    "entries",
    [
        np.arange(1200),
        np.arange(-10, 11),
        [-1, 0, 1, 1, 0, -1],
        [0, 0, 1, 1, 2, 3, 4, 9],
        [300, 999, 1200, 5000],
        starting_with(99),
        np.random.default_rng(0).poisson(3, 500),
    ],
)
def test_ordinary_numbers_are_not_suspected(entries):
    data = {"id": np.arange(len(entries)) + 1, "team": np.arange(len(entries)), "x": entries}
    assert values("ngroups + diff(x)", data) == [len(entries), 0]


def test_codes_among_long_columns_of_text():
    teams = pd.array([f"team {k // 3}" for k in range(3000)] + ["?", "\u00a0"], dtype="string")
    with pytest.raises(DataError, match="missing, empty or infinite in 1 row"):
        erpm.ERPM("team ~ ngroups", {"team": teams}, na_values=[])
    with pytest.warns(DataWarning, match=r"has '\?' in 1 row"):
        erpm.ERPM("team ~ ngroups", {"team": teams[:-1]})


def test_na_values_are_checked_and_a_formula_may_handle_a_code_itself():
    data = PEOPLE.assign(age=starting_with(-99))
    assert values("diff(age.replace(-99, 21))", data) == values("diff(age)", PEOPLE)
    with pytest.raises(DataError, match="Did you mean 'age'"):
        model("diff(age)", data, na_values={"Age": [-99]})


def test_update_does_not_repeat_a_warning():
    with pytest.warns(DataWarning, match="Dropped 1 row"):
        built = model("diff(age)", PEOPLE.assign(age=starting_with(None)), missing="drop")
    assert built.update(". + ngroups").statistics()["ngroups"] == 3


def test_the_descriptives_take_na_values():
    ages = pd.Series(starting_with(-99), name="age")
    with pytest.warns(DataWarning, match=r"na_values=\{'age': \[-99\]\}") as caught:
        d.permutation_test(PEOPLE["team"], d.intraclass_correlation, ages, nperm=5)
    assert [one.filename for one in caught] == [__file__]
    d.permutation_test(PEOPLE["team"], d.intraclass_correlation, ages, nperm=5, na_values=[])
    with pytest.raises(DataError, match="'age' is missing"):
        d.intraclass_correlation(PEOPLE["team"], ages, na_values=[-99])


def panel(names):
    return pd.concat([PEOPLE.assign(wave=name) for name in names], ignore_index=True)


def order_taken(built):
    return [block.wave_name for block in model_in(built).design.layout.blocks]


@pytest.mark.parametrize(
    "names",
    [
        ["11.2023", "12.2023", "01.2024"],
        ["Q3 23", "Q4 23", "Q1 24"],
        ["15nov2023", "15dec2023", "15jan2024"],
        ["Jun", "Sept", "Dec"],
        ["week 1", "week 2", "week 10"],
    ],
    ids=str,
)
def test_waves_whose_order_is_sure(names):
    assert order_taken(model("inertia", panel(names), wave="wave")) == names


@pytest.mark.parametrize(
    "names",
    [
        ["Nov", "Dec", "Jan"],
        ["Sep", "Apr"],
        ["11/23", "12/23", "01/24"],
        ["Nov-23", "Dec-23", "Jan-24"],
        ["Week 51", "Week 52", "Week 1"],
        ["Q3", "Q4", "Q1"],
        ["15/11", "15/12", "15/01"],
        ["98/99", "99/00", "00/01"],
        [50, 52, 2],
        [11.23, 12.23, 1.24],
    ],
    ids=str,
)
def test_waves_that_may_run_over_a_new_year(names):
    data = panel(names)
    with pytest.warns(DataWarning, match="ordered categorical") as caught:
        taken = order_taken(model("inertia", data, wave="wave"))
    assert ", ".join(taken) in str(caught[0].message).replace("'", "")
    data["wave"] = pd.Categorical(data["wave"], names, ordered=True)
    assert order_taken(model("inertia", data, wave="wave")) == list(map(str, names))


def test_ids_that_differ_between_waves():
    def inertia(first, second):
        ids = [*map(first.format, PEOPLE["id"]), *map(second.format, PEOPLE["id"])]
        return values("inertia", panel([1, 2]).assign(id=ids), wave="wave")

    assert inertia("{:03}", "{}") == inertia("p{:02}", "p{}") == inertia("{}.0", "{}") == [7]
    with pytest.warns(DataWarning) as caught:
        inertia("p{}", "P{}")
    assert "'p1' in some waves and 'P1' in others" in str(caught[0].message)
    with pytest.warns(DataWarning, match="No actor is in two waves"):
        inertia("a{}", "b{}")


@pytest.mark.parametrize(
    "data",
    [
        pd.concat([PEOPLE, PEOPLE.iloc[:2]]),
        pd.concat([PEOPLE, PEOPLE]).drop(columns="id"),
        PEOPLE.rename(columns={"id": "name"}).merge(pd.Series([1, 2], name="test"), how="cross"),
    ],
)
def test_rows_doubled_by_a_merge(data):
    with pytest.warns(DataWarning, match="as after a merge.*actor="):
        model("sqsizes", data, actor=None)


def test_equal_rows_are_ordinary():
    data = {"team": np.arange(40) // 4, "sex": list("ffmm") * 10}
    assert values("same(sex)", data, actor=None) == [20]


def test_a_labelled_number_from_stata():
    file = io.BytesIO()
    data = PEOPLE.assign(age=starting_with(99))
    data.to_stata(file, write_index=False, value_labels={"age": {99: "refused"}})
    data = pd.read_stata(io.BytesIO(file.getvalue()))
    with pytest.warns(DataWarning, match="convert_categoricals=False"):
        model("sociability(age)", data)
    with pytest.warns(DataWarning, match="Dropped"):
        found = values("sociability(age)", data, na_values=["refused"], missing="drop")
    assert found == values("sociability(age)", PEOPLE.iloc[1:])


GROUPS_BY_ACTORS = pd.crosstab(PEOPLE["team"], PEOPLE["id"])
CLIQUES = ig.Graph.TupleList([(1, 2), (3, 2), (6, 5), (4, 5), (7, 8)])


@pytest.mark.parametrize(
    "groups",
    [
        MEMBERS,
        list(map(set, MEMBERS.values())),
        pd.Series(MEMBERS),
        GROUPS_BY_ACTORS,
        GROUPS_BY_ACTORS.reset_index(),
        CLIQUES.connected_components(),
    ],
)
def test_members_are_refused_as_labels_and_converted_by_labels(groups):
    built = model("sqsizes + diff(age)", PEOPLE.iloc[::-1])
    assert built.statistics(erpm.labels(groups)).tolist() == built.statistics().tolist()
    for call in (built.statistics, d.group_sizes):
        with pytest.raises(DataError, match=r"erpm\.labels"):
            call(groups)


def test_a_table_of_groups_is_not_taken_for_actors():
    for table in (GROUPS_BY_ACTORS, pd.Series(MEMBERS, name="who").rename_axis("team")):
        with pytest.warns(DataWarning, match=r"erpm\.labels"):
            erpm.ERPM("team ~ ngroups", table.reset_index())
    with pytest.raises(DataError, match="2 is in 0, 1"):
        erpm.labels([{1, 2}, {2, 3}])


def test_narrow_numbers_do_not_wrap_around():
    before = np.zeros((8, 8), dtype=np.uint8)
    before[0, 1] = before[1, 0] = 1
    assert values("tie(after - before)", PEOPLE, {"before": before, "after": 0 * before}) == [-1]
    small = np.array(AGES, dtype=np.int8)  # noqa: F841
    own, other = erpm.ERPM("team ~ diff(age**2) + diff(small**2)", PEOPLE).statistics()
    assert own == other


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "Sparse[float32]"])
def test_a_tenth_is_a_tenth_in_any_float(dtype):
    data = {"id": range(1, 5), "team": list("xxyy"), "x": pd.Series([0.1, 0.2, 0.7, 0.8])}
    assert values("similar(x, 0.1)", data | {"x": data["x"].astype(dtype)}) == [2]


def test_polars_keeps_its_time_zones():
    days = pl.Series([datetime(2020, 1, 1)] * 8).dt.replace_time_zone("Europe/Zurich")
    data = pl.from_pandas(PEOPLE).with_columns(day=days, big=pl.Series(AGES, dtype=pl.Int128))
    assert order_taken(model("ngroups", data, wave="day")) == ["2020-01-01 00:00:00+01:00"]

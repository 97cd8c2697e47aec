"""Every column of an edge list is read or named, and each message has a silent form."""

import io
import re
import tracemalloc

import igraph as ig
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support.building import values

import erpm
from erpm import DataError, DataWarning
from erpm.data.networks import read_graph

# Two of the four ties lie inside a team.
PEOPLE = pd.DataFrame({"id": range(1, 7), "team": list("xxxyyy")})
PAIRS = [(1, 3), (3, 4), (5, 6), (2, 6)]
TIES = pd.DataFrame(PAIRS, columns=["source", "target"])
PLAIN = TIES.set_axis(["a", "b"], axis=1)
MATRIX = nx.to_pandas_adjacency(nx.Graph(PAIRS), nodelist=range(1, 7), dtype=int)
PANEL = pd.concat([PEOPLE.assign(time=1), PEOPLE.assign(time=2)], ignore_index=True)
END_NAMES = [("source", "target"), ("from", "to"), ("ego", "alter"), ("ego_id", "alter_id")]
LETTER_CASES = [str.lower, str.upper, str.title]


def tie(network, people=PEOPLE, **options):
    return values("tie(z, directed='any')", people, {"z": network}, **options)[0]


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def accepted_forms(listed, matrix, weight):
    """One weighted network, from its edge list and its labelled matrix."""
    source, target = listed.columns.drop(weight)[:2]
    triples = list(listed[[source, target, weight]].itertuples(index=False, name=None))
    graph = nx.Graph()
    graph.add_weighted_edges_from(triples, weight=weight)
    other = listed.rename(columns={source: "p", target: "q", weight: "hours"})
    return [
        listed,
        listed.rename_axis("tie_id").reset_index(),
        listed.set_index([source, target]),
        listed.to_records(index=False),
        listed.to_dict("list"),
        pl.from_pandas(listed),
        read(listed.to_csv()),
        erpm.edges(other, source="q", target="p", weight="hours"),
        triples,
        graph,
        graph.edges(data=True),
        ig.Graph.TupleList(triples, edge_attrs=[weight]),
        matrix,
        matrix.stack(),
        matrix.astype("UInt8"),
        matrix.astype(pd.SparseDtype("float32", 0)),
        matrix.to_numpy(dtype=np.uint8),
        *(sparse.coo_array(matrix.to_numpy()).asformat(f) for f in ("dok", "lil", "dia", "bsr")),
    ]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.data())
def test_any_form_column_order_and_letter_case_give_one_statistic(data):
    n = data.draw(st.integers(4, 7))
    cells = st.lists(st.sampled_from([0, 0, 1, 2, 200]), min_size=n * n, max_size=n * n)
    upper = np.triu(np.reshape(data.draw(cells), (n, n)), 1)
    upper[0, 1] = 3
    ids = np.array(data.draw(st.sampled_from([range(1, n + 1), list("abcdefg")[:n]])))
    teams = data.draw(st.lists(st.integers(0, 2), min_size=n, max_size=n))
    names = [
        data.draw(st.sampled_from(LETTER_CASES))(name)
        for name in (*data.draw(st.sampled_from(END_NAMES)), "weight")
    ]
    first, second = np.nonzero(upper)
    columns = dict(zip(names, (ids[first], ids[second], upper[first, second]), strict=True))
    listed = pd.DataFrame(columns)[data.draw(st.permutations(names))]
    forms = accepted_forms(listed, pd.DataFrame(upper + upper.T, ids, ids), names[2])
    networks = {f"z{number}": form for number, form in enumerate(forms)}
    people = {"id": ids, "team": teams}
    found = values(" + ".join(f"tie({name})" for name in networks), people, networks)
    assert found == [(upper * np.equal.outer(teams, teams)).sum()] * len(forms)


@pytest.mark.parametrize(
    "network",
    [
        TIES.set_index(["source", "target"]),
        TIES.set_index("source"),
        TIES.assign(Id=range(4)),
        PLAIN.assign(no=range(1, 5))[["no", "a", "b"]],
        PLAIN.reset_index(),
        pd.MultiIndex.from_tuples(PAIRS),
        tuple(PAIRS),
        iter(PAIRS),
        pd.crosstab(TIES["source"], TIES["target"]),
        ig.Graph.Adjacency(MATRIX.to_numpy().tolist(), mode="undirected"),
        ig.Graph(PAIRS),
    ],
)
def test_unweighted_forms(network):
    assert tie(network) == 2


@pytest.mark.parametrize(
    ("table", "unread", "expected"),
    [
        (read("id,friend1,friend2\n1,6,3\n3,4,\n5,2,6"), "friend2", 2),
        (read("id,friend1,friend2\n1,6,3\n3,4,6\n5,2,6", index_col=0), "id", 2),
        (MATRIX.stack().reset_index(), 0, 2),
        (MATRIX.melt(ignore_index=False), "value", 2),
        (MATRIX.stack().map({0: "no", 1: "yes"}).reset_index(name="knows"), "knows", 2),
        (pd.concat([TIES] * 3).groupby(["source", "target"], as_index=False).size(), "size", 6),
        (PLAIN.assign(school=1)[["school", "a", "b"]], "school", 2),
        (nx.from_pandas_edgelist(TIES.assign(hours=4), edge_attr=True), "hours", 8),
    ],
)
def test_an_unread_column_is_named_with_a_call_that_reads_it(table, unread, expected):
    with pytest.warns(DataWarning, match=f"without .*{unread!r}") as caught:
        tie(table)
    call = re.search(r"erpm\.edges\(.*\)", str(caught[0].message))[0]
    assert tie(eval(call, {"erpm": erpm, "table": table, "graph": table})) == expected


BOTH_WAVES = pd.concat([TIES.assign(time=1), TIES.iloc[:2].assign(time=2)])
SECOND = MATRIX * np.outer(*[MATRIX.index < 5] * 2)


@pytest.mark.parametrize(
    "network",
    [
        BOTH_WAVES.rename(columns=str.upper).iloc[:, ::-1],
        BOTH_WAVES.groupby("time"),
        erpm.edges(BOTH_WAVES, source="source", target="target", wave="time"),
        [TIES, nx.Graph(PAIRS[:2])],
        (MATRIX, SECOND),
        np.stack([MATRIX, SECOND]),
        np.dstack([MATRIX, SECOND]),
        pd.concat({2: TIES.iloc[:2], 1: TIES}),
        pd.concat({1: MATRIX, 2: SECOND}),
    ],
)
def test_networks_by_wave(network):
    panel = PANEL.assign(team=[*"xxxyyy", *"xxxxyy"])
    assert tie(network, panel, wave="time") == 4


def test_waves_that_are_not_read_are_named():
    graph = nx.from_pandas_edgelist(TIES.assign(time="t1"), edge_attr=True)
    for network, name in [(BOTH_WAVES.rename(columns={"time": "t"}), "t"), (graph, "time")]:
        with pytest.warns(DataWarning, match=f"wave='{name}'"):
            tie(network, PANEL, wave="time")
    with pytest.raises(DataError, match="list of 3 networks, but the data have 2 waves"):
        tie([TIES] * 3, PANEL, wave="time")


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (read(TIES.to_csv(index=False, header=False)), "header=None"),
        (read("Contacts,\n,\n" + TIES.to_csv(index=False)), "skiprows="),
        (read("Contacts,May\n" + TIES.to_csv(index=False)), "skiprows="),
        (read(TIES.to_csv(index=False) * 2), "header again"),
        (read("id,friends\n1,2;3\n4,5"), "seems to list several"),
        (read("id,friend\n1,.\n4,5"), r"na_values=\['.'\]"),
        (TIES - 1, "numbered from 0"),
        (MATRIX.mask(np.eye(6)[::-1] == 1, 10), "RSiena.*na_values"),
    ],
)
@pytest.mark.filterwarnings("ignore::erpm.DataWarning")
def test_likely_misreadings_are_pointed_out(network, message):
    with pytest.warns(DataWarning, match=message):
        tie(network)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (nx.from_numpy_array(MATRIX.to_numpy()), "numbered from 0"),
        (read(TIES.to_csv(index=False, sep="\t")), r"sep='\\t'"),
        (pd.DataFrame({"id": [1, 2], "friends": [[2, 3], [4]]}), "explode"),
        (TIES.assign(weight=["1", "#DIV/0!", "2", "3"]), "of the network 'z'.*spreadsheet error"),
    ],
)
def test_sure_misreadings_are_refused(network, message):
    with pytest.raises(DataError, match=message):
        tie(network)


def test_a_code_for_nobody_is_no_actor():
    nominations = read("id,friend\n1,3\n2,.\n5,6")
    assert tie(nominations, na_values=["."]) == 2
    assert read_graph(nominations, na_values=["."]).ids.tolist() == [1, 2, 3, 5, 6]
    with pytest.warns(DataWarning, match="node called '.'"):
        read_graph(nominations)


@pytest.mark.parametrize("people", [PEOPLE, PEOPLE.set_index("id")])
def test_a_bare_matrix_beside_sorted_rows(people):
    with pytest.warns(DataWarning, match="out of order.*label it"):
        tie(MATRIX.to_numpy(), people.iloc[::-1])


@pytest.mark.parametrize("network", [[(1, 2, None)], MATRIX.mask(np.eye(6, k=5) == 1)])
def test_a_blank_weight_is_counted_once_for_all_waves(network):
    with pytest.raises(DataError, match="has 1 weight missing"):
        tie(network, PANEL, wave="time")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"source": "sorce", "target": "target"}, "Did you mean 'source'"),
        ({"source": "source", "target": "source"}, "two ends"),
        ({"source": "source", "target": []}, "at least one column"),
    ],
)
def test_bad_calls_of_edges(columns, message):
    with pytest.raises(DataError, match=message):
        erpm.edges(TIES, **columns)


def test_a_dense_network_is_read_in_little_memory():
    places = np.arange(600.0)
    matrix, people = np.abs(places[:, None] - places), {"id": places + 1, "team": places // 3}
    tie(MATRIX)
    tracemalloc.start()
    try:
        erpm.ERPM("team ~ tie(z)", people, networks={"z": matrix})
        assert tracemalloc.get_traced_memory()[1] < 4 * matrix.nbytes
    finally:
        tracemalloc.stop()

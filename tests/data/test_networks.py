import io

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import examples
from support.building import model, values
from support.examples import IDS, edge_list

from erpm import DataError, DataWarning
from erpm.data.networks import read_graph, read_pairs

HOURS, CLUBS = examples.matrices()["hours"], examples.matrices()["clubs"]


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(**options)))


def labelled(matrix, ids=IDS):
    return pd.DataFrame(matrix, index=ids, columns=ids)


def once(matrix, ids=IDS):
    return edge_list(np.triu(matrix), ids)


def graph(matrix, ids=IDS, kind=nx.Graph):
    return nx.from_pandas_adjacency(labelled(matrix, ids), create_using=kind)


LABELLED_FORMS = [
    once,
    edge_list,
    labelled,
    graph,
    lambda m, ids: graph(m, ids, nx.DiGraph),
    lambda m, ids: labelled(m, ids).iloc[::-1],
    lambda m, ids: labelled(m + np.diag([np.nan] * len(m)), ids),
    lambda m, ids: through_csv(labelled(m, ids)),
    lambda m, ids: through_csv(labelled(m, ids), index=False),
    lambda m, ids: through_csv(once(m, ids)),
    lambda m, ids: once(m + np.eye(len(m)), ids).rename(columns={"weight": "Weight"}),
    lambda m, ids: pd.concat([once(m, ids)] * 2),
    lambda m, ids: once(m, ids).reindex(range(len(m) ** 2)),
    lambda m, ids: pl.from_pandas(once(m, ids)),
    lambda m, ids: list(once(m, ids).itertuples(index=False, name=None)),
]
BARE_FORMS = [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, pd.DataFrame]


@st.composite
def studies(draw):
    n = draw(st.integers(2, 7))
    cells = draw(st.lists(st.sampled_from([0, 0, 1, 2.5, -1]), min_size=n * n, max_size=n * n))
    upper = np.triu(np.reshape(cells, (n, n)), 1).astype(float)
    ids = draw(st.sampled_from([list(range(1, n + 1)), [f"p{k}" for k in range(n)]]))
    teams = draw(st.lists(st.integers(0, 2), min_size=n, max_size=n))
    return upper + upper.T, ids, teams, list(draw(st.permutations(range(n))))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(studies(), st.permutations(["x", "y", "z"]))
def test_row_order_relabelling_and_the_form_of_a_network_change_nothing(study, names):
    matrix, ids, teams, order = study
    inside = (matrix * np.equal.outer(teams, teams)).sum() / 2
    data = pd.DataFrame({"id": ids, "team": [names[team] for team in teams]})
    data = data.iloc[order].reset_index(drop=True)
    forms = [form(matrix, ids) for form in LABELLED_FORMS]
    forms += [form(matrix[np.ix_(order, order)]) for form in BARE_FORMS]
    networks = {f"z{number}": form for number, form in enumerate(forms)}
    found = values(" + ".join(f"tie({name})" for name in networks), data, networks)
    assert found == [inside] * len(forms)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.permutations(range(len(examples.waves()))), st.permutations("ABCD"))
def test_row_order_and_relabelling_change_no_term(order, names):
    terms = " + ".join(dict.fromkeys(case[0] for case in examples.example_models()))
    data = examples.waves()
    shuffled = data.iloc[order].replace({"team": dict(zip("ABCD", names, strict=True))})
    assert values(terms, shuffled, wave="wave") == pytest.approx(values(terms, data, wave="wave"))


def tie(network, data=None, term="tie(z)", **options):
    return values(term, data, {"z": network}, **options)


@pytest.mark.parametrize("ours", [int, float, str, " {} ".format, "{:03}".format])
@pytest.mark.parametrize("theirs", [int, float, str, "{}\u00a0".format, "{}.0".format])
def test_ids_match_however_they_are_stored(ours, theirs):
    data = examples.actors().assign(id=[ours(k) for k in range(1, 13)])
    assert tie(once(HOURS, [theirs(k) for k in range(1, 13)]), data) == values("tie(hours)")


def test_ids_that_differ_as_text_stay_apart():
    data = {"id": ["1.1", "1.10", "01", "1"], "team": [1, 2, 2, 1]}
    assert tie([("1.10", "01"), ("1.1", "01")], data) == [1]


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1), slice(1, None)])
@pytest.mark.parametrize("form", [once, labelled, graph])
def test_row_numbers_are_never_taken_for_ids(form, rows):
    data = examples.actors().assign(id=range(1, 13)).iloc[rows]
    with pytest.raises(DataError, match="actor='id'"):
        tie(form(HOURS, range(1, 13)), data, actor=None)


@pytest.mark.parametrize("actor", [None, "id"])
@pytest.mark.parametrize(("matrix", "term"), [(HOURS, "tie(z)"), (CLUBS, "shared(z)")])
def test_a_table_of_row_numbers_is_not_laid_over_sorted_rows(matrix, term, actor):
    data, table = examples.actors(), pd.DataFrame(matrix)
    assert tie(table, data, term, actor=actor) == tie(matrix, data, term)
    with pytest.raises(DataError, match=r"row numbers.*another order"):
        tie(table, data.sort_values("team"), term, actor=actor)


@pytest.mark.filterwarnings("ignore:.*not in the data:erpm.DataWarning")
@pytest.mark.parametrize(("matrix", "term"), [(HOURS, "tie(z)"), (CLUBS, "shared(z)")])
def test_a_subset_of_ids_from_zero_is_aligned_by_label(matrix, term):
    rows = [5, 0, 3, 1, 9, 2]
    data = examples.actors().assign(id=range(12)).iloc[rows]
    part = matrix[np.ix_(rows, rows)] if term == "tie(z)" else matrix[rows]
    assert tie(pd.DataFrame(matrix), data, term) == tie(part, data.reset_index(drop=True), term)
    with pytest.raises(DataError, match="12 unlabelled rows"):
        tie(pd.DataFrame(matrix), data.assign(id=data["id"] + 1), term)


@pytest.mark.parametrize("ids", [IDS, range(1, 13), pd.Index(range(12), name="id")])
def test_an_index_of_ids_is_used(ids):
    data = examples.actors().drop(columns="id").set_axis(ids).iloc[::-1]
    assert tie(once(HOURS, ids), data, actor=None) == values("tie(hours)")


@pytest.mark.parametrize("form", [once, edge_list, labelled, graph])
def test_ties_with_strangers_are_counted_and_dropped(form):
    data = examples.actors().iloc[1:]
    with pytest.warns(DataWarning, match=f"{np.count_nonzero(HOURS[0])} ties.*'a01'"):
        assert tie(form(HOURS), data) == tie(HOURS[1:, 1:], data)
    with pytest.raises(DataError, match="Is 'A01' the same as 'a01'"):
        tie(form(HOURS, [name.upper() for name in IDS]))


def test_a_matrix_that_leaves_actors_out():
    with pytest.warns(DataWarning, match="no row for 1 actor .'a01'"):
        tie(labelled(HOURS).iloc[1:, 1:])


def with_gap(value):
    matrix = HOURS.astype(object)
    matrix[0, 1] = matrix[1, 0] = value
    return matrix


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (HOURS[1:, 1:], "11 unlabelled rows, for 12"),
        (HOURS[:, :2], "must be square"),
        (HOURS[0], r"shape \(12,\)"),
        ("edges.csv", "read files with pandas"),
        ({1: HOURS}, "only a model with wave= or by="),
        (labelled(HOURS, ["a01", *IDS[:-1]]), "repeats the id 'a01'"),
        (labelled(HOURS).add_prefix("X"), "looks like a matrix"),
        (pd.DataFrame(HOURS).add_prefix("V"), "looks like a matrix"),
        ([("a01", "a02", 1), ("a02", "a01", 2)], "'a01' and 'a02' with different weights"),
        ([("a01", "a02", 1), ("a01", "a02", 2)], "'a01' and 'a02' with different weights"),
        ([("a01", "a02", "1,5")], "decimal comma"),
        ([("a01", None)], "missing actor"),
        ([("a01", "a02", None)], "missing.*'a01' and 'a02'"),
        (pd.DataFrame({"from;to": ["a01;a02"]}), "wrong sep="),
        *((with_gap(gap), "missing.*'a01' and 'a02'") for gap in (np.nan, np.inf, None, "")),
        (labelled(with_gap(pd.NA)), "missing.*'a01' and 'a02'"),
    ],
)
def test_networks_that_cannot_be_used(network, message):
    with pytest.raises(DataError, match=f"'z'.*{message}"):
        tie(network)


def test_networks_must_be_named():
    with pytest.raises(DataError, match="dict from names"):
        model("tie(acq)", networks=once(HOURS))


@pytest.mark.parametrize("form", [np.array, labelled, lambda m: graph(m, kind=nx.DiGraph)])
def test_an_asymmetric_matrix_warns_and_takes_the_mean(form):
    (whole,), upper = values("tie(hours)"), form(np.triu(HOURS))
    with pytest.warns(DataWarning, match="directed="):
        assert tie(upper) == [whole / 2]
    rules = " + ".join(f"tie(z, directed={rule!r})" for rule in ("mean", "any", "mutual"))
    assert tie(upper, term=rules) == [whole / 2, whole, 0]


def test_nominations():
    nominations = [("a01", "a02"), ("a02", "a01"), ("a01", "a04")]
    with pytest.warns(DataWarning, match="directed="):
        assert tie(nominations) == [2]
    rules = " + ".join(f"tie(z, directed={rule!r})" for rule in ("mean", "any", "mutual"))
    assert tie(nominations, term=rules) == [1.5, 2, 1]


def test_a_likely_weight_column_is_not_ignored_in_silence():
    with pytest.warns(DataWarning, match=r"erpm.edges.*weight='count'"):
        tie(once(HOURS).rename(columns={"weight": "count"}))


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table.to_numpy(),
        lambda table: sparse.csc_array(table.to_numpy()),
        lambda table: table.iloc[::-1].astype(bool),
        lambda table: table.astype(str),
        lambda table: table.reset_index(drop=True),
        lambda table: through_csv(table.iloc[::-1]),
        lambda table: pl.from_pandas(table.rename_axis("id").reset_index()),
        lambda table: table.stack().loc[lambda cells: cells > 0].index.to_frame(index=False),
    ],
)
def test_forms_of_affiliations(form):
    table = form(examples.networks()["clubs"])
    assert tie(table, term="shared(z) + intact(z)") == values("shared(clubs) + intact(clubs)")


def test_the_term_decides_how_a_square_table_is_read():
    square = (HOURS > 0) * 1
    together = np.triu(np.equal.outer(*[examples.actors()["team"].to_numpy()] * 2), 1)
    expected = [(square * together).sum(), (square @ square * together).sum()]
    assert tie(labelled(square), term="tie(z) + shared(z)") == expected


def test_affiliations_that_do_not_fit():
    clubs = examples.networks()["clubs"]
    for table, message in [
        (clubs.iloc[1:], "no row for 1 actor"),
        (clubs * 2, "other than 0 and 1"),
        (pd.concat([clubs, clubs.iloc[:1].set_axis(["x"])]), "not in the data .'x'"),
    ]:
        with pytest.warns(DataWarning, match=message):
            tie(table, term="shared(z)")
    for table, message in [
        (CLUBS[1:], "11 unlabelled rows"),
        (clubs.replace(0, np.nan), "missing.*club"),
        (clubs.add_prefix("x", axis=0), "no row for any actor"),
        (pd.concat([clubs, clubs]), "repeats the id"),
    ]:
        with pytest.raises(DataError, match=message):
            tie(table, term="shared(z)")


@pytest.mark.parametrize("form", LABELLED_FORMS)
def test_a_network_on_its_own(form):
    found = read_graph(form(HOURS, IDS))
    order = found.ids.get_indexer(IDS)
    assert np.array_equal(found.weights.toarray()[np.ix_(order, order)], HOURS)


def test_arcs_and_pairs():
    advice = examples.matrices()["advice"]
    found = read_graph(edge_list(advice), data=examples.actors(), actor="id", directed=True)
    assert np.array_equal(found.weights.toarray(), advice)
    rows, columns = read_pairs([("a03", " a01"), ("a02", "a12")], found.ids)
    assert (rows.tolist(), columns.tolist()) == ([2, 1], [0, 11])
    saved = through_csv(pd.DataFrame([("a03", "a01")], columns=["from", "to"]))
    assert np.ravel(read_pairs(saved, found.ids)).tolist() == [2, 0]
    with pytest.raises(DataError, match="not a matrix"):
        read_pairs(pd.DataFrame(advice > 0).astype(int), pd.RangeIndex(12))
    with pytest.raises(DataError, match="'zz'"):
        read_pairs([("a01", "zz")], found.ids)
    with pytest.warns(DataWarning, match="directed=True"):
        read_graph(advice)

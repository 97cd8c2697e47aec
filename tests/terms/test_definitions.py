import numpy as np
import pandas as pd
import pytest
from support import examples, naive
from support.building import model, values
from support.shared import shared_path, shared_tables

import erpm
from erpm.terms.registry import definitions

# A term without a second definition in naive.py is still held against its kernel's naive version.
DEFINED = {name: one for name, one in definitions().items() if name in naive.NAMES}
EXAMPLES = [
    pytest.param(*case, id=case[0])
    for case in examples.example_models()
    if any(case[0] in one.examples for one in DEFINED.values())
]


def expected(term, data, labels):
    return naive.statistics(term, data, labels, examples.matrices(), examples.IDS)


@pytest.mark.parametrize(("term", "formula", "data", "options"), EXAMPLES)
def test_every_example_equals_its_definition(term, formula, data, options):
    built = erpm.ERPM(formula, data, **options)
    assert built.statistics().to_numpy() == pytest.approx(expected(term, data, data["team"]))
    rng, seen = np.random.default_rng(1), set()
    for ngroups in (1, 2, 4, 7, 30):
        labels = rng.integers(ngroups, size=len(data))
        found = erpm.ERPM(formula, data.assign(team=labels), **options).statistics()
        assert found.to_numpy() == pytest.approx(expected(term, data, labels))
        if "inertia" not in term and "history" not in term:
            assert built.statistics(labels).to_numpy() == pytest.approx(found.to_numpy())
        seen.add(tuple(found))
    assert len(seen) > 1, "the example is constant on these data, so it tests nothing"


@pytest.mark.parametrize(
    "definition", [r for r in DEFINED.values() if r.is_sum], ids=lambda r: r.name
)
def test_every_sum_takes_a_size_filter(definition):
    first = definition.examples[0]
    term = (f"{first[:-1]}, " if "(" in first else f"{first}(") + "min_size=3, max_size=3)"
    data = examples.waves()
    assert values(term, data, wave="wave") == pytest.approx(expected(term, data, data["team"]))


@pytest.mark.parametrize("file", ["expected", "bounded"])
def test_reference_values(file):
    nodes, edges = shared_tables("term_values")
    clubs = pd.read_csv(shared_path("data/term_values/clubs.csv"), index_col=0)
    table = pd.read_csv(shared_path(f"data/term_values/{file}.csv"), index_col=0)
    for partition in table:
        formula = f"{partition} ~ {' + '.join(table.index)}"
        built = erpm.ERPM(formula, nodes, actor="id", networks={"acq": edges, "clubs": clubs})
        pd.testing.assert_series_equal(
            built.statistics(), table[partition], check_names=False, check_dtype=False
        )


def test_the_list_of_terms_describes_each():
    table = erpm.list_terms()
    assert list(table.index) == list(definitions())
    assert table.loc["diff", "usage"] == "diff(x, power=1, norm=None, k=2)"
    assert (table["description"].str.len() > 2).all()


@pytest.mark.parametrize(
    ("term", "names"),
    [
        ("sociability(sex)", ["sociability(sex)[T.m]"]),
        ("mix(sex)", ["mix(sex)[f, m]", "mix(sex)[m, m]"]),
        ("mix(sex, 'm')", ["mix(sex, 'm')[f, f]", "mix(sex, 'm')[f, m]"]),
        ("isolated(C(sex, Treatment('m')))", ["isolated(C(sex, Treatment('m')))[T.f]"]),
        ("isolated(C(age > 30))", ["isolated(C(age > 30))[T.True]"]),
        ("diff( age ,power = 2 ) : tie(acq)", ["diff(age, power=2):tie(acq)"]),
        ("same(sex) * tie(acq)", ["same(sex)", "tie(acq)", "same(sex):tie(acq)"]),
        ("same(sex, each=True)", ["same(sex, each=True)[f]", "same(sex, each=True)[m]"]),
        ("mix(sex, levels={'x': ('m', 'f')})", ["mix(sex, levels={'x': ('m', 'f')})[x]"]),
        ("mix(sex, levels={('m', 'f')})", ["mix(sex, levels={('m', 'f')})[f, m]"]),
        ("1", []),
        ("0 + ngroups - 1", ["ngroups"]),
    ],
)
def test_column_names(term, names):
    assert model(term).exog_names == names


def test_a_pair_term_times_itself_is_its_square():
    assert values("diff(age):diff(age)") == values("diff(age, power=2)")


def test_a_category_of_waves_gives_each_its_own_column():
    data = examples.waves()
    each = [values("same(sex)", rows)[0] for _, rows in data.groupby("wave")]
    assert values("same(sex):C(wave)", data, wave="wave") == each
    contrasts = model("same(sex) + same(sex):C(wave)", data, wave="wave").statistics()
    assert contrasts.to_dict() == {
        "same(sex)": sum(each),
        "same(sex):C(wave)[T.2]": each[1],
        "same(sex):C(wave)[T.3]": each[2],
    }


@pytest.mark.parametrize("shift", [1e9, -1e9, 1e15])
def test_a_large_offset_costs_no_precision(shift):
    terms = "diff(age) + range(age) + variance(age) + nearest(age) + similar(age, 2)"
    data = examples.actors()
    assert values(terms, data.assign(age=data["age"] + shift)) == pytest.approx(
        values(terms), 1e-13
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_similar_is_not_fooled_by_rounding(dtype):
    data = {"team": [1, 1, 2, 2, 3, 3], "x": np.array([0.3, 0.4, 0.7, 0.8, 0.1, 0.2001], dtype)}
    assert values("similar(x, 0.1)", data, actor=None) == [2]


def test_damped_sums_keep_their_digits():
    assert values("altcliques(1e9) + gwsize(1e12)") == pytest.approx([*values("cliques(3)"), 12])


def test_sizefn_need_be_defined_only_on_allowed_sizes():
    data = {"team": [1, 1, 2, 2, 2]}
    term = "sizefn(lambda s: {2: 5, 3: 7}[s])"
    assert values(term, data, actor=None, min_size=2, max_size=3) == [12]
    with pytest.raises(erpm.FormulaError, match=r"size 4 \(KeyError"):
        values(term, data, actor=None, min_size=2)


@pytest.mark.parametrize("plain", ["same(sex)", "diff(age)", "tie(hours)"])
def test_subsets_of_two_are_pairs(plain):
    assert values(f"{plain[:-1]}, k=2)") == values(plain)


def test_a_large_lam_counts_each_pair_from_both_ends():
    assert values("tie(hours, lam=1e13)") == pytest.approx(2 * np.array(values("tie(hours)")))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("same(sex, lam=0.5)", "at least 1"),
        ("same(sex, lam=np.inf)", "lam must"),
        ("same(sex, lam=2, k=3)", "cannot go with k"),
        ("same(sex, k=1)", "k must"),
        ("same(sex, k=2.5)", "k must"),
        ("same(sex, k=99)", "limited to 20"),
        ("same(sex, 'f', each=True)", "cannot go with level"),
        ("same(sex, each='f')", "True or False"),
        ("diff(age, lam=2)", "no argument 'lam'"),
        ("tie(-hours, lam=2)", "not negative"),
        ("tie(-hours):same(sex, lam=2)", "not negative"),
        ("tie(hours * 1e50, k=3)", "overflow"),
        ("tie(acq, lam=2):same(sex, lam=3)", "damped once"),
        ("tie(acq, k=3):same(sex)", "no weight for a pair"),
        ("mix(sex, 'f', levels={'x': ('f', 'm')})", "cannot go with levels"),
        ("mix(sex, levels={})", "must name pairs"),
        ("mix(sex, levels=['f', 'm'])", "must name pairs"),
        ("mix(sex, levels={'x': []})", "needs a pair"),
        ("mix(sex, levels={'x': ('f', 'm', 'f')})", "needs a pair"),
        ("mix(sex, levels={'x': [('f', 'm'), 'f']})", "list of pairs"),
        ("mix(sex, levels={'x': ('f', 'w')})", "not a level"),
        ("mix(sex, levels=[('f', 'm'), ('m', 'f')])", "same name"),
    ],
)
def test_options_of_pair_terms_are_checked(term, message):
    with pytest.raises(erpm.FormulaError, match=message):
        model(term)

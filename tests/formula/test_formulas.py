import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import examples
from support.building import model, values

import erpm

# The right side, what the carets mark, and what the message says.
BAD = [
    ("ngroup", "ngroup", "Did you mean ngroups?"),
    ("num_groups", "num_groups", "Did you mean ngroups?"),
    ("num_groups_4", "num_groups_4", "Did you mean nsize(4)?"),
    ("absdiff(age)", "absdiff", "Did you mean diff?"),
    ("ngroups + nodematch('sex')", "nodematch", "Did you mean same?"),
    ("tie(acq):absdiff(age)", "absdiff", "Did you mean diff?"),
    ("zzz", "zzz", "list_terms()"),
    ("age", "age", "is a column, not a term"),
    ("acq", "acq", "is a network, not a term"),
    ("np.log(age)", "np.log(age)", "not a term"),
    ("offset(ngroups)", "offset", "fixed="),
    ("diff(agee)", "agee", "Did you mean age?"),
    ("same('Sex')", "'Sex'", "Did you mean sex?"),
    ("same(type)", "type", "no column called 'type'"),
    ("same(sex, 'é') + diff(zzz)", "zzz", "The columns are 'id'"),
    ("diff(log(age))", "log", "Did you mean np.log?"),
    ("tie(aqc)", "aqc", "Did you mean acq?"),
    ("tie(age)", "age", "is a column"),
    ("diff(acq)", "acq", "is a network"),
    ("tie(acq * 2)", "acq * 2", "is an edge list"),
    ("diff(3)", "3", "one value for each actor"),
    ("diff(age.nothing)", "age.nothing", "could not be evaluated"),
    ("diff", "diff", "diff(x, power=1, norm=None"),
    ("diff(age, pwer=2)", "pwer=2", "Did you mean power?"),
    ("diff(age, power=0)", "0", "above 0"),
    ("diff(age, norm=pairs)", "pairs", "put it in quotes"),
    ("diff(age, norm='pair')", "'pair'", "'pairs', 'size'"),
    ("diff(age * 1e200, power=2)", "diff(age * 1e200, power=2)", "overflow"),
    ("gwsize(10**400)", None, "too large"),
    ("nsize(2.5)", "2.5", "whole number"),
    ("nsize(age)", "age", "not a column"),
    ("ngroups(min_size=3, max_size=2)", "2", "at least 3"),
    ("meansqsize(min_size=2)", "min_size=2", "not a sum"),
    ("same(language, level='germen')", "'germen'", "Did you mean 'german'?"),
    ("imbalance(language)", "language", "two levels"),
    ("tie(acq, directed=True)", "True", "'mean', 'any', 'mutual'"),
    ("sizefn(3)", "3", "function of the size"),
    ("inertia", "inertia", "needs wave="),
    ("ngroups:sqsizes", "ngroups:sqsizes", "undefined"),
    ("same(sex):range(age)", "same(sex):range(age)", "undefined"),
    ("same(sex):age", "age", "varies between actors"),
    ("tie(acq, norm='size'):same(sex, norm='pairs')", None, "normalised once"),
    ("ngroups +", "+", "term is missing"),
    ("ngroups sqsizes", "ngroups sqsizes", "missing +"),
    ("diff(my age)", "diff(my age)", 'Q("my name")'),
    ("diff(`my age`)", "`", 'Q("my name")'),
    ("same(“sex”)", "“", "straight quotes"),
    ("same('sex)", "'", "never closed"),
    ("diff(age", "(", "never closed"),
    ("diff(age))", ")", "closes nothing"),
    ("ngroups - sqsizes", "sqsizes", "cannot be removed"),
    ("ngroups / sqsizes", "/", "no meaning"),
    ("2 * ngroups", "2", "not a term"),
    (". + ngroups", ".", "only update()"),
]


def marked(error):
    *_, line, carets = str(error).splitlines()
    return line[carets.index("^") : len(carets)]


@pytest.mark.parametrize(("right", "place", "message"), BAD, ids=[case[0] for case in BAD])
def test_bad_formulas_get_a_caret_and_a_remedy(right, place, message):
    with pytest.raises(erpm.FormulaError) as caught:
        model(right)
    assert message in str(caught.value)
    assert marked(caught.value) == (place or right)


@pytest.mark.parametrize(
    "formula", ["", "  ", None, "team + sex ~ ngroups", "a ~ b ~ c", "teem ~ 1"]
)
def test_bad_wholes(formula):
    with pytest.raises(erpm.FormulaError):
        erpm.ERPM(formula, examples.actors())


@pytest.mark.parametrize("newline", ["\n", "\r\n", " \\\n"])
def test_several_lines(newline):
    lines = ["", "\tteam ~ ngroups", "      + diff(", "  age)", "   + same({})  # (it's", "  "]
    formula = newline.join(lines)
    built = erpm.ERPM(formula.format("sex"), examples.actors())
    assert built.exog_names == ["ngroups", "diff(age)", "same(sex)"]
    with pytest.raises(erpm.FormulaError) as caught:
        erpm.ERPM(formula.format("sexx"), examples.actors())
    assert marked(caught.value) == "sexx"


@pytest.mark.parametrize(
    ("column", "written"),
    [
        *(
            (name, name)
            for name in ["âge", "µ", "μ", "年齢", "a.b", "C", "Q", "diff", "np", "range"]
        ),
        *((name, f"Q({name!r})") for name in ["my age", "a.b", "Q", "class", "a+b", "x#1", "R&D"]),
        ("a\u0302ge", "âge"),
        ("\ufeffage ", "age"),
        (3, "Q(3)"),
    ],
)
def test_odd_column_names(column, written):
    data = examples.actors().rename(columns={"age": column})
    terms = "diff({0}) + range(np.log(Q({1!r}))) + same(C({0}))"
    assert values(terms.format(written, column), data) == values(terms.format("age", "age"))


def test_a_quoted_name_is_read_as_the_column_or_network():
    assert values("""same("sex") + tie('acq')""") == values("same(sex) + tie(acq)")


def test_an_odd_left_side():
    data = examples.actors().rename(columns={"team": "my team"})
    assert erpm.ERPM('Q("my team") ~ ngroups', data).statistics().tolist() == [5]


def test_names_are_looked_up_in_the_data_then_the_networks_then_the_scope():
    data = examples.actors()
    age, acq = np.zeros(12), np.zeros((12, 12))  # noqa: F841
    years, ties = data["age"], examples.matrices()["acq"]  # noqa: F841
    formula = "team ~ diff(age) + tie(acq) + diff(years) + tie(ties)"
    (built,) = [erpm.ERPM(formula, data, networks={"acq": ties}) for _ in range(1)]
    assert built.statistics().tolist() == values("diff(age) + tie(acq)") * 2


def test_a_series_from_the_scope_is_aligned_by_its_index():
    data = examples.actors()
    years, plain = data.set_index("id")["age"].iloc[::-1], data["age"]  # noqa: F841
    built = erpm.ERPM("team ~ diff(years)", data, actor="id")
    assert built.statistics().tolist() == values("diff(age)")
    with pytest.raises(erpm.DataError, match="another order"):
        erpm.ERPM("team ~ diff(plain)", data.iloc[::-1])
    with pytest.raises(erpm.DataError, match="12 values, but the data have 11"):
        erpm.ERPM("team ~ diff(plain.to_numpy())", data.iloc[1:])


def test_transformations():
    age = examples.actors()["age"]
    (total,), (pairs,) = values("sociability(age)"), values("cliques(2)")
    centred = total - 2 * pairs * age.mean()
    found = values("sociability(center(age)) + sociability(standardize(age))")
    assert found == pytest.approx([centred, centred / age.std(ddof=0)])
    assert values("tie(hours > 0)") == values("tie(np.sign(hours))") != values("tie(hours)")
    assert values("same([word[0] for word in language])") == values("same(language)")


def test_a_term_typed_twice_is_used_once_with_a_warning():
    with pytest.warns(erpm.DataWarning, match="twice"):
        assert model("ngroups + ngroups()").exog_names == ["ngroups"]
    assert len(model("same(sex) * tie(acq) + same(sex) * diff(age)").exog_names) == 5


@pytest.mark.parametrize(
    ("right", "limit"),
    [
        ("ngroups" + " " * 20_000, "20,000"),
        ("(" * 51 + "ngroups" + ")" * 51, "50 levels"),
        ("diff(" + "-" * 9000 + "age)", "200 levels"),
        ("diff(" + "age+" * 4000 + "age)", "200 levels"),
        ("+".join(f"nsize({k})" for k in range(1, 1002)), "1,000 columns"),
        ("*".join(f"similar(age,{k})" for k in range(30)), "1,000 columns"),
        (":".join(["same(sex)"] * 60), "50 factors"),
        ("mix(id):mix(age)", "1,000"),
    ],
    ids=range(8),
)
def test_limits_are_named(right, limit):
    with pytest.raises(erpm.FormulaError, match=f"limit of {limit}") as caught:
        model(right)
    assert len(str(caught.value)) < 800


def test_too_many_levels_are_refused_before_they_are_expanded():
    data = pd.DataFrame({"id": np.arange(20_000), "team": 1})
    with pytest.raises(erpm.FormulaError, match="limit of 1,000"):
        model("mix(id)", data)


def test_a_formula_at_the_limit_works():
    assert sum(values("+".join(f"nsize({k})" for k in range(1, 1001)))) == 5


# Only harmless words: a formula is evaluated as Python.
VALUES = [
    *("age", "sex", "team", "id", "acq", "clubs", "hours", "day", "nactors", "np", "zz", "é"),
    *(
        "0",
        "1",
        "2",
        "-1",
        "0.5",
        "1e999",
        "1j",
        "None",
        "True",
        "...",
        "'f'",
        "''",
        "'size'",
        "b''",
    ),
    *("[]", "[1, 2]", "{}", "[[1], 2]", "('f', 'm')", "np.nan", "np.log", "C", "Q", "lambda s: s"),
]
TERMS = list(erpm.list_terms().index)
KEYWORDS = ["", "", "", "norm=", "level=", "min_size=", "reference=", "directed=", "x=", "*"]
SYMBOLS = [*"~+-:*/()[]{},.=\"'\\#%^|!?@; \n\t\0\ud800", "**", ":=", "if", "for", "in", "yield"]
expressions = st.recursive(
    st.sampled_from(VALUES),
    lambda inner: st.one_of(
        st.builds("{}({})".format, st.sampled_from(["C", "Q", "center", "np.log", "I"]), inner),
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "/", "==", ">", ","]), inner),
    ),
    max_leaves=3,
)
arguments = st.lists(st.builds(str.__add__, st.sampled_from(KEYWORDS), expressions), max_size=3)
calls = st.builds("{}({})".format, st.sampled_from(TERMS), arguments.map(", ".join))
factors = st.lists(st.one_of(calls, calls, expressions), min_size=1, max_size=2)
grammatical = st.builds(
    lambda left, operator, parts: f"{left} ~ {operator.join(parts)}",
    st.one_of(st.just("team"), st.just("team"), expressions),
    st.sampled_from("+:"),
    factors,
)
soup = st.lists(st.sampled_from(VALUES + TERMS + SYMBOLS * 2), max_size=8).map(" ".join)
DATA, NETWORKS = examples.waves(), examples.networks()


@settings(max_examples=400, deadline=None, derandomize=True)
@given(st.one_of(grammatical, grammatical, soup, soup.map("team ~ diff({})".format)))
def test_any_text_ends_in_a_model_or_an_erpm_error(formula):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", erpm.DataWarning)
        try:
            built = erpm.ERPM(formula, DATA, networks=NETWORKS, actor="id", wave="wave")
        except erpm.ERPMError as error:
            assert str(error)  # noqa: PT017
        else:
            assert len(set(built.exog_names)) == len(built.exog_names)


@pytest.mark.parametrize("dtype", [bool, "boolean", object, int])
def test_truth_values_add_up_as_numbers(dtype):
    flags = pd.DataFrame({"a": [True, True, False], "b": [True, False, False]}).astype(dtype)
    everyone = np.ones((3, 3), dtype=bool)
    terms = "sociability(a + b) + sociability(-a) + diff((a > 0) - (b > 0)) + tie(z + z)"
    built = erpm.ERPM(f"g ~ {terms}", flags.assign(g=[1, 1, 2]), networks={"z": everyone})
    assert built.statistics().tolist() == [3, -2, 1, 2]


def test_operators_that_would_mislead_are_refused():
    data = pd.DataFrame({"g": [1, 1, 2, 2], "age": [1, 2, 3, 4]}, pd.Index([1, 2, 3, 4], name="id"))
    with pytest.raises(erpm.FormulaError, match="not a power"):
        erpm.ERPM("g ~ diff(I(age^2))", data)
    square = pd.DataFrame({"from": [1, 2, 3], "to": [2, 3, 4], "weight": [1, 2, 3]})
    for term in ("tie(z * 2)", "tie(z + 1)", "tie(-z)"):
        with pytest.raises(erpm.FormulaError, match="is an edge list"):
            erpm.ERPM(f"g ~ {term}", data, networks={"z": square})

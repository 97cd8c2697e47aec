import re

import numpy as np
import pytest
from support.fits import altered, nine_actors, panel, small_fit, small_model

import erpm
from erpm import DataWarning, ERPMError
from erpm.report.entry import Comparable, Entry

FORMATS = ["as_text", "as_latex", "as_html", "as_markdown"]


@pytest.fixture
def small():
    return small_fit("ngroups + diff(age)")


@pytest.fixture
def large():
    return small_fit("tie(acq) + ngroups + diff(age) + sociability(major)")


def every_format(thing, folder):
    docx = pytest.importorskip("docx")
    thing.to_docx(folder / "table.docx")
    word = re.sub("<[^>]+>", "", docx.Document(folder / "table.docx").element.xml)
    return [" ".join(text.split()) for text in (word, *(getattr(thing, f)() for f in FORMATS))]


def test_summary_prints_the_fit(large):
    summary = large.summary(alpha=0.1)
    line = next(line for line in str(summary).splitlines() if line.startswith("tie(acq)"))
    printed = [float(word.strip("*")) for word in line.split()[1:]]
    row = large.summary_frame(0.1).loc["tie(acq)"]
    assert printed == pytest.approx(row.iloc[:6].tolist(), abs=0.005)
    assert float(summary.facts["Log-likelihood"]) == pytest.approx(large.llf, abs=0.005)
    assert [summary.facts[key] for key in ("Actors", "Groups", "Method")] == ["9", "4", "exact"]
    assert "[0.05" in str(summary)


@pytest.mark.parametrize(
    ("options", "facts"),
    [
        ({}, {"Sizes allowed": "any"}),
        ({"min_size": 2}, {"Sizes allowed": "2 or more"}),
        ({"max_size": 4, "max_groups": 5}, {"Sizes allowed": "1 to 4"}),
        ({"min_groups": 4, "max_groups": 4}, {"Groups allowed": "4"}),
        ({"fix_sizes": True}, {"Sizes allowed": "as observed"}),
    ],
)
def test_summary_states_the_limits(options, facts):
    assert facts.items() <= small_fit("diff(age)", **options).summary().facts.items()


def test_waves_and_blocks_are_counted():
    model = erpm.ERPM("team ~ ngroups", panel(), actor="id", wave="day", by="room", condition_on=1)
    results = model.fit(seed=1)
    counts = {"Actors": "18", "Observations": "36", "Waves": "2", "Blocks": "3"}
    assert counts.items() <= results.summary().facts.items()
    assert counts.items() <= erpm.compare([results]).to_frame()["Model 1"].to_dict().items()
    assert "history" in str(results.summary())


def test_dropped_rows_are_mentioned():
    data = nine_actors()
    data.loc["a", "age"] = np.nan
    with pytest.warns(DataWarning):
        results = small_model("ngroups + diff(age)", data, missing="drop").fit(seed=1)
    for thing in (results.summary(), erpm.compare([results])):
        assert "1 row with missing values was dropped" in str(thing)


@pytest.mark.parametrize("scale", [1e-9, 1e6])
def test_coefficients_of_any_scale_are_readable(scale):
    results = small_model("ngroups + diff(age)", nine_actors().eval(f"age = age * {scale}")).fit()
    printed = erpm.compare([results]).to_frame().loc["diff(age)", "Model 1"]
    assert float(printed) == pytest.approx(results.params["diff(age)"], rel=0.01)
    assert printed in str(results.summary())


def test_terms_line_up(small, large):
    frame = erpm.compare({"S": small, "L": large}).to_frame()
    assert list(frame.columns) == ["S", "L"]
    assert erpm.compare(small, large).to_frame().to_numpy().tolist() == frame.to_numpy().tolist()
    assert list(frame.index[:6:2]) == ["ngroups", "diff(age)", "tie(acq)"]
    assert frame.loc["tie(acq)", "S"] == ""
    assert frame["L"].iloc[2:4].tolist() == [
        f"{large.params['diff(age)']:.3f}",
        f"({large.bse['diff(age)']:.3f})",
    ]
    footer = frame.loc[["Actors", "Groups", "Log-likelihood", "AIC", "BIC"], "L"].astype(float)
    assert footer.tolist() == pytest.approx([9, 4, large.llf, large.aic, large.bic], abs=0.005)


def test_intervals_stars_and_numbers(small):
    p = small.pvalues["ngroups"]
    options = {"uncertainty": "ci", "alpha": 0.2, "digits": 2, "stars": (p / 2, (p + 1) / 2)}
    table = erpm.compare([small], **options)
    low, high = small.conf_int(0.2).loc["ngroups"]
    assert table.to_frame().iloc[:2, 0].tolist() == [
        f"{small.params['ngroups']:.2f}*",
        f"[{low:.2f}, {high:.2f}]",
    ]
    assert "80% CI" in str(table)
    assert table.to_frame(numeric=True).loc[("Model 1", "ngroups"), "lower"] == low
    assert "*" not in str(erpm.compare([small], stars=False))
    assert "* p < 0.05, ** p < 0.01, *** p < 0.001" in str(erpm.compare([small]))
    wide = str(erpm.compare([small], wide=True, **options))
    assert re.search(rf"ngroups +\S+ +\[{low:.2f}", wide)


def test_rename_order_and_omit(small, large):
    table = erpm.compare(
        [small, large],
        rename={"diff( age )": "Age", "sociability(major)": "Major"},
        order=["Major [T.law]", "Age"],
        omit="ngroups",
        uncertainty=None,
    )
    expected = ["Major [T.law]", "Age", "tie(acq)", "Major [T.bio]", "Actors"]
    assert list(table.to_frame().index[:5]) == expected
    assert "Not shown: ngroups." in str(table)


def test_one_label_joins_terms_of_different_models(small):
    names = {"diff(age)": "Age", "range(age)": "Age"}
    frame = erpm.compare([small, small_fit("ngroups + range(age)")], rename=names).to_frame()
    assert (frame.loc["Age"] != "").all()
    with pytest.raises(ERPMError, match="different names"):
        erpm.compare([small], rename={"diff(age)": "x", "ngroups": "x"})


@pytest.mark.parametrize("value", [0.25, -np.inf])
def test_fixed_parameters_are_marked_and_not_tested(value, tmp_path):
    results = small_model("ngroups + nsize(5)").fit(fixed={"nsize(5)": value}, seed=1)
    options = [{}, {"uncertainty": None}, {"uncertainty": "ci", "wide": True}]
    for thing in (results.summary(), *(erpm.compare([results], **o) for o in options)):
        for text in every_format(thing, tmp_path):
            assert "fixed" in text
            assert "nan" not in text.lower()
    line = next(line for line in str(results.summary()).splitlines() if line.startswith("nsize"))
    assert line.split() == ["nsize(5)", f"{value:.3f}", "(fixed)"]


def test_an_unconverged_fit_is_marked_in_every_format(small, large, tmp_path):
    failed = altered(large, converged=False, notes=("Chains disagree.",))
    table = erpm.compare({"good": small, "bad": failed})
    with pytest.warns(erpm.ConvergenceWarning, match="simulated from it is unreliable"):
        gof = failed.gof(nsim=30)
    for thing in (failed.summary(), table, gof.summary()):
        for text in every_format(thing, tmp_path):
            assert "did not converge" in text
            assert "Chains disagree." in text
    assert table.to_frame().loc["Converged"].tolist() == ["yes", "NO"]
    assert "bad†" in str(table)
    assert "converge" not in str(erpm.compare([small, large])).lower()


def test_names_are_escaped_wherever_users_put_them():
    data = nine_actors().rename(columns={"age": "R&D"}).replace({"law": "<b>", "bio": "x_%|"})
    results = small_model('diff(Q("R&D")) + sociability(major)', data).fit(seed=1)
    table = erpm.compare(
        {"<b>": results}, title="R&D", notes="<b>", rename={"diff(Q('R&D'))": "<b>"}
    )
    for thing in (results.summary(), table):
        assert not re.search(r"<b>|R&D|x_%\|", thing.as_latex() + thing.as_markdown())
        assert not re.search(r"<b>|R&D", thing.as_html())


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"max_size": 4}, "different limits"),
        ({"data": nine_actors().assign(team=list("xxyyyzzww"))}, "different data"),
    ],
)
def test_other_data_or_limits_are_refused(small, change, reason):
    other = small.model.update(". ~ .", **change).fit(seed=1)
    with pytest.raises(ERPMError, match=reason):
        erpm.compare([small, other])
    assert "not comparable" in str(erpm.compare([small, other], same_data=False))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"rename": {"dif(age)": "x"}}, r"Did you mean 'diff\(age\)'"),
        ({"order": ["nothing"]}, "order names 'nothing'"),
        ({"omit": ["ngroups", "diff(age)"]}, "no parameter"),
        ({"rename": ["a"]}, "dict"),
        ({"uncertainty": "t"}, "uncertainty"),
        ({"stars": [5]}, "stars"),
        ({"alpha": 95}, "alpha"),
        ({"digits": -1}, "digits"),
    ],
)
def test_bad_options(small, options, complaint):
    with pytest.raises(ERPMError, match=complaint):
        erpm.compare([small], **options)


def test_only_fits_can_be_compared(small):
    with pytest.raises(ERPMError, match=r"Call its fit\(\)"):
        erpm.compare([small, small.model])
    with pytest.raises(ERPMError, match="no models"):
        erpm.compare({})


def test_statsmodels_summary_col(small, large):
    from statsmodels.iolib.summary2 import summary_col

    info = {"AIC": lambda results: f"{results.aic:.1f}"}
    text = str(summary_col([small, large], stars=True, model_names=["S", "L"], info_dict=info))
    for figure in (f"{large.params['tie(acq)']:.4f}", f"({small.bse['ngroups']:.4f})"):
        assert figure in text
    assert f"{large.aic:.1f}" in text


def test_odds_ratios(small, large, tmp_path):
    row = large.summary_frame().loc["tie(acq)"]
    ratio, lower, upper = np.exp(row[["coef", "lower", "upper"]].astype(float))
    line = next(x for x in str(large.summary(exponentiate=True)).splitlines() if x[:4] == "tie(")
    printed = [float(word.strip("*")) for word in line.split()[1:]]
    expected = [ratio, ratio * row["std_err"], row["z"], row["pvalue"], lower, upper]
    assert printed == pytest.approx(expected, abs=0.005)
    table = erpm.compare(small, large, exponentiate=True, uncertainty="ci")
    figures = table.to_frame(numeric=True).loc["Model 2", "tie(acq)"]
    assert figures[["coef", "lower", "pvalue"]].tolist() == [ratio, lower, row["pvalue"]]
    for text in every_format(table, tmp_path):
        assert f"{upper:.3f}" in text
        assert "exponentiated" in text


def test_a_forbidden_group_has_the_factor_zero():
    fit = small_model("ngroups + nsize(7)").fit(fixed={"nsize(7)": -np.inf})
    assert erpm.compare(fit, exponentiate=True).to_frame().loc["nsize(7)"].item() == "0.000"


@pytest.mark.parametrize(("option", "figure", "digits"), [("z", "z", 2), ("p", "pvalue", 3)])
@pytest.mark.parametrize("wide", [False, True])
def test_z_or_p_in_brackets(large, option, figure, digits, wide):
    table = erpm.compare(large, uncertainty=option, wide=wide)
    assert table.to_frame().iloc[1, 0] == f"({large.summary_frame()[figure].iloc[0]:.{digits}f})"
    assert {"z": "z statistics in", "p": "p-values in"}[option] in table.as_text()


def test_own_rows(small, large, tmp_path):
    rows = {"Controls & more": ["no", "yes"], "Share": {"B": 0.25}, "Checked": [True, None]}
    table = erpm.compare({"A": small, "B": large}, add_rows=rows, wide=True)
    assert table.to_frame().loc[list(rows)].to_numpy().tolist() == [
        ["no", "yes"],
        ["", "0.250"],
        ["yes", ""],
    ]
    assert all("Controls" in text for text in every_format(table, tmp_path))
    for wrong, message in [
        ({"Controls": ["no"]}, "2, and not 1"),
        ({"Controls": "no"}, "2, and not 1"),
        ({"Controls": {"C": 1}}, "'C', which is not among"),
        (["Controls", "no", "yes"], "must be a dict"),
    ]:
        with pytest.raises(ERPMError, match=message):
            erpm.compare({"A": small, "B": large}, add_rows=wrong)


def test_names_stay_text_in_a_csv_file(small):
    options = {"rename": {"ngroups": "=1+1"}, "add_rows": {"@x": ["=A1"]}}
    frame = erpm.compare({"+ Age": small}, **options).to_frame()
    assert frame.loc["@x", "+ Age"] == "=A1"
    lines = frame.iloc[:-1].to_csv().splitlines()
    assert lines[0] == ",'+ Age"
    assert lines[1].startswith("'=1+1,")
    assert {"'@x,'=A1", f"Log-likelihood,{small.llf:.2f}"} <= set(lines)


class Scored(Comparable):
    def __init__(self, score, data="one network"):
        self.entry = Entry(data, counts={"Actors": 5}, figures={"Score": score}, score=score)

    def _entry(self, alpha):
        return self.entry


def test_other_kinds_of_result_are_ranked_by_their_scores(small):
    table = erpm.compare(Scored(-3.0), Scored(-1.0), Scored(-2.0))
    assert table.to_frame().loc["Rank"].tolist() == ["3", "1", "2"]
    assert "parentheses" not in table.as_text()
    for other in (Scored(-1.0, "another network"), small):
        with pytest.raises(ERPMError, match="same_data=False"):
            erpm.compare(Scored(-3.0), other)
        assert "Rank" not in erpm.compare(Scored(-3.0), other, same_data=False).as_text()

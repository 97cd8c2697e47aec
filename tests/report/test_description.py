import numpy as np
import pandas as pd
import pytest
from support import examples
from support.building import model
from support.fits import small_model

import erpm


def row(description, name):
    return next(line.split() for line in str(description).splitlines() if line.startswith(name))


def test_groups_attributes_and_networks():
    data, hours = examples.actors(), np.triu(examples.matrices()["hours"])
    description = model(
        "diff(age) + same(language) + tie(hours) + tie(acq) + shared(clubs)"
    ).describe()
    sizes = data["team"].value_counts()
    assert description.facts["Groups"] == str(len(sizes))
    assert description.facts["Group sizes"] == f"{sizes.min()} to {sizes.max()}"
    assert f"{data['age'].min()} to {data['age'].max()}" in " ".join(row(description, "age"))
    assert f"'german' ({(data['language'] == 'german').sum()})" in str(description)
    inside = np.equal.outer(*[data["team"].to_numpy()] * 2)[hours != 0]
    assert row(description, "hours")[1] == str(len(inside))
    assert f"{inside.mean():.1%}" in row(description, "hours")
    assert row(description, "clubs")[2] == str(np.count_nonzero(examples.matrices()["clubs"]))
    assert "an edge list, from its columns 'from', 'to'." in description.notes[1]


def test_waves_are_listed_in_order_here_and_in_the_summary():
    data = examples.waves()
    data["wave"] = data["wave"].map({1: "Nov 2023", 2: "Dec 2023", 3: "Jan 2024"})
    built = model("ngroups + inertia", data.iloc[::-1], wave="wave", condition_on=1)
    text = str(built.describe())
    assert text.index("Nov") < text.index("Dec") < text.index("Jan")
    first, second = (set(data.loc[data["wave"] == name, "id"]) for name in ("Nov 2023", "Dec 2023"))
    assert row(text, "Nov")[-2:] == ["0", "no"]
    assert row(text, "Dec")[-2:] == [str(len(first & second)), "yes"]
    notes = built.fit().summary().notes
    assert "The waves were taken in the order Nov 2023, Dec 2023, Jan 2024." in notes


def test_long_lists_are_cut_and_text_stays_text():
    data = pd.DataFrame({"room": np.arange(80) // 2, "team": 1, "x": ["<b>", "R&D"] * 40})
    built = erpm.ERPM("team ~ same(x)", data, by="room")
    assert len(str(built.describe()).splitlines()) < 35
    assert built._repr_html_() == built.describe().as_html()
    assert "<b>" not in built._repr_html_()


def test_unknown_groups_are_not_reported_as_data():
    data = {"team": [1, 1, 2, 2, None], "id": range(1, 6)}
    built = model("tie(z)", data, {"z": [(1, 2), (1, 5), (3, 5)]}, missing="model", min_size=2)
    facts = built.describe().facts
    assert (facts["Group unknown"], facts["Groups"], facts["Group sizes"]) == ("1", "2", "2")
    assert "100.0%" in row(built.describe(), "z")


def test_warnings_are_repeated_and_any_model_can_be_described(tmp_path):
    with pytest.warns(erpm.DataWarning):
        built = model("diff(age)", examples.actors().assign(age=[-99, *range(20, 31)]))
    assert "-99" in built.describe().notes[0]
    assert "Groups" not in erpm.ERPM("~ ngroups", examples.actors()).describe().facts
    # Not a shared fit: a model also describes the networks that a later gof has read.
    results = small_model("ngroups + diff(age)").fit(method="exact", seed=1)
    results.save(tmp_path / "fit.erpm")
    assert str(erpm.load(tmp_path / "fit.erpm").model.describe()) == str(results.model.describe())


def test_summary_col_marks_a_fixed_parameter():
    from statsmodels.iolib.summary2 import summary_col, summary_params

    results = model("ngroups + diff(age)").fit(fixed={"ngroups": 0.5})
    text = str(summary_col([results], stars=True))
    assert "(fixed)" in text
    assert f"({results.bse['diff(age)']:.4f})" in text
    assert np.isnan(results.bse.to_numpy()[0])
    assert np.isnan(summary_params(results)["Std.Err."].to_numpy()[0])

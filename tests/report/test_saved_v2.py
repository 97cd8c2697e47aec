"""Files of version 2, as users have them, must open in every later release."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import every_result

import erpm

FOLDER = Path(__file__).parents[1] / "fixtures" / "saved_v2"
EXPECTED = json.loads(FOLDER.with_suffix(".json").read_text())
NAMED = {
    "tapered": r"scales\s+6[.0]*\s+for\s+ngroups",
    "pseudo": "pseudo-likelihood",
    "robust": "(?i)cluster",
    "unknown": "Jeffreys",
    "random": "SD",
    "pooled": "(?i)imput",
    "posterior": "(?i)posterior",
}


@pytest.mark.parametrize("name", NAMED)
def test_version_2_still_loads(name):
    results = erpm.load(FOLDER / f"{name}.erpm")
    found = every_result.figures(results)
    assert found.keys() == EXPECTED[name].keys()
    for figure, values in EXPECTED[name].items():
        assert found[figure] == pytest.approx(values, rel=1e-9)
    assert re.search(NAMED[name], str(results.summary()))


def test_a_loaded_fit_still_keeps_its_counts():
    data = every_result.rooms()

    def make_up(labels):
        groups = data.groupby(["room", np.asarray(labels)]).sex
        return sorted((room, sorted(members)) for (room, _), members in groups)

    drawn = erpm.load(FOLDER / "pseudo.erpm").simulate(1, seed=1).labels[0]
    assert make_up(drawn) == make_up(data.table)

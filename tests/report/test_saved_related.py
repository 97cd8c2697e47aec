"""Saved block models and factor fits, as users have them, must open in every later release."""

import json
from pathlib import Path

import pytest
from support import related_results

import erpm

FOLDER = Path(__file__).parents[1] / "fixtures" / "saved_related"
EXPECTED = json.loads(FOLDER.with_suffix(".json").read_text())
NAMED = {
    "esbm": "ESC.poisson",
    "esbm_with_erpm": "same(club)",
    "crmsbm": "Random-measure",
    "dcsbm": "Degree-corrected",
    "poisson_irm": "relational",
    "cusp": "Gibbs",
    "cusp_variational": "ariational",
}


@pytest.mark.parametrize("name", NAMED)
def test_a_related_model_still_loads(name):
    results = erpm.load(FOLDER / f"{name}.erpm")
    found = related_results.figures(results)
    assert found.keys() == EXPECTED[name].keys()
    for figure, values in EXPECTED[name].items():
        assert found[figure] == pytest.approx(values, rel=1e-5)  # some draws have 32 bits
    assert NAMED[name] in str(results.summary())

"""The committed index of terms is the one that the code would write today."""

import runpy
from pathlib import Path


def test_the_term_index_is_current():
    script = runpy.run_path(str(Path(__file__).parents[1] / "scripts" / "make_term_index.py"))
    committed = script["PAGE"].read_text(encoding="utf-8")
    assert committed == script["page"](), "Run scripts/make_term_index.py."

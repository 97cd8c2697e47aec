"""The public surface is promised for good, so any change to it must be deliberate."""

import doctest
import inspect
import subprocess
import sys

from support.public_api import RECORD, needs_docstring, public_api, public_objects


def test_names_and_signatures_are_as_recorded():
    assert public_api() == RECORD.read_text().splitlines()


def test_public_objects_are_documented():
    objects = [(name, item) for name, item in public_objects() if needs_docstring(item)]
    assert [name for name, item in objects if not inspect.getdoc(item)] == []


def test_examples_in_docstrings_run():
    modules = {inspect.getmodule(item) for _, item in public_objects() if callable(item)}
    outcomes = [doctest.testmod(m) for m in modules if m and m.__name__.startswith("erpm.")]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


def test_importing_erpm_loads_nothing_slow():
    script = "import sys; from erpm import ERPM; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    slow = {"matplotlib", "statsmodels", "patsy", "joblib", "tqdm", "scipy.stats", "scipy.optimize"}
    assert "erpm.model" in loaded.split()
    assert not (slow | {"erpm.blockmodels", "erpm.factor"}) & set(loaded.split())

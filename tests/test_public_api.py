"""The public surface is promised for good, so any change to it must be deliberate."""

import ast
import doctest
import inspect
import subprocess
import sys
from pathlib import Path

from support.public_api import RECORD, needs_docstring, public_api, public_objects

import erpm

# Each layer may import only those before it. The related models come after all of these.
LAYERS = ["version", "errors", "runtime", "data", "formula", "terms", "engine", "estimation"]
LAYERS += ["fitted", "report", "drawing", "descriptives", "simulation", "assessment"]
LAYERS += ["results", "model", "plots"]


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


def test_imports_flow_one_way():
    root, wrong = Path(erpm.__file__).parent, []
    for path in root.rglob("*.py"):
        layer = path.relative_to(root).parts[0].removesuffix(".py")
        if layer not in LAYERS:
            continue
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("erpm."):
                used = node.module.split(".")[1]
                if used not in LAYERS[: LAYERS.index(layer) + 1]:
                    wrong.append(f"{path.relative_to(root)} imports {node.module}")
    assert wrong == []

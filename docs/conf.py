"""Sphinx settings. The pages are executed; the notebooks are shown with their stored outputs."""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

import matplotlib.font_manager  # noqa: F401  (builds its cache here, and not noisily in a page)
from sphinx.application import Sphinx

import erpm

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "_ext"))

project = "erpm"
author = copyright = "The erpm developers"
release = erpm.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "kernel_index"]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "py:obj"
smartquotes = False  # docstrings quote the values of options

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "cache"
nb_execution_cache_path = str(HERE / "_build" / "executed")
nb_execution_excludepatterns = ["*.ipynb"]  # `make notebooks` executes those
nb_execution_in_temp = True  # pages write files
nb_execution_timeout = 300
nb_execution_show_tb = True
nb_merge_streams = True
nb_output_stderr = "warn"  # an example that starts to warn fails the build
# The kernels inherit these. A progress bar would count as a warning on a slow machine, and any
# backend but the kernel's own would leave the figures out.
os.environ["TQDM_DISABLE"] = "1"
os.environ.pop("MPLBACKEND", None)

autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"erpm {release}"
html_static_path = ["_static"]
html_css_files = ["erpm.css"]

# Users get these from a method and never construct them, so their arguments are not shown.
RETURNED = {
    *("Bootstrap", "Comparison", "CredibleBall", "CUSPResults", "Dataset", "Diagnostics"),
    *("ERPMResults", "ESBMResults", "GoodnessOfFit", "Interval", "LikelihoodRatioTest"),
    *("MarginalEffects", "NetworkGoodnessOfFit", "PermutationTest", "PooledResults", "Posterior"),
    *("SimulatedNetwork", "Simulation", "SparseBlockResults", "Summary", "Table"),
}


def copy_notebooks(app: Sphinx, config: Any) -> None:
    """Sphinx reads only what lies under docs/."""
    target = HERE / "generated" / "notebooks"
    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(HERE.parent / "notebooks", target, ignore=shutil.ignore_patterns(".*"))


def hide_constructor(app: Sphinx, what: str, name: str, *rest: Any) -> tuple[str, None] | None:
    return ("", None) if what == "class" and name.rpartition(".")[2] in RETURNED else None


def setup(app: Sphinx) -> None:
    app.connect("config-inited", copy_notebooks)
    app.connect("autodoc-process-signature", hide_constructor, priority=100)

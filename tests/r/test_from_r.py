"""The page on R runs, and R's forms of data keep their meaning."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import erpm

HERE = Path(__file__).parent
R_INTEGER_NA = np.iinfo(np.int32).min


def has_r():
    wanted = 'quit(status = length(find.package(c("reticulate", "igraph"), quiet = TRUE)) != 2)'
    return shutil.which("Rscript") and not subprocess.run(["Rscript", "-e", wanted]).returncode


def test_the_page_runs_and_agrees_with_r(tmp_path):
    if not has_r():
        pytest.skip("needs R with reticulate and igraph")
    page = (HERE.parents[1] / "docs" / "using-r.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"```r\n(.*?)```", page, re.DOTALL))
    # The interpreter under test need not be in a virtual environment.
    code = re.sub(r"reticulate::use_virtualenv.*", "", code)
    script = tmp_path / "page.R"
    script.write_text(code + (HERE / "conversions.R").read_text(encoding="utf-8"), encoding="utf-8")
    done = subprocess.run(
        ["Rscript", script],
        cwd=tmp_path,
        env=os.environ | {"RETICULATE_PYTHON": sys.executable},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Exponential Random Partition Model" in done.stdout
    assert "All conversions agree." in done.stdout


def test_an_integer_na_that_reticulate_passed_on_is_missing():
    ages = np.array([20, 23, R_INTEGER_NA, 30, 35], dtype=np.int32)
    people = pd.DataFrame({"team": list("aaabb"), "age": ages})
    with pytest.raises(erpm.DataError, match="missing"):
        erpm.ERPM("team ~ diff(age)", people)
    with pytest.warns(erpm.DataWarning):
        model = erpm.ERPM("team ~ diff(age / 2)", people, missing="drop")
    assert model.statistics().tolist() == [4]
    assert people["age"].dtype == np.int32


def test_an_integer_na_in_a_bare_vector_or_matrix_is_pointed_out():
    teams = list("aaabb")
    with pytest.warns(erpm.DataWarning, match="-2147483648"):
        erpm.descriptives.intraclass_correlation(teams, [20, 23, R_INTEGER_NA, 30, 35])
    ties = 1 - np.eye(5, dtype=np.int32)
    ties[0, 1] = ties[1, 0] = R_INTEGER_NA
    with pytest.warns(erpm.DataWarning, match="-2147483648"):
        erpm.ERPM("team ~ tie(z)", {"team": teams}, networks={"z": ties})

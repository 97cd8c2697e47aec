"""Opens the saved results of a factor model, for `erpm.load`."""

import os
from typing import Any

from erpm.factor.model import cusp_from
from erpm.factor.results import CUSPResults
from erpm.factor.saved import CUSP_FILE
from erpm.report.saved import read_file


def load(path: str | os.PathLike[str], kind: str, terms: Any) -> CUSPResults:
    saved = read_file(path, CUSP_FILE)
    model = cusp_from(saved.setup)
    return CUSPResults(model, saved.setup, saved.posterior, saved.rotation, saved.seed)

"""Opens the saved results of block models, for `erpm.load`."""

import os
from typing import Any

from erpm.blockmodels.esbm.model import ESBM
from erpm.blockmodels.esbm.results import ESBMResults
from erpm.blockmodels.esbm.saved import ESBM_FILE, restored_setup
from erpm.blockmodels.model import model_from
from erpm.blockmodels.sparse import CRMSBM, DCSBM, PoissonIRM, SparseBlockResults
from erpm.blockmodels.sparse.saved import SPARSE_FILE
from erpm.report.saved import read_file

_SPARSE_MODELS = {model.__name__: model for model in (CRMSBM, DCSBM, PoissonIRM)}


def load(path: str | os.PathLike[str], kind: str, terms: Any) -> ESBMResults | SparseBlockResults:
    if kind == "esbm":
        saved = read_file(path, ESBM_FILE)
        setup = restored_setup(saved, terms)
        return ESBMResults(model_from(ESBM, setup), setup, saved.chains, saved.seed, saved.remarks)
    saved = read_file(path, SPARSE_FILE)
    model = model_from(_SPARSE_MODELS[saved.setup.name], saved.setup)
    return SparseBlockResults(model, saved.setup, saved.chains, saved.seed)

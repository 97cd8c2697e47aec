"""Opens saved results."""

import os
from importlib import import_module
from typing import Any

from erpm.assessment.pooling import pool_fits
from erpm.fitted import FittedModel, Model
from erpm.model import wrap_model
from erpm.posterior.results import Posterior
from erpm.posterior.saved import POSTERIOR, POSTERIOR_FILE
from erpm.report.saved import Saved, read_file, read_kind, read_saved, with_own_terms
from erpm.results import ERPMResults
from erpm.terms.specification import Specification

__all__ = ["load"]

# The module that opens each other kind of file. It is imported only when such a file is met.
_LOADERS = {
    "esbm": "erpm.blockmodels.loading",
    "sparse blocks": "erpm.blockmodels.loading",
    "cusp": "erpm.factor.loading",
}


def load(path: str | os.PathLike[str], *, terms: Any = None) -> Any:
    """Read results that ``save`` wrote. This runs no code from the file.

    Parameters
    ----------
    path : str or path
        The file.
    terms : list or dict, optional
        Your own terms, if the model has any. Tables work without them; simulation does not.

    Returns
    -------
    results
        What was saved: `ERPMResults`, pooled results, a posterior, or the results of a block or
        factor model.

    Raises
    ------
    ERPMError
        If the file is damaged, is not ours, or comes from a newer version.
    """
    kind = read_kind(path, [*_LOADERS, POSTERIOR])
    if kind == POSTERIOR:
        run = read_file(path, POSTERIOR_FILE)
        mode = _fitted(with_own_terms(run.setup, terms))
        return Posterior(wrap_model(mode.model), mode, run.chains, run.remarks)
    if kind:
        return import_module(_LOADERS[kind]).load(path, kind, terms)
    fits = [_fitted(saved) for saved in read_saved(path, terms)]
    return pool_fits(fits) if len(fits) > 1 else ERPMResults(wrap_model(fits[0].model), fits[0])


def _fitted(saved: Saved) -> FittedModel:
    model = Model(Specification.from_design(saved.design, saved.options, saved.own_statistics))
    return FittedModel(model, saved.fit, saved.loglike)

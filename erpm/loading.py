"""Opens saved results."""

import os
from typing import Any

from erpm.fitted import FittedModel, Model
from erpm.model import wrap_model
from erpm.report.saved import read_saved
from erpm.results import ERPMResults
from erpm.terms.specification import Specification

__all__ = ["load"]


def load(path: str | os.PathLike[str], *, terms: Any = None) -> ERPMResults:
    """Read results that `ERPMResults.save` wrote. This runs no code from the file.

    Parameters
    ----------
    path : str or path
        The file.
    terms : list or dict, optional
        Your own terms, if the model has any. Tables work without them; simulation does not.

    Returns
    -------
    ERPMResults
        The fit.

    Raises
    ------
    ERPMError
        If the file is damaged, is not ours, or comes from a newer version.
    """
    saved = read_saved(path, terms)
    model = Model(Specification.from_design(saved.design, saved.options, saved.own_statistics))
    return ERPMResults(wrap_model(model), FittedModel(model, saved.fit, saved.loglike))

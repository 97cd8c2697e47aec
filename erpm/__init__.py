"""Statistical models of how individuals split into groups."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from erpm.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    DegeneracyWarning,
    ERPMError,
    FormulaError,
    IdentificationError,
    InfiniteEstimateError,
)
from erpm.version import __version__

if TYPE_CHECKING:
    from erpm import blockmodels, counting, datasets, descriptives, distributions, factor, plots
    from erpm.assessment.likelihood_ratio import anova
    from erpm.assessment.pooling import pool
    from erpm.data.tidy import edges, labels
    from erpm.loading import load
    from erpm.model import ERPM
    from erpm.report.compare import compare
    from erpm.results import ERPMResults
    from erpm.runtime.montecarlo import Estimate
    from erpm.terms.custom import group_term
    from erpm.terms.registry import list_terms

__all__ = [
    "ERPM",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "DegeneracyWarning",
    "ERPMError",
    "ERPMResults",
    "Estimate",
    "FormulaError",
    "IdentificationError",
    "InfiniteEstimateError",
    "__version__",
    "anova",
    "blockmodels",
    "compare",
    "counting",
    "datasets",
    "descriptives",
    "distributions",
    "edges",
    "factor",
    "group_term",
    "labels",
    "list_terms",
    "load",
    "plots",
    "pool",
]

_HOMES = {
    "anova": "erpm.assessment.likelihood_ratio",
    "edges": "erpm.data.tidy",
    "labels": "erpm.data.tidy",
    "pool": "erpm.assessment.pooling",
    "load": "erpm.loading",
    "ERPM": "erpm.model",
    "compare": "erpm.report.compare",
    "ERPMResults": "erpm.results",
    "Estimate": "erpm.runtime.montecarlo",
    "group_term": "erpm.terms.custom",
    "list_terms": "erpm.terms.registry",
}


def __getattr__(name: str) -> Any:
    """Import each part on first use, so that no model waits for the others to load."""
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    if name in __all__:
        return import_module(f"erpm.{name}")
    raise AttributeError(f"module 'erpm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)

"""What one result brings to a side-by-side table or plot, whatever kind of model it is of."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from erpm.fitted import FittedModel, Model, fitted_in
from erpm.report.facts import cautions, data_counts, estimation_facts

__all__ = ["Comparable", "Entry", "entry_of", "entry_of_fit"]


@dataclass(frozen=True, eq=False)
class Entry:
    """One column of `erpm.compare`. Each key of `counts`, `settings` and `figures` is a row."""

    # What was modelled. Entries are comparable if their models have the same partitions and
    # limits, or if they have equal keys of any other type.
    data: Model | Hashable
    # By parameter: coef, std_err, lower and upper; if there are any, z, pvalue, df and fixed.
    coefficients: pd.DataFrame = field(default_factory=pd.DataFrame)
    terms: Mapping[str, str] = field(default_factory=dict)  # of each parameter, if not its name
    counts: Mapping[str, int] = field(default_factory=dict)
    settings: Mapping[str, str] = field(default_factory=dict)
    figures: Mapping[str, float] = field(default_factory=dict)
    score: float = math.nan  # entries that have one are ranked by it, the highest first
    notes: Sequence[str] = ()
    converged: bool = True
    on_log_scale: bool = True  # if not, `exponentiate` leaves the coefficients as they are
    fitted: FittedModel | None = None  # whose log-likelihood a table computes and shows


class Comparable(ABC):
    """The base of results, other than an ERPM's fit, that `erpm.compare` accepts."""

    @abstractmethod
    def _entry(self, alpha: float) -> Entry:
        """The entry, with intervals of the level 1 - `alpha`."""


def entry_of_fit(fitted: FittedModel, alpha: float) -> Entry:
    return Entry(
        data=fitted.model,
        coefficients=fitted.coefficients(alpha),
        terms={column.name: column.term for column in fitted.design.columns},
        counts=data_counts(fitted),
        settings=estimation_facts(fitted),
        notes=cautions(fitted),
        converged=fitted.fit.converged,
        fitted=fitted,
    )


def entry_of(results: object, what: str, alpha: float) -> Entry:
    """The entry of results that a user passed, whom an error tells that `what` is wrong."""
    if isinstance(results, Comparable):
        return results._entry(alpha)
    return entry_of_fit(fitted_in(results, what), alpha)

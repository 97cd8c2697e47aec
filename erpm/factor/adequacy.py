"""Signs that the number of factors reflects the settings and not the data."""

from dataclasses import dataclass

import numpy as np

from erpm.data.wording import counted
from erpm.errors import ConvergenceWarning, DataWarning
from erpm.factor.alignment import Factors
from erpm.factor.draws import LoadingDraws
from erpm.factor.items import Items
from erpm.factor.posterior import FactorPosterior

_MOST_MASS_AT_TRUNCATION = 0.05
_GLARING_EXCESS = 1.5


@dataclass(frozen=True)
class Remark:
    """A line for the summary, which is also a warning if it has a category."""

    text: str
    category: type[Warning] | None = None


def remarks_on(
    posterior: FactorPosterior, items: Items, factors: Factors, scaled: bool
) -> list[Remark]:
    most, share = len(posterior.nfactors_pmf) - 1, posterior.nfactors_pmf[-1]
    if share > _MOST_MASS_AT_TRUNCATION and most < min(items.values.shape):
        text = (
            f"The number of factors is at its limit, max_factors={most}, with probability "
            f"{share:.2f}, so there may be more. Raise max_factors."
        )
        return [Remark(text, ConvergenceWarning)]

    leftover = leftover_eigenvalue(items, posterior.draws, factors)
    chance = chance_eigenvalue(*items.values.shape)
    if leftover > chance:
        found = counted(len(factors.reliability), "active factor")
        text = (
            f"With {found}, some correlation is left over: its largest eigenvalue is "
            f"{leftover:.2f}, and chance gives up to {chance:.2f}. To look for weaker factors, "
            f"{posterior.way_to_more_factors}{'' if scaled else ', or pass scale=True'}."
        )
        return [Remark(text, DataWarning if leftover > _GLARING_EXCESS * chance else None)]
    return []


def leftover_eigenvalue(items: Items, draws: LoadingDraws, factors: Factors) -> float:
    """The first eigenvalue after the factors', with each item in units of what they leave."""
    unexplained = (draws.variances() - (factors.loadings**2).sum(axis=2)).mean(axis=0)
    singular_values = np.linalg.svd(items.rows / np.sqrt(unexplained), compute_uv=False)
    return singular_values[len(factors.reliability) :].max(initial=0.0) ** 2 / (items.nobs - 1)


def chance_eigenvalue(nobs: int, nitems: int) -> float:
    """About the 99th percentile of the top eigenvalue of white noise, by the Tracy-Widom law."""
    tall, wide = np.sqrt(nobs - 1), np.sqrt(nitems)
    return float((tall + wide) * (tall + wide + 2 * np.cbrt(1 / tall + 1 / wide)) / (nobs - 1))

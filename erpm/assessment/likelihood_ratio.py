"""Likelihood-ratio tests between nested fits."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from erpm.assessment.nesting import embed
from erpm.errors import ConvergenceWarning, ERPMError, warn
from erpm.estimation.loglike import loglike_difference
from erpm.fitted import FittedModel, fitted_in
from erpm.report.comparable import check_same_data, in_same_order
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.seeds import Seed

__all__ = ["LikelihoodRatioTest", "anova"]


class LikelihoodRatioTest(NamedTuple):
    """A likelihood-ratio test, which unpacks in the order that statsmodels uses.

    Attributes
    ----------
    statistic : Estimate
        Twice the gain in log-likelihood.
    pvalue : float
        From the chi-squared distribution.
    df : int
        The number of extra free parameters.
    """

    statistic: Estimate
    pvalue: float
    df: int

    @property
    def mcse(self) -> float:
        """The Monte Carlo error of the statistic."""
        return self.statistic.mcse


def _check_fits(fits: Sequence[FittedModel]) -> None:
    if not all(fitted.has_likelihood for fitted in fits):
        raise ERPMError(
            "A fit by pseudo-likelihood has no likelihood to compare. Test the extra terms in the "
            "larger fit, with its wald_test() or wald_test_terms()."
        )
    check_same_data(fits)
    if not all(in_same_order(fits[0].model, other.model) for other in fits[1:]):
        raise ERPMError(
            "These fits have their rows in different orders, so their terms cannot be matched. "
            "Fit both to one table; model.update() does so."
        )


def _shortfall_variance(fitted: FittedModel) -> float:
    """The variance of twice the log-likelihood that a noisy estimate falls short of its maximum."""
    errors = (fitted.fit.mcse / fitted.bse)[fitted.fit.free]
    return float(np.nansum(errors**2) ** 2)


def likelihood_ratio_test(
    restricted: FittedModel, full: FittedModel, seed: Seed
) -> LikelihoodRatioTest:
    from scipy.special import chdtrc

    _check_fits((restricted, full))
    df = full.df_model - restricted.df_model
    if df == 0:
        raise ERPMError(
            f"These fits are not nested: both have {full.df_model} free parameters. Compare them "
            "by AIC."
        )
    if df < 0:
        raise ERPMError(
            f"These fits are not nested in that order: the restricted one has "
            f"{restricted.df_model} free parameters and the full one {full.df_model}. Swap them, "
            "or compare them by AIC."
        )
    theta = embed(restricted, full)
    if not (restricted.fit.converged and full.fit.converged):
        warn(
            "A fit did not converge, so its likelihood-ratio test is unreliable.",
            ConvergenceWarning,
        )
    if restricted.fit.degenerate or full.fit.degenerate:
        return LikelihoodRatioTest(Estimate(math.nan, math.nan), math.nan, df)
    gain = loglike_difference(full.compiled, full.fit.params, theta, full.effort(seed))
    noise = _shortfall_variance(restricted) + _shortfall_variance(full)
    statistic = Estimate(max(2 * gain, 0.0), math.sqrt(4 * gain.mcse**2 + noise))
    return LikelihoodRatioTest(statistic, float(chdtrc(df, statistic)), df)


def anova(*results: Any, seed: Seed = None) -> pd.DataFrame:
    """Test each of several nested fits against the one before it.

    Each statistic comes from a path between the two fitted models, so it is far more precise than
    the difference of their log-likelihoods.

    Parameters
    ----------
    *results : ERPMResults
        Two or more fits to the same data and limits. They are put in order of size.
    seed : int or numpy.random.Generator, optional
        By default, derived from each larger fit's seed.

    Returns
    -------
    DataFrame
        A row for each fit, labelled by its formula, with ``llf`` and ``aic``; and, from the second
        row, the extra parameters ``df``, the ``statistic``, its Monte Carlo error ``mcse`` and the
        ``pvalue``.

    Raises
    ------
    ERPMError
        If the fits differ in data or limits, or are not nested.
    """
    if len(results) == 1 and isinstance(results[0], list | tuple):
        results = tuple(results[0])
    if len(results) < 2:
        raise ERPMError("anova needs two or more nested fits, such as anova(small, large).")
    fits = [fitted_in(one, f"Argument {number} of anova") for number, one in enumerate(results, 1)]
    _check_fits(fits)
    fits.sort(key=lambda fitted: fitted.df_model)
    tests = [likelihood_ratio_test(small, large, seed) for small, large in pairwise(fits)]
    columns = {"llf": [float(fit.loglike) for fit in fits], "aic": [fit.aic for fit in fits]}
    for name in ("df", "statistic", "mcse", "pvalue"):
        columns[name] = [math.nan, *(getattr(test, name) for test in tests)]
    labels = pd.Index([_label(fit) for fit in fits], name="model")
    return pd.DataFrame(columns, index=labels, dtype=float)


def _label(fitted: FittedModel) -> str:
    label = " ".join(fitted.design.formula.split())
    if held := ", ".join(f"{name} = {value:g}" for name, value in fitted.fixed.items()):
        label += f" [{held}]"
    return label if fitted.fit.converged else f"{label} (did not converge)"

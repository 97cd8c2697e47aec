"""Likelihood-ratio tests between nested fits."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from erpm.assessment.nesting import embed
from erpm.errors import ConvergenceWarning, DegeneracyWarning, ERPMError, warn
from erpm.fitted import FittedModel, HoldsFit, fitted_in
from erpm.report import bridging
from erpm.report.comparable import check_same_data, in_same_order
from erpm.report.facts import HEAVY_TAPER
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.seeds import Seed

__all__ = ["LikelihoodRatioTest", "anova"]

_CLEAR_ERRORS = 3  # a difference of so many Monte Carlo errors has a clear sign


class LikelihoodRatioTest(NamedTuple):
    """A likelihood-ratio test, which unpacks in the order that statsmodels uses.

    Attributes
    ----------
    statistic : Estimate
        Twice the gain in log-likelihood.
    pvalue : float
        From the chi-squared distribution, or a mixture of them if variances are tested.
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
    if any(fitted.fit.prior is not None for fitted in fits):
        raise ERPMError(
            "A fit with a prior does not maximise the likelihood, so a likelihood-ratio test does "
            "not apply. Test the extra terms in the larger fit, with its wald_test_terms()."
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


def _is_unsound(fitted: FittedModel) -> bool:
    """Whether the estimates may be anywhere, and not merely imprecise."""
    fit = fitted.fit
    return fit.degenerate or not (fit.converged or np.isfinite(fitted.bse[fit.free]).all())


def likelihood_ratio_test(
    restricted: FittedModel, full: FittedModel, seed: Seed
) -> LikelihoodRatioTest:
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
    embed(restricted, full)
    if not (restricted.fit.converged and full.fit.converged):
        warn(
            "A fit did not converge, so its likelihood-ratio test is unreliable.",
            ConvergenceWarning,
        )
    if restricted.fit.clusters is not None or full.fit.clusters is not None:
        warn(
            "A likelihood-ratio test ignores the clusters, and so may reject far too often. Use "
            "results.wald_test_terms(), which takes the robust errors.",
            ConvergenceWarning,
        )
    is_tapered = restricted.is_heavily_tapered or full.is_heavily_tapered
    if is_tapered:
        warn(HEAVY_TAPER, DegeneracyWarning)
    if is_tapered or _is_unsound(restricted) or _is_unsound(full):
        return LikelihoodRatioTest(Estimate(math.nan, math.nan), math.nan, df)
    gain = bridging.gain(restricted, full, seed)
    noise = _shortfall_variance(restricted) + _shortfall_variance(full)
    statistic = Estimate(max(2 * gain, 0.0), math.sqrt(4 * gain.mcse**2 + noise))
    variances = len(full.random_names) - len(restricted.random_names)
    return LikelihoodRatioTest(statistic, _pvalue(statistic, df, variances), df)


def _pvalue(statistic: float, df: int, variances: int) -> float:
    """Under the null each extra variance is estimated as 0 half the time, and then adds no df."""
    from scipy.special import chdtrc

    tails = (
        math.comb(variances, zeros)
        * (chdtrc(df - zeros, statistic) if zeros < df else statistic <= 0)
        for zeros in range(variances + 1)
    )
    return float(sum(tails) / 2**variances)


def anova(*results: HoldsFit, seed: Seed = None) -> pd.DataFrame:
    """Test each of several nested fits against the one before it.

    Each statistic comes from a path between the two fitted models, so it is far more precise than
    the difference of their own log-likelihoods. The ``llf`` and ``aic`` shown differ by it too.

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
    loglikes = _loglikes(fits, tests)
    columns = {
        "llf": loglikes,
        "aic": [f.criteria(x)[0] for f, x in zip(fits, loglikes, strict=True)],
    }
    for name in ("df", "statistic", "mcse", "pvalue"):
        columns[name] = [math.nan, *(getattr(test, name) for test in tests)]
    labels = pd.Index([_label(fit) for fit in fits], name="model")
    return pd.DataFrame(columns, index=labels, dtype=float)


def _loglikes(fits: Sequence[FittedModel], tests: Sequence[LikelihoodRatioTest]) -> list[float]:
    """Log-likelihoods whose differences are those of the tests."""
    if any(math.isnan(test.statistic) for test in tests):
        own = (
            f.loglike_for_table() if bridging.has_comparable_likelihood(f) else None for f in fits
        )
        return [math.nan if one is None else float(one) for one in own]
    for test in tests:
        if bridging.GOOD_AIC_ERROR < test.mcse > abs(test.statistic - 2 * test.df) / _CLEAR_ERRORS:
            warn(
                f"A difference in AIC has a Monte Carlo error of {test.mcse:.2f}, which is too "
                "large to tell which model it favours. Use results.wald_test_terms() instead.",
                ConvergenceWarning,
            )
    gains = [Estimate(test.statistic / 2, test.mcse / 2) for test in tests]
    return [float(one) for one in bridging.chained(fits, gains)]


def _label(fitted: FittedModel) -> str:
    label = " ".join(fitted.design.formula.split())
    if held := ", ".join(f"{name} = {value:g}" for name, value in fitted.fixed.items()):
        label += f" [{held}]"
    return label if fitted.fit.converged else f"{label} (did not converge)"

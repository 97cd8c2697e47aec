"""Rubin's rules, for fits of one model to several imputed data sets."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from erpm.assessment import wald
from erpm.data.limits import LIMIT_OPTIONS
from erpm.data.wording import first_few
from erpm.errors import DataWarning, ERPMError, warn
from erpm.estimation.intervals import bounds_in, wald_frame
from erpm.fitted import FittedModel, HoldsFit, fitted_in
from erpm.report.coefficients import coefficient_table
from erpm.report.entry import Comparable, Entry, entry_of_fit
from erpm.report.facts import cautions, data_counts, estimation_facts, sd_facts
from erpm.report.saved import save_pooled
from erpm.report.summary_col import for_summary_col
from erpm.report.table import Summarized, Summary
from erpm.runtime.arrays import Floats
from erpm.runtime.settings import number_between, one_or_several
from erpm.terms.design import Design

__all__ = ["PooledResults", "pool"]

# With missing information over this many times the imputations, other imputations would move the
# standard error by over 5% or so.
_MOST_MISSING_PER_IMPUTATION = 0.03
_IDENTICAL = (
    "All these fits have the same data, so the standard errors allow nothing for the imputation. "
    "The imputer must draw its values at random, with another seed for each data set."
)


def _rubin(estimates: Floats, variances: Floats, complete_df: float) -> pd.DataFrame:
    """Pool each column of arrays with a row for each imputation."""
    count = len(estimates)
    added = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + added
    share = added / total
    # Barnard and Rubin's degrees of freedom, which stay below those of complete data.
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = complete_df * (1 - 2 / (complete_df + 3)) * (1 - share)
        df = 1 / (share**2 / (count - 1) + 1 / observed)
    missing = share + 2 * (1 - share) * share**2 / (count - 1 + 3 * share**2)
    columns = {"coef": estimates.mean(axis=0), "std_err": np.sqrt(total), "df": df, "fmi": missing}
    return pd.DataFrame(columns)


def _with_pooled_spreads(fits: Sequence[FittedModel]) -> Sequence[FittedModel]:
    """Give all the fits the pooled standard deviations of their random coefficients."""
    randoms = [fitted.fit.random for fitted in fits if fitted.fit.random is not None]
    if not randoms:
        return fits
    sds, errors = np.array([(one.sd, one.sd_errors) for one in randoms]).swapaxes(0, 1)
    sd, error = _rubin(sds, errors**2, math.inf)[["coef", "std_err"]].to_numpy().T
    pooled = replace(randoms[0], sd=sd, sd_errors=error)
    return [replace(fitted, fit=replace(fitted.fit, random=pooled)) for fitted in fits]


class PooledResults(Summarized, Comparable):
    """Estimates pooled over imputed data sets, as `erpm.pool` returns them.

    They have no log-likelihood. To simulate or check the fit, use the fits that were pooled.
    """

    def __init__(self, fits: Sequence[FittedModel]) -> None:
        self._fits, self._first = tuple(fits), fits[0]
        design = self._first.design
        # statsmodels' summary_col reads these two names.
        self.model = SimpleNamespace(endog_names=design.response, exog_names=design.names)
        self._estimates = np.array([fitted.fit.params for fitted in fits])
        self._estimates[:, ~self._first.fit.free] = np.nan
        self._df = min(fitted.fit.df_resid for fitted in fits)

    @property
    def nimputations(self) -> int:
        """The number of fits that were pooled."""
        return len(self._fits)

    @property
    def nobs(self) -> int:
        """The number of modelled rows."""
        return self._first.nobs

    @property
    def converged(self) -> bool:
        """Whether all the fits converged."""
        return all(fitted.fit.converged for fitted in self._fits)

    @property
    def params(self) -> pd.Series:
        """The means of the estimates."""
        return self.summary_frame()["coef"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """The standard errors, which include the spread between imputations."""
        errors = self.summary_frame()["std_err"].rename(None)
        return for_summary_col(errors, self._first.fit)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.summary_frame()["z"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values, from t distributions."""
        return self.summary_frame()["pvalue"].rename(None)

    @property
    def fmi(self) -> pd.Series:
        """The fraction of the information on each parameter that the missing values cost."""
        return self.summary_frame()["fmi"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the pooled estimates."""
        within = np.mean([fitted.fit.cov_params for fitted in self._fits], axis=0)
        between = np.atleast_2d(np.cov(self._estimates.T))
        names = self._first.design.names
        return pd.DataFrame(within + (1 + 1 / self.nimputations) * between, names, names)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the columns of `ERPMResults.summary_frame`, with ``df`` and ``fmi``."""
        first, variances = self._first.coefficients(), [fitted.bse**2 for fitted in self._fits]
        pooled = _rubin(self._estimates, np.array(variances), self._df).set_axis(first.index)
        coef = pooled["coef"].mask(first["fixed"], first["coef"])
        frame = wald_frame(coef, pooled["std_err"], alpha, pooled["df"].to_numpy())
        mcse = np.linalg.norm([fitted.fit.mcse for fitted in self._fits], axis=0) / len(variances)
        return frame.assign(df=pooled["df"], fmi=pooled["fmi"], mcse=mcse, fixed=first["fixed"])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper bounds of t intervals, in columns 0 and 1."""
        return bounds_in(self.summary_frame(alpha))

    def _contrasts(self, hypothesis: Any) -> tuple[Floats, Floats, Floats]:
        """The values under the hypothesis, and each fit's contrasts and their covariance."""
        for fitted in self._fits:  # each may condition on other terms
            matrix, values = wald.read_hypothesis(hypothesis, fitted)
        effects, covariances = zip(*(wald.contrasts(matrix, f) for f in self._fits), strict=True)
        return values, np.array(effects), np.array(covariances)

    def t_test(self, r_matrix: Any) -> Any:
        """Test each of some linear hypotheses by itself, as `ERPMResults.t_test` does."""
        values, effects, covariances = self._contrasts(r_matrix)
        pooled = _rubin(effects, np.diagonal(covariances, axis1=1, axis2=2), self._df)
        effect, errors, df = pooled[["coef", "std_err", "df"]].to_numpy().T
        return wald.separate_tests(effect, values, errors, df)

    def wald_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses jointly, with the F test of Li, Raghunathan and Rubin."""
        values, effects, covariances = self._contrasts(r_matrix)
        wald.check_testable(wald.read_hypothesis(r_matrix, self._first)[0], self._df)
        count, mean, within = len(effects), effects.mean(axis=0), covariances.mean(axis=0)
        statistic, rank = wald.chi_squared(mean - values, within)
        scatter = sum(wald.chi_squared(own - mean, within)[0] for own in effects) / (count - 1)
        increase, freedom = (1 + 1 / count) * scatter / rank, rank * (count - 1)
        if rank == 1:
            df = _rubin(effects[:, :1], covariances[:, :1, 0], self._df)["df"].item()
        elif not increase > 0:
            df = math.inf
        elif freedom > 4:
            df = 4 + (freedom - 4) * (1 + (1 - 2 / freedom) / increase) ** 2
        else:
            df = freedom * (1 + 1 / rank) * (1 + 1 / increase) ** 2 / 2
        statistic *= (1 - (rank - 1) / self._df) / (1 + increase)
        return wald.refer_wald_statistic(statistic, rank, min(df, self._df - rank + 1))

    def wald_test_terms(self) -> Any:
        """Test, for each term, that all its free parameters are zero."""
        conditioned = np.any([fitted.fit.conditioned for fitted in self._fits], axis=0)
        fit = replace(self._first.fit, free=self._first.fit.free & ~conditioned)
        return wald.wald_test_terms(replace(self._first, fit=fit), self.wald_test)

    def _settings(self) -> dict[str, str]:
        facts: dict[str, dict[str, None]] = {}
        for fitted in _with_pooled_spreads(self._fits):
            for label, text in estimation_facts(fitted).items():
                facts.setdefault(label, {})[text] = None
        settings = {label: "varies" if len(t) > 1 else "".join(t) for label, t in facts.items()}
        randoms = [fitted.fit.random for fitted in self._fits if fitted.fit.random is not None]
        if len(randoms) == len(self._fits):
            sds, errors = np.array([[one.sd, one.sd_errors] for one in randoms]).swapaxes(0, 1)
            pooled = _rubin(sds, errors**2, self._df)[["coef", "std_err"]].to_numpy()
            settings |= sd_facts(self._first.random_names, *pooled.T)
        return settings | {"Imputations": str(self.nimputations)}

    def _notes(self) -> list[str]:
        concerned: dict[str, list[int]] = {}
        for number, fitted in enumerate(self._fits, 1):
            for note in cautions(fitted):
                concerned.setdefault(note, []).append(number)
        notes = [
            note if len(own) == len(self._fits) else f"Imputation {first_few(own)}: {note}"
            for note, own in concerned.items()
        ]
        needed = math.ceil(np.nan_to_num(self.fmi.max()) / _MOST_MISSING_PER_IMPUTATION)
        if needed > self.nimputations:
            notes.append(f"So much information is missing that {needed} imputations are advised.")
        return [*notes, _IDENTICAL] if _have_the_same_data(self._fits) else notes

    def summary(self, alpha: float = 0.05, *, exponentiate: bool = False) -> Summary:
        """Return the table of pooled estimates, as `ERPMResults.summary` does."""
        alpha = number_between("alpha", alpha, 0, 1)
        facts = {
            "Formula": " ".join(self._first.design.formula.split()),
            **data_counts(self._first),
            **self._settings(),
            "Converged": "yes" if self.converged else "NO",
        }
        table = coefficient_table(self.summary_frame(alpha), alpha, exponentiate=exponentiate)
        return Summary("Estimates pooled by Rubin's rules", facts, [table], self._notes())

    def _entry(self, alpha: float) -> Entry:
        return replace(
            entry_of_fit(self._first, alpha),
            coefficients=self.summary_frame(alpha),
            settings=self._settings(),
            notes=self._notes(),
            converged=self.converged,
            fitted=None,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the fits to one file, from which `erpm.load` pools them again."""
        save_pooled(path, self._fits)


def _same_inputs(one: Design, other: Design) -> bool:
    for ours, theirs in zip(one.columns, other.columns, strict=True):
        a, b = ([c.block_scales, *c.kernel.attributes] for c in (ours, theirs))
        if not all(map(np.array_equal, a, b)):
            return False
        for name in ("weights", "memberships"):
            for x, y in zip(ours.kernel.arrays(name), theirs.kernel.arrays(name), strict=False):
                if x.shape != y.shape or (x != y).nnz:
                    return False
    by_row = ([design.layout.groups, design.layout.strata] for design in (one, other))
    return all(map(np.array_equal, *by_row))


def _have_the_same_data(fits: Sequence[FittedModel]) -> bool:
    return all(_same_inputs(fits[0].design, other.design) for other in fits[1:])


def _difference(one: FittedModel, other: FittedModel) -> str | None:
    if one.design.names != other.design.names:
        odd = sorted(set(one.design.names) ^ set(other.design.names))
        if not odd:
            return "has its terms in another order"
        return f"differs in the parameters {first_few(odd)}, perhaps as a level is absent from one"
    if one.nobs != other.nobs:
        return f"models {other.nobs:,} rows, and not {one.nobs:,}"
    if one.fixed != other.fixed:
        return "has other fixed values"
    if one.random_names != other.random_names:
        return "has other random coefficients"
    if one.has_likelihood != other.has_likelihood or one.fit.df_resid != other.fit.df_resid:
        return "has another estimator or kind of standard error"
    limits = ({k: f.model.specification.options[k] for k in LIMIT_OPTIONS} for f in (one, other))
    if next(limits) != next(limits):
        return "has other limits on the sizes or the number of groups"
    return None


def pool_fits(fits: Sequence[FittedModel]) -> PooledResults:
    if len(fits) < 2:
        raise ERPMError("Pooling needs fits to at least 2 imputed data sets; 20 are usual.")
    for number, other in enumerate(fits[1:], 2):
        if reason := _difference(fits[0], other):
            raise ERPMError(
                f"Fit {number} cannot be pooled with the first, because it {reason}. Fit the same "
                "model, with the same options, to each imputed data set."
            )
    return PooledResults(fits)


def pool(results: Iterable[HoldsFit] | Mapping[Any, HoldsFit]) -> PooledResults:
    """Combine the fits of one model to several imputed data sets, by Rubin's rules.

    Parameters
    ----------
    results : list of ERPMResults
        A fit to each data set. Twenty are usually enough.

    Returns
    -------
    PooledResults
        With ``params``, ``bse``, ``fmi``, tests and a ``summary()``. `erpm.compare` accepts it.
    """
    if isinstance(results, Mapping):
        results = results.values()
    listed = one_or_several(results)
    fits = [fitted_in(one, f"Fit {number}") for number, one in enumerate(listed, 1)]
    pooled = pool_fits(fits)
    if _have_the_same_data(fits):
        warn(_IDENTICAL, DataWarning)
    return pooled

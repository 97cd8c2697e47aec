"""Tests of linear hypotheses, returned as statsmodels' own result objects."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.wording import first_few
from erpm.errors import ERPMError
from erpm.estimation.parameters import find_parameter
from erpm.fitted import FittedModel
from erpm.formula.constraints import read_constraints
from erpm.runtime.arrays import Floats


def _in_order(weights: Any, names: list[str]) -> Any:
    """Weights that are labelled with parameters go by name, and others by position."""
    table = weights.to_frame().T if isinstance(weights, pd.Series) else weights
    if not isinstance(table, pd.DataFrame) or table.columns.dtype.kind in "iu":
        return weights
    places = [find_parameter(names, name, "The hypothesis") for name in table.columns]
    return table.to_numpy(dtype=float) @ np.eye(len(names))[places]


def _read(hypothesis: Any, names: list[str]) -> tuple[Floats, Floats]:
    if isinstance(hypothesis, list | tuple) and all(isinstance(h, str) for h in hypothesis):
        hypothesis = ", ".join(hypothesis)
    if isinstance(hypothesis, str):
        return read_constraints(hypothesis, names)
    paired = isinstance(hypothesis, tuple) and len(hypothesis) == 2 and np.ndim(hypothesis[0]) > 0
    try:
        weights = _in_order(hypothesis[0] if paired else hypothesis, names)
        matrix = np.atleast_2d(np.asarray(weights, dtype=float))
        values = np.broadcast_to(np.ravel(hypothesis[1] if paired else 0.0), len(matrix))
        is_shaped = matrix.size and matrix.shape[1:] == (len(names),)
        if is_shaped and np.isfinite([*matrix.ravel(), *values]).all():
            return matrix, values.astype(float)
    except ERPMError:
        raise
    except (TypeError, ValueError):
        pass
    raise ERPMError(
        "The hypothesis must be text such as 'a = 0, b = c', a matrix R with one column for each "
        f"of the {len(names)} parameters, or a pair (R, q)."
    )


def read_hypothesis(hypothesis: Any, fitted: FittedModel) -> tuple[Floats, Floats]:
    """The weights of the parameters in each equation, and its value under the hypothesis."""
    design, fit = fitted.design, fitted.fit
    matrix, values = _read(hypothesis, design.names)
    unknown = np.array(design.names)[matrix.any(axis=0) & fit.conditioned]
    if len(unknown):
        raise ERPMError(f"The fit conditions on {first_few(unknown)}, so it has no test.")
    held = np.array(design.names)[matrix.any(axis=0) & ~fit.free]
    if len(held):
        raise ERPMError(
            f"{first_few(held)} was fixed, so it has no test. Fit it freely to test it."
        )
    if not matrix.any(axis=1).all():
        raise ERPMError("An equation of the hypothesis holds no parameter. Leave it out.")
    return matrix, values


def contrasts(matrix: Floats, fitted: FittedModel) -> tuple[Floats, Floats]:
    """The estimated contrasts and their covariance, which is NaN only where it must be."""
    used, fit = matrix.any(axis=0), fitted.fit
    weights, covariance = matrix[:, used], fit.cov_params[np.ix_(used, used)]
    unknown = np.count_nonzero(weights[:, np.isnan(np.diag(covariance))], axis=1) > 0
    covariance = weights @ np.nan_to_num(covariance) @ weights.T
    return weights @ fit.params[used], np.where(unknown | unknown[:, None], np.nan, covariance)


def separate_tests(effects: Floats, values: Floats, errors: Floats, df: float | Floats) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    scores = (effects - values) / errors
    if np.isinf(df).all():
        return ContrastResults(effect=effects, statistic=scores, sd=errors, distribution="norm")
    return ContrastResults(effect=effects, t=scores, sd=errors, df_denom=df)


def t_test(hypothesis: Any, fitted: FittedModel) -> Any:
    matrix, values = read_hypothesis(hypothesis, fitted)
    effects, covariance = contrasts(matrix, fitted)
    return separate_tests(effects, values, np.sqrt(np.diag(covariance)), fitted.fit.df_resid)


def chi_squared(gaps: Floats, covariance: Floats) -> tuple[float, int]:
    """The Wald statistic, with the number of equations that do not follow from the others."""
    errors = np.sqrt(np.diag(covariance))
    scores = gaps / errors
    if not np.isfinite(scores).all():
        return math.nan, len(gaps)
    # On the scale of correlations, the rank cannot depend on the attributes' units.
    variances, directions = np.linalg.eigh(covariance / np.outer(errors, errors))
    kept, along = variances > 1e-12, scores @ directions
    if np.abs(along[~kept]).max(initial=0.0) > 1e-6 * (1 + np.abs(scores).max()):
        raise ERPMError("The equations of the hypothesis contradict each other. Drop one.")
    return float((along[kept] ** 2 / variances[kept]).sum()), int(kept.sum())


def refer_wald_statistic(statistic: float, rank: int, df: float) -> Any:
    """Refer a Wald statistic to chi-squared, or else it over its rank to F."""
    from statsmodels.stats.contrast import ContrastResults

    if math.isfinite(df):
        return ContrastResults(F=statistic / rank, df_num=rank, df_denom=df)
    return ContrastResults(
        chi2=statistic, statistic=statistic, df_denom=rank, distribution="chi2", distargs=(rank,)
    )


def check_testable(matrix: Floats, df: float) -> None:
    if (count := np.linalg.matrix_rank(matrix)) > df:
        raise ERPMError(
            f"A joint test of {count} equations needs more than {count} clusters, and there are "
            f"{df + 1:g}. Test fewer at a time, or each by itself with t_test()."
        )


def wald_test(hypothesis: Any, fitted: FittedModel) -> Any:
    (matrix, values), df = read_hypothesis(hypothesis, fitted), fitted.fit.df_resid
    check_testable(matrix, df)
    effects, covariance = contrasts(matrix, fitted)
    statistic, rank = chi_squared(effects - values, covariance)
    # Hotelling's correction, without which a covariance from few clusters rejects too often.
    return refer_wald_statistic(statistic * (1 - (rank - 1) / df), rank, df - rank + 1)


def wald_test_terms(fitted: FittedModel, test: Callable[[Floats], Any] | None = None) -> Any:
    """Test each term with `wald_test`, or with another test of a matrix."""
    from statsmodels.stats.contrast import WaldTestResults

    terms, fit = np.array([column.term for column in fitted.design.columns]), fitted.fit
    rows, kind = {}, "chi2"
    for term in dict.fromkeys(terms[fit.free]):
        matrix = np.eye(len(terms))[fit.free & (terms == term)]
        if len(matrix) > fit.df_resid:
            rows[str(term)] = math.nan, math.nan, len(matrix), math.nan
            kind = "F"
            continue
        result = wald_test(matrix, fitted) if test is None else test(matrix)
        if result.distribution == "F":
            kind, freedom = "F", (result.df_num, result.df_denom)
        else:
            freedom = result.df_denom, math.inf
        rows[str(term)] = float(result.statistic), float(result.pvalue), *freedom
    columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)
    return WaldTestResults(None, kind, None, table=table if kind == "F" else table.iloc[:, :3])

"""z and Wald tests of linear hypotheses, returned as statsmodels' own result objects."""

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


def _contrasts(hypothesis: Any, fitted: FittedModel) -> tuple[Floats, Floats, Floats]:
    """The estimated contrasts, their values under the hypothesis, and their covariance."""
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
    matrix = matrix[:, fit.free]
    covariance = matrix @ fit.cov_params[np.ix_(fit.free, fit.free)] @ matrix.T
    return matrix @ fit.params[fit.free], values, covariance


def z_test(hypothesis: Any, fitted: FittedModel) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    effects, values, covariance = _contrasts(hypothesis, fitted)
    errors = np.sqrt(np.diag(covariance))
    scores = (effects - values) / errors
    return ContrastResults(effect=effects, statistic=scores, sd=errors, distribution="norm")


def wald_test(hypothesis: Any, fitted: FittedModel) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    effects, values, covariance = _contrasts(hypothesis, fitted)
    errors = np.sqrt(np.diag(covariance))
    scores, statistic, rank = (effects - values) / errors, np.nan, len(errors)
    if np.isfinite(scores).all():
        # On the scale of correlations, the rank cannot depend on the attributes' units.
        variances, directions = np.linalg.eigh(covariance / np.outer(errors, errors))
        kept, along = variances > 1e-12, scores @ directions
        if np.abs(along[~kept]).max(initial=0.0) > 1e-6 * (1 + np.abs(scores).max()):
            raise ERPMError("The equations of the hypothesis contradict each other. Drop one.")
        statistic, rank = (along[kept] ** 2 / variances[kept]).sum(), int(kept.sum())
    return ContrastResults(
        chi2=statistic, statistic=statistic, df_denom=rank, distribution="chi2", distargs=(rank,)
    )


def wald_test_terms(fitted: FittedModel) -> Any:
    from statsmodels.stats.contrast import WaldTestResults

    terms, fit = np.array([column.term for column in fitted.design.columns]), fitted.fit
    tests = {
        str(term): wald_test(np.eye(len(terms))[fit.free & (terms == term)], fitted)
        for term in dict.fromkeys(terms[fit.free])
    }
    rows = [(float(test.statistic), float(test.pvalue), test.df_denom) for test in tests.values()]
    table = pd.DataFrame(rows, index=list(tests), columns=["statistic", "pvalue", "df_constraint"])
    return WaldTestResults(None, "chi2", None, table=table)

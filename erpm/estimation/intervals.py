"""Tests and intervals from estimates and their standard errors."""

import math

import numpy as np
import pandas as pd

from erpm.runtime.arrays import Floats
from erpm.runtime.settings import number_between

_AS_GOOD_AS_NORMAL = 1e10  # degrees of freedom; older versions of SciPy fail at infinity


def bounds_in(frame: pd.DataFrame) -> pd.DataFrame:
    """The intervals in a frame of coefficients, in statsmodels' columns 0 and 1."""
    return frame[["lower", "upper"]].set_axis([0, 1], axis=1)


def wald_frame(
    coef: pd.Series, errors: pd.Series, alpha: float, df: float | Floats = math.inf
) -> pd.DataFrame:
    """Unless all degrees of freedom are infinite, use t distributions and add a column ``df``."""
    from scipy.special import ndtr, ndtri, stdtr, stdtrit

    tail, scores = number_between("alpha", alpha, 0, 1) / 2, coef / errors
    is_normal = bool(np.isinf(df).all())
    finite = np.minimum(df, _AS_GOOD_AS_NORMAL)
    reach = -(ndtri(tail) if is_normal else stdtrit(finite, tail)) * errors
    frame = pd.DataFrame(
        {
            "coef": coef,
            "std_err": errors,
            "z": scores,
            "pvalue": 2 * (ndtr(-scores.abs()) if is_normal else stdtr(finite, -scores.abs())),
            "lower": coef - reach,
            "upper": coef + reach,
        }
    )
    return frame if is_normal else frame.assign(df=df)

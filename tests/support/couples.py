"""Blocks of two actors, who are together or apart. An ERPM of them is a logistic regression."""

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.discrete.discrete_model import Logit

from erpm import ERPM


def twos(count=60, schools=12, seed=0):
    """One row for each block. The slope of the gap differs between schools."""
    rng = np.random.default_rng(seed)
    school, gap = np.arange(count) % schools, rng.exponential(size=count)
    slopes = rng.normal(-0.7, 0.7, schools)[school]
    together = rng.random(count) < expit(0.5 + slopes * gap)
    return pd.DataFrame({"room": range(count), "school": school, "gap": gap, "together": together})


def model_of(blocks, terms="ngroups + diff(x)"):
    rows = pd.concat(
        [blocks.assign(g=0, x=0.0), blocks.assign(g=1 - blocks.together, x=blocks.gap)]
    )
    return ERPM(f"g ~ {terms}", rows.sample(frac=1, random_state=0, ignore_index=True), by="room")


def logistic(blocks, **options):
    """The fit of statsmodels, with the parameters of ``ngroups + diff(x)``."""
    predictors = np.column_stack([-np.ones(len(blocks)), blocks.gap])
    return Logit(blocks.together.to_numpy(float), predictors).fit(disp=False, **options)


def clustered_covariance(blocks):
    settings = {"groups": blocks.school.to_numpy(), "use_correction": False}
    count = blocks.school.nunique()
    return (
        logistic(blocks, cov_type="cluster", cov_kwds=settings).cov_params() * count / (count - 1)
    )

"""How well a fit predicts the pairs that were held out of it."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.montecarlo import Estimate

BATCHES = 8  # of successive draws, whose disagreement gives the Monte Carlo error


def log_score(batches: Iterable[Iterable[Floats]]) -> Estimate:
    """Sum the pairs' log predictive probabilities, given their log probabilities in each draw."""
    sums, counts = [], []
    for batch in batches:
        total, count = np.array(-np.inf), 0
        for logs in batch:
            total, count = np.logaddexp(total, logs), count + 1
        sums.append(total)
        counts.append(count)

    def score(left_out: int | None) -> float:
        used = [k for k in range(len(sums)) if k != left_out]
        means = logsumexp([sums[k] for k in used], axis=0) - math.log(sum(counts[k] for k in used))
        return float(means.sum())

    if len(sums) < 2:
        return Estimate(score(None), math.nan)
    spread = np.std([score(k) for k in range(len(sums))])
    return Estimate(score(None), spread * math.sqrt(len(sums) - 1))


def area_under_curve(means: Floats, tied: Bools) -> float:
    """Return the chance that a tied pair is predicted higher than an untied one."""
    if tied.all() or not tied.any():
        return math.nan
    ranks = pd.Series(means).rank().to_numpy()
    return float((ranks[tied].mean() - (tied.sum() + 1) / 2) / (~tied).sum())

"""The covariance of estimates from how far each cluster pulls them."""

from dataclasses import replace

import numpy as np

from erpm.data.clusters import Clusters
from erpm.data.wording import listed
from erpm.estimation.fit import Fit, spread_over
from erpm.runtime.arrays import Floats

# With fewer clusters of equal weight, a standard error is itself uncertain by a quarter or more.
_FEW_CLUSTERS = 10
# A cluster with more of the information on a parameter is fitted so well that it shows no scatter.
_SOLE_SHARE = 0.9


def effective_count(informations: Floats) -> Floats:
    """How many equal rows would be as evenly weighted as these are, for each column."""
    return np.asarray(informations.sum(axis=0) ** 2 / np.square(informations).sum(axis=0))


def with_sandwich(
    fit: Fit, names: list[str], clusters: Clusters, pulls: Floats, informations: Floats
) -> Fit:
    """Replace a fit's covariance. The arrays are by cluster and free parameter.

    `pulls` are the scores times the inverse curvature. `informations` are the variances that the
    model gives them, which show how much each parameter rests on each cluster.
    """
    count, free = clusters.count, np.array(names)[fit.free]
    centred = pulls - pulls.mean(axis=0)
    sole = informations.max(axis=0) >= _SOLE_SHARE * informations.sum(axis=0)
    centred[:, sole] = np.nan
    with np.errstate(invalid="ignore"):
        effective = effective_count(informations)
    doubts = list(clusters.doubts)
    if sole.any():
        doubts.append(
            f"There is no robust standard error for {listed(free[sole].tolist())}, since nearly "
            "all the information comes from one cluster. Use cov_type='nonrobust'."
        )
    if count < _FEW_CLUSTERS:
        doubts.append(
            f"There are only {count} clusters, so the robust standard errors are rough and may be "
            f"too small. They need {_FEW_CLUSTERS} or more. Report the nonrobust ones beside them."
        )
    elif (few := ~sole & (np.round(effective) < _FEW_CLUSTERS)).any():
        doubts.append(
            f"The robust standard errors of {listed(free[few].tolist())} rest on a few of the "
            f"{count} clusters, as if there were {effective[few].min():.0f} equal ones, so they "
            "may be too small. Report the nonrobust ones beside them."
        )
    return replace(
        fit,
        cov_params=spread_over(centred.T @ centred * count / (count - 1), fit.free),
        df_resid=float(count - 1),
        clusters=replace(clusters, doubts=tuple(doubts)),
    )

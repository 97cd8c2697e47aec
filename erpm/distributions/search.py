"""Internal: searches over a family of laws, indexed by one number on the whole real line."""

import math
from collections.abc import Callable

import numpy as np

from erpm.distributions.base import Law, Observed, total_logpmf
from erpm.errors import ConvergenceWarning, ERPMError, InfiniteEstimateError, warn
from erpm.runtime.settings import number_between, whole_number

REACH = 30.0  # logistic(REACH) is still below 1
_ROUNDING = 1e-10


class OutOfReachError(ERPMError):
    """No law of the family expects this number of groups."""


def logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


def read_target(n: object, ngroups: object) -> tuple[int, float]:
    """Check the arguments of `calibrate`."""
    actors = whole_number("n", n, minimum=2)
    return actors, number_between(f"With {actors} actors, ngroups", ngroups, 1, actors)


def match_ngroups(family: Callable[[float], Law], n: int, ngroups: float, advice: str = "") -> Law:
    """Return the law that expects `ngroups`, in a family whose mean rises with the index."""
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        return family(x).expected_ngroups(n) - ngroups

    # Extreme laws can be slow to evaluate, so the bracket grows outwards.
    ends = []
    for sign in (-1, 1):
        for distance in (1, 2, 4, 8, 16, REACH):
            if sign * excess(sign * distance) > _ROUNDING * ngroups:
                ends.append(sign * distance)
                break
    if len(ends) < 2:
        least, most = (family(x).expected_ngroups(n) for x in (-REACH, REACH))
        raise OutOfReachError(
            f"With {n} actors, this family of laws expects more than {least:.6g} and fewer than "
            f"{most:.6g} groups, so it cannot expect {ngroups:.6g}. {advice}".strip()
        )
    return family(brentq(excess, *ends, xtol=1e-13))


def read_fittable(labels: object) -> Observed:
    """Read the argument of `fit`, and refuse the two extreme partitions."""
    observed = Observed.read(labels)
    if (observed.ngroups == 1).all() or (observed.ngroups == observed.n).all():
        state = "in one group" if observed.ngroups[0] == 1 else "alone"
        raise InfiniteEstimateError(
            f"All actors are {state}, so the likelihood keeps rising towards the edge of the "
            "parameters' range. Choose parameters yourself, or with calibrate(n, ngroups)."
        )
    return observed


def fit_by_ngroups(family: Callable[[float], Law], observed: Observed) -> Law:
    """Maximise the likelihood in a family for which the number of groups is sufficient."""
    try:
        return match_ngroups(family, observed.n, observed.ngroups.mean())
    except OutOfReachError as error:
        raise InfiniteEstimateError(
            f"The likelihood has no maximum. {error} Choose a family that allows more sizes."
        ) from None


def most_likely(
    family: Callable[[float], Law], observed: Observed, low: float = -REACH, high: float = REACH
) -> Law:
    """Return the likeliest law: the best on a grid, refined between its neighbours."""
    from scipy.optimize import minimize_scalar

    def loss(x: float) -> float:
        return -total_logpmf(family(x), observed)

    grid = np.linspace(low, high, 11)
    losses = [loss(x) for x in grid]
    best = int(np.argmin(losses))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-8})
    return family(refined.x if refined.fun < losses[best] else grid[best])


def warn_of_limit(name: str, value: float, limit: str) -> None:
    warn(
        f"The likelihood still rises as {name} grows, towards {limit}. The search stopped at "
        f"{name}={value:.3g}: use the log-likelihood, but do not interpret that value.",
        ConvergenceWarning,
    )

"""Synthetic actors in equal departments, whose homophily can gather whole departments."""

import numpy as np
import pandas as pd

from erpm import ERPM

TERMS = "ngroups + same(unit)"
UNITS, MEMBERS = 10, 30
SMALL = 12  # no team near the data reaches this size, and no department fits in it


def departments(left="", **options):
    actors = pd.DataFrame({"unit": np.repeat(np.arange(UNITS), MEMBERS)})
    if left:
        planned = ERPM(f"~ {TERMS}", actors, max_size=SMALL)
        actors[left] = planned.simulate([2.5, 0.45], 1, seed=3, burnin=50, thin=1).labels[0]
    return ERPM(f"{left} ~ {TERMS}", actors, **options)


def log_odds_of_a_whole_department(theta):
    """Of one given department as one group, beside the small teams.

    Both constants come from models whose size limit leaves them a single mode.
    """

    def log_constant(units):
        actors = pd.DataFrame({"unit": np.repeat(np.arange(units), MEMBERS)})
        model = ERPM(f"alone ~ {TERMS}", actors.assign(alone=actors.index), max_size=SMALL)
        return theta[0] * len(actors) - model.loglike(theta, seed=1, n_jobs=1, tol=0.2)

    whole = theta[0] + theta[1] * MEMBERS * (MEMBERS - 1) / 2
    return whole + log_constant(UNITS - 1) - log_constant(UNITS)

"""Synthetic rooms of a few actors, whose every partition is listed apart from the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from erpm import ERPM
from support.enumeration import allowed_partitions, partition_keys

TERMS = "ngroups + same(sex) + tie(acq)"
MAX_SIZE = 4


@dataclass
class Rooms:
    actors: pd.DataFrame
    ties: pd.DataFrame
    statistics: np.ndarray  # rooms by partitions by terms
    possible: np.ndarray  # rooms by partitions: those that agree with what was reported

    def model(self, terms=TERMS, **options):
        options = {"actor": "id", "by": "room", "max_size": MAX_SIZE, "missing": "model"} | options
        return ERPM(f"group ~ {terms}", self.actors, networks={"acq": self.ties}, **options)

    def room_loglikes(self, thetas):
        """From (..., terms) to (..., rooms)."""
        energies = np.einsum("rpk,...k->...rp", self.statistics, thetas)
        known = np.where(self.possible, energies, -np.inf)
        return logsumexp(known, axis=-1) - logsumexp(energies, axis=-1)

    def loglike(self, thetas):
        return self.room_loglikes(thetas).sum(axis=-1)

    def information(self, theta):
        """Of complete data."""
        return sum(np.cov(s.T, aweights=softmax(s @ theta), ddof=0) for s in self.statistics)


def rooms(count, seed, theta=(0.0, 0.6, 1.0), sd=(0, 0, 0), unknown=0.0, size=6):
    """Draw each room's partition at coefficients of its own, and hide a share of the groups."""
    rng, labels = np.random.default_rng(seed), allowed_partitions(size, max_size=MAX_SIZE)
    first, second = np.triu_indices(size, 1)
    together = 1.0 * (labels[:, first] == labels[:, second])
    tables, ties, statistics, possible = [], [], [], []
    for room in range(count):
        sex, tied = rng.permutation(size) % 2, rng.random(len(first)) < 0.25
        pairs = together @ np.column_stack([sex[first] == sex[second], tied])
        statistics.append(np.column_stack([labels.max(axis=1) + 1, pairs]))
        groups = rng.choice(labels, p=softmax(statistics[-1] @ rng.normal(theta, sd)))
        known = (rng.random(size) >= unknown) | (np.arange(size) == 0)
        possible.append(partition_keys(labels[:, known]) == partition_keys(groups[known]))
        ids, reported = room * size + np.arange(size), np.where(known, groups, np.nan)
        columns = {"id": ids, "room": room, "sex": np.array(["f", "m"])[sex], "group": reported}
        tables.append(pd.DataFrame(columns))
        ties.append(pd.DataFrame({"source": ids[first[tied]], "target": ids[second[tied]]}))
    frames = (pd.concat(parts, ignore_index=True) for parts in (tables, ties))
    return Rooms(*frames, np.array(statistics), np.array(possible))


def maximum(function, start):
    return minimize(lambda x: -function(x), start, method="BFGS", jac="3-point", tol=1e-6).x


def errors_from(function, at):
    """Standard errors from the Hessian of a log density, by differences."""
    from statsmodels.tools.numdiff import approx_hess3

    return np.sqrt(np.diag(np.linalg.inv(-approx_hess3(at, function, 1e-3))))


def assert_fit_is(fit, params, errors):
    """To rounding for an exact fit, and within the Monte Carlo error for a simulated one."""
    assert fit.converged
    assert (np.abs(fit.params - params) < 4 * fit.mcse + 2e-3 * errors).all()
    np.testing.assert_allclose(fit.bse, errors, rtol=5e-3 if fit.method == "exact" else 0.15)

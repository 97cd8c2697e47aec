"""Short fits to synthetic data that together use every part of the related models' saved files."""

import warnings

import numpy as np
import pandas as pd

import erpm
from erpm.blockmodels import CRMSBM, DCSBM, ESBM, PoissonIRM
from erpm.distributions import ESC
from erpm.factor import CUSP
from support.block_truth import planted
from support.factors import survey

SHORT = {"draws": 6, "burnin": 50, "chains": 2, "seed": 1, "n_jobs": 1}
GROUPS = np.arange(16) % 2
NAMES = pd.Index([f"n{number}" for number in range(16)], name="name")
PEOPLE = pd.DataFrame({"club": np.array(["a", "b"])[GROUPS], "age": np.arange(16.0)}, NAMES)
PAIRS = [("n0", "n2"), ("n0", "n1"), ("n3", "n5")]
ITEMS = survey(120, 2, 1)[0]


def make():
    def network(**form):
        ties = planted(GROUPS, 0.05 + 0.85 * np.eye(2), 1, **form)
        return {"network": pd.DataFrame(ties, NAMES, NAMES), "data": PEOPLE, **form}

    hidden = network() | {"unobserved": PAIRS}
    counts = network(family="poisson", directed=True)
    teams = erpm.ERPM("~ same(club) + diff(age)", PEOPLE, min_size=2), [0.3, -0.02]
    models = {
        "esbm": ESBM(**hidden, attributes="~ club + age", prior=ESC.poisson(6)),
        "esbm_with_erpm": ESBM(**counts, a="auto", b="auto", prior=teams),
        "crmsbm": CRMSBM(**hidden),
        "dcsbm": DCSBM(**counts),
        "poisson_irm": PoissonIRM(**hidden, nblocks=2),
        "cusp": CUSP(ITEMS, scale=True, spike_variance="auto"),
    }
    with warnings.catch_warnings(action="ignore", category=erpm.ConvergenceWarning):
        fits = {name: model.fit(**SHORT) for name, model in models.items()}
    return fits | {"cusp_variational": models["cusp"].fit(method="variational", **SHORT)}


def figures(results):
    if isinstance(results.model, CUSP):
        found = {
            "nfactors": results.nfactors,
            "covariance": results.covariance.iloc[0],
            "scores": results.predict(ITEMS[:3]),
        }
    else:
        found = {
            "partition": results.partition,
            "ngroups": results.ngroups,
            "predicted": results.predict(PAIRS),
        }
    return {name: np.ravel(values).tolist() for name, values in found.items()}

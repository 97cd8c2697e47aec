"""Synthetic project teams of any size, drawn from a known model."""

import numpy as np
import pandas as pd

from erpm import ERPM

TERMS = "ngroups + sqsizes + diff(age) + same(language) + tie(acq)"


def truth(n):
    """The size and tie effects grow with log n, so that teams look alike at any n."""
    growth = np.log(n / 60)
    return np.array([-4.0 + growth, -0.1, -0.06, 0.6, 2.8 + growth])


def people(n, seed, ties_each=0.4):
    rng = np.random.default_rng(seed)
    actors = pd.DataFrame(
        {
            "id": np.arange(n),
            "age": (18 + rng.gamma(2, 3, n)).round(),
            "language": rng.choice(list("abcde"), n, p=[0.35, 0.25, 0.2, 0.1, 0.1]),
            "noise": rng.integers(0, 2, n),
        }
    )
    ties = pd.DataFrame(np.sort(rng.integers(0, n, (int(ties_each * n), 2)))).drop_duplicates()
    return actors, {"actor": "id", "networks": {"acq": ties}, "min_size": 2, "max_size": 5}


def team_models(n, count, seed, terms=TERMS, params=None, **options):
    """Yield models of the same actors, each with its own simulated teams."""
    actors, settings = people(n, seed)
    settings |= options
    params = truth(n) if params is None else params
    planned = ERPM(f"~ {terms}", actors, **settings)
    for labels in planned.simulate(params, count, seed=seed, thin=30, method="mcmc").labels:
        yield ERPM(f"team ~ {terms}", actors.assign(team=labels), **settings)


def small_teams(n):
    """Teams that stay small by themselves, although one giant group would outweigh them."""
    actors, options = people(n, 1, ties_each=1.2)
    growth = np.log(n / 60)
    truth = {"ngroups": 3.0 + growth, "diff(age)": -0.04, "same(language)": 0.35}
    truth["tie(acq)"] = 2.2 + 0.6 * growth
    return actors, options | {"min_size": 1, "max_size": None}, truth, {"max_size": 10}


def team_model(n, seed=1, **options):
    return next(team_models(n, 1, seed, **options))

"""The synthetic teams of the tests, at any size, and synthetic large groups."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erpm import ERPM

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.teams import TERMS, people, truth


@dataclass
class Teams:
    actors: pd.DataFrame
    options: dict[str, Any]
    truth: np.ndarray

    @property
    def ties(self) -> pd.DataFrame:
        return self.options["networks"]["acq"]

    def model(self, left: str = "team") -> ERPM:
        return ERPM(f"{left} ~ {TERMS}", self.actors, **self.options)


def teams(n: int, seed: int = 1, burnin: int = 200) -> Teams:
    data = Teams(*people(n, seed), truth(n))
    draw = data.model(left="").simulate(data.truth, 1, seed=seed, burnin=burnin, thin=1, chains=1)
    data.actors["team"] = draw.labels[0]
    return data


def large_groups(n: int, size: int, seed: int = 1) -> tuple[ERPM, list[float]]:
    """Effects of attributes shrink with the size, so that sorting is alike at any size."""
    actors, options = people(n, seed, ties_each=3)
    actors["score"] = np.random.default_rng(seed).normal(size=n)
    actors["team"] = actors["id"] // size
    options = {"actor": "id", "networks": options["networks"], "fix_sizes": True}
    formula = "team ~ same(language) + diff(age) + diff(score) + tie(acq)"
    effects = [0.4 / size, -0.02 / size, -0.3 / size, 0.5]
    draw = ERPM(formula, actors, **options).simulate(effects, 1, seed=seed, burnin=200, chains=1)
    return ERPM(formula, actors.assign(team=draw.labels[0]), **options), effects

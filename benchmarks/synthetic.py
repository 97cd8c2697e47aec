"""The synthetic teams of the tests, at any size."""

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


def teams(n: int, seed: int = 1) -> Teams:
    data = Teams(*people(n, seed), truth(n))
    draw = data.model(left="").simulate(data.truth, 1, seed=seed, burnin=200, thin=1, chains=1)
    data.actors["team"] = draw.labels[0]
    return data

from typing import Any

import numpy as np

from erpm_ext.sampler.plan import Plan
from erpm_ext.stop import Stop

N_MONITORS: int

class Runner:
    tally: np.ndarray
    steps: int
    energy_gained: float
    def __init__(self, plan: Plan) -> None: ...
    def sample(
        self,
        settings: Any,
        labels: np.ndarray,
        seed: int,
        stop: Stop,
        work_limit: int,
        burnin: int,
        thin: int,
        statistics: np.ndarray,
        kept_labels: np.ndarray | None,
    ) -> int: ...
    def probe(
        self,
        settings: Any,
        labels: np.ndarray,
        seed: int,
        stop: Stop,
        proposals: int,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]: ...

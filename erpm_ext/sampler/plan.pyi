from collections.abc import Sequence
from typing import Any

import numpy as np

from erpm_ext.kernels import Kernels

SATURATION_TABLE_LENGTH: int
TREE_BRANCHES: int

class Plan:
    def __init__(
        self,
        kernels: Kernels,
        *,
        blocks: np.ndarray,
        roles: list[str],
        link_weights: Sequence[float],
        kinds: np.ndarray,
        representatives: np.ndarray,
        tie_offsets: np.ndarray,
        tie_targets: np.ndarray,
        trackers: Sequence[Any],
        folded_size: float,
        tally_size: int,
        strata: Any,
        guides: Sequence[Any],
        moves: np.ndarray,
    ) -> None: ...

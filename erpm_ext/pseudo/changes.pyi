from typing import Any

import numpy as np
from numpy.typing import NDArray

from erpm_ext.kernels import Kernels
from erpm_ext.stop import Stop

def work_per_move(kernels: Kernels, groups: NDArray[Any], size: float) -> float: ...

class Changes:
    def __init__(self, kernels: Kernels, membership: Any) -> None: ...
    def prepare(self, modelled_groups: NDArray[np.integer], stop: Stop) -> None: ...
    def of_moves(self, moves: NDArray[np.integer], stop: Stop) -> NDArray[np.float64]: ...

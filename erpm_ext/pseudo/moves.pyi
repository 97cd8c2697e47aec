from typing import Any

import numpy as np
from numpy.typing import NDArray

from erpm_ext.stop import Stop

class MoveLister:
    def __init__(self, membership: Any, guides: Any, draws: float, seed: int) -> None: ...
    def moves_of(
        self, actors: NDArray[np.integer], stop: Stop
    ) -> tuple[NDArray[np.integer], NDArray[np.float64]]: ...

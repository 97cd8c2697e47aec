import numpy as np
from numpy.typing import NDArray

from erpm_ext.stop import Stop

_Floats = NDArray[np.float64]
_Ints = NDArray[np.integer]

def subset_keys(units: _Ints) -> _Ints: ...

class Walk:
    def __init__(
        self,
        left: _Ints,
        fewest: _Ints,
        following: _Ints,
        units: _Ints,
        kind_keys: _Ints,
        kind_sizes: _Ints,
    ) -> None: ...
    def best_groups(self, scores: _Floats, stop: Stop) -> list[int] | None: ...

class Sums(Walk):
    def fill(self, log_weights: _Floats, stop: Stop) -> float: ...
    def flow(self, values: _Floats, stop: Stop) -> tuple[_Floats, _Floats]: ...
    def draw(
        self, values: _Floats, sums: _Floats, labels: _Ints | None, seed: int, stop: Stop
    ) -> None: ...

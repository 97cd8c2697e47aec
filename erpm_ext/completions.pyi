from numpy.typing import NDArray

from erpm_ext.kernels import Kernels
from erpm_ext.stop import Stop

class Completer:
    def __init__(
        self,
        kernels: Kernels,
        blocks: NDArray,
        unknown: NDArray,
        begin: NDArray,
        end: NDArray,
        targets: NDArray,
    ) -> None: ...
    def sample(
        self,
        theta: NDArray,
        labels: NDArray,
        seed: int,
        stop: Stop,
        burnin: int,
        thin: int,
        statistics: NDArray,
        block_sums: NDArray,
    ) -> int: ...

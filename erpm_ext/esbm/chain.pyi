import numpy as np
from numpy.typing import NDArray

from erpm_ext.esbm.state import State
from erpm_ext.stop import Stop

class Chain:
    proposed: int
    accepted: int
    shapes: NDArray[np.float64]
    def __init__(
        self,
        state: State,
        order: NDArray[np.intc] | None = None,
        anchors: NDArray[np.intc] | None = None,
    ) -> None: ...
    def start(
        self,
        labels: NDArray[np.intc],
        seed: int,
        npinned: int = 0,
        shapes: NDArray[np.float64] | None = None,
    ) -> None: ...
    def current(self) -> NDArray[np.intc]: ...
    def run(
        self,
        stop: Stop,
        ndraws: int,
        thin: int,
        merge_splits: int = ...,
        handovers: int = ...,
        gibbs: bool = True,
        penalty: float = ...,
    ) -> tuple[NDArray[np.intc], NDArray[np.float64]]: ...
    def pin(self, stop: Stop, count: int) -> NDArray[np.float64]: ...

from typing import Any

from erpm_ext.kernels import Kernels

class GroupTerms:
    def __init__(self, kernels: Kernels, rows: Any, coefficients: Any, pairwise: Any) -> None: ...
    def raise_failure(self) -> None: ...

"""The kernel of a user's own term."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import LowLevelCallable

from erpm.data.layout import Block, Layout
from erpm.errors import ERPMError
from erpm.runtime.arrays import Ints
from erpm.terms.kernels.base import Kernel, KernelRecord

__all__ = ["Custom"]

_ACTORS_NAMED = 8  # in an error about one group


class Custom(Kernel, kind="custom"):
    """The user's function of the members' `arguments`, which must not depend on their order.

    A Python function gets one array for each argument. A `scipy.LowLevelCallable` is
    ``double f(double *values, intptr_t size, void *user_data)``, with `size` values of the first
    argument, then those of the second, and so on; its arguments are float64.
    """

    name: str
    arguments: tuple[np.ndarray, ...]
    function: Any = None  # None in a loaded file, until it is passed again
    saved_keys: ClassVar = {"function": None}
    is_bounded = False

    def naive(self, members: Sequence[int], block: Block) -> float:
        return self.function(*(argument[members] for argument in self.arguments))

    def repeated(self, rows: Ints, count: int) -> Self:
        return replace(self, arguments=tuple(np.tile(own[rows], count) for own in self.arguments))

    @property
    def attributes(self) -> list[np.ndarray]:
        return [own if own.dtype.kind in "biuf" else pd.factorize(own)[0] for own in self.arguments]

    @property
    def is_non_negative(self) -> bool:
        return False

    def record(self, layout: Layout) -> KernelRecord:
        function = self.function
        if function is None:
            raise ERPMError(
                f"This needs your own term {self.name!r}, which a saved file cannot hold. "
                f"Pass it again: erpm.load(path, terms=[{self.name}])."
            )

        def refuse(rows: list[int], outcome: str = "no finite number") -> float:
            actors = ", ".join(map(str, layout.ids[sorted(rows)[:_ACTORS_NAMED]]))
            actors += ", ..." if len(rows) > _ACTORS_NAMED else ""
            raise ERPMError(
                f"Your term {self.name!r} gave {outcome} for a group of {len(rows)} ({actors}). "
                "It must return one finite number for every group that the limits allow."
            )

        if isinstance(function, LowLevelCallable):
            return KernelRecord(
                "CompiledCallback",
                values=np.concatenate([np.empty(0), *self.arguments]),
                setting=len(self.arguments),
                in_python=refuse,
                capsule=tuple.__getitem__(function, 0),
            )

        def evaluate(rows: list[int]) -> float:
            members = np.array(sorted(rows))
            try:
                value = float(function(*[argument[members] for argument in self.arguments]))
            except Exception as error:
                return refuse(rows, f"the error {error!r}")
            return value if math.isfinite(value) else refuse(rows, repr(value))

        return KernelRecord("PythonCallback", in_python=evaluate)

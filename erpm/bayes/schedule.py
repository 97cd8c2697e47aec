"""How long the chains run, as the user asked."""

import math
import time
from dataclasses import dataclass
from typing import Literal

from erpm.errors import ERPMError
from erpm.runtime.settings import number_between, whole_number
from erpm.runtime.threads import count_threads

DrawsOption = int | Literal["auto"]


class Unstated(int):
    """A default that can be told from the same number given by the user."""


@dataclass(frozen=True)
class Schedule:
    draws: int | None  # None runs until the diagnostics are met
    burnin: int | None  # None leaves it to the sampler
    thin: int
    chains: int
    threads: int
    began: float
    seconds: float

    @classmethod
    def read(
        cls,
        draws: DrawsOption,
        burnin: int,
        thin: int,
        chains: int,
        max_time: float | None,
        n_jobs: int,
    ) -> "Schedule":
        """Check the options of `fit`, and start the clock."""
        auto = isinstance(draws, str)
        if auto and draws != "auto":
            raise ERPMError(f"draws must be a whole number or 'auto', not {draws!r}.")
        unset = auto and isinstance(burnin, Unstated)
        return cls(
            None if auto else whole_number("draws", draws),
            None if unset else whole_number("burnin", burnin, minimum=0),
            whole_number("thin", thin),
            whole_number("chains", chains),
            count_threads(n_jobs),
            time.monotonic(),
            math.inf if max_time in (None, math.inf) else number_between("max_time", max_time),
        )

    def deadline(self, share: float = 1.0) -> float:
        """The reading of `time.monotonic` at which this share of the time allowed is spent."""
        return self.began + share * self.seconds

"""What a Bayesian model supplies, and what it gets back.

A draw has two parts. Its trace is a few numbers, by which convergence is judged. Its state is
whatever else the model needs, and may be large, so it is kept only at evenly spaced draws.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from erpm.runtime.arrays import Bools, Floats, Ints
from erpm_ext.stop import Stop

S = TypeVar("S")


class Chain(ABC, Generic[S]):
    """One Markov chain. Its path must not depend on how its iterations are split among calls.

    Once `stop` is requested, a call must return soon. What it returns is then thrown away.
    """

    @abstractmethod
    def burn(self, iterations: int, stop: Stop) -> None:
        """Run the next part of the burn-in, in which the chain may tune itself."""

    @abstractmethod
    def draw(self, wanted: Bools, thin: int, stop: Stop) -> tuple[Floats, Sequence[S]]:
        """Make a draw for each of `wanted`. Return a row of trace for each, and wanted states."""


class Sampler(ABC, Generic[S]):
    """Starts the chains of one model."""

    names: Sequence[str]  # of the columns of a trace
    work: float  # of one iteration, in units of about a tenth of a microsecond
    first_burnin: int  # with draws="auto", which discards more if the chains still drift

    @abstractmethod
    def start(self, number: int, burnin: int, stop: Stop) -> Chain[S]:
        """Return a chain with a random stream of its own, even if `stop` cuts a search short."""

    def work_of(self, chains: Sequence[Chain[S]]) -> float:
        """Return the work of an iteration, where the chains' states tell it better."""
        return self.work

    def most_states(self, chains: Sequence[Chain[S]]) -> float:
        """Return how many states, of all chains together, to keep after this burn-in."""
        return math.inf


@dataclass(frozen=True, eq=False)
class ChainDraws(Generic[S]):
    """All that is kept of a run."""

    traces: dict[str, Floats]  # each of chains by draws
    states: Sequence[S] | np.ndarray  # chain after chain
    state_draws: Ints  # the draws of each chain whose states were kept
    burnin: int
    thin: int
    ending: str  # "length" as asked, or else "converged", "work" or "time"

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return next(iter(self.traces.values())).shape

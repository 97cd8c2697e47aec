"""What the saved files of all Bayesian models share. docs/saved-format.md describes them."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from erpm.bayes.results import ChainResults
from erpm.bayes.sampler import ChainDraws, S
from erpm.report.saved import write_file
from erpm.report.saved.archive import Reader, Writer, require
from erpm.report.saved.fields import INTS, TEXT, WHOLE, Array, Field, Many, Named, Record


@dataclass(frozen=True)
class Packed(Field):
    """A large array of numbers, kept in its own type, which must be of these kinds."""

    kinds: str
    ndim: int

    def write(self, value: Any, writer: Writer) -> Any:
        return writer.add(np.asarray(value))

    def read(self, content: Any, reader: Reader) -> Any:
        array = reader.array(content)
        require(array.dtype.kind in self.kinds, f"an array has the type {array.dtype}")
        require(array.ndim == self.ndim, f"an array has the shape {array.shape}")
        require(not np.isnan(array).any(), "an array has missing values")
        return array


@dataclass(frozen=True, eq=False)
class SavedRun:
    """All that a results object is made from."""

    setup: Any  # the model's own record
    chains: ChainDraws
    seed: int
    remarks: tuple[str, ...] = ()


def _chain_draws(**fields: Any) -> ChainDraws:
    drawn = ChainDraws(**fields)
    shapes = {trace.shape for trace in drawn.traces.values()}
    require(len(shapes) == 1 and min(drawn.shape) > 0, "the traces are empty or differ in length")
    places = drawn.state_draws
    require(((places >= 0) & (places < drawn.shape[1])).all(), "a state belongs to no draw")
    require(len(drawn.states) in (0, drawn.shape[0] * len(places)), "some states are missing")
    require(drawn.ending in ("length", "converged", "work", "time"), "the ending is unknown")
    return drawn


def _chains(states: Field) -> Record:
    return Record(
        _chain_draws,
        traces=("traces", Named(Array(whole=False, ndim=2))),
        states=("states", states),
        state_draws=("state_draws", INTS),
        burnin=("burnin", WHOLE),
        thin=("thin", WHOLE),
        ending=("ending", TEXT),
    )


CHAINS_WITHOUT_STATES = _chains(Many(WHOLE))


def run_record(setup: Field, states: Field, check: Callable[[SavedRun], None]) -> Record:
    """Describe one model's file. `check` requires that its setup and draws fit together."""

    def build(**fields: Any) -> SavedRun:
        check(saved := SavedRun(**fields))
        return saved

    return Record(
        build,
        model=("setup", setup),
        chains=("chains", _chains(states)),
        seed=("seed", WHOLE),
        remarks=("remarks", Many(TEXT)),
    )


class SavableResults(ChainResults[S], ABC):
    @abstractmethod
    def _saved(self) -> tuple[str, Record, Any]:
        """The kind of file, by which erpm/loading.py finds its reader, its layout and content."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data and draws, to a file that `erpm.load` reads.

        Parameters
        ----------
        path : str or path
            The file. An old one is replaced only once the new one is complete.
        """
        kind, record, saved = self._saved()
        write_file(path, record, saved, kind)

"""One network between numbered nodes, before it is matched with the actors."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.ids import MISSING, IdMatcher
from erpm.data.numbers import as_floats
from erpm.data.wording import first_few
from erpm.errors import DataError
from erpm.runtime.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Nodes:
    """The numbered nodes of one network, and the form in which it came."""

    size: int
    labels: pd.Index | None  # None for a bare matrix, whose nodes are positions
    form: str  # for `describe`
    complete: bool = False  # a labelled matrix, which should have a row for every actor
    numbered: bool = False  # a matrix that came as a table, labelled only with row numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class Arcs(Nodes):
    """Weighted arcs between the nodes."""

    sources: Ints
    targets: Ints
    weights: Floats
    listed: bool = False  # an edge list, in which one row may stand for both directions
    undirected: bool = False  # a graph, in which each arc does stand for both
    scopes: dict[Any, pd.Series] = field(default_factory=dict)  # its wave and by columns

    def without(self, nodes: Bools) -> "Arcs":
        """Return an edge list without some of its nodes, and without their ties."""
        assert self.labels is not None
        kept, numbers = ~(nodes[self.sources] | nodes[self.targets]), np.cumsum(~nodes) - 1
        return replace(
            self,
            size=int((~nodes).sum()),
            labels=self.labels[~nodes],
            sources=numbers[self.sources[kept]],
            targets=numbers[self.targets[kept]],
            weights=self.weights[kept],
            scopes={name: column[kept] for name, column in self.scopes.items()},
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Dense(Nodes):
    """A matrix that is left as it came: a list of its arcs would be several times its size."""

    cells: np.ndarray  # its rows are the first nodes
    columns: Ints  # the node of each column

    def as_arcs(self) -> Arcs:
        sources, columns = np.nonzero(self.cells)
        return Arcs(
            size=self.size,
            labels=self.labels,
            form=self.form,
            complete=self.complete,
            numbered=self.numbered,
            sources=sources,
            targets=self.columns[columns],
            weights=as_floats(self.cells[sources, columns]),
        )


def refuse_repeated_labels(labels: pd.Index, what: str) -> None:
    codes = IdMatcher(labels).codes
    if (codes == MISSING).any():
        raise DataError(f"{what} has a row, column or node with no id.")
    repeated = pd.Index(codes).duplicated()
    if repeated.any():
        raise DataError(
            f"{what} repeats the id {first_few(labels[repeated])}. Give each actor one entry."
        )

"""What the results of the four block models share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from erpm.bayes.results import ChainResults
from erpm.bayes.sampler import ChainDraws, S
from erpm.blockmodels import plots, point_estimate
from erpm.blockmodels.observed import ObservedNetwork
from erpm.data.networks import read_pairs
from erpm.errors import ERPMError
from erpm.report.table import Table, table_from_frame
from erpm.runtime.arrays import Floats, Ints

_PAIRS_IN_CACHE = 50_000
_LISTED_GROUPS = 25


class BlockResults(ChainResults[S], ABC):
    """Drawn partitions of a network, and their summaries, each computed on first use."""

    _most_nodes_squared: ClassVar[int]  # in a table of all pairs
    _count_name: ClassVar[str]  # of predicted counts

    def __init__(
        self, model: Any, observed: ObservedNetwork, chains: ChainDraws[S], seed: int
    ) -> None:
        super().__init__(model, chains, seed)
        self._observed, self._ties = observed, observed.ties
        self.ngroups = chains.traces["ngroups"].astype(np.int64).ravel()
        self.loglikes = chains.traces["loglike"].flatten()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.ngroups)} draws of {self.model!r}>"

    @property
    @abstractmethod
    def _partitions(self) -> Ints:
        """The labels of each kept state, which may have gaps."""

    @property
    @abstractmethod
    def _estimate(self) -> Ints: ...

    @abstractmethod
    def _mean_ties(self, sources: Ints, targets: Ints) -> Floats:
        """The posterior mean tie of pairs, whose two ends are broadcast against each other."""

    def _as_column(self, labels: Ints) -> pd.Series:
        return pd.Series(labels, self._observed.index, name="group", copy=True)

    @property
    def partition(self) -> pd.Series:
        """The partition that stands best for all the draws.

        For `ESBM` it has the least expected variation of information from them. For the sparse
        models it agrees with them on the most nodes, once blocks are matched. Groups are numbered
        from 0 by falling size. The Series has the index of `data`, so that it can be assigned as a
        column, or else the nodes' ids.
        """
        return self._as_column(self._estimate)

    @cached_property
    def labels(self) -> Ints:
        """The kept partitions, one a row, with groups numbered from 0 by first appearance."""
        return point_estimate.by_first_appearance(self._partitions)

    @cached_property
    def coclustering(self) -> pd.DataFrame:
        """The posterior probability that each two nodes share a group, labelled by id."""
        self._refuse_square("Compare columns of .labels instead.")
        shares = point_estimate.coclustering(self._partitions)
        return pd.DataFrame(shares, self._observed.ids, self._observed.ids, copy=False)

    def _refuse_square(self, remedy: str) -> None:
        if self._ties.n > self._most_nodes_squared:
            raise ERPMError(
                f"A table of all pairs is limited to {self._most_nodes_squared:,} nodes, and there "
                f"are {self._ties.n:,}. {remedy}"
            )

    def predict(self, pairs: Any = None) -> pd.Series | pd.DataFrame:
        """Return the posterior probability of a tie, or for counts its posterior mean.

        For an unobserved pair this is a prediction. For any other it is the fitted value.

        Parameters
        ----------
        pairs : DataFrame or list of tuples, optional
            An edge list of ids. By default all pairs, for up to 10,000 nodes under `ESBM` and
            2,000 under the sparse models.

        Returns
        -------
        Series or DataFrame
            One value for each pair in the order given, or a square table by id. A node with itself
            gives NaN.
        """
        ids = self._observed.ids
        if pairs is None:
            self._refuse_square("Pass the pairs that you need.")
            nodes, table = np.arange(len(ids)), np.empty((len(ids), len(ids)))
            pieces = table.size // max(_PAIRS_IN_CACHE, 4 * len(self._ties.values)) + 1
            for rows in np.array_split(nodes, pieces):
                table[rows] = self._mean_ties(rows[:, None], nodes[None, :])
            np.fill_diagonal(table, np.nan)
            return pd.DataFrame(table, ids, ids, copy=False)
        ends = read_pairs(pairs, ids)
        index = pd.MultiIndex.from_arrays([ids[end] for end in ends], names=["source", "target"])
        means = np.where(ends[0] == ends[1], np.nan, self._mean_ties(*ends))
        return pd.Series(
            means, index, name="probability" if self._ties.binary else self._count_name
        )

    def _plot(self, kind: str, traces: Mapping[str, str], ax: Any) -> Any:
        if kind == "traces":
            return self._plot_traces(traces, ax)
        if kind == "matrix":
            matrix = self._ties.matrix()
            quantity = "Density of ties" if self._ties.binary else "Count"
        else:
            matrix, quantity = self.coclustering.to_numpy(), "Probability of sharing a group"
        return plots.plot_ordered_matrix(matrix, self._estimate, ax=ax, quantity=quantity)

    def _network_facts(self) -> dict[str, Any]:
        direction = "directed" if self._ties.directed else "undirected"
        return {
            "Nodes": self._ties.n,
            "Tied pairs": len(self._ties.values),
            "Family": f"{self.model.family.title()}, {direction}",
            "Groups": int(self._estimate.max()) + 1,
        }

    def _group_table(self, columns: Mapping[str, Any], formats: Any = None) -> Table:
        table = pd.DataFrame({"Size": np.bincount(self._estimate), **columns}).rename_axis("Group")
        rest = table["Size"].iloc[_LISTED_GROUPS:]
        notes = [f"Smaller groups not shown: {len(rest)}, with {rest.sum()} nodes."]
        return table_from_frame(
            table.head(_LISTED_GROUPS),
            formats=formats,
            title="Estimated groups",
            notes=notes if len(rest) else [],
        )

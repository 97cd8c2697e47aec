"""What the results of the four block models share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from erpm.bayes.sampler import ChainDraws, S
from erpm.bayes.saved import SavableResults
from erpm.blockmodels import held_out, plots, point_estimate
from erpm.blockmodels.gof import NetworkGoodnessOfFit
from erpm.blockmodels.group_plots import NodeLevels, plot_flow, plot_groups
from erpm.blockmodels.observed import ObservedNetwork
from erpm.blockmodels.simulation import edge_list
from erpm.blockmodels.ties import TieList
from erpm.data.alignment import places_by_id
from erpm.data.networks import read_pairs
from erpm.data.roster import option_column
from erpm.data.values import as_series, read_levels
from erpm.errors import DataError, DataWarning, ERPMError, warn
from erpm.report.entry import Comparable, Entry
from erpm.report.numbers import format_fixed
from erpm.report.table import Table, table_from_frame
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import Estimate, spread
from erpm.runtime.seeds import Seed, resolve_seed, stream
from erpm.runtime.settings import whole_number

_PAIRS_IN_CACHE = 50_000
_LISTED_GROUPS = 25
_SCORED_STATES = 400
PLOT_KINDS = ("matrix", "coclustering", "groups", "flow", "traces")
_NONE_HELD_OUT = (
    "No pairs were held out, so there is no score to rank by. Pass the same unobserved= to each "
    "model: a random 5 to 10% of all pairs."
)
_NO_HELD_OUT_TIE = (
    "None of the held-out pairs is tied, so the score only rewards low predictions. Leave the "
    "held-out ties in the network: the fit ignores them."
)


class BlockResults(SavableResults[S], Comparable, ABC):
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

    @abstractmethod
    def _log_chances(self, states: Ints) -> Iterator[Floats]:
        """For each of these states, the log probability of each held-out pair's value."""

    @abstractmethod
    def _draw_ends(self, state: int, rng: np.random.Generator) -> Ints:
        """New ties among the same nodes, given one state: a column of two nodes for each."""

    @abstractmethod
    def _settings(self) -> dict[str, str]:
        """What tells this model from others of its class, in a summary or comparison."""

    def _replicate(self, state: int, rng: np.random.Generator) -> TieList:
        return self._ties.replicate(self._draw_ends(state, rng))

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

    @cached_property
    def _held_out_score(self) -> Estimate:
        if not len(self._observed.held_out):
            raise ERPMError(_NONE_HELD_OUT)
        states = spread(len(self._chains.states), _SCORED_STATES)
        batches = np.array_split(states, min(held_out.BATCHES, len(states)))
        return held_out.log_score(map(self._log_chances, batches))

    @property
    def held_out_score(self) -> Estimate:
        """The log probability with which the fit predicts the unobserved pairs. Higher is better.

        It is summed over the pairs, at the values that the network has for them, which the fit
        did not use. `erpm.compare` ranks block models by it.
        """
        score = self._held_out_score
        if not self._observed.held_out.any():
            warn(_NO_HELD_OUT_TIE, DataWarning)
        return score

    @cached_property
    def held_out_auc(self) -> float:
        """The chance that a held-out tie is predicted higher than a held-out pair with no tie."""
        if not len(self._observed.held_out):
            raise ERPMError(_NONE_HELD_OUT)
        means = self._mean_ties(*self._ties.hidden)
        return held_out.area_under_curve(means, self._observed.held_out > 0)

    def _held_out_figures(self) -> dict[str, float]:
        if not self._observed.held_out.any():
            return {}
        score = self._held_out_score
        return {
            "Held-out score": score,
            "Its MC error": score.mcse,
            "Held-out AUC": self.held_out_auc,
        }

    def _entry(self, alpha: float) -> Entry:
        figures, facts = self._held_out_figures(), self._network_facts()
        notes = [text for text, _ in self._warnings()]
        if not figures:
            notes.append(_NO_HELD_OUT_TIE if len(self._observed.held_out) else _NONE_HELD_OUT)
        return Entry(
            data=self._observed.fingerprint(),
            counts={name: count for name, count in facts.items() if isinstance(count, int)},
            settings={"Model": type(self.model).__name__, **self._settings()},
            figures=figures or {"Held-out score": np.nan},
            score=figures.get("Held-out score", np.nan),
            notes=notes,
            converged=self.converged,
        )

    def _picks(self, nsim: int, seed: Seed, use: str) -> list[tuple[int, np.random.Generator]]:
        rng = stream(self.seed if seed is None else resolve_seed(seed), use)
        states = rng.integers(len(self._chains.states), size=whole_number("nsim", nsim))
        return [(state, rng) for state in states.tolist()]

    def simulate(self, nsim: int = 100, *, seed: Seed = None) -> list[pd.DataFrame]:
        """Draw new ties among the same nodes, from the posterior predictive distribution.

        `CRMSBM` also expects ties with nodes not yet seen, which these networks leave out.

        Parameters
        ----------
        nsim : int, default 100
            The number of networks.
        seed : int or Generator, optional
            By default, derived from the fit's.

        Returns
        -------
        list of DataFrame
            Edge lists, with ``source``, ``target`` and, for counts, ``weight``.
        """
        form = self._observed.ids, self._ties.directed, self._ties.binary
        picks = self._picks(nsim, seed, "networks")
        return [edge_list(self._draw_ends(*pick), *form) for pick in picks]

    def gof(self, nsim: int = 200, *, seed: Seed = None) -> NetworkGoodnessOfFit:
        """Check whether networks drawn from the fit have the observed degrees and triangles.

        Parameters
        ----------
        nsim : int, default 200
            The number of networks. Unobserved pairs are left out of each.
        seed : int or Generator, optional
            By default, derived from the fit's.

        Returns
        -------
        NetworkGoodnessOfFit
            With ``table``, ``pvalue``, ``summary()`` and ``plot()``.
        """
        picks = self._picks(nsim, seed, "gof")
        return NetworkGoodnessOfFit(self._ties, (self._replicate(*pick) for pick in picks))

    def _read_levels(self, attribute: Any) -> NodeLevels:
        observed, title = self._observed, None
        if isinstance(attribute, BlockResults):
            title = type(attribute.model).__name__
            attribute = pd.Series(attribute._estimate, attribute._observed.ids)
        elif isinstance(attribute, str):
            if observed.frame is None:
                raise DataError(
                    f"This fit has no table of nodes in which to find {attribute!r}. Pass the "
                    "column itself as attribute=."
                )
            attribute = option_column(observed.frame, "attribute", attribute)
        values = as_series(attribute, "attribute")
        if isinstance(attribute, pd.Series):
            places = places_by_id(attribute, observed.ids, "attribute", observed.data_index)
            values = values if places is None else values.iloc[places]
        if len(values) != self._ties.n:
            raise DataError(f"attribute has {len(values)} values, for {self._ties.n} nodes.")
        title = title or str(getattr(attribute, "name", None) or "Attribute")
        return NodeLevels(title, *read_levels(values, "attribute", observed.ids))

    def _plot(self, kind: str, traces: Mapping[str, str], attribute: Any, ax: Any) -> Any:
        if kind == "traces":
            return self._plot_traces(traces, ax)
        levels = None if attribute is None else self._read_levels(attribute)
        if kind == "groups":
            return plot_groups(self._ties, self._estimate, levels, ax)
        if kind == "flow":
            if levels is None:
                raise ERPMError("A flow needs a second partition. Pass it as attribute=.")
            return plot_flow(self._estimate, levels, ax)
        if kind == "matrix":
            matrix = self._ties.matrix()
            quantity = "Density of ties" if self._ties.binary else "Count"
        else:
            matrix, quantity = self.coclustering.to_numpy(), "Probability of sharing a group"
        return plots.plot_ordered_matrix(
            matrix, self._estimate, ax=ax, quantity=quantity, levels=levels
        )

    def _run_facts(self) -> dict[str, Any]:
        scores = {name: format_fixed(x, 2) for name, x in self._held_out_figures().items()}
        return scores | super()._run_facts()

    def _network_facts(self) -> dict[str, Any]:
        direction = "directed" if self._ties.directed else "undirected"
        nhidden = len(self._observed.held_out)
        return {
            "Nodes": self._ties.n,
            "Tied pairs": len(self._ties.values),
            **({"Unobserved pairs": nhidden} if nhidden else {}),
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

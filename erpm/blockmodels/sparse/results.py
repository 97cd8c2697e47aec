"""The posterior of a sparse block model."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from erpm.bayes.sampler import ChainDraws
from erpm.blockmodels.consensus import agreement, consensus
from erpm.blockmodels.observed import ObservedNetwork
from erpm.blockmodels.results import BlockResults
from erpm.blockmodels.sparse.degrees import plot_degrees
from erpm.blockmodels.sparse.sampling import MOST_BLOCKS, State
from erpm.blockmodels.sparse.simulation import draw_ends, edge_list
from erpm.report.numbers import format_fixed
from erpm.report.table import Summary, Table
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.seeds import Seed, resolve_seed, stream
from erpm.runtime.settings import number_between, one_of, whole_number

_NEGLIGIBLE_SIGMA = 0.05


class SparseBlockResults(BlockResults[State]):
    """The draws of `CRMSBM`, `DCSBM` or `PoissonIRM`, and their summaries.

    The parameters are kept at every draw. The nodes' blocks and weights, on which the partition
    and all predictions rest, are kept at up to 1,000 evenly spaced draws.

    Attributes
    ----------
    model : CRMSBM, DCSBM or PoissonIRM
        The model that was fitted.
    seed : int
        The seed that repeats the fit.
    ngroups : ndarray
        The number of occupied blocks in each draw, one chain after another.
    loglikes : ndarray
        For each draw, the log probability of the observed pairs given blocks, weights and rates.
    """

    _most_nodes_squared = 2_000
    _count_name = "mean"

    def __init__(
        self,
        model: Any,
        title: str,
        observed: ObservedNetwork,
        chains: ChainDraws[State],
        seed: int,
    ) -> None:
        super().__init__(model, observed, chains, seed)
        self._title, self._traces, self._states = title, chains.traces, chains.states

    @property
    def draws(self) -> pd.DataFrame:
        """The parameters, the log-likelihood and the number of blocks, by chain and draw."""
        chains, draws = self._chains.shape
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        columns = {name: trace.flatten() for name, trace in self._traces.items()}
        return pd.DataFrame(columns, index).astype({"ngroups": int})

    @property
    def params(self) -> pd.Series:
        """The posterior means of the parameters."""
        return self.draws.drop(columns=["loglike", "ngroups"]).mean()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return equal-tailed credible intervals for the parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            The posterior probability outside each interval.

        Returns
        -------
        DataFrame
            The ``lower`` and ``upper`` end for each of `params`.
        """
        tail = number_between("alpha", alpha, 0, 1) / 2
        ends = self.draws[self.params.index].quantile([tail, 1 - tail]).T
        return ends.set_axis(["lower", "upper"], axis=1)

    @property
    def _partitions(self) -> Ints:
        return np.array([state.labels for state in self._states])

    @cached_property
    def _estimate(self) -> Ints:
        return consensus(self.labels)

    @cached_property
    def membership(self) -> pd.DataFrame:
        """The share of draws that put each node (rows) in each group of `partition` (columns).

        What a row lacks of 1 is the share in which the node's block matches no group.
        """
        shares = agreement(self.labels, self._estimate)
        return pd.DataFrame(shares, self._observed.index).rename_axis(columns="group")

    @property
    def sociability(self) -> pd.Series:
        """Each node's mean weight, as a multiple of the mean in its block, indexed as `partition`.

        For a directed `DCSBM` this is the mean of its weights for sending and for receiving.
        """
        total = np.zeros(self.model.nobs)
        for state in self._states:
            weights = state.weights.mean(axis=0, dtype=float) + 1e-300
            sizes, sums = np.bincount(state.labels), np.bincount(state.labels, weights)
            total += weights / sums[state.labels] * sizes[state.labels]
        return pd.Series(total / len(self._states), self._observed.index, name="sociability")

    def _mean_ties(self, sources: Ints, targets: Ints) -> Floats:
        total = np.zeros(np.broadcast_shapes(sources.shape, targets.shape))
        for state in self._states:
            means = state.means(sources, targets)
            total += -np.expm1(-means) if self._ties.binary else means
        return total / len(self._states)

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
        rng = stream(self.seed if seed is None else resolve_seed(seed), "networks")
        ties, networks = self._ties, []
        for number in rng.integers(len(self._states), size=whole_number("nsim", nsim)):
            state = self._states[number]
            ends = draw_ends(state.labels, state.weights, state.rates, ties.directed, rng)
            networks.append(edge_list(ends, self.model.ids, ties.directed, ties.binary))
        return networks

    def summary(self) -> Summary:
        """Summarise the fit.

        Returns
        -------
        Summary
            Printable, and with ``as_text``, ``as_latex``, ``as_html`` and ``as_markdown``.
        """
        facts = self._network_facts() | {
            "With no observed tie": int((self._ties.degrees() == 0).sum()),
            "Unobserved pairs": len(self._ties.hidden[0]),
            "Blocks allowed": self.model.nblocks or "any number",
        }
        tables = [self._chain_table("Posterior", {}, True), self._degrees_by_group()]
        notes = self._notes() + self._run_notes()
        return Summary(self._title, facts | self._run_facts(), tables, notes)

    def _degrees_by_group(self) -> Table:
        groups = self._estimate
        first, second = (groups[end] for end in self._ties.tied)
        degrees = pd.Series(self._ties.degrees()).groupby(groups)
        inside = 2 * np.bincount(first[first == second], minlength=degrees.ngroups)
        certainty = self.membership.to_numpy()[np.arange(len(groups)), groups]
        columns = {
            "Mean degree": degrees.mean(),
            "Largest degree": degrees.max(),
            "Share of ties within": inside / degrees.sum().replace(0, np.nan),
            "Membership": np.bincount(groups, certainty) / degrees.size(),
        }
        return self._group_table(columns, {"Mean degree": partial(format_fixed, digits=1)})

    def _notes(self) -> list[str]:
        most = self.model.nblocks or MOST_BLOCKS
        notes = [
            "Membership is the share of draws that put a node in its group, averaged over nodes."
        ]
        if "sigma" in self._traces:
            if most > 1:
                notes.append(
                    "Larger weights and smaller rates give the same network, so only the priors "
                    "set the scale of tau, lambda_b, alpha and the masses. Predictions do not "
                    "depend on it."
                )
            if np.quantile(self._traces["sigma"], 0.975) < _NEGLIGIBLE_SIGMA:
                notes.append("sigma is near 0, its lower limit: the degrees show no power law.")
        if most > 1 and (self.ngroups == most).mean() > 0.5:
            notes.append(f"Most draws use all {most} blocks allowed, so there may be more.")
        return notes

    def plot(self, kind: str = "matrix", *, ax: Any = None) -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind : {"matrix", "degrees", "coclustering", "traces"}, default "matrix"
            The ties sorted by `partition`; the observed degrees against simulated ones; the
            co-clustering probabilities; or the chains.
        ax : Axes, optional
            Where to draw. The traces need three.

        Returns
        -------
        Axes or list of Axes
            What was drawn on.
        """
        if one_of("kind", kind, ("matrix", "degrees", "coclustering", "traces")) == "degrees":
            return plot_degrees(self._ties, self._states, stream(self.seed, "degrees"), ax)
        third = next(name for name in ("sigma", "gamma", "lambda_a") if name in self._traces)
        return self._plot(
            kind, {"loglike": "Log-likelihood", "ngroups": "Groups", third: third}, ax
        )

"""The posterior of a sparse block model."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from erpm.bayes.sampler import ChainDraws
from erpm.bayes.saved import SavedRun
from erpm.blockmodels.consensus import agreement, consensus
from erpm.blockmodels.results import PLOT_KINDS, BlockResults
from erpm.blockmodels.simulation import draw_ends, draw_measure
from erpm.blockmodels.sparse.degrees import plot_degrees
from erpm.blockmodels.sparse.sampling import State
from erpm.blockmodels.sparse.saved import SPARSE_FILE
from erpm.blockmodels.sparse.settings import TITLES, SparseSetup
from erpm.blockmodels.start import MOST_BLOCKS
from erpm.blockmodels.ties import TieList
from erpm.report.numbers import format_fixed
from erpm.report.saved.fields import Record
from erpm.report.table import Summary, Table
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.settings import number_between, one_of

_NEGLIGIBLE_SIGMA = 0.05
_PLOTTED_NETWORKS = 100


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
        self, model: Any, setup: SparseSetup, chains: ChainDraws[State], seed: int
    ) -> None:
        super().__init__(model, setup.observed, chains, seed)
        self._setup, self._traces, self._states = setup, chains.traces, chains.states

    @property
    def nblocks(self) -> int | None:
        """The most blocks that the fit could use, as given or chosen, or None for any number."""
        return self._setup.nblocks or self._setup.chosen_nblocks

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

    def _log_chances(self, states: Ints) -> Iterator[Floats]:
        values = self._observed.held_out
        for number in states:
            means = np.maximum(self._states[number].means(*self._ties.hidden), np.finfo(float).tiny)
            if self._ties.binary:
                yield np.where(values > 0, np.log(-np.expm1(-means)), -means)
            else:
                yield xlogy(values, means) - means - gammaln(values + 1)

    def _draw_ends(self, state: int, rng: np.random.Generator) -> Ints:
        drawn = self._states[state]
        return draw_ends(drawn.labels, drawn.weights, drawn.rates, self._ties.directed, rng)

    def _replicate(self, state: int, rng: np.random.Generator) -> TieList:
        """With any new nodes that the model expects."""
        drawn, ties = self._states[state], self._ties
        if drawn.unseen is None:
            return super()._replicate(state, rng)
        alphas, sigma, taus = drawn.unseen
        # The isolates are among the unseen atoms, and must not count twice.
        known = drawn.labels, drawn.weights[0] * (ties.degrees() > 0)
        return ties.replicate(
            draw_measure(alphas, sigma, taus, drawn.rates, ties.directed, rng, known).ends
        )

    def _settings(self) -> dict[str, str]:
        chosen = self._setup.chosen_nblocks
        return {
            "Blocks allowed": f"{chosen}, chosen" if chosen else str(self.nblocks or "any number")
        }

    def _saved(self) -> tuple[str, Record, SavedRun]:
        return "sparse blocks", SPARSE_FILE, SavedRun(self._setup, self._chains, self.seed)

    def summary(self) -> Summary:
        """Summarise the fit.

        Returns
        -------
        Summary
            Printable, and with ``as_text``, ``as_latex``, ``as_html`` and ``as_markdown``.
        """
        facts = self._network_facts() | {
            "With no observed tie": int((self._ties.degrees() == 0).sum()),
            **self._settings(),
        }
        tables = [self._chain_table("Posterior", {}, True), self._degrees_by_group()]
        notes = self._notes() + self._run_notes()
        return Summary(TITLES[self._setup.name], facts | self._run_facts(), tables, notes)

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
        most = self.nblocks or MOST_BLOCKS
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
        if self._setup.chosen_nblocks:
            notes.append("A search chose the number of blocks, so the draws understate its doubt.")
        elif most > 1 and (self.ngroups == most).mean() > 0.5:
            notes.append(f"Most draws use all {most} blocks allowed, so there may be more.")
        return notes

    def plot(self, kind: str = "matrix", *, attribute: Any = None, ax: Any = None) -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind : str, default "matrix"
            Any kind of `ESBMResults.plot`, or "degrees" for the observed against simulated ones.
        attribute : str, array_like or results, optional
            A column of `data`, a level for each node, or another fit's groups.
        ax : Axes, optional
            Where to draw. The traces need three.

        Returns
        -------
        Axes or list of Axes
            What was drawn on.
        """
        if one_of("kind", kind, (*PLOT_KINDS, "degrees")) == "degrees":
            picks = self._picks(_PLOTTED_NETWORKS, None, "degrees")
            return plot_degrees(self._ties, (self._replicate(*pick) for pick in picks), ax)
        third = next(name for name in ("sigma", "gamma", "lambda_a") if name in self._traces)
        traces = {"loglike": "Log-likelihood", "ngroups": "Groups", third: third}
        return self._plot(kind, traces, attribute, ax)

"""The posterior of an extended stochastic block model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from erpm.bayes.sampler import ChainDraws
from erpm.bayes.saved import SavedRun
from erpm.blockmodels import point_estimate
from erpm.blockmodels.esbm import evidence, predictive
from erpm.blockmodels.esbm.attributes import CategoricalAttribute, NodeAttribute
from erpm.blockmodels.esbm.families import Family
from erpm.blockmodels.esbm.newcomers import group_probabilities
from erpm.blockmodels.esbm.saved import ESBM_FILE, stored
from erpm.blockmodels.esbm.setup import ESBMSetup
from erpm.blockmodels.results import PLOT_KINDS, BlockResults
from erpm.data.wording import counted
from erpm.errors import ConvergenceWarning, DataWarning, warn
from erpm.report.numbers import format_fixed
from erpm.report.saved.fields import Record
from erpm.report.table import Cell, Summary, Table
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed, stream
from erpm.runtime.settings import number_between, one_of, whole_number

_LARGEST_EVIDENCE_ERROR = 0.5
_LISTED_COUNTS = 6
_TRACES = {"loglike": "Log-likelihood", "log_posterior": "Log posterior", "ngroups": "Groups"}
_SHAPES = {f"log_{x}_{kind}": f"log {x} {kind}" for x in "ab" for kind in ("within", "between")}


@dataclass(frozen=True, eq=False, repr=False)
class CredibleBall:
    """The smallest ball around the estimated partition that holds a given posterior probability.

    Attributes
    ----------
    level : float
        The probability asked for.
    radius : float
        The variation of information, in bits, from the estimate to the edge of the ball.
    bound : Series
        A drawn partition on the edge.
    coarsest, finest : Series
        The farthest of the draws in the ball that have the fewest, or the most, groups.
    """

    level: float
    radius: float
    bound: pd.Series
    coarsest: pd.Series
    finest: pd.Series

    def __repr__(self) -> str:
        return (
            f"<{100 * self.level:g}% credible ball: radius {self.radius:.3f} bits, "
            f"{self.coarsest.nunique()} to {self.finest.nunique()} groups>"
        )


def _described(attribute: NodeAttribute) -> str:
    kind = (
        f"{len(attribute.levels)} levels"
        if isinstance(attribute, CategoricalAttribute)
        else "continuous"
    )
    return f"{attribute.name} ({kind})"


class ESBMResults(BlockResults[Ints]):
    """The draws of `ESBM.fit`, and their summaries, each computed on first use.

    Attributes
    ----------
    model : ESBM
        The model that was fitted.
    seed : int
        The seed that repeats the fit.
    ngroups : ndarray
        The number of groups in each draw, one chain after another.
    loglikes : ndarray
        log p(network | partition) for each draw, at that draw's `a` and `b` if they are learned.
    """

    _most_nodes_squared = 10_000
    _count_name = "mean count"

    def __init__(
        self,
        model: Any,
        setup: ESBMSetup,
        chains: ChainDraws[Ints],
        seed: int,
        remarks: Sequence[str],
    ) -> None:
        super().__init__(
            model, setup.observed, replace(chains, states=np.asarray(chains.states)), seed
        )
        self._setup, self._network = setup, setup.network
        self._drawn, self._remarks = setup.target.partitions(self._chains), tuple(remarks)
        self._shapes = np.median(self._drawn.shapes, axis=0)
        self._evidences: dict[tuple[int, int], Estimate] = {}

    @property
    def _partitions(self) -> Ints:
        return self._drawn.labels

    @cached_property
    def _estimate(self) -> Ints:
        return point_estimate.point_estimate(self._partitions)

    @cached_property
    def _distances(self) -> Floats:
        return point_estimate.distances(self._partitions, self._estimate)

    @property
    def _laws(self) -> Family:
        """The prior of each block of the estimate."""
        return self._setup.block_prior.laws(self._shapes, int(self._estimate.max()) + 1)

    def _mean_ties(self, sources: Ints, targets: Ints) -> Floats:
        return predictive.mean_ties(self._network, self._drawn, sources, targets)

    def _log_chances(self, states: Ints) -> Iterator[Floats]:
        return predictive.log_chances(self._network, self._drawn[states], self._observed.held_out)

    def _draw_ends(self, state: int, rng: np.random.Generator) -> Ints:
        labels = self._drawn.labels[state].astype(np.intp)
        laws = self._setup.block_prior.laws(self._drawn.shapes[state], labels.max() + 1)
        ties, pairs = self._network.blocks(labels)
        return predictive.draw_network(labels, laws, ties, pairs, self._ties.directed, rng)[0]

    def _warnings(self) -> list[tuple[str, type[Warning]]]:
        return super()._warnings() + [(text, DataWarning) for text in self._remarks]

    def _settings(self) -> dict[str, str]:
        prior = self._setup.block_prior
        return {
            "Attributes": ", ".join(map(_described, self._setup.attributes)) or "none",
            "Partition prior": repr(self._setup.prior),
            "Block prior": "learned" if any(prior.learns) else prior.describe(self._shapes),
        }

    def _saved(self) -> tuple[str, Record, SavedRun]:
        saved = SavedRun(self._setup, self._chains, self.seed, self._remarks)
        return "esbm", ESBM_FILE, stored(saved)

    @property
    def block_probabilities(self) -> pd.DataFrame:
        """The posterior mean of a tie from each group of `partition` (rows) to each (columns)."""
        means = self._laws.mean(*self._network.blocks(self._estimate))
        groups = pd.RangeIndex(len(means), name="group")
        return pd.DataFrame(means, groups, groups)

    @property
    def misclassification(self) -> float:
        """The share of pairs whose tie is not the most probable one in its block of `partition`."""
        return predictive.misclassification(self._network, self._estimate, self._laws)

    @cached_property
    def waic(self) -> Estimate:
        """The widely applicable information criterion over pairs, -2 (lppd - p). Less is better."""
        return predictive.waic(self._network, self._drawn, stream(self.seed, "waic"))

    def credible_ball(self, level: float = 0.95) -> CredibleBall:
        """Describe the uncertainty about `partition`.

        Parameters
        ----------
        level : float, default 0.95
            The least posterior probability in the ball.

        Returns
        -------
        CredibleBall
            Its radius, and partitions on its edge.
        """
        level = number_between("level", level, 0, 1)
        radius = float(np.quantile(self._distances, level, method="inverted_cdf"))
        inside = np.flatnonzero(self._distances <= radius + 1e-10)
        inside = inside[np.argsort(-self._distances[inside], kind="stable")]
        ngroups = self.ngroups[inside]
        rows = inside[np.r_[0, ngroups.argmin(), ngroups.argmax()]]
        edge = map(point_estimate.number_by_size, self._partitions[rows])
        return CredibleBall(level, radius, *map(self._as_column, edge))

    def log_evidence(
        self,
        *,
        method: str = "smc",
        particles: int = 4096,
        seed: Seed = None,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> Estimate:
        """Estimate the log probability of the network under the model, given any attributes.

        Parameters
        ----------
        method : {"smc", "harmonic"}, default "smc"
            "smc" applies Bayes' rule at one probable partition, and finds that partition's
            posterior probability by sequential Monte Carlo. "harmonic" is the harmonic mean of the
            likelihoods, which is far too high: it serves to reproduce published figures, and warns.
        particles : int, default 4096
            The sweeps at each stage, at least 256. Four times as many halve the error.
        seed : int or Generator, optional
            By default, derived from the fit's.
        n_jobs : int, default -1
            The number of threads, or -1 for all cores.
        progress : bool or "auto", default "auto"
            Whether to show a progress bar.

        Returns
        -------
        Estimate
            The natural logarithm, with its Monte Carlo error as ``.mcse``.
        """
        if one_of("method", method, ("smc", "harmonic")) == "harmonic":
            warn(
                "The harmonic mean overstates the evidence, often by tens of log units, and its "
                "Monte Carlo error does not show this. Use it only to reproduce published "
                "figures, and method='smc' otherwise.",
                ConvergenceWarning,
            )
            return evidence.harmonic_mean(self._chains)
        particles = whole_number("particles", particles, evidence.LEAST_PARTICLES)
        key = (self.seed if seed is None else resolve_seed(seed), particles)
        if key not in self._evidences:
            with Progress("Estimating the evidence", progress) as bar:
                self._evidences[key] = evidence.log_evidence(
                    self._setup.target,
                    self._chains,
                    stream(key[0], "evidence"),
                    particles=particles,
                    n_jobs=n_jobs,
                    bar=bar,
                )
        estimate = self._evidences[key]
        if not self.converged:
            warn(f"The evidence starts from a fit in doubt. {self._doubt}", ConvergenceWarning)
        elif estimate.mcse > _LARGEST_EVIDENCE_ERROR:
            warn(
                f"The log evidence has a Monte Carlo error of {estimate.mcse:.2g}, and may be "
                "further off than that suggests. Raise particles.",
                ConvergenceWarning,
            )
        return estimate

    def log_bayes_factor(self, labels: Any, *, method: str = "smc", **options: Any) -> Estimate:
        """Weigh this model against a given partition, or against another fitted model.

        Parameters
        ----------
        labels : array_like or ESBMResults
            Each node's group, as for `ESBM.loglike`, or another model's fit to the network.
        method : {"smc", "harmonic"}, default "smc"
            How to estimate the evidence.
        **options
            The other options of `log_evidence`.

        Returns
        -------
        Estimate
            The natural logarithm. Positive values are evidence against `labels`.
        """
        if isinstance(labels, ESBMResults):
            self._observed.require_same(labels._observed, "A Bayes factor")
            rival = labels.log_evidence(method=method, **options)
        else:
            rival = Estimate(self.model.loglike(labels))
        own = self.log_evidence(method=method, **options)
        return Estimate(own - rival, math.hypot(own.mcse, rival.mcse))

    def predict_group(self, ties: Any, *, data: Any = None) -> pd.DataFrame:
        """Place new nodes in the groups of `partition`, each by itself.

        Parameters
        ----------
        ties : DataFrame, list of tuples, networkx graph or matrix
            The ties between new and known nodes; others are ignored. An unlabelled matrix holds
            the known nodes and then the new ones.
        data : DataFrame or dict, optional
            One row for each new node, with the id and attribute columns of the fitted data.
            Without it, only ties are used.

        Returns
        -------
        DataFrame
            For each new node, the probability of each group and of a "new" group of its own.
        """
        return group_probabilities(self._setup, self._estimate, self._shapes, ties, data)

    def summary(self) -> Summary:
        """Summarise the fit.

        Returns
        -------
        Summary
            Printable, and with ``as_text``, ``as_latex``, ``as_html`` and ``as_markdown``.
        """
        facts = (
            self._network_facts()
            | self._settings()
            | {
                "Log-likelihood": format_fixed(self._network.loglike(self._estimate), 2),
                "Expected VI": f"{self._distances.mean():.3f} bits",
                "95% ball radius": f"{self.credible_ball().radius:.3f} bits",
                "Misclassification": self.misclassification,
                "WAIC": format_fixed(self.waic, 1),
            }
        )
        notes = [
            "The groups are those with the least expected variation of information (VI) from the "
            "posterior. The log-likelihood and misclassification are theirs."
        ]
        if any(self._setup.block_prior.learns):
            notes.append(f"The block prior is {self._setup.block_prior.describe(self._shapes)}.")
        alone = int((np.bincount(self._estimate) == 1).sum())
        if alone and self._estimate.max() >= np.median(self.ngroups):
            notes.append(
                f"The estimate has more groups than a typical draw, with {counted(alone, 'node')} "
                "alone: it sets apart a node whose group is very uncertain."
            )
        tables = [
            self._densities(),
            self._counts(),
            self._chain_table("Chains", _TRACES | _SHAPES, False),
        ]
        title = "Extended stochastic block model"
        return Summary(title, facts | self._run_facts(), tables, notes + self._run_notes())

    def _densities(self) -> Table:
        ties, pairs = self._network.blocks(self._estimate)
        inside = ties.diagonal(), pairs.diagonal()
        outside = ties.sum(axis=1) - inside[0], pairs.sum(axis=1) - inside[1]
        rates = [total / np.where(count > 0, count, np.nan) for total, count in (inside, outside)]
        measure = "Density" if self._ties.binary else "Mean count"
        return self._group_table({f"{measure} within": rates[0], f"{measure} to others": rates[1]})

    def _counts(self) -> Table:
        shares = pd.Series(self.ngroups).value_counts(normalize=True).sort_index()
        shown = shares.nlargest(_LISTED_COUNTS).sort_index()
        if len(shown) < len(shares):
            shown["other"] = 1 - shown.sum()
        rows = [(count, Cell(format_fixed(x, 3), number=True)) for count, x in shown.items()]
        return Table(["Groups", "Probability"], rows, title="Number of groups")

    def plot(self, kind: str = "matrix", *, attribute: Any = None, ax: Any = None) -> Any:
        """Draw the fit.

        Parameters
        ----------
        kind : {"matrix", "coclustering", "groups", "flow", "traces"}, default "matrix"
            The ties or the co-clustering probabilities, sorted by `partition`; the network of the
            groups; the flow from the groups to the levels of `attribute`; or the chains.
        attribute : str, array_like or results, optional
            A column of `data`, a level for each node, or another fit's groups. It is shown as
            colours beside a matrix, or as each group's shares.
        ax : Axes, optional
            Where to draw. The traces need three.

        Returns
        -------
        Axes or list of Axes
            What was drawn on.
        """
        return self._plot(one_of("kind", kind, PLOT_KINDS), _TRACES, attribute, ax)

"""The extended stochastic block model."""

from typing import Any, Literal

import numpy as np

from erpm.bayes.results import announce
from erpm.bayes.running import run_chains
from erpm.bayes.schedule import DrawsOption, Schedule, Unstated
from erpm.blockmodels import simulation
from erpm.blockmodels.esbm.adequacy import remark_on_hubs, remark_on_prior
from erpm.blockmodels.esbm.attributes import read_attributes
from erpm.blockmodels.esbm.block_prior import BlockPrior
from erpm.blockmodels.esbm.partition_prior import ModelPrior, read_partition_prior
from erpm.blockmodels.esbm.predictive import draw_network
from erpm.blockmodels.esbm.results import ESBMResults
from erpm.blockmodels.esbm.sampling import PartitionSampler
from erpm.blockmodels.esbm.setup import ESBMSetup
from erpm.blockmodels.esbm.target import PartitionTarget
from erpm.blockmodels.model import BlockModel
from erpm.blockmodels.observed import read_form, read_observed
from erpm.blockmodels.simulation import SimulatedNetwork
from erpm.distributions import Gnedin, PartitionDistribution
from erpm.errors import DataError, DataWarning, ERPMError, warn
from erpm.formula.columns import parse_columns, read_columns
from erpm.formula.scope import caller_scope
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed, stream
from erpm.runtime.settings import number_between, whole_number

_DEFAULT_PRIOR = Gnedin(0.5)
_BURNIN, _SHAPE = Unstated(1000), Unstated(1)
_MOST_LABELS = 2 * 10**9
_CHECK_SHARE = 1.25  # of max_time, by which the check on the block prior must end


class ESBM(BlockModel):
    """Extended stochastic block model, which finds groups of nodes with alike patterns of ties.

    Each pair of groups has its own tie probability, or mean count. The partition, and with it the
    number of groups, has a prior, which can favour some sizes, or groups with alike attributes.

    Parameters
    ----------
    network : array, sparse matrix, DataFrame or networkx graph
        The ties, in any form that `ERPM` takes. Self-ties are ignored.
    data : DataFrame or dict, optional
        One row for each node. It is needed for attributes, and for nodes that an edge list omits.
    actor : str, optional
        The column of `data` with the ids that the network refers to. By default, the index.
    attributes : str, optional
        A formula such as ``"~ role + age"``. Text, categoricals, ``C(...)`` and columns with two
        values are categorical. Other numbers are continuous, and are standardised.
    attribute_prior : float, sequence or dict, optional
        The Dirichlet weight of every level (1 by default) or of each level in order. A dict gives
        each attribute its own: the same, or a dict by level, or for a continuous attribute a dict
        with any of ``kappa``, ``shape`` and ``scale``.
    prior : law, ERPMResults or (ERPM, params), default Gnedin(0.5)
        The prior of the partition: any law of `erpm.distributions`, or an ERPM of the same actors,
        fitted or with parameters of your choice. Its limits on sizes and groups hold too.
    family : {"bernoulli", "poisson"}, default "bernoulli"
        Whether any weight other than 0 is one tie, or weights are counts.
    directed : bool, default False
        Whether the two directions of a pair are separate observations.
    a, b : float or "auto", default 1
        Each block's probability is Beta(a, b). For counts, its mean is Gamma with shape a, rate b.
        "auto" learns them, apart within and between groups, and is the better choice for most
        networks. If they are left out, `fit` warns when they decide the answer.
    unobserved : DataFrame or list of tuples, optional
        An edge list of pairs that are missing or held out. The fit ignores what `network` says of
        them, and its `held_out_score` measures how well it predicts that.
    na_values : list or dict, optional
        Codes that stand for a missing value, as in `ERPM`. The network's key is "network".
    """

    _setup: ESBMSetup

    def __init__(
        self,
        network: Any,
        *,
        data: Any = None,
        actor: Any = None,
        attributes: str | None = None,
        attribute_prior: Any = None,
        prior: Any = _DEFAULT_PRIOR,
        family: str = "bernoulli",
        directed: bool = False,
        a: float | Literal["auto"] = _SHAPE,
        b: float | Literal["auto"] = _SHAPE,
        unobserved: Any = None,
        na_values: Any = None,
    ) -> None:
        block_prior = BlockPrior.read(family, a, b)
        observed, table = read_observed(
            network, data, actor, family, directed, unobserved, na_values
        )
        if observed.ties.n < 2:
            raise DataError("The network has only one node, so there are no groups to find.")
        if not len(observed.ties.values):
            warn("The network has no ties, so it can say little about groups.", DataWarning)
        formula = None if attributes is None else parse_columns(attributes, "attributes")
        columns = []
        if formula is not None:
            if table is None:
                raise DataError("attributes are read from the table of nodes: pass it as data=.")
            columns = read_columns(formula, table, caller_scope(1))
        read = tuple(read_attributes(columns, attribute_prior, observed.ids))
        prior, defaults = read_partition_prior(prior, observed), a is _SHAPE and b is _SHAPE
        frame = observed.frame
        self._setup = ESBMSetup(
            observed, block_prior, prior, read, attributes, frame, actor, na_values, defaults
        )

    @property
    def _target(self) -> PartitionTarget:
        return self._setup.target

    @property
    def prior(self) -> Any:
        """The prior of the partition: a law, or an ERPM and its parameters."""
        prior = self._setup.prior
        return prior.as_given() if isinstance(prior, ModelPrior) else prior

    def __repr__(self) -> str:
        return f"<ESBM of {self.nobs} nodes: {self.family}, prior {self._setup.prior!r}>"

    def loglike(self, labels: Any) -> float:
        """Return the log probability of the network given a partition.

        The blocks' parameters, and any learned `a` and `b`, are integrated out. This is therefore
        the evidence of a model in which the partition is known.

        Parameters
        ----------
        labels : array_like
            Each node's group, in the order of `ids`. A Series indexed by ids is aligned by them.

        Returns
        -------
        float
            log p(network | labels).
        """
        return self._setup.network.loglike(self._observed.read_labels(labels))

    def fit(
        self,
        *,
        draws: DrawsOption = 5000,
        burnin: int = _BURNIN,
        thin: int = 1,
        chains: int = 4,
        start: Any = None,
        max_time: float | None = None,
        seed: Seed = None,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> ESBMResults:
        """Draw partitions from the posterior.

        A sweep proposes to merge, split and regroup a few groups, then draws each node's group.
        A `ConvergenceWarning` is issued if the chains disagree or hold few effective draws, and a
        `DataWarning` if the default block prior or the network's hubs decide the groups.

        Parameters
        ----------
        draws : int or "auto", default 5000
            The draws to keep from each chain. "auto" runs until the chains converge.
        burnin : int, default 1000
            The sweeps to discard at the start of each chain. "auto" draws choose it by default.
        thin : int, default 1
            The sweeps between kept draws.
        chains : int, default 4
            The number of independent chains.
        start : array_like, optional
            Labels at which all chains start. By default each searches for its own.
        max_time : float, optional
            The most seconds to sample for. The draws made by then are returned.
        seed : int or Generator, optional
            Makes the fit repeatable, whatever `n_jobs` is.
        n_jobs : int, default -1
            The number of threads, or -1 for all cores.
        progress : bool or "auto", default "auto"
            Whether to show a progress bar.

        Returns
        -------
        ESBMResults
            The draws and their summaries.
        """
        schedule = Schedule.read(draws, burnin, thin, chains, max_time, n_jobs)
        if (schedule.draws or 1) * schedule.chains * self.nobs > _MOST_LABELS:
            raise ERPMError(
                f"draws times chains times nodes must be at most {_MOST_LABELS:,}, the limit on "
                "kept labels. Keep fewer draws and raise thin, or pass draws='auto'."
            )
        if start is not None:
            start = self._observed.read_labels(start, "start")
            if not self._target.cohesion.allows(start):
                sizes = np.bincount(start)
                raise DataError(
                    f"start has {len(sizes)} groups, of sizes {sizes.min()} to {sizes.max()}, "
                    f"which {self._setup.prior!r} forbids."
                )
        seed = resolve_seed(seed)
        sampler = PartitionSampler(self._target, stream(seed, "chains"), schedule.chains, start)
        with Progress("Sampling partitions", progress) as bar:
            drawn = run_chains(sampler, schedule, bar)
        best = drawn.states[int(drawn.traces["log_posterior"].argmax())]
        remarks = remark_on_hubs(self._setup.network, best)
        if self._setup.has_default_shapes:
            deadline = schedule.deadline(_CHECK_SHARE)
            remarks += remark_on_prior(self._target, best, stream(seed, "block prior"), deadline)
        return announce(ESBMResults(self, self._setup, drawn, seed, remarks))

    @staticmethod
    def simulate(
        n: int,
        *,
        prior: PartitionDistribution = _DEFAULT_PRIOR,
        a: float | tuple[float, float] = 1,
        b: float | tuple[float, float] = 1,
        family: str = "bernoulli",
        directed: bool = False,
        seed: Seed = None,
    ) -> SimulatedNetwork:
        """Draw a network from the prior.

        Parameters
        ----------
        n : int
            The number of nodes.
        prior : law, default Gnedin(0.5)
            The law of the partition, from `erpm.distributions`.
        a, b : float or pair of floats, default 1
            The block prior. A pair gives the value within groups, and then that between them.
        family : {"bernoulli", "poisson"}, default "bernoulli"
            Whether pairs are tied or not, or have counts.
        directed : bool, default False
            Whether ties have a direction.
        seed : int or Generator, optional
            Makes the draw repeatable.

        Returns
        -------
        SimulatedNetwork
            The ties, the nodes, and as ``rates`` each block's probability or mean count.
        """
        n, (directed, binary) = whole_number("n", n), read_form(family, directed)
        simulation.refuse_size(n, "nodes", "Lower n.")
        if not isinstance(prior, PartitionDistribution):
            raise ERPMError(f"prior must be a law from erpm.distributions, not {prior!r}.")
        shapes = np.ravel([_within_and_between("a", a), _within_and_between("b", b)], order="F")
        rng = stream(resolve_seed(seed), "network")
        labels = prior.rvs(n, seed=rng)[0]
        count = int(labels.max()) + 1
        simulation.refuse_size(count**2, "blocks", "Choose a prior with fewer groups.")
        laws = BlockPrior(family, None, None).laws(shapes, count)
        ends, rates = draw_network(labels, laws, 0, 0, directed, rng)
        rates = -np.expm1(-rates) if binary else rates
        return simulation.package(ends, labels, np.ones((1, n)), rates, directed, binary)


def _within_and_between(name: str, value: Any) -> list[float]:
    pair = value if isinstance(value, tuple | list) and len(value) == 2 else [value] * 2
    return [number_between(name, number) for number in pair]

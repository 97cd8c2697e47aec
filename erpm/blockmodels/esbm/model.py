"""The extended stochastic block model."""

from typing import Any

from erpm.bayes.results import announce
from erpm.bayes.running import run_chains
from erpm.bayes.schedule import DrawsOption, FixedRunDefault, Schedule
from erpm.blockmodels.esbm.attributes import read_attributes
from erpm.blockmodels.esbm.families import FAMILIES
from erpm.blockmodels.esbm.results import ESBMResults
from erpm.blockmodels.esbm.sampling import PartitionSampler
from erpm.blockmodels.esbm.setup import Setup
from erpm.blockmodels.model import BlockModel
from erpm.blockmodels.observed import read_network
from erpm.distributions import Gnedin, PartitionDistribution
from erpm.distributions.gibbs import GibbsType
from erpm.errors import DataError, DataWarning, ERPMError, warn
from erpm.formula.columns import parse_columns, read_columns
from erpm.formula.scope import caller_scope
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed, stream
from erpm.runtime.settings import number_between, one_of

_DEFAULT_PRIOR = Gnedin(0.5)
_BURNIN = FixedRunDefault(1000)
_MOST_LABELS = 2 * 10**9
_SMALLEST_SHAPE, _LARGEST_SHAPE = 1e-12, 1e9  # beyond these, rounding error swamps the data


class ESBM(BlockModel):
    """Extended stochastic block model, which finds groups of nodes with alike patterns of ties.

    Each pair of groups has its own tie probability, or mean count. The partition, and with it the
    number of groups, has a prior of Gibbs type, which can favour groups with alike attributes.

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
    prior : Ewens, PitmanYor, DirichletMultinomial or Gnedin, default Gnedin(0.5)
        The prior of the partition.
    family : {"bernoulli", "poisson"}, default "bernoulli"
        Whether any weight other than 0 is one tie, or weights are counts.
    directed : bool, default False
        Whether the two directions of a pair are separate observations.
    a, b : float, default 1
        Each block's probability is Beta(a, b). For counts, its mean is Gamma with shape a, rate b.
    na_values : list or dict, optional
        Codes that stand for a missing value, as in `ERPM`. The network's key is "network".
    """

    def __init__(
        self,
        network: Any,
        *,
        data: Any = None,
        actor: Any = None,
        attributes: str | None = None,
        attribute_prior: Any = None,
        prior: PartitionDistribution = _DEFAULT_PRIOR,
        family: str = "bernoulli",
        directed: bool = False,
        a: float = 1,
        b: float = 1,
        na_values: Any = None,
    ) -> None:
        if not isinstance(prior, GibbsType):
            raise ERPMError(
                "prior must be an Ewens, PitmanYor, DirichletMultinomial or Gnedin law from "
                f"erpm.distributions, with its parameters, such as Gnedin(0.5), not {prior!r}."
            )
        law = FAMILIES[one_of("family", family, FAMILIES)](
            number_between("a", a, _SMALLEST_SHAPE, _LARGEST_SHAPE),
            number_between("b", b, _SMALLEST_SHAPE, _LARGEST_SHAPE),
        )
        observed, table = read_network(network, data, actor, family, directed, None, na_values)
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
        self._setup = Setup(observed, law, prior, read, attributes, table, actor)
        self._observed, self._target = observed, self._setup.target

    @property
    def prior(self) -> GibbsType:
        """The prior of the partition."""
        return self._setup.prior

    def __repr__(self) -> str:
        return f"<ESBM of {self.nobs} nodes: {self.family}, prior {self.prior!r}>"

    def loglike(self, labels: Any) -> float:
        """Return the log probability of the network given a partition.

        The blocks' parameters are integrated out, so this is exact, and is also the evidence of a
        model in which the partition is known.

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
        A `ConvergenceWarning` is issued if the chains disagree or hold few effective draws.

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
            Labels at which all chains start. By default each has its own, with many small groups.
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
            if start.max() >= self._target.cohesion.most_groups:
                raise DataError(
                    f"start has {start.max() + 1} groups, which {self.prior!r} forbids."
                )
        seed = resolve_seed(seed)
        sampler = PartitionSampler(self._target, stream(seed, "chains"), schedule.chains, start)
        with Progress("Sampling partitions", progress) as bar:
            results = ESBMResults(self, self._setup, run_chains(sampler, schedule, bar), seed)
        return announce(results)

"""What the three sparse block models share: reading the network, and fitting."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from erpm.bayes.results import announce
from erpm.bayes.running import run_chains
from erpm.bayes.schedule import DrawsOption, FixedRunDefault, Schedule
from erpm.blockmodels.model import BlockModel
from erpm.blockmodels.observed import read_network
from erpm.blockmodels.sparse.results import SparseBlockResults
from erpm.blockmodels.sparse.sampling import SparseSampler
from erpm.blockmodels.sparse.settings import Priors, read_nblocks, read_priors
from erpm.errors import DataError, ERPMError
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed

_BURNIN = FixedRunDefault(1000)
_MOST_ITERATIONS = 10_000_000


class SparseBlockModel(BlockModel, ABC):
    _title: ClassVar[str]
    _default_priors: ClassVar[Priors]

    def __init__(
        self,
        network: Any,
        *,
        nblocks: int | None = None,
        data: Any = None,
        actor: Any = None,
        family: str = "bernoulli",
        directed: bool = False,
        unobserved: Any = None,
        priors: Priors | None = None,
        na_values: Any = None,
    ) -> None:
        self._nblocks = None if nblocks is None else read_nblocks(nblocks)
        self._priors = read_priors(priors, self._default_priors)
        self._observed, _ = read_network(
            network, data, actor, family, directed, unobserved, na_values
        )
        self._ties = self._observed.ties
        if not len(self._ties.values):
            raise DataError("The network has no ties, and at least one is needed.")

    @abstractmethod
    def _sampler(self, seed: int) -> SparseSampler: ...

    @property
    def nblocks(self) -> int | None:
        """The most blocks that the model may use, or None if their number is open."""
        return self._nblocks

    @property
    def priors(self) -> Priors:
        """The prior of each parameter."""
        return dict(self._priors)

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"<{name} of {self.nobs} nodes: {self.family}, nblocks={self.nblocks}>"

    def fit(
        self,
        *,
        draws: DrawsOption = 1000,
        burnin: int = _BURNIN,
        thin: int = 1,
        chains: int = 4,
        max_time: float | None = None,
        seed: Seed = None,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> SparseBlockResults:
        """Draw from the posterior.

        Each chain starts from its own search for a good partition. An iteration updates the
        parameters, every node's block and weight, and the counts that were not observed.
        A `ConvergenceWarning` is issued if the chains disagree or hold few effective draws.

        Parameters
        ----------
        draws : int or "auto", default 1000
            The draws to keep from each chain. "auto" runs until the chains converge.
        burnin : int, default 1000
            The iterations to discard at the start of each chain. "auto" draws choose it by default.
        thin : int, default 1
            The iterations between kept draws.
        chains : int, default 4
            The number of independent chains.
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
        SparseBlockResults
            The draws and their summaries.
        """
        schedule = Schedule.read(draws, burnin, thin, chains, max_time, n_jobs)
        length = (schedule.burnin or 0) + schedule.thin * (schedule.draws or 1)
        if schedule.chains * length > _MOST_ITERATIONS:
            raise ERPMError(
                f"All chains together may run at most {_MOST_ITERATIONS:,} iterations. "
                "Lower draws, thin, burnin or chains."
            )
        seed = resolve_seed(seed)
        with Progress("Sampling blocks", progress) as bar:
            drawn = run_chains(self._sampler(seed), schedule, bar)
        return announce(SparseBlockResults(self, self._title, self._observed, drawn, seed))

"""What the three sparse block models share: reading the network, and fitting."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

from erpm.bayes.results import announce
from erpm.bayes.running import run_chains
from erpm.bayes.schedule import DrawsOption, Schedule, Unstated
from erpm.blockmodels.model import BlockModel
from erpm.blockmodels.observed import read_observed
from erpm.blockmodels.sparse.results import SparseBlockResults
from erpm.blockmodels.sparse.sampling import SparseSampler
from erpm.blockmodels.sparse.settings import Priors, SparseSetup, read_nblocks, read_priors
from erpm.blockmodels.start import MOST_BLOCKS
from erpm.errors import DataError, ERPMError
from erpm.runtime.arrays import Ints
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed

_BURNIN = Unstated(1000)
_MOST_ITERATIONS = 10_000_000


class SparseBlockModel(BlockModel, ABC):
    _setup: SparseSetup
    _name: ClassVar[str]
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
        nblocks = None if nblocks is None else read_nblocks(nblocks)
        priors = read_priors(priors, self._default_priors)
        observed, _ = read_observed(network, data, actor, family, directed, unobserved, na_values)
        self._setup = SparseSetup(self._name, observed, nblocks, priors)
        if not len(observed.ties.values):
            raise DataError("The network has no ties, and at least one is needed.")

    @abstractmethod
    def _sampler(self, seed: int, start: Ints | None, schedule: Schedule) -> SparseSampler: ...

    @property
    def nblocks(self) -> int | None:
        """The most blocks that the model may use, or None if their number is open."""
        return self._setup.nblocks

    @property
    def priors(self) -> Priors:
        """The prior of each parameter."""
        return dict(self._setup.priors)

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
        start: Any = None,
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
        start : array_like, optional
            Labels at which all chains start, in place of their searches.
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
        if start is not None:
            start, most = self._observed.read_labels(start, "start"), self.nblocks or MOST_BLOCKS
            if start.max() >= most:
                raise DataError(f"start has {start.max() + 1} groups, but the most is {most}.")
        seed = resolve_seed(seed)
        with Progress("Sampling blocks", progress) as bar:
            sampler = self._sampler(seed, start, schedule)
            drawn = run_chains(sampler, schedule, bar)
        setup = replace(self._setup, chosen_nblocks=None if self.nblocks else sampler.nblocks)
        return announce(SparseBlockResults(self, setup, drawn, seed))

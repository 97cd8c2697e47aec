"""Two Poisson block models on a fixed set of nodes: with and without degree correction."""

from typing import Any, ClassVar

import numpy as np

from erpm.bayes.schedule import Schedule
from erpm.blockmodels import simulation
from erpm.blockmodels.observed import read_form
from erpm.blockmodels.simulation import SimulatedNetwork
from erpm.blockmodels.sparse.base import SparseBlockModel
from erpm.blockmodels.sparse.sampling import SHARED_PRIORS, BaselineSampler
from erpm.blockmodels.sparse.settings import (
    Priors,
    read_nblocks,
    read_rates,
    read_shares,
)
from erpm.blockmodels.start import MOST_BLOCKS
from erpm.errors import ERPMError
from erpm.runtime.arrays import Ints
from erpm.runtime.seeds import Seed, resolve_seed, stream
from erpm.runtime.settings import number_between, whole_number


class _Baseline(SparseBlockModel):
    def _sampler(self, seed: int, start: Ints | None, schedule: Schedule) -> BaselineSampler:
        return BaselineSampler(self._observed.ties, self.nblocks, self.priors, seed, start)

    @classmethod
    def simulate(
        cls,
        n: int,
        *,
        nblocks: int | None = None,
        gamma: float | None = None,
        rates: Any = None,
        shares: Any = None,
        lambda_a: float = 1.0,
        lambda_b: float | None = None,
        concentration: float | None = None,
        family: str = "bernoulli",
        directed: bool = False,
        seed: Seed = None,
    ) -> SimulatedNetwork:
        """Draw a network from the prior.

        Parameters
        ----------
        n : int
            The number of nodes.
        nblocks : int, optional
            The number of blocks. By default they come from the Chinese restaurant process.
        gamma : float, optional
            For `DCSBM` only, and 1 by default. The smaller it is, the more degrees vary.
        rates : array_like, optional
            The rate from each block to each. By default they are drawn.
        shares : array_like, optional
            The relative chances of the blocks. By default they are drawn.
        lambda_a : float, default 1
            The shape of the gamma law of drawn rates.
        lambda_b : float, optional
            Its rate. The default gives each node about ten ties.
        concentration : float, optional
            That of the drawn blocks. By default `nblocks`, or 1 without it.
        family : {"bernoulli", "poisson"}, default "bernoulli"
            Whether to report only which pairs are tied, or their counts.
        directed : bool, default False
            Whether ties have a direction.
        seed : int or Generator, optional
            Makes the draw repeatable.

        Returns
        -------
        SimulatedNetwork
            The ties, the nodes and the rates.
        """
        n, (directed, binary) = whole_number("n", n), read_form(family, directed)
        simulation.refuse_size(n, "nodes", "Lower n.")
        count = None if nblocks is None else read_nblocks(nblocks)
        shape = number_between("lambda_a", lambda_a)
        rate = shape * n / 10 if lambda_b is None else number_between("lambda_b", lambda_b)
        concentration = (count or 1) if concentration is None else concentration
        concentration = number_between("concentration", concentration)
        rng = stream(resolve_seed(seed), "network")
        if shares is None:
            labels = simulation.draw_blocks(n, count, concentration, rng)
        else:
            chances = read_shares(shares, count)
            labels = rng.choice(len(chances), n, p=chances)
        if labels.max() >= MOST_BLOCKS:
            raise ERPMError(
                f"The draw passed the limit of {MOST_BLOCKS} blocks. Lower concentration."
            )
        if rates is None:
            rates = simulation.draw_rates(count or labels.max() + 1, shape, rate, directed, rng)
        else:
            rates = read_rates(rates, count, directed)
        if "gamma" in cls._default_priors:
            spread = number_between("gamma", 1 if gamma is None else gamma)
            weights = simulation.draw_weights(labels, spread, 1 + directed, rng)
        elif gamma is None:
            weights = np.ones((1, n))
        else:
            raise ERPMError("PoissonIRM has no degree correction, and so no gamma. Use DCSBM.")
        ends = simulation.draw_ends(labels, weights, rates, directed, rng)
        return simulation.package(ends, labels, weights, rates, directed, binary)


class DCSBM(_Baseline):
    """Degree-corrected stochastic block model.

    Two nodes have a Poisson number of ties, whose mean is the product of their weights and the rate
    between their blocks. The weights in a block are Dirichlet, scaled to average 1. In a directed
    network each node has one weight for sending and one for receiving.

    Parameters
    ----------
    network : array, sparse matrix, DataFrame or networkx graph
        The ties, in any form that `ERPM` takes. Self-ties are ignored.
    nblocks : int, optional
        The most blocks to use. By default the Chinese restaurant process decides, up to 256.
    data, actor, family, directed, unobserved, na_values
        As for `CRMSBM`.
    priors : dict, optional
        The shape and rate of the gamma prior of ``gamma``, ``concentration``, ``lambda_a`` or
        ``lambda_b``. Each is (2, 1) by default.
    """

    _name = "DCSBM"
    _default_priors: ClassVar[Priors] = {**SHARED_PRIORS, "gamma": (2.0, 1.0)}


class PoissonIRM(_Baseline):
    """Infinite relational model with Poisson counts, in which only the blocks set a pair's mean.

    Parameters
    ----------
    network, nblocks, data, actor, family, directed, unobserved, na_values
        As for `DCSBM`.
    priors : dict, optional
        The shape and rate of the gamma prior of ``concentration``, ``lambda_a`` or ``lambda_b``.
        Each is (2, 1) by default.
    """

    _name = "PoissonIRM"
    _default_priors: ClassVar[Priors] = SHARED_PRIORS

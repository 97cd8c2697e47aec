"""The block model built on completely random measures."""

from typing import Any, ClassVar

import numpy as np

from erpm.bayes.schedule import Schedule
from erpm.blockmodels import simulation
from erpm.blockmodels.observed import read_form
from erpm.blockmodels.simulation import SimulatedNetwork
from erpm.blockmodels.sparse.base import SparseBlockModel
from erpm.blockmodels.sparse.sampling import SHARED_PRIORS, MeasureSampler, choose_nblocks
from erpm.blockmodels.sparse.settings import (
    Priors,
    read_nblocks,
    read_rates,
    read_shares,
)
from erpm.runtime.arrays import Ints
from erpm.runtime.seeds import Seed, resolve_seed, stream
from erpm.runtime.settings import number_between


class CRMSBM(SparseBlockModel):
    """Block model for sparse networks with hubs, built on a generalised gamma process.

    Two nodes have a Poisson number of ties, whose mean is the product of their sociabilities and
    the rate between their blocks. The sociabilities are the atoms of the process, so degrees can
    follow a power law. One block gives the model of Caron and Fox.

    Parameters
    ----------
    network : array, sparse matrix, DataFrame or networkx graph
        The ties, in any form that `ERPM` takes. Self-ties are ignored.
    nblocks : int, optional
        The most blocks to use, up to 256. Those that are not needed stay empty. By default, the
        most that a few searches under `DCSBM` find.
    data : DataFrame or dict, optional
        One row for each node. It is needed for nodes that an edge list omits.
    actor : str, optional
        The column of `data` with the ids that the network refers to. By default, the index.
    family : {"bernoulli", "poisson"}, default "bernoulli"
        Whether any weight other than 0 means at least one tie, or weights are counts.
    directed : bool, default False
        Whether the two directions of a pair are separate observations.
    unobserved : DataFrame or list of tuples, optional
        An edge list of pairs that are missing or held out. The fit ignores what `network` says of
        them, and its `held_out_score` measures how well it predicts that.
    priors : dict, optional
        The shape and rate of the gamma prior of ``alpha``, ``tau``, ``concentration``, ``lambda_a``
        or ``lambda_b``, or the two shapes of the beta prior of ``sigma``.
    na_values : list or dict, optional
        Codes that stand for a missing value, as in `ERPM`. The network's key is "network".

    Notes
    -----
    Nodes with no observed tie count only as part of the process's unseen mass. Each draw then
    gives them the block and sociability of an unseen atom, picked in proportion to its weight.
    """

    _name = "CRMSBM"
    # The paper's flat priors on tau and alpha are improper; these are flat over any likely range.
    _default_priors: ClassVar[Priors] = {
        **SHARED_PRIORS,
        "sigma": (1.0, 1.0),
        "tau": (1.0, 1e-4),
        "alpha": (1.0, 1e-6),
    }

    def _sampler(self, seed: int, start: Ints | None, schedule: Schedule) -> MeasureSampler:
        ties = self._observed.ties
        nblocks = self.nblocks or choose_nblocks(ties, seed, start, schedule)
        return MeasureSampler(ties, nblocks, self.priors, seed, start)

    @staticmethod
    def simulate(
        *,
        nblocks: int,
        alpha: float = 20.0,
        sigma: float = 0.5,
        tau: float = 1.0,
        rates: Any = None,
        shares: Any = None,
        lambda_a: float = 1.0,
        lambda_b: float = 1.0,
        concentration: float | None = None,
        family: str = "bernoulli",
        directed: bool = False,
        seed: Seed = None,
    ) -> SimulatedNetwork:
        """Draw a network from the prior. Its number of nodes is random.

        Parameters
        ----------
        nblocks : int
            The number of blocks.
        alpha : float, default 20
            The size of the network: ties grow with its square.
        sigma : float, default 0.5
            Between 0 and 1. The share of nodes with degree d falls as d to the power -1 - sigma.
        tau : float, default 1
            Cuts the power law off: sociabilities far above 1 / tau are rare.
        rates : array_like, optional
            The rate from each block to each. By default they are drawn, except that one block has
            the rate of Caron and Fox's model: 1 if directed, and else 2.
        shares : array_like, optional
            The blocks' relative parts of `alpha`. By default they are drawn.
        lambda_a, lambda_b : float, default 1
            The shape and rate of the gamma law of drawn rates.
        concentration : float, optional
            The sum of the Dirichlet parameters of drawn shares. By default, `nblocks`.
        family : {"bernoulli", "poisson"}, default "bernoulli"
            Whether to report only which pairs are tied, or their counts.
        directed : bool, default False
            Whether ties have a direction.
        seed : int or Generator, optional
            Makes the draw repeatable.

        Returns
        -------
        SimulatedNetwork
            The ties, the nodes and the rates. A node that was tied only to itself is an isolate.
        """
        count, (directed, binary) = read_nblocks(nblocks), read_form(family, directed)
        alpha, tau = number_between("alpha", alpha), number_between("tau", tau, 1e-12, 1e12)
        sigma = number_between("sigma", sigma, 0, 1)
        gamma_law = number_between("lambda_a", lambda_a), number_between("lambda_b", lambda_b)
        each = (
            1 if concentration is None else number_between("concentration", concentration) / count
        )
        rng = stream(resolve_seed(seed), "network")
        if rates is not None:
            rates = read_rates(rates, count, directed)
        elif count == 1:
            rates = np.array([[1.0 if directed else 2.0]])
        else:
            rates = simulation.draw_rates(count, *gamma_law, directed, rng)
        shares = rng.dirichlet([each] * count) if shares is None else read_shares(shares, count)
        drawn = simulation.draw_measure(alpha * shares, sigma, tau, rates, directed, rng)
        weights = drawn.weights[None]
        return simulation.package(drawn.ends, drawn.labels, weights, rates, directed, binary)

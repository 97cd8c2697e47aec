"""Poisson block models for sparse networks."""

from erpm.blockmodels.simulation import SimulatedNetwork
from erpm.blockmodels.sparse.baselines import DCSBM, PoissonIRM
from erpm.blockmodels.sparse.crmsbm import CRMSBM
from erpm.blockmodels.sparse.results import SparseBlockResults

__all__ = ["CRMSBM", "DCSBM", "PoissonIRM", "SimulatedNetwork", "SparseBlockResults"]

"""Block models, which find unobserved groups in a network."""

from erpm.blockmodels.esbm.model import ESBM
from erpm.blockmodels.esbm.results import CredibleBall, ESBMResults
from erpm.blockmodels.gof import NetworkGoodnessOfFit
from erpm.blockmodels.sparse import CRMSBM, DCSBM, PoissonIRM, SimulatedNetwork, SparseBlockResults

__all__ = [
    "CRMSBM",
    "DCSBM",
    "ESBM",
    "CredibleBall",
    "ESBMResults",
    "NetworkGoodnessOfFit",
    "PoissonIRM",
    "SimulatedNetwork",
    "SparseBlockResults",
]

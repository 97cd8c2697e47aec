"""An extended stochastic block model with all its inputs read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from erpm.blockmodels.esbm.attributes import NodeAttribute
from erpm.blockmodels.esbm.block_prior import BlockPrior
from erpm.blockmodels.esbm.cohesion import Cohesion
from erpm.blockmodels.esbm.network import NetworkLikelihood
from erpm.blockmodels.esbm.partition_prior import PartitionPrior
from erpm.blockmodels.esbm.target import PartitionTarget
from erpm.blockmodels.observed import ObservedNetwork


@dataclass(frozen=True, eq=False)
class ESBMSetup:
    observed: ObservedNetwork
    block_prior: BlockPrior
    prior: PartitionPrior
    attributes: tuple[NodeAttribute, ...]
    # Where the attributes came from, so that those of new nodes can be read alike.
    formula: str | None
    frame: pd.DataFrame | None
    actor: Any
    na_values: Any
    has_default_shapes: bool

    @cached_property
    def network(self) -> NetworkLikelihood:
        return NetworkLikelihood(self.observed.ties, self.block_prior)

    @cached_property
    def target(self) -> PartitionTarget:
        return PartitionTarget(self.network, Cohesion(self.prior, self.attributes, self.network.n))

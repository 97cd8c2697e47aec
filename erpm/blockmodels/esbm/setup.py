"""An extended stochastic block model with all its inputs read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from erpm.blockmodels.esbm.attributes import Attribute
from erpm.blockmodels.esbm.cohesion import Cohesion
from erpm.blockmodels.esbm.families import Family
from erpm.blockmodels.esbm.network import Network
from erpm.blockmodels.esbm.sampling import Target
from erpm.blockmodels.observed import ObservedNetwork
from erpm.data.roster import ActorTable


@dataclass(frozen=True, eq=False)
class Setup:
    observed: ObservedNetwork
    family: Family
    prior: Any
    attributes: tuple[Attribute, ...]
    # Where the attributes came from, so that those of new nodes can be read alike.
    formula: str | None
    table: ActorTable | None
    actor: Any

    @cached_property
    def network(self) -> Network:
        return Network(self.observed.ties, self.family)

    @cached_property
    def target(self) -> Target:
        return Target(self.network, Cohesion(self.prior, self.attributes, self.network.n))

"""What either method hands to the results."""

from dataclasses import dataclass, field

from erpm.bayes.sampler import ChainDraws
from erpm.factor.draws import LoadingDraws
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import Estimate


@dataclass(frozen=True)
class FactorPosterior:
    method: str
    description: str
    draws: LoadingDraws
    chains: ChainDraws  # the traces; its states are in `draws`
    nfactors: Estimate
    nfactors_pmf: Floats  # from 0 to max_factors
    facts: dict[str, str]  # about the method, for the summary
    failure: str | None  # why the variational search has not ended, and the remedy
    way_to_more_factors: str
    bound_paths: list[Floats] = field(default_factory=list)

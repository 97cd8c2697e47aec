"""A factor model with all its inputs read."""

from dataclasses import dataclass

from erpm.factor.items import Items
from erpm.factor.prior import ShrinkagePrior


@dataclass(frozen=True, eq=False)
class FactorSetup:
    items: Items
    scaled: bool
    priors: dict[str, ShrinkagePrior]  # by method
    spike_is_automatic: bool

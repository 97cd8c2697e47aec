"""A factor model with all its inputs read."""

from dataclasses import dataclass

from erpm.factor.items import Items
from erpm.factor.prior import Prior


@dataclass(frozen=True, eq=False)
class Setup:
    items: Items
    scaled: bool
    priors: dict[str, Prior]  # by method
    spike_is_automatic: bool

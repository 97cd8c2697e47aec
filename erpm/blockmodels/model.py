"""What the four block models share."""

import pandas as pd

from erpm.blockmodels.observed import ObservedNetwork


class BlockModel:
    """A model of one network, whose nodes fall into unobserved groups."""

    _observed: ObservedNetwork

    @property
    def ids(self) -> pd.Index:
        """The nodes, in the order of all labels and results."""
        return self._observed.ids

    @property
    def nobs(self) -> int:
        """The number of nodes."""
        return len(self.ids)

    @property
    def family(self) -> str:
        """What is observed of a pair: "bernoulli" for whether it is tied, "poisson" for a count."""
        return "bernoulli" if self._observed.ties.binary else "poisson"

    @property
    def directed(self) -> bool:
        """Whether ties have a direction."""
        return self._observed.ties.directed

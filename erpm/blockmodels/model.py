"""What the four block models share."""

from typing import Any, TypeVar

import pandas as pd

from erpm.blockmodels.observed import ObservedNetwork


class BlockModel:
    """A model of one network, whose nodes fall into unobserved groups."""

    _setup: Any  # all that was read, with the network as `observed`

    @property
    def _observed(self) -> ObservedNetwork:
        return self._setup.observed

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


M = TypeVar("M", bound=BlockModel)


def model_from(kind: type[M], setup: Any) -> M:
    """Return the model that has read this, as when a file is loaded."""
    model = kind.__new__(kind)
    model._setup = setup
    return model

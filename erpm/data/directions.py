"""The two directions of a pair, and the messages that all forms of network share."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from erpm.data.likely_codes import warn_of_weight_codes
from erpm.data.missing import is_code
from erpm.data.wording import counted, quote
from erpm.errors import DataError, DataWarning, warn
from erpm.runtime.arrays import Floats

DIRECTED_RULES = ("mean", "any", "mutual")
RULE_ADVICE = "pass directed='mean', 'any' or 'mutual' to the term"
_ROUNDING = 1e-12  # a computed matrix, such as one of correlations, is symmetric only up to this


@dataclass(frozen=True, eq=False)
class Reading:
    """How the user has asked for one network to be read."""

    what: str
    ids: pd.Index  # of the kept rows
    directed: str | None = None  # one of DIRECTED_RULES, "keep" for arcs, or None if not said
    advice: str = RULE_ADVICE  # how to say it
    codes: tuple[Any, ...] | None = ()  # that mark a missing weight; None if not said
    name: Any = None  # its key in `na_values`

    def pair(self, source: int, target: int) -> str:
        return f"{quote(self.ids[source])} and {quote(self.ids[target])}"

    def is_missing(self, weights: Floats) -> Any:
        return ~np.isfinite(weights) | is_code(weights, self.codes or ())

    def refuse_missing(self, count: int, source: int, target: int) -> NoReturn:
        kinds = "missing (by na_values), empty" if self.codes else "missing, empty"
        raise DataError(
            f"{self.what} has {counted(count, 'weight')} {kinds} or infinite, first between "
            f"{self.pair(source, target)}. Fill them in, with 0 for no tie."
        )

    def warn_of_codes(self, weights: Floats) -> None:
        if self.codes is None:
            warn_of_weight_codes(weights, self.what, self.name)

    def warn_of_asymmetry(self, gap: float, largest: float, source: int, target: int) -> None:
        """Warn, given the widest gap between two directions and the largest weight."""
        if self.directed is None and gap > _ROUNDING * largest:
            warn(
                f"{self.what} is not symmetric, as between {self.pair(source, target)}, so each "
                "pair gets the mean of its two directions, and a tie that is entered only once "
                f"counts half. To say how directions count, {self.advice}.",
                DataWarning,
            )

    def combine(self, forward: Floats, backward: Floats) -> Floats:
        """Return the weight of the forward direction, given those entered for both."""
        if self.directed == "keep":
            return forward
        if self.directed == "any":
            return np.maximum(forward, backward)
        if self.directed == "mutual":
            return np.minimum(forward, backward)
        return forward * 0.5 + backward * 0.5

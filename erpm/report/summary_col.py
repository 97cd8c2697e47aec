"""Marks fixed parameters in statsmodels' `summary_col`, which would print "(nan)" under them.

That function has no hook for this. It reads `bse` and formats each entry with `%`, so it alone is
given entries that format as a word. Should statsmodels change, it gets the plain numbers again.
"""

from types import FrameType

import pandas as pd

from erpm.estimation.fit import Fit

_READER = "statsmodels.iolib.summary2"


class _Word(str):
    def __rmod__(self, number_format: str) -> str:
        return str(self)


def errors_for(caller: FrameType, errors: pd.Series, fit: Fit) -> pd.Series:
    """Return the standard errors in the form that the code which asks for them can print."""
    if caller.f_globals.get("__name__") != _READER or fit.free.all():
        return errors
    words = [_Word("conditioned on" if own else "fixed") for own in fit.conditioned]
    entries = [errors.iloc[k] if free else words[k] for k, free in enumerate(fit.free)]
    return pd.Series(entries, errors.index, dtype=object)

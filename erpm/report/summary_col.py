"""Marks fixed parameters in statsmodels' `summary_col`, which would print "(nan)" under them.

That function has no hook for this. It reads `bse` and formats each entry with `%`, so it alone is
given entries that format as a word. Should statsmodels change, it gets the plain numbers again.
"""

from types import FrameType

import pandas as pd

from erpm.runtime.arrays import Bools

_READER = "statsmodels.iolib.summary2"


class _Word(str):
    def __rmod__(self, number_format: str) -> str:
        return str(self)


def errors_for(caller: FrameType, errors: pd.Series, free: Bools) -> pd.Series:
    """Return the standard errors in the form that the code which asks for them can print."""
    if caller.f_globals.get("__name__") != _READER or free.all():
        return errors
    entries = [error if own else _Word("fixed") for error, own in zip(errors, free, strict=True)]
    return pd.Series(entries, errors.index, dtype=object)

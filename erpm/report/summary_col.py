"""Marks fixed parameters in statsmodels' `summary_col`, which would print "(nan)" under them.

That function has no hook for this. It reads `bse` and formats each entry with `%`, which only text
can answer with a word, while for everyone else `bse` must be numbers. So this one module looks at
who is asking. Should statsmodels change, it gets the plain numbers again.
"""

import inspect

import pandas as pd

from erpm.estimation.fit import Fit

_READER = ("statsmodels.iolib.summary2", "_col_params")
_CALLS_AWAY = 4  # from the reader: summary_params, bse, for_summary_col and _is_being_tabulated


class _Word(str):
    def __rmod__(self, number_format: str) -> str:
        return str(self)


def _is_being_tabulated() -> bool:
    frame = inspect.currentframe()
    for _ in range(_CALLS_AWAY):
        frame = frame and frame.f_back
    return frame is not None and (frame.f_globals.get("__name__"), frame.f_code.co_name) == _READER


def for_summary_col(errors: pd.Series, fit: Fit) -> pd.Series:
    """Return the errors as they are, unless `summary_col` is about to print a NaN among them."""
    if fit.free.all() or not _is_being_tabulated():
        return errors
    words = [_Word("conditioned on" if own else "fixed") for own in fit.conditioned]
    entries = [errors.iloc[k] if free else words[k] for k, free in enumerate(fit.free)]
    return pd.Series(entries, errors.index, dtype=object)

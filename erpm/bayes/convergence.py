"""The one verdict on whether chains have converged."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from erpm.runtime import montecarlo
from erpm.runtime.arrays import Floats

LARGEST_RHAT = 1.05
LEAST_ESS = 100  # a mean is then known to a tenth of a standard deviation
_ROUNDING_ERROR = 1e-9  # relative; sums taken in different orders differ by less
_MORE_DRAWS = "Raise burnin and draws, or pass draws='auto' to run until the chains converge."
_REMEDIES = {
    "length": _MORE_DRAWS,
    "time": "The run was stopped by max_time. Raise it.",
    "work": "draws='auto' has done the most work that it may. If plot('traces') shows chains that "
    "drift, pass max_time= to let it go on. If they lie level but apart, each has found its own "
    "answer, and the results average over those.",
}


def diagnose(traces: Mapping[str, Floats]) -> pd.DataFrame:
    """Return a row of diagnostics for each named array of chains by draws."""
    values = np.stack([_without_rounding_error(trace) for trace in traces.values()], axis=2)
    shifted = values - values[0, 0]  # so that a constant has no spread at all
    columns = {
        "mean": values.mean(axis=(0, 1)),
        "sd": shifted.std(axis=(0, 1)),
        "mcse": montecarlo.error_of_mean(shifted),
        "ess": montecarlo.bulk_ess(values),
        "rhat": montecarlo.rank_rhat(values),
        "ess_tail": montecarlo.tail_ess(values),
    }
    return pd.DataFrame(columns, index=list(traces))


def _without_rounding_error(trace: Floats) -> Floats:
    """Make values equal that differ only by rounding, which ranks would count as variation."""
    distinct, places = np.unique(trace, return_inverse=True)
    differs = np.r_[True, ~(np.diff(distinct) <= _ROUNDING_ERROR * np.abs(distinct[1:]))]
    return distinct[differs][np.cumsum(differs) - 1][places].reshape(trace.shape).astype(float)


def shortfall(table: pd.DataFrame) -> str:
    """Say which diagnostic is not met, or nothing if all are."""
    rhat, ess = table["rhat"].fillna(1), table[["ess", "ess_tail"]].min(axis=1)
    if rhat.max() > LARGEST_RHAT:
        size = f"{rhat.max():.3f}" if rhat.max() < 10 else "over 10"
        return (
            f"The chains disagree (R-hat of {rhat.idxmax()} is {size}), so the draws may not "
            "represent the posterior."
        )
    if ess.min() < LEAST_ESS:
        return (
            f"There are only {int(ess.min())} effective draws of {ess.idxmin()}, so summaries are "
            "imprecise."
        )
    return ""


def doubt(table: pd.DataFrame, ending: str) -> str:
    """Say why a run has not converged and what to do, or nothing if it has."""
    problem = shortfall(table)
    return f"{problem} {_REMEDIES[ending]}" if problem else ""

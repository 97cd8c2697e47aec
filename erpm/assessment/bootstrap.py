"""The parametric bootstrap: bias and intervals from refits to simulated data."""

import math

import numpy as np
import pandas as pd

from erpm.assessment.replication import REPLICATE_TOL, Replicates, replicate
from erpm.errors import ERPMError
from erpm.estimation.fit import Request
from erpm.fitted import FittedModel
from erpm.report.numbers import format_number, format_on_scale
from erpm.report.table import Cell, Summarized, Summary, Table
from erpm.runtime.progress import ProgressOption
from erpm.runtime.seeds import Seed
from erpm.runtime.settings import number_between, one_of, whole_number
from erpm.runtime.threads import count_threads

__all__ = ["Bootstrap"]

_FEWEST_IN_TAIL = 5  # replicates beyond each end of an interval


class Bootstrap(Summarized):
    """A parametric bootstrap, as `ERPMResults.bootstrap` returns it.

    Figures rest on the replicates that converged. Those that did not are the most extreme ones, so
    if they are more than a few percent, the bias and the intervals are understated.

    Attributes
    ----------
    params : DataFrame
        The estimates, with a row for each replicate: NaN where it gave none.
    outcomes : Series
        How many replicates converged, were infinite, were unidentified or did not converge.
    nfailed : int
        How many gave no estimate.
    bias : Series
        The mean of the replicates less the original estimate.
    bias_mcse : Series
        The Monte Carlo error of the bias.
    corrected : Series
        The original estimate less the bias.
    bse : Series
        The standard deviation of the replicates.
    seed : int
        The seed that reproduces them.
    """

    def __init__(
        self,
        estimates: pd.Series,
        errors: pd.Series,
        replicates: Replicates,
        seed: int,
    ) -> None:
        self._estimates, self._errors, self._replicates = estimates, errors, replicates
        self.params, self.outcomes, self.seed = replicates.params, replicates.counts, seed
        self.nfailed = len(self.params) - int(self.outcomes["converged"])
        self._free = errors.notna()
        self._shifts = self.params.where(np.isfinite(self.params)) - estimates.where(self._free)
        self.bias = self._shifts.mean().rename("bias")
        self.bse = self._shifts.std().rename("bse")
        self.bias_mcse = self._shifts.sem().rename("bias_mcse")
        self.corrected = (estimates - self.bias.where(self._free, 0.0)).rename("corrected")

    def conf_int(self, alpha: float = 0.05, *, method: str = "studentized") -> pd.DataFrame:
        """Return bootstrap confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance that an interval misses the truth.
        method : {"studentized", "basic", "percentile"}
            The first two correct for bias; percentile intervals do not.

        Returns
        -------
        DataFrame
            The lower and upper bounds, in columns 0 and 1.
        """
        alpha = number_between("alpha", alpha, 0, 1)
        shifts, levels = self._shifts, [alpha / 2, 1 - alpha / 2]
        if one_of("method", method, ("studentized", "basic", "percentile")) == "studentized":
            shifts = shifts / self._replicates.bse * self._errors
        offsets = (shifts if method == "percentile" else -shifts).quantile(levels).T
        return offsets.add(self._estimates, axis=0).set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates with their bias, standard errors and studentized intervals."""
        lower, upper = self.conf_int(alpha).to_numpy().T
        columns = {"coef": self._estimates, "bias": self.bias, "corrected": self.corrected}
        return pd.DataFrame(columns | {"std_err": self.bse, "lower": lower, "upper": upper})

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return `summary_frame` as a printable table, with the count of failed replicates."""
        frame = self.summary_frame(alpha)
        header = [
            "",
            "coef",
            "bias",
            "corrected",
            "std err",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        rows = []
        for name, values in frame.iterrows():
            if self._free[name]:
                texts = [format_on_scale(value, self._errors[name]) for value in values]
                rows.append([name, *(Cell(text, number=True) for text in texts)])
            else:
                held = Cell(format_number(values["coef"]), number=True)
                rows.append([name, held, "(fixed)", *[None] * 4])
        facts = {"Replicates": len(self.params), "Failed": self.nfailed, "Seed": self.seed}
        losses = self._replicates.losses
        notes = [f"{losses}; these figures leave them out."] if losses else []
        needed = math.ceil(2 * _FEWEST_IN_TAIL / alpha)
        if self.outcomes["converged"] < needed:
            notes.append(f"With fewer than {needed} replicates, these intervals are too narrow.")
        table = Table(header, rows, notes=["Intervals are studentized."])
        return Summary("Parametric bootstrap", facts, [table], notes)


def bootstrap(
    fitted: FittedModel, nboot: int, seed: Seed, n_jobs: int, progress: ProgressOption
) -> Bootstrap:
    fit, nboot, seed = fitted.fit, whole_number("nboot", nboot, 2), fitted.seed_or(seed)
    count_threads(n_jobs)
    if not fit.converged:
        raise ERPMError(f"A bootstrap needs a fit that converged. {' '.join(fit.notes)}")
    method = "mcmc" if fit.method == "robbins-monro" else fit.method
    request = Request(
        method, seed, fit.free, fitted.complete_params(), fit.free, REPLICATE_TOL, n_jobs=n_jobs
    )
    replicates = replicate(fitted.compiled, request, nboot, progress)
    replicates.warn_of_losses("The bias and intervals leave them out, and so are understated.")
    return Bootstrap(fitted.labelled(fit.params), fitted.labelled(fitted.bse), replicates, seed)

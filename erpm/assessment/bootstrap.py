"""The bootstrap: bias and intervals from refits to simulated or resampled data."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from erpm.assessment.replication import REPLICATE_TOL, Replicates, replicate, resample
from erpm.data.clusters import Clusters
from erpm.engine.series import refuse_random
from erpm.errors import ERPMError
from erpm.estimation.estimate import estimate
from erpm.estimation.fit import Fit, Request
from erpm.estimation.robust.options import read_clusters, warn_of_doubts
from erpm.estimation.robust.scores import with_cluster_errors
from erpm.fitted import FittedModel
from erpm.report.coefficients import CONDITIONED
from erpm.report.numbers import format_number, format_on_scale
from erpm.report.table import Cell, Summarized, Summary, Table
from erpm.runtime.arrays import Floats
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, stream
from erpm.runtime.settings import number_between, one_of, whole_number
from erpm.runtime.threads import count_threads
from erpm.simulation import fitted_sampler

__all__ = ["Bootstrap"]

_FEWEST_IN_TAIL = 5  # replicates beyond each end of an interval
_TIED = 1e-4  # in standard errors: estimates that differ by less are the same
_METHODS = ("auto", "bias-corrected", "studentized", "basic", "percentile")


def _bias_corrected(values: pd.Series, estimate: float, error: float, alpha: float) -> Floats:
    """Efron's interval. It needs only the order of the values, so infinite ones can take part.

    They stand at the farthest finite value, or at the Wald limit if that is farther.
    """
    from scipy.special import ndtr, ndtri

    if not np.isfinite(estimate):
        return np.full(2, np.nan)
    known, reach = values.dropna().to_numpy(), ndtri(alpha / 2) * np.array([1, -1])
    error = error if error > 0 else float(np.ptp([estimate, *known[np.isfinite(known)]])) / 4
    if len(known) < 2 or not error > 0:
        return np.full(2, np.nan)
    steps = np.round((known - estimate) / error / _TIED) * _TIED
    finite = [*steps[np.isfinite(steps)], *reach]
    distinct, counts = np.unique(steps, return_counts=True)
    # Small data sets have few possible estimates. Half of each one's share counts as below it.
    shares = (np.cumsum(counts) - counts / 2 + 0.5) / (len(steps) + 1)
    below = ((steps < 0).sum() + (steps == 0).sum() / 2 + 0.5) / (len(steps) + 1)
    places = np.clip(distinct, min(finite), max(finite))
    return estimate + error * np.interp(ndtr(2 * ndtri(below) + reach), shares, places)


class Bootstrap(Summarized):
    """A bootstrap, as `ERPMResults.bootstrap` returns it.

    The bias and the standard errors rest on the replicates that converged. Those that did not are
    the most extreme ones, so if they are more than a few percent, both are understated.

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
        fitted: FittedModel,
        replicates: Replicates,
        seed: int,
        resampled: Clusters | None,
    ) -> None:
        self._estimates = estimates = fitted.labelled(fitted.fit.params)
        self._errors, self._replicates = fitted.labelled(fitted.bse), replicates
        self._resampled = resampled
        self._default = "bias-corrected" if resampled is None else "studentized"
        self.params, self.outcomes, self.seed = replicates.params, replicates.counts, seed
        self.nfailed = len(self.params) - int(self.outcomes["converged"])
        self._free = fitted.labelled(fitted.fit.free)
        self._shifts = self.params.where(np.isfinite(self.params)) - estimates.where(self._free)
        self.bias = self._shifts.mean().rename("bias")
        self.bse = self._shifts.std().rename("bse")
        self.bias_mcse = self._shifts.sem().rename("bias_mcse")
        self.corrected = (estimates - self.bias.where(self._free, 0.0)).rename("corrected")

    def conf_int(self, alpha: float = 0.05, *, method: str = "auto") -> pd.DataFrame:
        """Return bootstrap confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance that an interval misses the truth.
        method : {"auto", "bias-corrected", "studentized", "basic", "percentile"}
            By default, bias-corrected percentile intervals, or studentized ones if blocks were
            resampled. Only bias-corrected intervals count the replicates with infinite estimates.
            With few groups the others are too narrow.

        Returns
        -------
        DataFrame
            The lower and upper bounds, in columns 0 and 1.
        """
        alpha = number_between("alpha", alpha, 0, 1)
        method = self._default if one_of("method", method, _METHODS) == "auto" else method
        if method == "bias-corrected":
            ends = [
                _bias_corrected(values, self._estimates[name], self._errors[name], alpha)
                for name, values in self._replicates.reached.items()
            ]
            return pd.DataFrame(ends, self._estimates.index, [0, 1]).where(self._free, axis=0)
        shifts, levels = self._shifts, [alpha / 2, 1 - alpha / 2]
        if method == "studentized":
            shifts = shifts / self._replicates.bse * self._errors
        offsets = (shifts if method == "percentile" else -shifts).quantile(levels).T
        return offsets.add(self._estimates, axis=0).set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates with their bias, standard errors and default intervals."""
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
                held = format_number(values["coef"])
                cells = [Cell(held or "n/a", number=True), "(fixed)" if held else CONDITIONED]
                rows.append([name, *cells, *[None] * 4])
        facts = {"Replicates": len(self.params), "Failed": self.nfailed, "Seed": self.seed}
        losses = self._replicates.losses
        notes = [f"{losses}. {_consequence_of_losses(self._resampled)}"] if losses else []
        needed = math.ceil(2 * _FEWEST_IN_TAIL / alpha)
        if self.outcomes["converged"] < needed:
            notes.append(f"With fewer than {needed} replicates, these intervals are rough.")
        table = Table(header, rows, notes=[f"Intervals are {self._default}."])
        if self._resampled is None:
            return Summary("Parametric bootstrap", facts, [table], notes)
        clusters = {"Resampled": self._resampled.name, "Clusters": self._resampled.count}
        return Summary(
            "Block bootstrap", facts | clusters, [table], [*notes, *self._resampled.doubts]
        )


def _consequence_of_losses(resampled: Clusters | None) -> str:
    if resampled is not None:
        return "All figures leave them out, and so are understated."
    return "The intervals count them; the bias and standard errors do not, and are understated."


def _clustered(fitted: FittedModel, request: Request, progress: ProgressOption) -> Fit:
    """The fit with robust errors, by which resampled estimates are studentized."""
    if fitted.fit.clusters is not None:
        return fitted.fit
    if fitted.model.specification.options["by"] is None:
        raise ERPMError(
            "Resampling needs several independent partitions, such as classes or villages, and "
            "this model has no by=. Use resample='model'."
        )
    fit, clusters = fitted.fit, read_clusters(fitted.model.specification, "cluster", None)
    request = replace(request, clusters=clusters, seed=fit.seed, tol=fit.tol)
    with Progress("Fitting", progress) as bar:
        if fit.method == "pseudo":
            fit = estimate(fitted.compiled, request, bar)
        fit = with_cluster_errors(fitted.compiled, request, fit, bar)
    warn_of_doubts(fit)
    return fit


def bootstrap(
    fitted: FittedModel, nboot: int, source: str, seed: Seed, n_jobs: int, progress: ProgressOption
) -> Bootstrap:
    fit, nboot, seed = fitted.fit, whole_number("nboot", nboot, 2), fitted.seed_or(seed)
    if one_of("resample", source, ("auto", "model", "blocks")) == "auto":
        source = "model" if fit.clusters is None else "blocks"
    count_threads(n_jobs)
    refuse_random(fitted.design, "bootstrap()", "Use conf_int(), which allows for the blocks.")
    if not fit.converged:
        raise ERPMError(f"A bootstrap needs a fit that converged. {' '.join(fit.notes)}")
    request = Request(
        method="mcmc" if fit.method == "robbins-monro" else fit.method,
        seed=seed,
        free=fit.free | fit.conditioned,
        theta=np.where(fit.conditioned, 0.0, fit.params),
        started=fit.free,
        tol=REPLICATE_TOL,
        n_jobs=n_jobs,
        clusters=fit.clusters,
        taper=fit.taper is not None,
        taper_scales=None if fit.taper is None else fit.taper.scales,
        seeks_modes=False,
        prior=fit.prior,
    )
    if source == "model":
        taper, resampled = fitted.compiled.taper, None
        centre = None if taper is None else taper.centre
        request = replace(request, theta=fitted.complete_params(), taper_centre=centre)
        if fit.method == "pseudo":  # this warns if the model is degenerate at such estimates
            fitted_sampler(fitted, stream(seed, "modes"), n_jobs, Progress("", False))
        replicates = replicate(fitted.compiled, request, nboot, progress)
    else:
        fitted = replace(fitted, fit=_clustered(fitted, request, progress))
        resampled = fitted.fit.clusters
        request = replace(request, clusters=resampled)  # a taper is centred on each new sample
        replicates = resample(fitted.compiled, request, nboot, progress)
    replicates.warn_of_losses(_consequence_of_losses(resampled))
    return Bootstrap(fitted, replicates, seed, resampled)

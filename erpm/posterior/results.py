"""The posterior of an ERPM, as users hold it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from erpm.assessment.gof import GoodnessOfFit, goodness_of_fit
from erpm.bayes.sampler import ChainDraws
from erpm.bayes.saved import SavableResults, SavedRun
from erpm.drawing.style import figure_of
from erpm.errors import ConvergenceWarning, DegeneracyWarning, ERPMError
from erpm.estimation.intervals import bounds_in
from erpm.fitted import FittedModel
from erpm.posterior.sampler import predictive_batches
from erpm.posterior.saved import POSTERIOR, POSTERIOR_FILE
from erpm.report.entry import Comparable, Entry
from erpm.report.facts import data_counts, data_notes, estimation_facts
from erpm.report.numbers import format_number
from erpm.report.saved import record_of
from erpm.report.saved.fields import Record
from erpm.report.summary import support_facts
from erpm.report.table import Summarized, Summary
from erpm.runtime.progress import ProgressOption
from erpm.runtime.seeds import Seed
from erpm.runtime.settings import number_between

__all__ = ["Posterior"]


class Posterior(SavableResults[None], Comparable, Summarized):
    """Draws from the posterior, as `ERPM.posterior` returns them.

    Attributes
    ----------
    model : ERPM
        The model.
    seed : int
        The seed that reproduces the draws.
    """

    def __init__(
        self, model: Any, mode: FittedModel, chains: ChainDraws[None], doubts: tuple[str, ...]
    ) -> None:
        super().__init__(model, chains, mode.fit.seed)
        self._mode, self._doubts = mode, doubts

    @property
    def method(self) -> str:
        """``"exact"`` if the chains used the exact likelihood, and otherwise ``"mcmc"``."""
        return self._mode.fit.method

    @property
    def converged(self) -> bool:
        """Whether the chains agree, are long enough, and gave no other cause for doubt."""
        return super().converged and not self._doubts

    @property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, chain after chain, and a column for each parameter."""
        drawn = {name: trace.ravel() for name, trace in self._chains.traces.items()}
        return pd.DataFrame(drawn | self._mode.fixed)[self._mode.design.names]

    @property
    def params(self) -> pd.Series:
        """The posterior means."""
        return self.summary_frame()["coef"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """The posterior standard deviations."""
        return self.summary_frame()["std_err"].rename(None)

    @property
    def mcse(self) -> pd.Series:
        """The Monte Carlo errors of the posterior means."""
        return self.summary_frame()["mcse"].rename(None)

    def cov_params(self) -> pd.DataFrame:
        """Return the posterior covariance matrix."""
        names = self._mode.design.names
        return self.draws[list(self._chains.traces)].cov().reindex(index=names, columns=names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return credible intervals with equal tails.

        Parameters
        ----------
        alpha : float, default 0.05
            The posterior probability outside each interval.

        Returns
        -------
        DataFrame
            The lower and upper bounds, in columns 0 and 1.
        """
        return bounds_in(self.summary_frame(alpha))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the unrounded table of coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            The posterior probability outside each interval.

        Returns
        -------
        DataFrame
            The mean ``coef``, the standard deviation ``std_err``, ``lower``, ``upper``, ``mcse``
            and ``fixed``.
        """
        tail, draws = (
            number_between("alpha", alpha, 0, 1) / 2,
            self.draws[list(self._chains.traces)],
        )
        columns = {
            "coef": draws.mean(),
            "std_err": draws.std(),
            "lower": draws.quantile(tail),
            "upper": draws.quantile(1 - tail),
            "mcse": self._diagnostics["mcse"],
        }
        frame, fit = pd.DataFrame(columns).reindex(self._mode.design.names), self._mode.fit
        return frame.assign(coef=np.where(fit.free, frame["coef"], fit.params), fixed=~fit.free)

    def _warnings(self) -> list[tuple[str, type[Warning]]]:
        mode = [(note, DegeneracyWarning) for note in self._mode.fit.notes]
        return [*mode, *((text, ConvergenceWarning) for text in self._doubts), *super()._warnings()]

    def _saved(self) -> tuple[str, Record, SavedRun]:
        mode, chains = record_of(self._mode, None), replace(self._chains, states=())
        return POSTERIOR, POSTERIOR_FILE, SavedRun(mode, chains, self.seed, self._doubts)

    def _settings(self) -> dict[str, str]:
        own = {"Estimator": "posterior mean", "Standard errors": "posterior SD"}
        return estimation_facts(self._mode) | own

    def _entry(self, alpha: float) -> Entry:
        return Entry(
            data=self._mode.model,
            coefficients=self.summary_frame(alpha),
            terms={column.name: column.term for column in self._mode.design.columns},
            counts=data_counts(self._mode),
            settings=self._settings(),
            notes=[*self._run_notes(), *data_notes(self._mode)],
            converged=self.converged,
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table of the posterior.

        Parameters
        ----------
        alpha : float, default 0.05
            The posterior probability outside each interval.

        Returns
        -------
        Summary
            It prints as text, displays in notebooks, and can be written in other formats.
        """
        mode, alpha = self._mode, number_between("alpha", alpha, 0, 1)
        facts = {
            "Formula": " ".join(mode.design.formula.split()),
            **data_counts(mode),
            **support_facts(mode),
            **{key: text for key, text in estimation_facts(mode).items() if key != "Estimator"},
            "Method": "exact likelihood" if self.method == "exact" else "exchange algorithm",
            **self._run_facts(),
        }
        notes = [f"{name} is fixed at {format_number(x)}." for name, x in mode.fixed.items()]
        table = self._chain_table("", {}, intervals=True, alpha=alpha)
        notes += [*self._run_notes(), *data_notes(mode)]
        return Summary("Posterior of an Exponential Random Partition Model", facts, [table], notes)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each parameter's chains, which should overlap and lie level.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            Where to draw, with axes for each free parameter.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        return figure_of(self._plot_traces({name: name for name in self._chains.traces}, ax)[0])

    def gof(
        self,
        formula: str | Callable[..., Any] | list[Any] | Mapping[str, Any] | None = None,
        nsim: int = 1000,
        *,
        by: str | list[str] | None = None,
        seed: Seed = None,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> GoodnessOfFit:
        """Compare the observed partition with partitions simulated at posterior draws.

        Parameters
        ----------
        formula, nsim, by, seed, n_jobs, progress
            As for `ERPMResults.gof`.

        Returns
        -------
        GoodnessOfFit
            With a ``table``, a joint ``pvalue``, ``summary()`` and ``plot()``.
        """
        thetas = self.draws.to_numpy()
        return goodness_of_fit(
            *(self._mode, formula, nsim),
            by=by,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
            depth=1,
            draw=lambda count, rng: predictive_batches(self._mode, thetas, count, rng, n_jobs),
            notes=[*self._run_notes(), *data_notes(self._mode)],
        )

    def to_arviz(self) -> Any:
        """Return the draws for ArviZ, which ``pip install erpm[arviz]`` installs.

        Returns
        -------
        arviz.InferenceData
            Its ``posterior`` has a variable for each free parameter, by chain and draw.
        """
        try:
            import arviz
        except ImportError:
            raise ERPMError("to_arviz() needs ArviZ: pip install 'erpm[arviz]'") from None
        traces = {name: trace.copy() for name, trace in self._chains.traces.items()}
        return arviz.from_dict(posterior=traces)

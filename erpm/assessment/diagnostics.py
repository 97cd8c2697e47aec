"""How well a fit's computation went."""

from typing import Any

import numpy as np
import pandas as pd

from erpm.drawing.style import PALETTE, figure_of, get_panels, literal
from erpm.errors import ERPMError
from erpm.estimation.fit import invert, spread_over
from erpm.fitted import FittedModel
from erpm.report.table import Summarized, Summary, table_from_frame

__all__ = ["Diagnostics"]


class Diagnostics(Summarized):
    """The diagnostics of a fit, as `ERPMResults.diagnostics` returns them.

    Attributes
    ----------
    ess : Series
        The effective sample size of each statistic behind the estimate. NaN for an exact fit.
    rhat : Series
        Split R-hat in the last run, which is near 1 where the chains agree. NaN for an exact fit.
    convergence_ratios : Series
        The simulated less the observed statistics, in standard deviations.
    variance_inflation : Series
        The factor by which the other terms raise each parameter's variance.
    acceptance : Series
        For each kind of move, the share of proposals that changed the partition.
    path : DataFrame
        The parameters at each iteration.
    table : DataFrame
        The figures for each parameter, side by side.
    """

    def __init__(self, fitted: FittedModel) -> None:
        fit, names = fitted.fit, fitted.design.names
        cov_params = fit.cov_params[np.ix_(fit.free, fit.free)]
        inflation = spread_over(np.diag(cov_params) * np.diag(invert(cov_params)), fit.free)
        self.table = pd.DataFrame(
            {
                "ess": fit.ess,
                "rhat": fit.rhat,
                "convergence_ratio": fit.convergence_ratios,
                "mcse_over_bse": fit.mcse / fitted.bse,
                "variance_inflation": inflation,
            },
            index=names,
        )
        self.ess, self.rhat = self.table["ess"], self.table["rhat"]
        self.convergence_ratios = self.table["convergence_ratio"]
        self.variance_inflation = self.table["variance_inflation"]
        self._moves = pd.DataFrame(
            list(fit.acceptance.values()),
            index=pd.Index(list(fit.acceptance), name="move"),
            columns=["share", "accepted"],
            dtype=float,
        )
        self.acceptance = self._moves["accepted"].rename("acceptance")
        self.path = pd.DataFrame(fit.path, columns=names).rename_axis("iteration")
        self._fit = fit

    def summary(self) -> Summary:
        """Return the diagnostics as printable tables."""
        fit = self._fit
        facts = {"Method": fit.method, "Converged": "yes" if fit.converged else "NO"}
        facts["Iterations"] = str(len(fit.path) - 1)
        headings = ["ESS", "R-hat", "conv. ratio", "MC err / std err", "VIF"]
        digits = dict(zip(headings, (0, 3, 3, 3, 1), strict=True))
        formats: Any = {name: f"{{:z.{count}f}}".format for name, count in digits.items()}
        shown = self.table.set_axis(headings, axis=1).dropna(axis=1, how="all")
        tables = [table_from_frame(shown, formats=formats)]
        if len(self._moves):
            facts["Chains"] = str(fit.chains)
            percent: Any = dict.fromkeys(self._moves, "{:.1%}".format)
            tables.append(table_from_frame(self._moves, formats=percent))
        return Summary("Diagnostics", facts, tables, fit.notes)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the path of each estimate.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            Where to draw, with axes for each free parameter.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        from matplotlib.ticker import MaxNLocator

        free = np.flatnonzero(self._fit.free)
        if not len(free):
            raise ERPMError("No parameter was estimated, so there is no path to draw.")
        errors = np.sqrt(np.diag(self._fit.cov_params))
        panels = get_panels(ax, len(free), columns=2 + (len(free) > 4), panel_size=(3.4, 2.1))
        for panel, k in zip(panels, free, strict=True):
            estimate = self._fit.params[k]
            if np.isfinite(errors[k]):
                panel.axhspan(estimate - errors[k], estimate + errors[k], color="0.9")
            panel.plot(self._fit.path[:, k], color=PALETTE[0], marker="o", markersize=3)
            panel.set_title(literal(self.path.columns[k]), fontsize=10)
            panel.set_xlabel("Iteration (band: ± 1 standard error)", fontsize=8)
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        return figure_of(panels[0])

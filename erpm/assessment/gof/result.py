"""The outcome of goodness-of-fit checks."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from erpm.assessment.gof.checks import CheckedStatistic
from erpm.assessment.gof.joint import JointTest, basis, joint_test, residuals, unit_columns
from erpm.assessment.gof.violins import draw_violins
from erpm.descriptives._ranks import rank_pvalue
from erpm.report.numbers import format_count, format_fixed, format_number, format_on_scale
from erpm.report.table import Cell, Summary, Table, table_from_frame
from erpm.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MODELLED = "†"


def _describe(one: CheckedStatistic, fitted: Floats) -> dict[str, Any]:
    observed, draws = one.values[0], one.defined_draws
    mean, std = one.moments()
    lower, upper = np.quantile(
        draws if len(draws) else [np.nan], [0.025, 0.975], method="inverted_cdf"
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (observed - mean) / std if one.varies else np.nan
    return {
        "observed": observed,
        "mean": mean,
        "std": std,
        "lower": lower,
        "upper": upper,
        "z": z,
        "pvalue": rank_pvalue(observed, draws),
        "modelled": one.varies and not residuals(one.values[:, None], fitted).size,
    }


def _test(statistics: Sequence[CheckedStatistic], fitted: Floats) -> JointTest:
    defined = [one.values for one in statistics if not np.isnan(one.values[0])]
    return joint_test(np.column_stack(defined), fitted) if defined else JointTest(np.nan, 0, np.nan)


def _index(keys: Sequence[tuple[str, ...]], names: Sequence[str]) -> pd.Index:
    index = pd.MultiIndex.from_tuples(keys, names=names)
    return index if len(names) > 1 else index.get_level_values(0)


class GoodnessOfFit:
    """Statistics of the observed partition against those simulated from a fit.

    Attributes
    ----------
    table : DataFrame
        For each statistic: its ``observed`` value; the ``mean``, ``std`` and central 95%
        (``lower``, ``upper``) of the draws; ``z``; a two-sided Monte Carlo ``pvalue``; and whether
        it is ``modelled``, that is, follows from the statistics that were fitted.
    pvalue : float
        The Monte Carlo p-value of the joint test. It is at least 1 / (`nsim` + 1).
    mcse : float
        The Monte Carlo standard error of `pvalue`.
    statistic : float
        The squared Mahalanobis distance of the observed statistics from the draws, after
        regression on the statistics of the model's estimated parameters.
    df : int
        The number of independent directions that are left to test.
    tests : DataFrame
        The ``statistic``, ``df`` and ``pvalue`` of the same test for each check alone.
    simulated : DataFrame
        The draws, with a column for each row of `table`.
    nsim : int
        The number of draws.
    seed : int
        The seed that repeats them.
    """

    def __init__(
        self,
        statistics: Sequence[CheckedStatistic],
        model_statistics: Floats,
        *,
        splits: Sequence[str],
        formula: str,
        notes: Sequence[str],
        seed: int,
        converged: bool = True,
    ) -> None:
        self._caveat = "" if converged else " (the fit did not converge)"
        self._statistics, self._formula, self._notes = statistics, formula, notes
        self.nsim, self.seed = len(model_statistics) - 1, seed
        fitted = basis(unit_columns(model_statistics))
        index = _index([(*one.part, one.name) for one in statistics], [*splits, "statistic"])
        self.table = pd.DataFrame([_describe(one, fitted) for one in statistics], index)
        self.simulated = pd.DataFrame([one.values[1:] for one in statistics], index).T

        joint = _test(statistics, fitted)
        self.statistic, self.df, self.pvalue = joint.statistic, joint.df, joint.pvalue
        self.mcse = float(np.sqrt(self.pvalue * (1 - self.pvalue) / self.nsim))
        self._decorrelated = joint.decorrelated
        checks: dict[tuple[str, ...], list[CheckedStatistic]] = {}
        for one in statistics:
            checks.setdefault((*one.part, one.check), []).append(one)
        tests = [_test(members, fitted) for members in checks.values()]
        self.tests = pd.DataFrame(tests, _index(list(checks), [*splits, "check"]))
        self.tests = self.tests.drop(columns="decorrelated")

    def _statistics_table(self) -> Table:
        rows = []
        for one, row in zip(self._statistics, self.table.itertuples(), strict=True):
            whole = np.array_equal(one.values, one.values.round(), equal_nan=True)
            on_scale = partial(format_on_scale, scale=row.std, digits=2)
            drawn = format_count if whole else on_scale
            texts = [
                drawn(row.observed),
                *map(on_scale, (row.mean, row.std)),
                *map(drawn, (row.lower, row.upper)),
                format_fixed(row.z, 2),
                self._format_pvalue(row.pvalue),
            ]
            name = Cell(one.name, _MODELLED if row.modelled else "")
            rows.append([*one.part, name, *(Cell(text, number=True) for text in texts)])
        splits = self.table.index.names[:-1]
        header = [*splits, "", "observed", "mean", "std", "2.5%", "97.5%", "z", "p"]
        note = f"{_MODELLED} Follows from the model's own statistics, so it fits by construction."
        notes = [note] if self.table["modelled"].any() else []
        return Table(header, rows, stubs=len(splits) + 1, notes=notes)

    def _format_pvalue(self, pvalue: float) -> str:
        return format_fixed(pvalue, max(3, len(str(self.nsim - 1))))

    def _remarks(self) -> list[str]:
        remarks = list(self._notes)
        if self.df == 0:
            remarks.append(
                "Nothing is left to test jointly: these statistics are constant, undefined, or "
                "follow from the model's own. Pass a formula with other terms."
            )
        if not self._decorrelated:
            remarks.append(
                "There are too few draws to estimate the covariance of so many statistics, so the "
                "joint test adds up their squared z values. Raise nsim for the full test."
            )
        if any(np.isnan(one.values).any() for one in self._statistics):
            remarks.append("Partitions in which a statistic is undefined are left out of its row.")
        return remarks

    def summary(self) -> Summary:
        """Return the joint test and both tables, ready to print or export."""
        facts = {
            "Model": " ".join(self._formula.split()),
            "Draws": self.nsim,
            "Joint p-value": self._format_pvalue(self.pvalue),
            "Statistic": format_number(self.statistic, 2),
            "df": self.df,
        }
        tables = [self._statistics_table()]
        if len(self.tests) > 1:
            tests = self.tests.rename(columns={"pvalue": "p"})
            formats: Any = {"statistic": partial(format_fixed, digits=2), "p": self._format_pvalue}
            title = "Each check alone, net of the model's own statistics"
            tables.append(table_from_frame(tests, formats=formats, title=title))
        return Summary("Goodness of fit", facts, tables, self._remarks())

    def plot(self, *, checks: Any = None, ax: Any = None) -> "Figure":
        """Draw the simulated statistics as violins, with the observed values on top.

        Parameters
        ----------
        checks : str or list of str, optional
            The checks to draw, by their names in `tests`.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw, as for `erpm.plots.goodness_of_fit`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure drawn on.
        """
        return plot_side_by_side({"Simulated": self}, checks, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def plot_side_by_side(named: Mapping[str, GoodnessOfFit], checks: Any, ax: Any) -> "Figure":
    outcomes = {name + gof._caveat: (gof._statistics, gof.table) for name, gof in named.items()}
    return draw_violins(outcomes, checks, ax)

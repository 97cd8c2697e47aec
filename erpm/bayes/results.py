"""What the results of every Bayesian model offer."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import pandas as pd

from erpm.bayes import convergence
from erpm.bayes.sampler import ChainDraws, S
from erpm.drawing.chains import add_legend, draw_chains
from erpm.drawing.style import get_panels
from erpm.errors import ConvergenceWarning, warn
from erpm.report.numbers import format_fixed
from erpm.report.table import Table, table_from_frame

_HEADINGS = {"mean": "Mean", "sd": "SD", "mcse": "MCSE", "ess": "ESS", "ess_tail": "Tail ESS"}


class ChainResults(Generic[S]):
    """Draws of several chains, with the diagnostics of their traces."""

    def __init__(self, model: Any, chains: ChainDraws[S], seed: int) -> None:
        self.model, self.seed, self._chains = model, seed, chains

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return convergence.diagnose(self._chains.traces)

    @cached_property
    def _doubt(self) -> str:
        return convergence.doubt(self._diagnostics, self._chains.ending)

    def diagnostics(self) -> pd.DataFrame:
        """Describe how well the chains agree.

        Returns
        -------
        DataFrame
            For each quantity that is watched: its ``mean`` and ``sd``, the Monte Carlo error
            ``mcse`` of that mean, the effective sample sizes ``ess`` of the bulk and ``ess_tail``
            of the tails, and the rank-normalised split ``rhat``.
        """
        return self._diagnostics.copy()

    @property
    def rhat(self) -> pd.Series:
        """The rank-normalised split R-hat of each quantity in `diagnostics`."""
        return self.diagnostics()["rhat"]

    @property
    def ess(self) -> pd.Series:
        """The bulk effective sample size of each quantity in `diagnostics`."""
        return self.diagnostics()["ess"]

    @property
    def converged(self) -> bool:
        """Whether no R-hat is above 1.05, and no bulk or tail effective sample size under 100."""
        return not self._doubt

    def _warnings(self) -> list[tuple[str, type[Warning]]]:
        """What `fit` warns of, and the summary repeats."""
        return [(self._doubt, ConvergenceWarning)] if self._doubt else []

    def _run_facts(self) -> dict[str, Any]:
        (chains, draws), thin = self._chains.shape, self._chains.thin
        return {
            "Draws": f"{chains} x {draws}" + (f", 1 in {thin}" if thin > 1 else ""),
            "Burn-in": self._chains.burnin,
            "Converged": self.converged,
            "Seed": self.seed,
        }

    def _run_notes(self) -> list[str]:
        notes = ["max_time cut the run short."] if self._chains.ending == "time" else []
        return notes + [f"Warning: {text}" for text, _ in self._warnings()]

    def _chain_table(
        self, title: str, names: Mapping[str, str], intervals: bool, alpha: float = 0.05
    ) -> Table:
        table = self._diagnostics[[*_HEADINGS, "rhat"]].rename(
            columns=_HEADINGS | {"rhat": "R-hat"}
        )
        if intervals:
            pooled = pd.DataFrame({name: x.ravel() for name, x in self._chains.traces.items()})
            for place, share in ((2, alpha / 2), (3, 1 - alpha / 2)):
                table.insert(place, f"{share:.1%}", pooled.quantile(share))
        formats: Any = dict.fromkeys(["ESS", "Tail ESS"], partial(format_fixed, digits=0))
        return table_from_frame(table.rename(index=names), formats=formats, title=title)

    def _plot_traces(self, names: Mapping[str, str], ax: Any) -> Any:
        panels = get_panels(ax, len(names), columns=1, panel_size=(6.4, 1.9))
        for panel, (name, title) in zip(panels, names.items(), strict=True):
            draw_chains(panel, self._chains.traces[name], title)
        if ax is None:
            add_legend(panels)
        return panels


R = TypeVar("R", bound=ChainResults)


def announce(results: R) -> R:
    """Issue the warnings of a new fit."""
    for text, category in results._warnings():
        warn(text, category)
    return results

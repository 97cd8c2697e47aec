"""The observed network against networks drawn from a fit."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from erpm.blockmodels.ties import TieList
from erpm.drawing.style import INK, figure_of, fill_style, get_panels
from erpm.report.table import Summary, table_from_frame

_PATHS_AT_ONCE = 2_000_000  # bounds the memory of counting triangles
_MOST_BINS = 20
_HEADINGS = {
    "observed": "Observed",
    "mean": "Simulated",
    "lower": "2.5%",
    "upper": "97.5%",
    "pvalue": "p",
}


def network_statistics(ties: TieList) -> dict[str, float]:
    """Describe the observed pairs. Degrees count ties in and out, of the nodes that have any."""
    degrees, (sources, targets) = ties.degrees(), ties.tied
    present = degrees[degrees > 0]
    arcs = sparse.csr_array((np.ones(len(sources)), ties.tied), shape=(ties.n,) * 2)
    figures: dict[str, Any] = {"Tied pairs": len(sources)}
    if not ties.binary:
        figures |= {"Total count": ties.values.sum(), "Largest count": ties.values.max(initial=0)}
    ends = np.r_[degrees[sources], degrees[targets]], np.r_[degrees[targets], degrees[sources]]
    varied = len(sources) and np.ptp(ends[0]) > 0
    figures |= {
        "Nodes with a tie": len(present),
        "SD of degrees": present.std() if len(present) else 0.0,
        "Largest degree": degrees.max(),
        "Degree correlation": np.corrcoef(*ends)[0, 1] if varied else 0.0,
        "Transitivity": _transitivity(sparse.csr_array((arcs + arcs.T) > 0).astype(np.int32)),
    }
    if ties.directed:
        figures["Reciprocity"] = arcs.multiply(arcs.T).sum() / max(len(sources), 1)
    return {name: float(value) for name, value in figures.items()}


def _transitivity(linked: sparse.csr_array) -> float:
    degrees = np.diff(linked.indptr).astype(float)
    paths = degrees @ (degrees - 1)
    step = max(int(len(degrees) * _PATHS_AT_ONCE / max(paths, 1)), 1)
    pieces = (linked[first : first + step] for first in range(0, len(degrees), step))
    return sum((rows @ linked).multiply(rows).sum() for rows in pieces) / max(paths, 1)


class NetworkGoodnessOfFit:
    """Features of the observed network, beside those of networks drawn from a block model.

    The same ties served to fit the model, so the p-values tend to be too large: a small one is a
    clear sign of misfit.

    Attributes
    ----------
    table : DataFrame
        For each feature: the ``observed`` value, the ``mean`` of the simulated ones, their
        ``lower`` and ``upper`` 2.5% points, and a two-sided ``pvalue``.
    pvalue : float
        The share of networks whose most unusual feature is as unusual as the observed one's.
    simulated : DataFrame
        The features of each simulated network.
    """

    def __init__(self, observed: TieList, networks: Iterable[TieList]) -> None:
        seen = pd.Series(network_statistics(observed))
        self.simulated = simulated = pd.DataFrame(map(network_statistics, networks))
        everything = pd.DataFrame(np.vstack([seen, simulated]), columns=seen.index)
        tails = np.minimum((everything >= seen).mean(), (everything <= seen).mean())
        self.table = pd.DataFrame(
            {
                "observed": seen,
                "mean": simulated.mean(),
                "lower": simulated.quantile(0.025),
                "upper": simulated.quantile(0.975),
                "pvalue": np.minimum(2 * tails, 1),
            }
        )
        scores = ((everything - everything.mean()) / everything.std()).abs().fillna(0).max(axis=1)
        self.pvalue = float((scores >= scores[0]).mean())

    def __repr__(self) -> str:
        return self.summary().as_text()

    def summary(self) -> Summary:
        """Return the table, ready to print.

        Returns
        -------
        Summary
            Printable, and with ``as_text``, ``as_latex``, ``as_html`` and ``as_markdown``.
        """
        facts = {"Simulated networks": len(self.simulated), "Overall p": f"{self.pvalue:.3f}"}
        note = "A small p says that the model does not reproduce that feature of the network."
        table = table_from_frame(self.table.rename(columns=_HEADINGS))
        return Summary("Goodness of fit", facts, [table], [note])

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each feature's simulated values, with a line at the observed one.

        Parameters
        ----------
        ax : array of Axes, optional
            Where to draw, with axes for each row of `table`.

        Returns
        -------
        Figure
            The figure drawn on.
        """
        panels = get_panels(ax, len(self.table), panel_size=(2.8, 2.1))
        for panel, (name, values) in zip(panels, self.simulated.items(), strict=True):
            bins: Any = _MOST_BINS
            if (values == values.round()).all():
                width = np.ptp(values) // _MOST_BINS + 1
                bins = np.arange(values.min() - 0.5, values.max() + width, width)
                panel.locator_params(axis="x", integer=True, nbins=4, min_n_ticks=1)
            panel.hist(values, bins, label="Simulated", **fill_style(0))
            panel.axvline(self.table["observed"][name], color=INK, ls="--", label="Observed")
            panel.set(xlabel=name, yticks=[])
        figure = figure_of(panels[0])
        if ax is None:
            keys = panels[0].get_legend_handles_labels()
            figure.legend(*keys, loc="outside lower center", ncols=2, frameon=False)
        return figure

"""The observed degree distribution against those of simulated networks."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from erpm.blockmodels.ties import TieList
from erpm.drawing.style import INK, PALETTE, get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_degrees(ties: TieList, networks: Iterable[TieList], ax: "Axes | None") -> "Axes":
    """Plot how many nodes reach each degree."""
    from matplotlib.ticker import LogFormatter

    ax = get_axes(ax)
    degrees = [ties.degrees(), *(network.degrees() for network in networks)]
    levels = np.arange(1, max(each.max() for each in degrees) + 1)
    observed, *simulated = (len(each) - np.sort(each).searchsorted(levels) for each in degrees)
    low, middle, high = np.quantile(simulated, [0.025, 0.5, 0.975], axis=0)

    ax.fill_between(levels, low, high, color=PALETTE[3], alpha=0.5, lw=0, label="Simulated, 95%")
    ax.plot(levels, middle, color=PALETTE[0], label="Simulated, median")
    present = np.isin(levels, degrees[0])
    ax.plot(levels[present], observed[present], "o", color=INK, markersize=3, label="Observed")
    ax.set(xscale="log", yscale="log", xlabel="Degree", ylabel="Nodes with at least this degree")
    ax.set_ylim(bottom=0.8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,.0f}")
        axis.set_minor_formatter(LogFormatter())
    ax.legend(frameon=False)
    return ax

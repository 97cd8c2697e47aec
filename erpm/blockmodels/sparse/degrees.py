"""The observed degree distribution against those of simulated networks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from erpm.blockmodels.sparse.sampling import State
from erpm.blockmodels.sparse.simulation import draw_ends, draw_measure, edge_list
from erpm.blockmodels.ties import Ties
from erpm.drawing.style import INK, PALETTE, get_axes
from erpm.runtime.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_NETWORKS = 100


def replicate_degrees(ties: Ties, state: State, rng: np.random.Generator) -> Ints:
    """Draw a network, with any new nodes that the model expects, and count its observed ties."""
    if state.unseen is None:
        ends = draw_ends(state.labels, state.weights, state.rates, ties.directed, rng)
    else:
        # The isolates are among the unseen atoms, and must not count twice.
        known = state.labels, state.weights[0] * (ties.degrees() > 0)
        ends = draw_measure(*state.unseen, state.rates, ties.directed, rng, known).ends
    n = max(ties.n, ends.max(initial=0) + 1)
    ends = edge_list(ends, pd.RangeIndex(n), ties.directed, True).to_numpy(dtype=np.int64)
    hidden = ties.hidden[0].astype(np.int64) * n + ties.hidden[1]
    return np.bincount(ends[~np.isin(ends[:, 0] * n + ends[:, 1], hidden)].ravel(), minlength=n)


def plot_degrees(
    ties: Ties, states: Sequence[State], rng: np.random.Generator, ax: "Axes | None"
) -> "Axes":
    """Plot how many nodes reach each degree."""
    from matplotlib.ticker import LogFormatter

    ax = get_axes(ax)
    picks = rng.integers(len(states), size=_NETWORKS)
    degrees = [ties.degrees(), *(replicate_degrees(ties, states[pick], rng) for pick in picks)]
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

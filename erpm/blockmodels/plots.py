"""Internal: the plots that block models share."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from erpm.blockmodels.group_plots import NodeLevels, add_level_strip
from erpm.drawing.style import INK, PALETTE, get_axes
from erpm.runtime.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 200  # along each side; more would be finer than a printed figure shows
_MOST_OUTLINES = 40


def plot_ordered_matrix(
    adjacency: Any,
    labels: Ints,
    *,
    ax: "Axes | None" = None,
    quantity: str = "Tie",
    levels: NodeLevels | None = None,
) -> "Axes":
    """Draw a square matrix, sparse or dense, with its nodes sorted by group and then by degree.

    An undirected network must hold each tie in both directions. Groups are numbered from 0.
    Beyond 200 nodes, each cell shows the mean over a run of neighbouring nodes.
    """
    from matplotlib.colors import PowerNorm

    ax = get_axes(ax, (5.8, 5.0 if levels is None else 5.9))
    n = len(labels)
    degrees = np.asarray(adjacency.sum(axis=0)).ravel() + np.asarray(adjacency.sum(axis=1)).ravel()
    order = np.lexsort((-degrees, labels) if levels is None else (-degrees, levels.codes, labels))
    ncells = min(n, _MOST_CELLS)
    cells = np.arange(n) * ncells // n
    widths = np.bincount(cells)
    averaging = sparse.csr_array((1 / widths[cells], (cells, order)), shape=(ncells, n))
    means = averaging @ adjacency @ averaging.T
    means = means.toarray() if sparse.issparse(means) else np.asarray(means)

    # A few heavy cells must not wash out the rest.
    filled = means[means > 0]
    darkest = np.quantile(filled, 0.98, method="higher") if len(filled) else 1.0
    edges = np.concatenate([[0], np.cumsum(widths)])
    scale = PowerNorm(1.0 if n == ncells else 0.7, 0, darkest)
    image = ax.pcolormesh(edges, edges, means, cmap="Greys", norm=scale, rasterized=True)
    ax.set(xlim=(0, n), ylim=(n, 0), aspect="equal", xlabel="Group", ylabel="Group")
    ax.spines[:].set_visible(True)
    if not np.isin(means, (0, 1)).all():
        label = quantity if n == ncells else f"{quantity} (mean over about {n / ncells:.2g} nodes)"
        beyond = "max" if means.max() > darkest else "neither"
        ax.figure.colorbar(image, ax=ax, label=label, shrink=0.8, extend=beyond)
    _mark_groups(ax, labels)
    if levels is not None:
        add_level_strip(ax, levels, order)
    return ax


def _mark_groups(ax: "Axes", labels: Ints) -> None:
    names, sizes = np.unique(labels, return_counts=True)
    ends = np.cumsum(sizes)
    outlined = np.argsort(-sizes, kind="stable")[:_MOST_OUTLINES]
    borders = np.setdiff1d([ends[outlined], (ends - sizes)[outlined]], [0, len(labels)])
    ax.hlines(borders, 0, len(labels), color=PALETTE[4], linewidth=0.6)
    ax.vlines(borders, 0, len(labels), color=PALETTE[4], linewidth=0.6)
    ticks: dict[float, str] = {}
    last = -np.inf
    for name, centre in zip(names, ends - sizes / 2, strict=True):
        if centre - last >= 0.055 * len(labels):  # closer names would overlap
            ticks[centre], last = str(name), centre
    ax.set_xticks(list(ticks), list(ticks.values()))
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.tick_params(length=0, labelsize="small", colors=INK)

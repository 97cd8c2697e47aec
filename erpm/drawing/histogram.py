"""A null distribution with the observed value."""

from typing import TYPE_CHECKING

import numpy as np

from erpm.drawing.style import PALETTE, fill_style, get_axes, literal
from erpm.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_null_distribution(null: Floats, observed: float, name: str, ax: "Axes | None") -> "Axes":
    ax = get_axes(ax, (5.0, 3.4))
    null = null[np.isfinite(null)]
    spots = np.unique(null)
    if len(spots) > 30:
        ax.hist(null, bins=30, label="Random groups", **fill_style(0))
    else:
        counts = np.bincount(np.searchsorted(spots, null))
        width = 0.8 * (np.median(np.diff(spots)) if len(spots) > 1 else 1.0)
        ax.bar(spots, counts, width, label="Random groups", **fill_style(0))
    ax.axvline(observed, color=PALETTE[2], linestyle="--", label="Observed")
    ax.set(xlabel=literal(name), ylabel="Permutations")
    ax.legend(frameon=False)
    return ax

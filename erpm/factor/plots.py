"""The heat map of a table of correlations, covariances or loadings."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from erpm.drawing.style import DIVERGING, get_axes, literal
from erpm.errors import ERPMError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 40
_LONGEST_LABEL = 30
_CAPTIONS = {
    "correlation": "Correlation",
    "covariance": "Covariance",
    "loadings": "Loading",
    "standardized_loadings": "Standardised loading",
}


def heat_map(table: pd.DataFrame, quantity: str, ax: "Axes | None") -> "Axes":
    if table.empty:
        raise ERPMError("No factor is active, so there are no loadings to plot.")
    nrows, ncolumns = table.shape
    square = not quantity.endswith("loadings")
    height = 3.2 + 0.11 * min(nrows, _MOST_LABELS)
    ax = get_axes(ax, (height + 0.9 if square else min(3.2 + 0.4 * ncolumns, 10), height))
    values = table.to_numpy()
    limit = np.abs(values).max() if quantity in ("covariance", "loadings") else 1.0
    image = ax.imshow(
        values,
        cmap=DIVERGING,
        vmin=-limit,
        vmax=limit,
        aspect="equal" if square else "auto",
        interpolation="nearest",
    )
    ax.set_xticks(*_ticks(table.columns), rotation=90)
    ax.set_yticks(*_ticks(table.index))
    ax.tick_params(length=0, labelsize="small")
    ax.spines[:].set_visible(False)
    ax.figure.colorbar(image, ax=ax, label=f"{_CAPTIONS[quantity]} (posterior mean)", shrink=0.8)
    return ax


def _ticks(names: pd.Index) -> tuple[range, list[str]]:
    places = range(0, len(names), math.ceil(len(names) / _MOST_LABELS))
    texts = (str(names[place]) for place in places)
    # Survey questions tend to share their opening words, so the end is kept too.
    half = _LONGEST_LABEL // 2
    short = (
        text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}" for text in texts
    )
    return places, [literal(text) for text in short]

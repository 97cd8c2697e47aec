"""What all plots share. Colours always come with a marker or a line style, for greyscale."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from erpm.errors import ERPMError
from erpm.report.content import printable, text_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Hues of the Okabe-Ito palette for colour-blind readers, ordered to alternate dark and light.
PALETTE = ("#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#CC79A7", "#009E73", "#999999")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "p")
LINESTYLES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_FILLS = ("#B5D8F0", "#D55E00", "#FFFFFF", "#9E9E9E", "#F0E442", "#009E73")
_HATCHES = ("", "", "////", "", "....", "xxxx")
SEQUENTIAL = "cividis"  # lightness rises steadily
DIVERGING = "RdBu_r"
INK, FAINT = "#222222", "#BBBBBB"


def literal(text: object) -> str:
    """Make users' text safe as a label: not mathematics, and not hidden from a legend."""
    label = printable(text).replace("$", r"\$")
    return "\u200b" + label if label.startswith("_") else label


def inches_for(labels: Iterable[object]) -> float:
    """About the width of the longest label, at the usual size of type."""
    return 0.08 * max((text_width(str(label)) for label in labels), default=0)


def series_style(position: int) -> dict[str, Any]:
    """The colour, marker and line style of one of several series, as keywords of `Axes.plot`."""
    return {
        "color": PALETTE[position % len(PALETTE)],
        "marker": MARKERS[position % len(MARKERS)],
        "linestyle": LINESTYLES[position % len(LINESTYLES)],
    }


def get_axes(ax: "Axes | None", figsize: tuple[float, float] = (6.4, 4.0)) -> "Axes":
    """Return the user's axes, or those of a new figure."""
    return get_panels(ax, 1, panel_size=figsize)[0]


def get_panels(
    ax: Any, count: int, *, columns: int = 3, panel_size: tuple[float, float] = (3.6, 2.8)
) -> "list[Axes]":
    """Return `count` axes: the user's (one, or any array of them), or a new figure's grid."""
    import numpy as np
    from matplotlib.axes import Axes

    if ax is not None:
        given = list(np.ravel(np.asarray(ax, dtype=object)))
        if not all(isinstance(panel, Axes) for panel in given):
            raise ERPMError(f"ax must be matplotlib axes, as from plt.subplots(), not {ax!r}.")
        if len(given) < count:
            raise ERPMError(f"This plot has {count} panels, but ax holds only {len(given)}.")
        return given[:count]

    import matplotlib.pyplot as plt

    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    size = (panel_size[0] * columns, panel_size[1] * rows)
    figure = plt.figure(figsize=size, layout="constrained")
    panels = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def figure_of(ax: "Axes") -> "Figure":
    """The whole figure, also for axes in a subfigure."""
    return ax.figure.figure


def fill_style(series: int) -> dict[str, Any]:
    kind = series % len(_FILLS)
    return {"facecolor": _FILLS[kind], "hatch": _HATCHES[kind], "edgecolor": INK, "linewidth": 0.5}

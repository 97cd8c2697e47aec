"""The draws of several chains, overlaid."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from erpm.drawing.style import LINESTYLES, PALETTE, figure_of, literal
from erpm.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = [colour for colour in PALETTE if colour != "#000000"]  # black is the observed
_MOST_KEYS = 9


def draw_chains(ax: "Axes", chains: Iterable[Floats], title: object) -> None:
    for number, chain in enumerate(chains):
        ax.plot(
            chain,
            color=_COLOURS[number % len(_COLOURS)],
            linestyle=LINESTYLES[number % len(LINESTYLES)],
            linewidth=0.6,
            label=f"Chain {number + 1}",
        )
    ax.set_title(literal(title), fontsize=10)
    ax.set_xlabel("Draw", fontsize=9)


def add_legend(panels: "list[Axes]") -> None:
    keys = {line.get_label(): line for panel in panels for line in panel.get_lines()}
    if 1 < len(keys) <= _MOST_KEYS:
        figure_of(panels[0]).legend(
            handles=keys.values(), loc="outside lower center", ncols=5, frameon=False
        )

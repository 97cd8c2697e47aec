"""Internal: pictures of the groups themselves, and of an attribute's levels within them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from erpm.blockmodels.ties import TieList
from erpm.drawing.style import FAINT, INK, PALETTE, get_axes, literal
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS = 40  # the largest; more cannot be told apart
_COLOURS = [colour for colour in PALETTE if colour != "#000000"]
_HATCHES = ("", "////", "....")
_FAINTEST_LINE = 0.02  # of the strongest
_GAP = 0.25  # the share of a column of bars that is left between them
_CURVE = np.linspace(0, 1, 30)


@dataclass(frozen=True, eq=False)
class NodeLevels:
    """An attribute of the nodes."""

    title: str
    codes: Ints
    names: tuple[Any, ...]

    def style(self, code: int) -> dict[str, Any]:
        if len(self.names) > len(_COLOURS) * len(_HATCHES):
            raise ERPMError(
                f"The attribute has {len(self.names)} levels, and at most "
                f"{len(_COLOURS) * len(_HATCHES)} can be coloured. Cut it into a few, as with "
                "pd.qcut(values, 4)."
            )
        round_, place = divmod(code, len(_COLOURS))
        return {"facecolor": _COLOURS[place], "hatch": _HATCHES[round_], "edgecolor": "white"}

    def by_group(self, labels: Ints) -> Floats:
        table = np.zeros((labels.max() + 1, len(self.names)))
        np.add.at(table, (labels, self.codes), 1)
        return table

    def add_legend(self, ax: "Axes", below: float) -> None:
        from matplotlib.patches import Patch

        keys = [Patch(label=literal(name), **self.style(k)) for k, name in enumerate(self.names)]
        ax.legend(
            handles=keys,
            title=literal(self.title),
            loc="upper center",
            bbox_to_anchor=(0.5, -below),
            ncols=min(len(keys), 4),
            frameon=False,
            fontsize="small",
        )


def add_level_strip(ax: "Axes", levels: NodeLevels, order: Ints) -> None:
    """Colour each row of a matrix, whose nodes are in this order, in its left margin."""
    codes, width = levels.codes[order], 0.035 * len(order)
    starts = np.flatnonzero(np.r_[True, np.diff(codes) != 0])
    lengths = np.diff(starts, append=len(codes))
    for code in range(len(levels.names)):
        own = codes[starts] == code
        ax.barh(
            starts[own], width, lengths[own], -1.3 * width, align="edge", lw=0, **levels.style(code)
        )
    ax.set_xlim(left=-1.3 * width)
    levels.add_legend(ax, 0.11)


def plot_groups(
    ties: TieList, labels: Ints, levels: NodeLevels | None, ax: "Axes | None"
) -> "Axes":
    """Draw each group as a pie whose area is its size, and the density of ties as lines."""
    from matplotlib.patches import Circle, Wedge

    ax = get_axes(ax, (5.8, 6.0))
    count = min(labels.max() + 1, _MOST_GROUPS)
    sizes, totals = np.bincount(labels)[:count], np.zeros((count + 1, count + 1))
    np.add.at(totals, tuple(np.minimum(labels, count)[end] for end in ties.tied), ties.values)
    density = (totals + totals.T)[:count, :count] / np.outer(sizes, sizes) / (1 + ties.directed)
    np.fill_diagonal(density, 0)
    angles = np.pi / 2 - 2 * np.pi * np.argsort(_neighbours_together(density)) / count
    centres = np.c_[np.cos(angles), np.sin(angles)] * (count > 1)
    radii = min(0.85 * np.sin(np.pi / max(count, 2)), 0.3) * np.sqrt(sizes / sizes.max())
    for pair in np.argwhere(np.triu(density) > _FAINTEST_LINE * density.max()):
        strength = density[*pair] / density.max()
        ax.plot(*centres[pair].T, color=INK, lw=5 * strength, alpha=0.25 + 0.4 * strength, zorder=1)
    for group, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
        ax.add_patch(Circle(centre, radius, facecolor=FAINT, edgecolor=INK, lw=1.2, zorder=2))
        if levels is not None:
            shares = np.bincount(levels.codes[labels == group]) / sizes[group]
            ends = 90 + 360 * np.r_[0, shares.cumsum()]
            for code in np.flatnonzero(shares).tolist():
                wedge = Wedge(centre, radius, *ends[code : code + 2], lw=0, **levels.style(code))
                ax.add_patch(wedge).set_zorder(3)
        outward = np.array([np.cos(angles[group]), np.sin(angles[group])])
        x, y = centre + (radius + 0.08) * outward
        ax.text(x, y, str(group), ha="center", va="center")
    reach = 1.18 + radii.max()
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
    shown = "Groups" if count > labels.max() else f"The {count} largest groups"
    measure = "density of ties" if ties.binary else "mean count"
    ax.set_title(
        f"{shown}, with areas by size (up to {sizes.max()})\n"
        f"and lines by {measure} (up to {density.max():.2g})",
        fontsize=10,
    )
    if levels is not None:
        levels.add_legend(ax, 0)
    return ax


def _neighbours_together(density: Floats) -> Ints:
    from scipy.cluster.hierarchy import leaves_list, linkage

    if len(density) < 3:
        return np.arange(len(density))
    gaps = (density.max() - density)[np.triu_indices(len(density), 1)]
    return leaves_list(linkage(gaps, "average", optimal_ordering=True))


def plot_flow(labels: Ints, levels: NodeLevels, ax: "Axes | None") -> "Axes":
    """Join each group with each level by a band as wide as the number of nodes that they share."""
    table = levels.by_group(labels)
    if max(table.shape) > _MOST_GROUPS:
        raise ERPMError(
            f"A flow can show {_MOST_GROUPS} groups on each side, but there are {len(table)} and "
            f"{table.shape[1]}. Use pd.crosstab instead."
        )
    ax = get_axes(ax, (5.4, min(max(0.3 * max(table.shape), 4.0), 9.0)))
    # Ordering each side by the mean place of its partners leaves few bands that cross.
    left, right = np.arange(len(table)), np.arange(table.shape[1])
    for _ in range(5):
        right = np.argsort(np.argsort(left) @ table / table.sum(axis=0), kind="stable")
        left = np.argsort(table @ np.argsort(right) / table.sum(axis=1), kind="stable")
    table = table[np.ix_(left, right)] * (1 - _GAP) / table.sum()
    tops = []
    for side, names in enumerate([left.tolist(), [levels.names[code] for code in right]]):
        heights = table.sum(axis=1 - side)
        tops.append(heights.cumsum() - heights + _GAP * (np.arange(len(names)) + 0.5) / len(names))
        ax.bar(side, heights, 0.03, tops[side], color=INK, zorder=2)
        for name, middle in zip(names, tops[side] + heights / 2, strict=True):
            where, align = (1.04, "left") if side else (-0.04, "right")
            ax.text(where, middle, literal(name), ha=align, va="center", fontsize="small")
    starts = tops[0][:, None] + table.cumsum(axis=1) - table
    ends = tops[1] + table.cumsum(axis=0) - table
    for cell in map(tuple, np.argwhere(table)):
        top = starts[cell] + (ends[cell] - starts[cell]) * _CURVE**2 * (3 - 2 * _CURVE)
        colour = _COLOURS[right[cell[1]] % len(_COLOURS)]  # as in the other pictures
        ax.fill_between(_CURVE, top, top + table[cell], color=colour, alpha=0.8, lw=0)
    ax.set(xlim=(-0.15, 1.15), ylim=(1, 0), yticks=[])
    ax.set_xticks([0, 1], ["Group", literal(levels.title)])
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    return ax

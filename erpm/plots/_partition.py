"""A partition as discs of actors, with their ties and attributes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, triu

from erpm.data.values import looks_numeric
from erpm.data.wording import first_few, quote
from erpm.descriptives._inputs import Actors
from erpm.drawing.style import (
    INK,
    MARKERS,
    PALETTE,
    SEQUENTIAL,
    figure_of,
    get_axes,
    inches_for,
    literal,
)
from erpm.errors import ERPMError, each_warning_once
from erpm.fitted import HoldsModel, model_in
from erpm.runtime.arrays import Floats, Ints
from erpm.terms.design import Categorical, Design, Network, Numeric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED_GROUPS = 40
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_RING = 7  # up to this many members stand in a ring, where no tie hides another


@dataclass(frozen=True)
class _Scene:
    groups: Ints
    group_names: list[Any]
    ids: pd.Index
    attribute: Numeric | Categorical | None
    ties: csr_array | None


def _scene_of_labels(
    labels: Any, attribute: Any, network: Any, actor: Any, na_values: Any
) -> _Scene:
    actors = Actors(labels, na_values)
    variable = None if attribute is None else _attribute(actors, attribute)
    ties = None if network is None else actors.network(network, actor, directed=True)
    return _Scene(actors.groups, list(actors.group_names), actors.ids(actor), variable, ties)


@each_warning_once()
def _attribute(actors: Actors, attribute: Any) -> Numeric | Categorical:
    column = actors.column(attribute, "attribute")
    name = "" if column.name is None else str(column.name)
    if looks_numeric(column) and column.nunique() > 2:
        return Numeric(name, actors.numbers(attribute, "attribute"))
    codes, levels = actors.levels(attribute, "attribute")
    return Categorical(name, codes, tuple(levels))


def _variable(design: Design, option: str, name: Any, kinds: Any) -> Any:
    known = {v.name: v for v in reversed(design.variables) if isinstance(v, kinds)}
    if name is not None and (not isinstance(name, str) or name not in known):
        raise ERPMError(
            f"With a model, {option} must name one that its formula uses "
            f"({first_few(known) or 'there is none'}). To show another, pass the labels instead of "
            f"the model, as in partition(data.team, {option}=...)."
        )
    return known.get(name)


def _scene_of_model(design: Design, attribute: Any, network: Any, wave: Any, block: Any) -> _Scene:
    layout = design.layout
    if layout.groups is None or layout.group_names is None:
        raise ERPMError("The formula has no left side, so there is no observed partition to draw.")
    blocks = list(layout.blocks)
    for option, wanted, field in (("block", block, "by_name"), ("wave", wave, "wave_name")):
        known = list(dict.fromkeys(getattr(b, field) for b in blocks))
        if wanted is not None and known == [None]:
            raise ERPMError(f"The model has no {option}s, so leave out {option}=.")
        if len(known) > 1 or wanted is not None:
            spellings = {str(wanted).removesuffix(" 00:00:00"), quote(wanted)}  # dates, and 2.0
            blocks = [b for b in blocks if getattr(b, field) in spellings]
        if not blocks:
            raise ERPMError(f"Choose the partition to draw with {option}=: {first_few(known, 10)}.")
    rows = blocks[0].rows
    if layout.unknown is not None and layout.unknown[rows].any():
        raise ERPMError(
            "The groups of some actors are unknown, so there is no partition to draw. Pass the "
            "labels of the others instead of the model, as in partition(data.team.dropna())."
        )
    groups = layout.groups[rows]
    x = _variable(design, "attribute", attribute, (Numeric, Categorical))
    if isinstance(x, Numeric):
        x = Numeric(x.name, x.values[rows])
    elif x is not None:
        x = Categorical(x.name, x.codes[rows], x.levels)
    z = _variable(design, "network", network, Network)
    names = list(layout.group_names[rows][np.unique(groups, return_index=True)[1]])
    return _Scene(groups, names, layout.ids[rows], x, z and z.weights[rows, rows])


def _arrange(groups: Ints, order: Floats | Ints, gap: float) -> tuple[Floats, Floats, Floats]:
    """Places of the actors, about 1 apart, and the centres and radii of their groups."""
    sizes = np.bincount(groups)
    ring = np.where(sizes > 1, 0.5 / np.sin(np.pi / sizes.clip(min=2)), 0)
    radii = np.where(sizes <= _RING, ring, 0.6 * np.sqrt(sizes)) + 0.55
    cells = 2 * radii + 0.2
    width = max(1.25 * np.sqrt((cells * (cells + gap)).sum()), cells.max())
    shelves: list[list[int]] = [[]]
    used = 0.0
    for group in np.argsort(-sizes, kind="stable"):
        if used + cells[group] > width:
            shelves.append([])
            used = 0.0
        shelves[-1].append(group)
        used += cells[group]
    centres, top = np.empty((len(sizes), 2)), 0.0
    for shelf in shelves:
        across, height = cells[shelf], cells[shelf[0]]
        centres[shelf, 0] = np.cumsum(across) - across / 2 - across.sum() / 2
        centres[shelf, 1] = top - height / 2
        top -= height + gap

    seats = np.argsort(np.argsort(groups, kind="stable")) - (np.cumsum(sizes) - sizes)[groups]
    in_ring = sizes[groups] <= _RING
    angles = np.where(in_ring, 2 * np.pi * seats / sizes[groups] + 0.3, _GOLDEN_ANGLE * seats)
    reach = np.where(in_ring, ring[groups], 0.6 * np.sqrt(seats + 0.5))
    offsets = reach[:, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    # Members sit clockwise in the given order, so that the levels of an attribute form sectors.
    offsets[np.lexsort((order, groups))] = offsets[np.lexsort((angles % (2 * np.pi), groups))]
    return centres[groups] + offsets, centres, radii


def _arcs(ends: Floats) -> Floats:
    """Slightly bent lines, which do not run through the other actors of a row."""
    along = np.linspace(0, 1, 13)[:, None]
    span = (ends[:, 1] - ends[:, 0])[:, None]
    return ends[:, :1] + along * span + 0.25 * along * (1 - along) * span[..., ::-1] * [1, -1]


def _draw_ties(ax: "Axes", scene: _Scene, places: Floats, unit: float) -> list[Any]:
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D

    if scene.ties is None:
        return []
    ties = triu(abs(scene.ties) + abs(scene.ties.T), 1).tocoo()
    inside = scene.groups[ties.row] == scene.groups[ties.col]
    ends = np.stack([places[ties.row], places[ties.col]], axis=1)
    width = float(np.clip(unit / 14, 0.5, 1.4))
    # The more ties cross the picture, the fainter each, so that the groups stay visible.
    haze = float(np.clip(6 / np.sqrt(1 + (~inside).sum()), 0.02, 0.7))
    within: Any = {"color": INK, "linewidth": width}
    between: Any = {"color": "#777777", "linewidth": 0.55 * width}
    ax.add_collection(LineCollection(list(_arcs(ends[~inside])), alpha=haze, zorder=1, **between))
    if inside.any():
        owner = scene.groups[ties.row[inside]]
        lengths = np.linalg.norm(ends[inside, 1] - ends[inside, 0], axis=1)
        ink = np.bincount(owner, lengths)[owner] * width / unit / np.bincount(scene.groups)[owner]
        depth = np.clip(0.4 / ink, 0.01, 1)
        ax.add_collection(LineCollection(list(ends[inside]), alpha=depth, zorder=2, **within))
    return [
        Line2D([], [], label="Tie within a group", **within),
        Line2D([], [], label="Tie between groups", alpha=0.7, **between),
    ]


def _draw_actors(ax: "Axes", scene: _Scene, places: Floats, unit: float) -> list[Any]:
    from matplotlib.lines import Line2D

    size = min(0.62 * unit, 11)
    style: Any = {"s": size**2, "edgecolors": INK, "linewidths": min(size / 14, 0.6), "zorder": 3}
    x = scene.attribute
    if x is None:
        ax.scatter(*places.T, color=PALETTE[3], **style)
        return []
    if isinstance(x, Numeric):
        dots = ax.scatter(places[:, 0], places[:, 1], c=x.values, cmap=SEQUENTIAL, **style)
        figure_of(ax).colorbar(dots, ax=ax, shrink=0.6, label=literal(x.name))
        return []
    counts = np.bincount(x.codes)
    shown = np.flatnonzero(counts)
    if len(shown) > len(PALETTE):
        shown = np.sort(np.argsort(-counts, kind="stable")[: len(PALETTE) - 1])
    classes = [(x.levels[code], x.codes == code) for code in shown]
    classes.append(("(others)", ~np.isin(x.codes, shown)))
    handles = []
    for (level, members), color, marker in zip(classes, PALETTE, MARKERS, strict=False):
        if members.any():
            ax.scatter(*places[members].T, color=color, marker=marker, **style)
            key = Line2D([], [], color=color, marker=marker, linestyle="", label=literal(level))
            handles.append(key)
    return handles


def partition(
    labels: Any,
    *,
    attribute: Any = None,
    network: Any = None,
    actor: Any = None,
    wave: Any = None,
    block: Any = None,
    show_ids: bool = False,
    ax: "Axes | None" = None,
    na_values: Any = None,
) -> "Axes":
    """Draw each group as a disc that holds its members, from the largest to the smallest.

    Parameters
    ----------
    labels : array_like, ERPM or results
        A group label for each actor; or a model or fit, for its observed partition.
    attribute : array_like or str, optional
        A value for each actor, or with a model the name of one of its attributes. Numbers are
        shown by shade, and levels by colour and shape.
    network : network or str, optional
        Ties in any form that `ERPM` takes, or with a model the name of one of its networks.
        Direction and weight are not shown.
    actor : array_like, optional
        The id of each actor, for a labelled network. By default, the index of `labels`.
    wave, block : optional
        Which partition of a model with ``wave`` or ``by`` to draw.
    show_ids : bool, default False
        Write each actor's id beside it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    na_values : list or dict, optional
        With plain labels, the codes that stand for a missing value, as for `ERPM`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Circle

    model = getattr(labels, "model", labels)
    design = model_in(model).design if isinstance(model, HoldsModel) else None
    if design is not None and actor is None:
        scene = _scene_of_model(design, attribute, network, wave, block)
    elif design is None and wave is None and block is None:
        scene = _scene_of_labels(labels, attribute, network, actor, na_values)
    else:
        raise ERPMError("wave= and block= go with a model, and actor= goes with plain labels.")
    n, x = len(scene.groups), scene.attribute
    named = len(scene.group_names) <= _MOST_NAMED_GROUPS
    order = np.arange(n) if x is None else x.values if isinstance(x, Numeric) else x.codes
    places, centres, radii = _arrange(scene.groups, order, gap=named * 0.07 * np.sqrt(n))

    inches = float(np.clip(4 + np.sqrt(n) / 5, 5, 11))
    keys = [x.name, *x.levels] if isinstance(x, Categorical) else []
    ax = get_axes(ax, (inches + 0.7 + inches_for([*keys, "Tie between groups"]), 0.85 * inches))
    low = (centres - radii[:, None]).min(axis=0) - [0.2, 0.2 + named * 0.07 * np.sqrt(n)]
    high = (centres + radii[:, None]).max(axis=0) + 0.2
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    box = ax.get_position(original=True).size * figure_of(ax).get_size_inches() * 72
    unit = float((box / (high - low)).min())  # points between neighbours

    discs = [Circle(centre, radius) for centre, radius in zip(centres, radii, strict=True)]
    ax.add_collection(PatchCollection(discs, fc="#F0F0F0", ec="#999999", lw=0.5, zorder=0))
    handles = _draw_actors(ax, scene, places, unit) + _draw_ties(ax, scene, places, unit)
    text: Any = {"textcoords": "offset points", "ha": "center", "zorder": 4}
    for name, (across, up), radius in zip(scene.group_names * named, centres, radii, strict=False):
        room = max(int(2 * radius * unit / 4.6), 4)
        short = str(name) if len(str(name)) <= room else str(name)[: room - 1] + "…"
        ax.annotate(literal(short), (across, up - radius), (0, -2), va="top", size=8, **text)
    for name, place in zip(scene.ids if show_ids else [], places, strict=False):
        ax.annotate(literal(name), place, (0, min(0.31 * unit, 5.5) + 1), size=6, **text)
    if handles:
        levels = isinstance(x, Categorical)
        where: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        if isinstance(x, Numeric):  # the colour bar has that side
            where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2}
        title = literal(x.name) if x and levels else None
        ax.legend(handles=handles, title=title, frameon=False, fontsize=9, **where)
    return ax

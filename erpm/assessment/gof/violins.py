"""Simulated statistics against observed ones."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from erpm.assessment.gof.checks import CheckedStatistic
from erpm.data.wording import first_few
from erpm.drawing.style import (
    INK,
    figure_of,
    fill_style,
    get_panels,
    inches_for,
    literal,
)
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 24
_MOST_VIOLINS = 40  # in one panel
_WIDE_RANGE = 30
_MOST_BARS = 16  # counts that span more values than this are drawn as smooth violins
_BAR_HEIGHT = 0.8

# The statistics of one model's checks, with the table that describes them.
Outcome = tuple[Sequence[CheckedStatistic], pd.DataFrame]


@dataclass
class _Panel:
    """For each tick, the observed value and the draws of each model that has it."""

    axis_label: str
    ticks: dict[str, dict[str, tuple[float, Floats]]] = field(default_factory=dict)
    pvalues: dict[str, float] = field(default_factory=dict)

    def add(self, tick: str, model: str, observed: float, draws: Floats, pvalue: float) -> None:
        self.ticks.setdefault(tick, {})[model] = observed, draws[np.isfinite(draws)]
        self.pvalues[tick] = float(np.fmin(self.pvalues.get(tick, 1.0), pvalue))


def _worst(pvalues: Mapping[str, float], count: int) -> list[str]:
    """The keys with the smallest p-values, in their own order."""
    kept = set(sorted(pvalues, key=pvalues.__getitem__)[:count])
    return [key for key in pvalues if key in kept]


def _outline(draws: Floats) -> tuple[Floats, Floats]:
    """A density over the range of the draws, at most 1, that bridges the gaps of a count."""
    low, high = draws.min(), draws.max()
    spots, counts = np.unique((draws - low) / (high - low), return_counts=True)
    bandwidth = max(draws.std() / (high - low) * len(draws) ** -0.2, 0.01)
    # With very few values, wide smoothing would make a rare one look common.
    bandwidth = max(bandwidth, (0.6 if len(spots) > 3 else 0.3) * np.median(np.diff(spots)))
    grid = np.linspace(0, 1, 80)
    density = np.exp(-0.5 * ((grid[:, None] - spots) / bandwidth) ** 2) @ counts
    return low + grid * (high - low), density / density.max()


def _bars(draws: Floats) -> tuple[Floats, Floats]:
    """An outline like `_outline`'s, but of one bar for each value of a count."""
    values, counts = np.unique(draws, return_counts=True)
    heights = values[:, None] + _BAR_HEIGHT * np.array([-0.5, -0.5, 0.5, 0.5])
    return heights.ravel(), np.outer(counts / counts.max(), [0, 1, 1, 0]).ravel()


def _draw_violin(
    ax: "Axes", draws: Floats, centre: float, half: float, series: int, as_bars: bool
) -> None:
    if not len(draws):
        return
    if np.ptp(draws) > 1e-12 * np.abs(draws).max():
        heights, density = _bars(draws) if as_bars else _outline(draws)
        ax.fill_betweenx(
            heights, centre - half * density, centre + half * density, **fill_style(series)
        )
    low, high = np.quantile(draws, [0.025, 0.975], method="inverted_cdf")
    ax.plot([centre, centre], [low, high], color=INK, linewidth=1, marker="_", markersize=5)


def _observed_style(crowded: bool = False) -> dict[str, Any]:
    style = {"marker": "D", "color": "black", "markeredgecolor": "white", "linestyle": ""}
    return style | {"markersize": 5 if crowded else 7, "markeredgewidth": 0.8}


def _wrapped(text: str, width: int) -> str:
    return "\n".join(map(literal, textwrap.wrap(text, width, max_lines=3, placeholder="…")))


def _draw_panel(ax: "Axes", title: str, panel: _Panel, models: Sequence[str]) -> None:
    from matplotlib.ticker import MaxNLocator, NullLocator, SymmetricalLogLocator

    ticks = _worst(panel.pvalues, _MOST_VIOLINS)
    if len(ticks) < len(panel.ticks):
        title += f" (the {len(ticks)} worst of {len(panel.ticks)})"
    drawn = [draws for tick in ticks for _, draws in panel.ticks[tick].values() if len(draws)]
    values, highs = np.concatenate(drawn or [np.zeros(1)]), [abs(draws).max() for draws in drawn]
    whole = bool((values == np.round(values)).all())
    on_log_scale = whole and max(highs, default=0) > _WIDE_RANGE * max(min(highs, default=0), 3)
    step = 0.86 / len(models)
    for position, tick in enumerate(ticks):
        for model, (observed, draws) in panel.ticks[tick].items():
            series = models.index(model)
            centre = position + step * (series - (len(models) - 1) / 2)
            span = abs(draws).max(initial=0) if on_log_scale else np.ptp(values)
            _draw_violin(ax, draws, centre, 0.47 * step, series, whole and bool(span < _MOST_BARS))
            ax.plot(centre, observed, zorder=3, **_observed_style(len(ticks) * len(models) > 10))
    inches = ax.get_position().width * figure_of(ax).get_figwidth()
    slanted = len(ticks) * (max(map(len, ticks)) + 1) > 18 * inches
    labels = [literal(tick if len(tick) <= 40 else f"{tick[:19]}…{tick[-20:]}") for tick in ticks]
    slant: Any = {"rotation": 90 if len(ticks) > 6 * inches else 40, "rotation_mode": "anchor"}
    slant |= {"ha": "right", "va": "center"}
    ax.set_xticks(range(len(ticks)), labels, fontsize=8, **(slant if slanted else {}))
    ax.tick_params(axis="x", length=3 * any(ticks))
    ax.tick_params(axis="y", labelsize=8)
    ax.set_xlim(-0.6 - 0.3 * (len(ticks) == 1), len(ticks) - 0.4 + 0.3 * (len(ticks) == 1))
    ax.set_xlabel(literal(panel.axis_label), fontsize=9)
    ax.set_title(_wrapped(title, max(int(15 * inches), 24)), fontsize=10)
    if on_log_scale:
        ax.set_yscale("symlog", linthresh=3)  # else hundreds of singletons flatten the other sizes
        ax.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=1, subs=(1, 3)))
        ax.yaxis.set_minor_locator(NullLocator())
        ax.set_ylabel("Log scale", fontsize=9)
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.margins(y=0.07)  # on the new scale
        if ax.dataLim.ymin >= -_BAR_HEIGHT / 2:
            ax.set_ylim(bottom=max(ax.get_ylim()[0], -_BAR_HEIGHT))  # no tick for a count of -1
    elif whole:
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _gather(named: Mapping[str, Outcome], checks: Any, standardize: bool) -> dict[str, _Panel]:
    known = list(dict.fromkeys(s.check for own, _ in named.values() for s in own))
    wanted = known if checks is None else [checks] if isinstance(checks, str) else list(checks)
    if not wanted or not set(wanted) <= set(known):
        raise ERPMError(f"checks must be among {first_few(known, 30)}, not {checks!r}.")
    panels: dict[str, _Panel] = {}
    for check in wanted:
        for model, (statistics, table) in named.items():
            splits = table.index.names[:-1]
            for one, pvalue in zip(statistics, table["pvalue"], strict=True):
                if one.check != check:
                    continue
                values, part = one.values, ", ".join(one.part)
                if standardize:
                    centre, spread = one.moments()
                    values = (values - centre) / (spread or 1.0)
                    title, axis, tick = "", "", f"{part}: {one.name}" if part else one.name
                elif one.tick or not part:
                    where = ", ".join(map(" ".join, zip(splits, one.part, strict=True)))
                    title, axis, tick = f"{check} ({where})" if part else check, one.axis, one.tick
                else:
                    title, axis, tick = check, ", ".join(splits).capitalize(), part
                panel = panels.setdefault(title, _Panel(axis))
                panel.add(tick, model, values[0], values[1:], pvalue)
    return panels


def draw_violins(named: Mapping[str, Outcome], checks: Any, ax: Any) -> "Figure":
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    panels = _gather(named, checks, standardize=False)
    shared = ax is not None and np.size(ax) == 1 and len(panels) > 1
    if shared:
        panels = _gather(named, checks, standardize=True)
    titles = _worst({title: min(p.pvalues.values()) for title, p in panels.items()}, _MOST_PANELS)
    longest = min(inches_for(tick for title in titles for tick in panels[title].ticks), 3.2)
    width, height = (3.4, 2.3) if len(titles) > 1 else (5.0, 3.2)
    size = width + 0.15 * longest, height + 0.35 * longest
    axes = get_panels(ax, len(titles), columns=3 if len(titles) <= 12 else 4, panel_size=size)
    for axis, title in zip(axes, titles, strict=True):
        _draw_panel(axis, title, panels[title], list(named))
    if shared:
        axes[0].set_ylabel("Standard deviations from the mean")

    handles: list[Any] = [
        Patch(label=literal(name), **fill_style(k)) for k, name in enumerate(named)
    ]
    handles.append(Line2D([], [], color=INK, marker="_", linewidth=1, label="Central 95%"))
    handles.append(Line2D([], [], label="Observed", **_observed_style()))
    figure = figure_of(axes[0])
    if ax is None:
        columns = min(len(handles), 5)
        figure.legend(handles=handles, loc="outside lower center", ncols=columns, frameon=False)
        if len(titles) < len(panels):
            figure.suptitle(f"The {len(titles)} of {len(panels)} panels that fit worst")
    else:
        axes[0].legend(handles=handles, fontsize=8, frameon=False)
    return figure

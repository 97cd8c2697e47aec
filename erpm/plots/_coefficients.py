"""Estimates with their intervals."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from erpm.drawing.style import FAINT, get_axes, inches_for, literal, series_style
from erpm.errors import ERPMError
from erpm.report.lineup import estimates_frame, line_up, named_entries
from erpm.report.numbers import format_number
from erpm.runtime.settings import number_between

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def coefficients(
    models: Any,
    *,
    alpha: float = 0.05,
    rename: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    omit: Sequence[str] | None = None,
    standardize: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the estimates of one or several fits, with confidence intervals.

    Parameters
    ----------
    models : results, or a list or dict of them
        The fits.
    alpha : float, default 0.05
        Intervals have the level 1 - `alpha`.
    rename, order, omit : optional
        The rows to show, as for `erpm.compare`.
    standardize : bool, default False
        Divide by the standard errors, so that terms in very different units fit on one axis.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    alpha = number_between("alpha", alpha, 0, 1)
    fits = named_entries(models, alpha)
    rows = line_up(fits, rename, order, omit)
    if not rows:
        raise ERPMError("These results have no coefficients to draw. Use their own plot().")
    estimates = estimates_frame(fits, rows)
    places = {label: place for place, label in enumerate(rows)}
    height = 1.3 + len(rows) * (0.2 + 0.12 * len(fits))
    names = {m: m if f.converged else f"{m} (did not converge)" for m, f in fits.items()}
    keyed = len(fits) > 1 or not all(entry.converged for entry in fits.values())
    width = 4.5 + inches_for(rows) + keyed * (0.8 + inches_for(names.values()))
    ax = get_axes(ax, (width, min(height, 40)))
    ax.axvline(0, color=FAINT, linewidth=1, zorder=0)
    for series, model in enumerate(fits):
        style: Any = series_style(series) | {"linestyle": "", "markersize": 5}
        shift = 0.7 * (series - (len(fits) - 1) / 2) / len(fits)
        own = estimates[estimates.index.get_level_values("model") == model]
        heights = np.array([places[label] + shift for _, label in own.index])
        figures = own[["coef", "lower", "upper"]].to_numpy(dtype=float)
        if standardize:
            figures = figures / own[["std_err"]].to_numpy(dtype=float)
        coef, lower, upper = figures.T
        fixed = own["fixed"].to_numpy(dtype=bool)
        ax.hlines(heights[~fixed], lower[~fixed], upper[~fixed], color=style["color"])
        ax.plot(coef[~fixed], heights[~fixed], label=literal(names[model]), **style)
        ax.plot(coef[fixed], heights[fixed], markerfacecolor="white", **style)
        held = fixed | own["coef"].isna().to_numpy()
        for value, spot, up in zip(own["coef"][held], coef[held], heights[held], strict=True):
            ax.annotate(
                "conditioned on" if np.isnan(value) else f"fixed at {format_number(value, 2)}",
                (spot if np.isfinite(spot) else 0, up),
                (6, 0),
                textcoords="offset points",
                va="center",
                size=8,
            )
    ax.set_yticks(range(len(rows)), [literal(label) for label in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    unit = ", in standard errors" if standardize else ""
    ax.set_xlabel(f"Estimate and {100 * (1 - alpha):g}% interval{unit}")
    if keyed:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax

"""Draws in the order in which chains made them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from erpm.data.wording import first_few
from erpm.drawing.chains import add_legend, draw_chains
from erpm.drawing.style import figure_of, get_panels
from erpm.errors import ERPMError
from erpm.runtime.settings import whole_number
from erpm.simulation import Simulation, statistics_by_chain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 30


def _table(draws: Any, chains: int | None) -> tuple[pd.DataFrame, int]:
    """The draws with a column for each quantity, one chain after another."""
    if isinstance(draws, Simulation) and (by_chain := statistics_by_chain(draws)) is not None:
        table, chains = _table(by_chain, None)
        return table.set_axis(draws.statistics.columns, axis=1), chains
    if isinstance(draws, np.ndarray) and draws.ndim == 3:
        draws, chains = draws.reshape(-1, draws.shape[2]), len(draws)
    try:
        table = pd.DataFrame(getattr(draws, "statistics", draws)).astype(float)
    except (TypeError, ValueError):
        table = pd.DataFrame()
    if table.empty:
        raise ERPMError(
            "draws must be what simulate() returns, a table of numbers with a row for each draw, "
            "or an array of chains by draws by quantities."
        )
    return table, 1 if chains is None else whole_number("chains", chains)


def traces(
    draws: Any,
    *,
    columns: Any = None,
    observed: Any = None,
    chains: int | None = None,
    ax: Any = None,
) -> "Figure":
    """Draw each quantity against the number of its draw. Chains that mix look like flat noise.

    Parameters
    ----------
    draws : simulations, DataFrame or ndarray
        What ``simulate`` returns, a table with a row for each draw, or an array of chains by
        draws by quantities.
    columns : str or list, optional
        The quantities to draw. By default all, of which there may be 30.
    observed : Series or dict, optional
        Values to mark with a line, such as ``model.statistics()``.
    chains : int, optional
        How many chains of equal length follow one another in a table. They are overlaid.
    ax : matplotlib.axes.Axes or array of them, optional
        Where to draw, with axes for each quantity.

    Returns
    -------
    matplotlib.figure.Figure
        The figure drawn on.
    """
    table, chains = _table(draws, chains)
    wanted = list(table.columns if columns is None else np.ravel(np.array(columns, dtype=object)))
    if not 0 < len(wanted) <= _MOST_PANELS or not set(wanted) <= set(table.columns):
        raise ERPMError(
            f"Choose columns=, at most {_MOST_PANELS}, from {first_few(table.columns, 12)}."
        )
    if observed is not None and not isinstance(observed, Mapping | pd.Series):
        raise ERPMError("observed must be a Series or dict, such as model.statistics().")
    marks = {} if observed is None else dict(observed)
    panels = get_panels(ax, len(wanted), columns=2 + (len(wanted) > 8), panel_size=(4.4, 2.1))
    for panel, name in zip(panels, wanted, strict=True):
        draw_chains(panel, np.array_split(table[name].to_numpy(), chains), name)
        if name in marks:
            panel.axhline(marks[name], color="black", linewidth=1.2, label="Observed")
    if ax is None:
        add_legend(panels)
    return figure_of(panels[0])

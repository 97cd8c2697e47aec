"""Simulated statistics against observed ones."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from erpm.assessment.gof.result import GoodnessOfFit, plot_side_by_side
from erpm.errors import ERPMError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def goodness_of_fit(gof: Any, *, checks: Any = None, ax: Any = None) -> "Figure":
    """Draw the simulated statistics as violins, with the observed values on top.

    Parameters
    ----------
    gof : GoodnessOfFit, or a list or dict of them
        What ``results.gof()`` returns. Several models are drawn side by side.
    checks : str or list of str, optional
        The checks to draw, by their names in ``gof.tests``. By default all, or where they need
        more than 24 panels, the 24 that fit worst.
    ax : matplotlib.axes.Axes or array of them, optional
        Where to draw, with axes for each check. Several checks share a single one, in standard
        deviations from the simulated mean.

    Returns
    -------
    matplotlib.figure.Figure
        The figure drawn on.
    """
    if isinstance(gof, list | tuple):
        gof = {f"Model {number}": one for number, one in enumerate(gof, 1)}
    named = {str(k): v for k, v in gof.items()} if isinstance(gof, Mapping) else {"Simulated": gof}
    if not named or not all(isinstance(one, GoodnessOfFit) for one in named.values()):
        raise ERPMError("gof must be what results.gof() returns, or a list or dict of those.")
    return plot_side_by_side(named, checks, ax)

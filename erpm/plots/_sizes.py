"""How a parameter moves the sizes of groups."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from erpm.data.layout import Block
from erpm.data.values import read_numbers
from erpm.data.wording import first_few
from erpm.descriptives._grouping import Grouping
from erpm.drawing.style import get_axes, inches_for, literal, series_style
from erpm.engine.compiled import CompiledModel
from erpm.engine.exact.sizes import SizeLaw, log_factorials
from erpm.errors import ERPMError
from erpm.fitted import HoldsFit, HoldsModel, fitted_in, model_in
from erpm.runtime.arrays import Floats
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed
from erpm.runtime.settings import one_of, whole_number
from erpm.simulation import draw_batches
from erpm.terms.design import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 8
_NEGLIGIBLE_SHARE = 1e-3  # of the actors


def _exact_counts(design: Design, params: Floats, number: int, block: Block) -> Floats:
    limits = block.limits
    sizes = np.arange(limits.min_size, limits.max_size + 1)
    log_weights = np.full(limits.max_size + 1, -np.inf)
    log_weights[sizes] = -log_factorials(limits.max_size)[sizes - 1]
    for column, value in zip(design.columns, params, strict=True):
        statistic = column.size_weights[sizes] * column.block_scales[number]
        log_weights[sizes[statistic != 0]] += value * statistic[statistic != 0]
    law = SizeLaw(
        log_weights, block.size, min_groups=limits.min_groups, max_groups=limits.max_groups
    )
    return law.expected_counts()[1:]


def expected_counts(
    compiled: CompiledModel, params: Floats, nsim: int, seed: int, n_jobs: int
) -> Floats:
    """The expected number of groups of each size from 1, summed over the modelled partitions."""
    design = compiled.design
    blocks = {number: block for number, block in enumerate(design.layout.blocks) if block.modelled}
    total = np.zeros(max(block.limits.max_size for block in blocks.values()))
    free_sizes = all(block.limits.sizes is None for block in blocks.values())
    if (
        free_sizes
        and compiled.taper is None
        and all(column.is_size_sum for column in design.columns)
    ):
        for number, block in blocks.items():
            counts = _exact_counts(design, params, number, block)
            total[: len(counts)] += counts
        return total
    for labels, _ in draw_batches(compiled, params, nsim, seed=seed, n_jobs=n_jobs, progress=False):
        for block in blocks.values():
            counts = Grouping(labels[:, block.rows]).size_counts().sum(axis=0) / nsim
            total[: len(counts)] += counts
    return total


def _other_params(known: dict[str, float], names: list[str], term: str, params: Any) -> Floats:
    if isinstance(params, Mapping) or hasattr(params, "keys"):
        known |= dict(params)
    elif params is not None:
        listed = np.ravel(params)
        if len(listed) != len(names):
            raise ERPMError(f"params has {len(listed)} values for {len(names)} parameters.")
        known = dict(zip(names, listed, strict=True))
    for name in [term, *known]:
        if name not in names:
            raise ERPMError(f"{name!r} is not among the parameters: {first_few(names, 20)}.")
    missing = [name for name in names if name != term and name not in known]
    if missing:
        raise ERPMError(f"Give the value of {first_few(missing)} in params=, or pass a fit.")
    values = np.array([0.0 if name == term else known[name] for name in names], dtype=float)
    if not (values < np.inf).all():
        raise ERPMError("params must hold numbers, which may be -inf but not NaN or +inf.")
    return values


def _size_lines(counts: Floats, shown: np.ndarray) -> dict[str, Floats]:
    """A line for each size; or where there are many, for each run of sizes."""
    if len(shown) <= _MOST_LINES:
        return {str(size): counts[:, size - 1] for size in shown}
    edges = np.geomspace(1, shown[-1] - shown[0] + 2, _MOST_LINES + 1).round().astype(int)
    edges = np.maximum(edges, np.arange(1, _MOST_LINES + 2)) + shown[0] - 1
    return {
        f"{low}-{stop - 1}" if stop > low + 1 else str(low): counts[:, low - 1 : stop - 1].sum(
            axis=1
        )
        for low, stop in pairwise(edges)
    }


def expected_sizes(
    model: Any,
    term: str,
    values: Any,
    *,
    params: Any = None,
    against: str = "parameter",
    unit: str = "group",
    nsim: int = 500,
    seed: Seed = None,
    n_jobs: int = -1,
    progress: ProgressOption = "auto",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the expected distribution of group sizes as one parameter varies.

    It is exact for a model whose terms are all sums of functions of size, and simulated otherwise.

    Parameters
    ----------
    model : ERPM or results
        The model, which needs no left side. A fit supplies the other parameters.
    term : str
        The parameter to vary.
    values : array_like
        Its values.
    params : dict or array_like, optional
        The values of the other parameters.
    against : {"parameter", "size"}, default "parameter"
        What the horizontal axis shows. There is a line for each size, or else for each value.
    unit : {"group", "actor"}, default "group"
        Show the number of groups of each size, or the share of the actors that are in them.
    nsim : int, default 500
        Draws for each value, where simulation is needed.
    seed : int or numpy.random.Generator, optional
        The source of randomness. By default a fit's own seed.
    n_jobs : int, default -1
        Threads, or -1 for all cores.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if isinstance(model, HoldsFit):
        fitted = fitted_in(model, "model")
        compiled, known, seed = (
            fitted.compiled,
            dict(fitted.labelled(fitted.complete_params())),
            fitted.seed_or(seed),
        )
    elif isinstance(model, HoldsModel):
        compiled, known, seed = model_in(model).compiled, {}, resolve_seed(seed)
    else:
        raise ERPMError(f"model must be an ERPM or its results, not a {type(model).__name__}.")
    by_size = one_of("against", against, ("parameter", "size")) == "size"
    of_actors = one_of("unit", unit, ("group", "actor")) == "actor"
    nsim = whole_number("nsim", nsim)
    values = np.unique(read_numbers(np.ravel(values), "values"))
    if not len(values) or (by_size and len(values) > _MOST_LINES):
        raise ERPMError(f"values needs a number, and with against='size' at most {_MOST_LINES}.")
    names = compiled.design.names
    point = _other_params(known, names, term, params)
    found = []
    with Progress("Expected sizes", progress) as bar:
        for value in values:
            point[names.index(term)] = value
            found.append(expected_counts(compiled, point, nsim, seed, n_jobs))
            bar.show(len(found) / len(values))
    counts = np.array(found)
    shares = counts * np.arange(1, counts.shape[1] + 1)
    shares /= shares.sum(axis=1, keepdims=True)
    seen = np.flatnonzero(shares.max(axis=0) >= _NEGLIGIBLE_SHARE * shares.max()) + 1
    shown, heights = np.arange(seen[0], seen[-1] + 1), shares if of_actors else counts

    ax = get_axes(ax, (5.6 + inches_for([term if by_size else "", "Group size"]), 4.0))
    if by_size:
        across, lines = (
            shown,
            {f"{v:g}": h[shown - 1] for v, h in zip(values, heights, strict=True)},
        )
        ax.locator_params(axis="x", integer=True)
    else:
        across, lines = values, _size_lines(heights, shown)
    for position, (label, line) in enumerate(lines.items()):
        marks: Any = {"markersize": 4, "markevery": max(len(across) // 10, 1)}
        ax.plot(across, line, label=label, **series_style(position), **marks)
    ax.set_xlabel("Group size" if by_size else f"Parameter of {literal(term)}")
    ax.set_ylabel("Expected share of actors" if of_actors else "Expected number of groups")
    title = literal(term) if by_size else "Group size"
    ax.legend(title=title, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax

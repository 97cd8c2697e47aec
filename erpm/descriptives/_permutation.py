"""The test of a statistic against random groups of the observed sizes."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from erpm.descriptives._inputs import Actors
from erpm.descriptives._ranks import ALTERNATIVES, rank_pvalue
from erpm.drawing.histogram import draw_null_distribution
from erpm.errors import ERPMError, each_warning_once
from erpm.report.numbers import format_count, format_number
from erpm.report.table import Summary
from erpm.runtime.arrays import Floats
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed, stream
from erpm.runtime.settings import one_of, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PermutationTest:
    """The result of `permutation_test`.

    Attributes
    ----------
    statistic : float
        The observed value.
    pvalue : float
        The share of partitions, counting the observed one, that are at least as extreme. A
        two-sided value is twice the smaller tail.
    mcse : float
        The Monte Carlo standard error of `pvalue`.
    null_distribution : ndarray
        The value for each permutation.
    alternative : str
        The side that was tested.
    seed : int
        The seed that repeats the test.
    """

    def __init__(
        self, name: str, observed: float, null: Floats, alternative: str, seed: int
    ) -> None:
        self._name, self._defined = name, null[~np.isnan(null)]
        self.statistic, self.null_distribution = observed, null
        self.alternative, self.seed = alternative, seed
        self.pvalue = rank_pvalue(observed, null, alternative)
        tails = 2 if alternative == "two-sided" else 1
        self.mcse = math.sqrt(self.pvalue * (tails - self.pvalue) / len(self._defined))

    def summary(self) -> Summary:
        """Return the test's figures, ready to print."""
        facts = {
            "Observed": format_count(self.statistic),
            "Null mean": self._defined.mean(),
            "Null std": self._defined.std(),
            "Permutations": len(self.null_distribution),
            "Alternative": self.alternative,
            "p-value": format_number(self.pvalue),
            "MC error of p": self.mcse,
            "Seed": self.seed,
        }
        undefined = len(self.null_distribution) - len(self._defined)
        notes = [f"The statistic is undefined in {undefined} permutations, which are left out."]
        return Summary(f"Permutation test of {self._name}", facts, notes=notes if undefined else [])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the null distribution and the observed value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return draw_null_distribution(self._defined, self.statistic, self._name, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _one_number(value: Any) -> float:
    number = np.asarray(value)
    if number.size != 1 or number.dtype.kind not in "biuf":
        raise ERPMError(f"statistic must return one number, not {value!r:.60}.")
    return float(number.item())


def _takes_na_values(statistic: Callable[..., float]) -> bool:
    try:
        return "na_values" in inspect.signature(statistic).parameters
    except (TypeError, ValueError):  # a compiled function may have no signature
        return False


@each_warning_once()
def permutation_test(
    labels: Any,
    statistic: Callable[..., float],
    *args: Any,
    nperm: int = 1000,
    alternative: str = "two-sided",
    by: Any = None,
    seed: Seed = None,
    progress: ProgressOption = "auto",
    na_values: Any = None,
) -> PermutationTest:
    """Test a statistic against groups of the same sizes, filled at random.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    statistic : callable
        Called as ``statistic(labels, *args)``, and returns a number. It gets an array of the
        labels, or a Series with the same index if `labels` has one.
    *args
        Further arguments of `statistic`, such as an attribute or a network.
    nperm : int, default 1000
        The number of permutations.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        The side on which the observed value is expected.
    by : array_like or DataFrame, optional
        The block or wave of each actor. Actors then change places only within it, and
        `statistic` gets group numbers that differ from block to block.
    seed : int or numpy.random.Generator, optional
        The source of randomness.
    progress : bool or "auto", default "auto"
        Whether to show a progress bar.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. They are passed on to a `statistic`
        that has this option.

    Returns
    -------
    PermutationTest
        With ``statistic``, ``pvalue``, ``null_distribution``, ``summary()`` and ``plot()``.
    """
    if not callable(statistic):
        raise ERPMError(
            "statistic must be a function of the labels, such as intraclass_correlation, "
            f"not {statistic!r:.60}."
        )
    nperm, seed = whole_number("nperm", nperm), resolve_seed(seed)
    alternative = one_of("alternative", alternative, ALTERNATIVES)
    name = getattr(statistic, "__name__", "<lambda>").replace("<lambda>", "the statistic")
    if na_values is not None and _takes_na_values(statistic):
        statistic = partial(statistic, na_values=na_values)
    actors = Actors(labels, na_values)
    codes, names = actors.groups, actors.group_names
    blocks = np.zeros(len(codes), dtype=int) if by is None else actors.levels(by, "by")[0]
    groups = names.to_numpy()[codes]
    if by is not None:
        groups = pd.factorize(blocks.astype(np.int64) * len(names) + codes)[0]

    def value(shuffled: np.ndarray) -> float:
        if isinstance(labels, pd.Series | pd.DataFrame):
            series = pd.Series(shuffled, labels.index, name=names.name)
            series.attrs = labels.attrs
            return _one_number(statistic(series, *args))
        return _one_number(statistic(shuffled, *args))

    observed, null = value(groups.copy()), np.empty(nperm)
    if math.isnan(observed):
        raise ERPMError("The statistic is undefined (NaN) for the observed partition.")
    rng = stream(seed, "permutation test")
    places = np.argsort(np.argsort(blocks, kind="stable"))
    with Progress("Permuting", progress) as bar:
        for number in range(nperm):
            null[number] = value(groups[np.lexsort((rng.random(len(codes)), blocks))[places]])
            bar.show(number / nperm)
    if np.isnan(null).all():
        raise ERPMError("The statistic is undefined (NaN) for every permutation.")
    return PermutationTest(name, observed, null, alternative, seed)

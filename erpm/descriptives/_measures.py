"""Sizes of groups, and how attributes and ties fall into them."""

from typing import Any

import numpy as np
import pandas as pd

from erpm.descriptives._grouping import Grouping, ratio
from erpm.descriptives._inputs import Actors
from erpm.runtime.settings import one_of


def _read(labels: Any, na_values: Any) -> tuple[Actors, Grouping]:
    actors = Actors(labels, na_values)
    return actors, Grouping(actors.groups)


def group_sizes(labels: Any, *, na_values: Any = None) -> pd.Series:
    """Count the members of each group.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor. In a DataFrame, the columns together name the group.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    Series
        Sizes by label.
    """
    actors = Actors(labels, na_values)
    return pd.Series(np.bincount(actors.groups), index=actors.group_names, name="size")


def size_distribution(labels: Any, *, na_values: Any = None) -> pd.Series:
    """Count the groups of each size.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    Series
        The number of groups, for each size from 1 to the largest.
    """
    counts = _read(labels, na_values)[1].size_counts()[0]
    return pd.Series(counts, index=pd.RangeIndex(1, len(counts) + 1, name="size"), name="groups")


def size_summary(labels: Any, *, na_values: Any = None) -> pd.Series:
    """Summarise the sizes of the groups.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    Series
        The numbers of ``actors``, ``groups`` and ``isolates``; the ``mean``, ``std`` (with n - 1),
        ``min``, ``median`` and ``max`` of the sizes; and ``experienced``, the mean over actors of
        the size of their own group.
    """
    sizes = group_sizes(labels, na_values=na_values)
    counts = {"actors": sizes.sum(), "groups": len(sizes), "isolates": (sizes == 1).sum()}
    spread = {name: sizes.agg(name) for name in ("mean", "std", "min", "median", "max")}
    experienced = {"experienced": (sizes**2).sum() / sizes.sum()}
    return pd.Series(counts | spread | experienced, dtype=float, name="size")


def intraclass_correlation(labels: Any, x: Any, *, na_values: Any = None) -> float:
    """Measure how alike the members of a group are in a numeric attribute.

    This is the estimate from a one-way analysis of variance, ICC(1), for unequal sizes.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    x : array_like
        A number for each actor.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    float
        1 if `x` is constant within groups, and near 0 for random groups. NaN if `x` is constant,
        or all actors are together or alone.
    """
    actors, grouping = _read(labels, na_values)
    return float(grouping.intraclass_correlation(actors.numbers(x, "x"))[0])


def within_group_correlation(labels: Any, x: Any, y: Any, *, na_values: Any = None) -> float:
    """Correlate two attributes after subtracting the mean of each actor's group.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    x, y : array_like
        Two numbers for each actor.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    float
        The pooled correlation, or NaN if an attribute does not vary within groups.
    """
    actors, grouping = _read(labels, na_values)
    return float(grouping.within_correlation(actors.numbers(x, "x"), actors.numbers(y, "y"))[0])


def between_group_correlation(
    labels: Any, x: Any, y: Any, *, weighted: bool = False, na_values: Any = None
) -> float:
    """Correlate the group means of two attributes.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    x, y : array_like
        Two numbers for each actor.
    weighted : bool, default False
        Weight each group by its size.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    float
        The correlation, or NaN if the means of an attribute do not vary.
    """
    actors, grouping = _read(labels, na_values)
    x, y = actors.numbers(x, "x"), actors.numbers(y, "y")
    return float(grouping.between_correlation(x, y, weighted)[0])


def size_correlation(labels: Any, x: Any, *, unit: str = "actor", na_values: Any = None) -> float:
    """Correlate an attribute with group size.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    x : array_like
        A number for each actor.
    unit : {"actor", "group"}, default "actor"
        Correlate each actor's value with the size of its group, or each group's mean with its size.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    float
        The correlation, or NaN if the attribute or the sizes do not vary.
    """
    actors, grouping = _read(labels, na_values)
    of_groups = one_of("unit", unit, ("actor", "group")) == "group"
    return float(grouping.size_correlation(actors.numbers(x, "x"), of_groups)[0])


def same_pair_share(labels: Any, x: Any, *, na_values: Any = None) -> float:
    """Find the share of the pairs within groups whose members have the same level.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    x : array_like
        A level for each actor.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    float
        The share, or NaN if all actors are alone.
    """
    actors, grouping = _read(labels, na_values)
    codes, _ = actors.levels(x, "x")
    return float(ratio(grouping.same_pairs(codes), grouping.n_pairs)[0])


def size_by_level(labels: Any, x: Any, *, na_values: Any = None) -> pd.Series:
    """Average the size of their own group over the actors of each level.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    x : array_like
        A level for each actor.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    Series
        The mean size by level.
    """
    actors, grouping = _read(labels, na_values)
    codes, levels = actors.levels(x, "x")
    means = np.bincount(codes, grouping.own_sizes[0]) / np.bincount(codes)
    return pd.Series(means, index=levels, name="size")


def tie_density(
    labels: Any,
    network: Any,
    *,
    actor: Any = None,
    between: bool = False,
    directed: bool = False,
    na_values: Any = None,
) -> float:
    """Average the weight of ties over the pairs within groups.

    Parameters
    ----------
    labels : array_like or DataFrame
        A group label for each actor.
    network : array_like, sparse matrix, DataFrame or graph
        The ties, in any form that `ERPM` takes.
    actor : array_like, optional
        The id of each actor, for a labelled network. By default, the index of `labels`.
    between : bool, default False
        Use the pairs in different groups instead.
    directed : bool, default False
        Read the network as arcs, and average over ordered pairs.
    na_values : list or dict, optional
        Codes that stand for a missing value, as for `ERPM`. An empty list says that there are none.

    Returns
    -------
    float
        For a binary network, the share of those pairs that are tied. NaN if there are none.
    """
    actors, grouping = _read(labels, na_values)
    ties, groups = actors.network(network, actor, directed).tocoo(), grouping.labels[0]
    inside = groups[ties.row] == groups[ties.col]
    everyone = grouping.n_actors * (grouping.n_actors - 1) // 2
    pairs = everyone - grouping.n_pairs if between else grouping.n_pairs
    return float(ratio(ties.data[~inside if between else inside].sum(), 2 * pairs)[0])

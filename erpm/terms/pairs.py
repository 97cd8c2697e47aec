"""Terms that sum a weight over the pairs in a group."""

import math
from collections.abc import Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from erpm.errors import ERPMError
from erpm.runtime.settings import number_between, whole_number
from erpm.terms.arguments import Attribute, Levels, Memberships, Ties
from erpm.terms.kernels import (
    Across,
    Close,
    Distance,
    Kernel,
    Listed,
    Pairs,
    PairWeight,
    Past,
    Same,
    Saturated,
    Shared,
    Subsets,
    Tie,
)
from erpm.terms.kernels.pairs import LARGEST_SUBSET
from erpm.terms.kernels.weights import MOST_LISTED_LEVELS
from erpm.terms.registry import Statistic, term

_MOST_DIGITS = 100  # of a product of ties, whose sums must still have finite squares


def _over_pairs(
    weight: PairWeight, norm: str | None, suffix: str = "", *, lam: float | None = None, k: int = 2
) -> Statistic:
    k = whole_number("k", k, 2)
    kernel: Kernel = Pairs((weight,))
    if lam is not None:
        lam = number_between("lam", lam, -np.inf)
        if lam < 1:
            raise ERPMError(f"lam must be at least 1, but is {lam:g}.")
        if k > 2:
            raise ERPMError("lam damps a sum over pairs, so it cannot go with k. Give one of them.")
        if not weight.is_non_negative:
            raise ERPMError(
                "lam needs weights that are not negative. Split the network into its positive and "
                "its negative ties, and give each a term."
            )
        kernel = Saturated((weight,), lam)
    elif k > LARGEST_SUBSET:
        raise ERPMError(f"k is limited to {LARGEST_SUBSET}, but is {k}.")
    elif k > 2:
        kernel = Subsets((weight,), k)
    return Statistic(kernel, norm=norm, suffix=suffix)


@term(
    "same(language)",
    "same(language, level='german')",
    "same(language, norm='pairs')",
    "same(sex):same(language)",
    "same(sex):day",
    "same(language, each=True)",
    "same(language, lam=2)",
    "same(sex, each=True, lam=1)",
    "same(language, k=3)",
    "same(sex, level='f', k=4)",
    in_r="same, same_norm, same_var",
    aliases=("nodematch", "same_var", "match", "homophily", "sameX"),
)
def same(
    x: Attribute,
    level: Any = None,
    norm: str | None = None,
    *,
    each: bool = False,
    lam: float | None = None,
    k: int = 2,
) -> list[Statistic]:
    """Pairs with equal values of x (and equal to `level`, if given)."""
    if not isinstance(each, bool | np.bool_):
        raise ERPMError(f"each must be True or False, not {each!r:.40}.")
    if not each:
        return [_over_pairs(Same(x.codes(level)), norm, lam=lam, k=k)]
    if level is not None:
        raise ERPMError("each gives a column to every level, so it cannot go with level.")
    levels = x.levels()
    levels.check_columns(len(levels))
    return [
        _over_pairs(Same(levels.select(code)), norm, f"[{value}]", lam=lam, k=k)
        for code, value in enumerate(levels.values)
    ]


def _read_pair(found: Levels, given: Any, parameter: str) -> tuple[int, int]:
    """The codes of a pair of levels, in order. One level stands for a pair of its own kind."""
    pair = given if isinstance(given, tuple | list) else (given, given)
    if len(pair) != 2 or any(isinstance(level, list | set | dict) for level in pair):
        raise ERPMError(
            f"{parameter} needs a pair of levels, such as ('f', 'm'), not {given!r:.40}."
        )
    first, second = sorted(found.find(level, parameter) for level in pair)
    return first, second


def _read_columns(found: Levels, levels: Any) -> dict[str, list[tuple[int, int]]]:
    """The name and the pairs of codes of each column that `levels=` asks for."""

    def pairs_in(given: Any) -> list[tuple[int, int]]:
        several = isinstance(given, set | frozenset) or (
            isinstance(given, list | tuple) and any(isinstance(one, list | tuple) for one in given)
        )
        if several and not (given and all(isinstance(one, list | tuple) for one in given)):
            raise ERPMError(f"levels needs a pair or a list of pairs, not {given!r:.40}.")
        return sorted({_read_pair(found, one, "levels") for one in (given if several else [given])})

    if isinstance(levels, Mapping):
        named = [(str(name), pairs_in(given)) for name, given in levels.items()]
    elif isinstance(levels, list | tuple | set) and all(
        isinstance(g, list | tuple) for g in levels
    ):
        columns = list(map(pairs_in, levels))
        columns = sorted(columns) if isinstance(levels, set) else columns
        named = [("; ".join(_pair_name(found, pair) for pair in own), own) for own in columns]
    else:
        named = []
    if not named:
        raise ERPMError(
            "levels must name pairs of levels, or lists of pairs that share a column, as in "
            "levels={'mixed': ('f', 'm'), 'alike': [('f', 'f'), ('m', 'm')]}."
        )
    if len(dict(named)) < len(named):
        raise ERPMError("levels gives two columns the same name. Leave one out, or rename it.")
    return dict(named)


def _pair_name(found: Levels, pair: tuple[int, int]) -> str:
    return f"{found.values[pair[0]]}, {found.values[pair[1]]}"


def _weight_of_pairs(found: Levels, pairs: list[tuple[int, int]]) -> PairWeight:
    used = sorted({code for pair in pairs for code in pair})
    codes = found.select(*used)
    if all(first == second for first, second in pairs):
        return Same(codes)
    if len(pairs) == 1:
        return Across(codes)
    if len(used) > MOST_LISTED_LEVELS:
        raise ERPMError(f"levels is limited to {MOST_LISTED_LEVELS:,} levels in one column.")
    return Listed(codes, tuple(map(tuple, np.searchsorted(used, pairs).tolist())))


@term(
    "mix(sex)",
    "mix(language, reference=('french', 'german'))",
    "mix(sex):tie(acq)",
    "mix(language, levels={'some': [('english', 'german'), ('french', 'french')]})",
    "mix(sex, levels={'mixed': ('m', 'f'), 'alike': [('f', 'f'), ('m', 'm')]})",
    aliases=("nodemix",),
)
def mix(
    x: Attribute, reference: Any = None, norm: str | None = None, *, levels: Any = None
) -> list[Statistic]:
    """Pairs of each combination of levels: one column for each, less the reference pair."""
    found = x.levels()
    if levels is None:
        found.check_columns(len(found) * (len(found) + 1) // 2 - 1)
        left_out = (0, 0) if reference is None else _read_pair(found, reference, "reference")
        pairs = combinations_with_replacement(range(len(found)), 2)
        columns = [(_pair_name(found, pair), [pair]) for pair in pairs if pair != left_out]
    elif reference is None:
        columns = list(_read_columns(found, levels).items())
    else:
        raise ERPMError("reference cannot go with levels, where all other pairs are the reference.")
    return [_over_pairs(_weight_of_pairs(found, own), norm, f"[{name}]") for name, own in columns]


@term(
    "diff(age)",
    "diff(age, power=2)",
    "diff(np.log(age), power=0.5)",
    "diff(age, norm='size')",
    "diff(age, k=3)",
    "diff(age, power=2, k=4)",
    in_r="diff, diff_norm",
    aliases=("absdiff", "absdiffX"),
)
def diff(x: Attribute, power: float = 1, norm: str | None = None, *, k: int = 2) -> Statistic:
    """The absolute difference in x, to the power, summed over pairs."""
    power = number_between("power", power)
    return _over_pairs(Distance(x.positions(power), power), norm, k=k)


@term(
    "similar(age, within=3)",
    "similar(score, 0.1)",
    "similar(age, 4, lam=1.5)",
    aliases=("smalldiff",),
)
def similar(
    x: Attribute, within: float, norm: str | None = None, *, lam: float | None = None
) -> Statistic:
    """Pairs whose difference in x is at most `within`."""
    within = number_between("within", within, -np.inf)
    if within < 0:
        raise ERPMError(f"within must not be negative, but is {within:g}.")
    values = x.numbers()
    # Decimals are stored with rounding, so that 0.4 - 0.3 comes out above 0.1.
    rounded = np.abs(values[values != np.round(values)]).max(initial=0)
    slack = 4 * np.finfo(float).eps * max(rounded, within)
    return _over_pairs(Close(x.positions(), float(within + slack)), norm, lam=lam)


@term(
    "tie(acq)",
    "tie(acq, min_size=3)",
    "tie(hours, norm='pairs')",
    "tie(advice, directed='mean')",
    "tie(advice, directed='any')",
    "tie(advice, directed='mutual')",
    "tie(acq):diff(age)",
    "tie(hours, lam=3)",
    "tie(acq, lam=2):same(sex)",
    "tie(hours, k=3)",
    in_r="tie, tie_var; tie(Z):diff(x) is tie_X_diff",
    aliases=("edgecov", "dyadcov", "tie_var", "ties"),
)
def tie(
    Z: Ties,
    directed: str | None = None,
    norm: str | None = None,
    *,
    lam: float | None = None,
    k: int = 2,
) -> Statistic:
    """The weight of the tie in the network Z, summed over pairs."""
    weights = Z.weights(directed)
    statistic = _over_pairs(Tie(weights), norm, lam=lam, k=k)
    if k > 2 and math.comb(k, 2) * math.log10(np.abs(weights.data).max(initial=1)) > _MOST_DIGITS:
        raise ERPMError("k multiplies so many ties that their weights overflow. Use larger units.")
    return statistic


@term(
    "shared(clubs)",
    "shared(clubs):same(sex)",
    "shared(clubs, lam=2)",
    in_r="bipartite_tie, which adds a constant",
    aliases=("bipartite_tie",),
)
def shared(B: Memberships, norm: str | None = None, *, lam: float | None = None) -> Statistic:
    """The number of affiliations in B that both have, summed over pairs."""
    return _over_pairs(Shared(B.matrix()), norm, lam=lam)


@term(
    "inertia",
    "inertia(lag=2)",
    "inertia:same(sex)",
    "inertia(lam=3)",
    in_r="inertia_1",
    aliases=("inertia_1", "memory"),
)
def inertia(lag: int = 1, norm: str | None = None, *, lam: float | None = None) -> Statistic:
    """Pairs who were together `lag` waves earlier."""
    return _over_pairs(Past(min(whole_number("lag", lag), 2**30)), norm, lam=lam)


@term(
    "history",
    "history(norm='size')",
    "history(lam=2)",
    in_r="inertia_total",
    aliases=("inertia_total",),
)
def history(norm: str | None = None, *, lam: float | None = None) -> Statistic:
    """The number of earlier waves spent together, summed over pairs."""
    return _over_pairs(Past(None), norm, lam=lam)

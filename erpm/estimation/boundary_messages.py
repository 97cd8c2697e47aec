"""The words for an infinite estimate, and for linear combinations of terms."""

import json
from collections import Counter
from collections.abc import Sequence

import numpy as np

from erpm.errors import InfiniteEstimateError
from erpm.estimation.cone import Escape
from erpm.runtime.arrays import Bools, Floats
from erpm.terms.design import Column, Design


def listed(names: Sequence[str], word: str = "and") -> str:
    if len(names) > 8:
        return f"{', '.join(names[:7])} {word} {len(names) - 7} more"
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"


def combination(names: Sequence[str], weights: Floats) -> str:
    """Write a weighted sum of terms, with whole weights if some small multiple has them."""
    weights = weights / np.abs(weights).min()
    for multiple in range(1, 13):
        if np.allclose(multiple * weights, np.round(multiple * weights), rtol=0, atol=1e-6):
            weights = np.round(multiple * weights)
            break
    text = ""
    for index in np.argsort(weights < 0, kind="stable"):
        factor = f"{abs(weights[index]):.6g} * ".removeprefix("1 * ")
        text += f" {'-' if weights[index] < 0 else '+'} {factor}{names[index]}"
    return text[3:] if text[1] == "+" else "-" + text[3:]


def _has_levels(design: Design, column: Column) -> bool:
    several = Counter(other.term for other in design.columns)[column.term] > 1
    return several or bool(column.kernel.arrays("codes"))


def _remedy(
    design: Design, theta: Floats, free: Bools, values: dict[int, float], drop: str, merge: bool
) -> str:
    kept = {int(index): float(theta[index]) for index in np.flatnonzero(~free)}
    entries = [
        f"{json.dumps(design.names[index], ensure_ascii=False)}: "
        + ('float("-inf")' if value == -np.inf else f"{value:.12g}")
        for index, value in (kept | values).items()
    ]
    return (
        f"Drop {drop}, {'merge levels, ' if merge else ''}or fix "
        f"{'its value' if len(values) == 1 else 'their values'}, for example with "
        f"fit(fixed={{{', '.join(entries)}}})."
    )


def _strong_value(escape: Escape, index: int) -> float:
    """Return a round value at which a typical change of the statistic is a strong effect."""
    return float(f"{np.sign(escape.direction[index]) * 5 / escape.units[index]:.1g}")


def each_at_bound(
    design: Design, observed: Floats, theta: Floats, free: Bools, escape: Escape
) -> InfiniteEstimateError:
    """Describe columns that each attain a bound: the largest where the direction is positive."""
    indices = np.flatnonzero(escape.direction).tolist()
    sentences, values = [], {}
    for index in indices:
        column, rising = design.columns[index], escape.direction[index] > 0
        sentences.append(
            f"The estimate for {column.name} is {'+' if rising else '-'}inf: its observed value, "
            f"{observed[index] + 0.0:.10g}, is the {'largest' if rising else 'smallest'} that any "
            "allowed partition has."
        )
        forbids = not rising and observed[index] == 0 and column.is_non_negative
        values[index] = -np.inf if forbids else _strong_value(escape, index)
    if len(indices) > 3:
        rest = listed([design.names[index] for index in indices[2:]])
        sentences[2:] = [f"The estimates for {rest} are infinite too."]
    terms = list(dict.fromkeys(design.columns[index].term for index in indices))
    merge = any(_has_levels(design, design.columns[index]) for index in indices)
    remedy = _remedy(design, theta, free, values, listed(terms), merge)
    return InfiniteEstimateError(" ".join([*sentences, remedy]))


def infinite_estimate(
    design: Design, observed: Floats, theta: Floats, free: Bools, escape: Escape
) -> InfiniteEstimateError:
    """Describe a proven direction, which has an entry for every column."""
    indices = np.flatnonzero(escape.direction).tolist()
    if len(indices) == 1:
        return each_at_bound(design, observed, theta, free, escape)
    columns = [design.columns[index] for index in indices]
    names = [column.name for column in columns]
    last = max(indices, key=lambda index: (not design.columns[index].is_size_sum, index))
    merge = any(_has_levels(design, column) for column in columns)
    values = {last: _strong_value(escape, last)}
    return InfiniteEstimateError(
        f"The estimates for {listed(names)} are infinite together: no allowed partition has a "
        f"larger value of {combination(names, escape.direction[indices])} than the observed one, "
        "so the likelihood keeps rising in that direction. "
        + _remedy(design, theta, free, values, design.columns[last].term, merge)
    )

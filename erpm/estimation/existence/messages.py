"""The words for terms that cannot be estimated, and the calls that lead to a fit."""

import json
from collections.abc import Collection, Sequence

import numpy as np

from erpm.data.wording import listed
from erpm.errors import IdentificationError, InfiniteEstimateError
from erpm.estimation.cone import Ascent
from erpm.estimation.existence.question import decided_by, types_of
from erpm.runtime.arrays import Bools, Floats
from erpm.terms.design import Categorical, Column, Design, Numeric
from erpm.terms.kernels import Total

_MOST_DESCRIBED = 3  # terms, or relations among them
_LARGEST_MULTIPLE = 12  # tried on weights, to make them whole
_STRONG_EFFECT = 5  # on the log odds, of a typical change in a statistic
_MOST_LEVELS = 12  # of an attribute whose counts could have been laid down
_NEARLY_CONSTANT = 1e-6  # an attribute's range, beside its size


def _combination(names: Sequence[str], weights: Floats) -> str:
    """Write a weighted sum of terms, with whole weights if some small multiple has them."""
    weights = weights / np.abs(weights).min()
    for multiple in range(1, _LARGEST_MULTIPLE + 1):
        if np.allclose(multiple * weights, np.round(multiple * weights), rtol=0, atol=1e-6):
            weights = np.round(multiple * weights)
            break
    text = ""
    for index in np.argsort(weights < 0, kind="stable"):
        factor = f"{abs(weights[index]):.6g} * ".removeprefix("1 * ")
        text += f" {'-' if weights[index] < 0 else '+'} {factor}{names[index]}"
    return text[3:] if text[1] == "+" else "-" + text[3:]


def _call(
    design: Design,
    held: dict[int, float],
    dropped: Collection[str] = (),
    option: str = "",
    prior: str = "",
) -> str:
    """A line to paste: the fit with some values held, some terms dropped and one more option."""
    entries = [
        f"{json.dumps(design.names[j], ensure_ascii=False)}: "
        + ('float("-inf")' if value == -np.inf else f"{value:.12g}")
        for j, value in held.items()
        if design.columns[j].term not in dropped
    ]
    formula = json.dumps(" - ".join([". ~ .", *dropped]), ensure_ascii=False)
    model = f"model.update({', '.join(filter(None, [formula, option]))})" if dropped else "model"
    arguments = [f'prior="{prior}"'] if prior else []
    if entries:
        arguments.append("fixed={" + ", ".join(entries) + "}")
    return f"\n    {model}.fit({', '.join(arguments)})\n"


def _held(theta: Floats, free: Bools) -> dict[int, float]:
    return {j: theta[j] for j in np.flatnonzero(~free).tolist()}


def _terms(design: Design, chosen: Bools) -> list[str]:
    return list(dict.fromkeys(design.columns[j].term for j in np.flatnonzero(chosen)))


def _leaves_something(design: Design, free: Bools, dropped: Collection[str]) -> bool:
    return bool(set(_terms(design, free)).difference(dropped))


def _condition(design: Design, infinite: Bools) -> tuple[str, str, Bools] | None:
    """What could be taken as given so that some columns no longer vary.

    Returns its words, its option, and all the columns that it makes constant.
    """
    layout = design.layout
    if layout.strata is not None or layout.groups is None:
        return None
    of_sizes = np.array([column.is_size_sum or not column.is_sum for column in design.columns])
    if of_sizes[infinite].all():
        return "the sizes of the groups were", "fix_sizes=True", of_sizes
    for variable in design.variables:
        if isinstance(variable, Categorical | Numeric) and variable.name.isidentifier():
            values = variable.codes if isinstance(variable, Categorical) else variable.values
            types = types_of([values], layout.n_rows)
            if types.max() >= _MOST_LEVELS:
                continue
            cells = types_of([layout.row_blocks, types], layout.n_rows)
            can_swap = types_of([cells, layout.groups], layout.n_rows).max() > cells.max()
            constant = decided_by(types, design.columns)
            if can_swap and constant[infinite].all():
                words = f"each group's counts of {variable.name} were"
                return words, f"fix_counts={variable.name!r}", constant
    return None


def _remedies(design: Design, theta: Floats, free: Bools, ascent: Ascent, held: Floats) -> str:
    """Advice, the soundest first. `held` has values for the columns to fix, and 0 for others."""
    kept, infinite = _held(theta, free), ascent.direction != 0
    values = {j: held[j] for j in np.flatnonzero(held).tolist()}
    terms = _terms(design, held != 0)
    has_levels = any(
        column.name != column.term or column.kernel.arrays("codes")
        for column in (design.columns[j] for j in np.flatnonzero(infinite))
    )
    remedies = [
        f"You can {'merge levels, or ' if has_levels else ''}hold "
        f"{listed([design.names[j] for j in values])} fixed, for example with:"
        + _call(design, kept | values),
        "A prior keeps every estimate finite:" + _call(design, kept, prior="jeffreys"),
    ]
    if _leaves_something(design, free, terms):
        remedies.append(
            f"Drop {listed(terms)} only as a last resort, as that can bias the other estimates:"
            + _call(design, kept, terms)
        )
    if condition := _condition(design, infinite):
        words, option, constant = condition
        if _leaves_something(design, free, dropped := _terms(design, constant)):
            advice = f"If {words} laid down beforehand, take them as given:"
            costs_nothing = not (constant & free & ~infinite).any()
            remedies.insert(
                0 if costs_nothing else 1, advice + _call(design, kept, dropped, option)
            )
    return "".join(remedies).rstrip()


def _strong_value(ascent: Ascent, j: int) -> float:
    return float(f"{np.sign(ascent.direction[j]) * _STRONG_EFFECT / ascent.units[j]:.1g}")


def _infinite(message: str, ascent: Ascent) -> InfiniteEstimateError:
    error = InfiniteEstimateError(message)
    error.direction = ascent.direction
    return error


def each_at_bound(
    design: Design, observed: Floats, theta: Floats, free: Bools, ascent: Ascent
) -> InfiniteEstimateError:
    """Describe columns that each attain a bound: the largest where the direction is positive."""
    indices, sentences, held = np.flatnonzero(ascent.direction).tolist(), [], np.zeros(len(free))
    for j in indices:
        column, rising = design.columns[j], ascent.direction[j] > 0
        sentences.append(
            f"The estimate for {column.name} is {'+' if rising else '-'}inf: its observed value, "
            f"{observed[j] + 0.0:.10g}, is the {'largest' if rising else 'smallest'} that any "
            "allowed partition has."
        )
        forbids = not rising and observed[j] == 0 and column.is_non_negative
        held[j] = -np.inf if forbids else _strong_value(ascent, j)
    if len(indices) > _MOST_DESCRIBED:
        rest = listed([design.names[j] for j in indices[_MOST_DESCRIBED - 1 :]])
        sentences[_MOST_DESCRIBED - 1 :] = [f"The estimates for {rest} are infinite too."]
    return _infinite(" ".join([*sentences, _remedies(design, theta, free, ascent, held)]), ascent)


def infinite_estimate(
    design: Design, observed: Floats, theta: Floats, free: Bools, ascent: Ascent
) -> InfiniteEstimateError:
    """Describe a proven direction, which has an entry for every column."""
    indices = np.flatnonzero(ascent.direction).tolist()
    if len(indices) == 1:
        return each_at_bound(design, observed, theta, free, ascent)
    names, held = [design.names[j] for j in indices], np.zeros(len(free))
    last = max(indices, key=lambda j: (not design.columns[j].is_size_sum, j))
    held[last] = _strong_value(ascent, last)
    return _infinite(
        f"The estimates for {listed(names)} are infinite together: no allowed partition has a "
        f"larger value of {_combination(names, ascent.direction[indices])} than the observed one, "
        "so the likelihood keeps rising in that direction. "
        + _remedies(design, theta, free, ascent, held),
        ascent,
    )


def _why_constant(design: Design, column: Column) -> str:
    blocks, strata = design.layout.modelled_blocks, design.layout.strata
    if any(all(np.ptp(1.0 * a[b.rows]) == 0 for b in blocks) for a in column.kernel.attributes):
        return f" Its attribute does not vary{' within any partition' if len(blocks) > 1 else ''}."
    if strata is not None and decided_by(strata, [column])[0]:
        return " With fix_counts, every group keeps its counts by level, and so its size."
    if not column.is_size_sum:
        return ""
    if all(block.limits.sizes is not None for block in blocks):
        return " With fix_sizes=True, all partitions have the same sizes."
    if all(block.limits.min_groups == block.limits.max_groups for block in blocks):
        return " The limits fix the number of groups."
    return " The limits on sizes and groups leave it no room to vary."


def unidentified(
    design: Design, observed: Floats, theta: Floats, free: Bools, relations: dict[int, Floats]
) -> IdentificationError:
    """Describe redundant columns, each with the weights of a sum that is constant."""
    sentences = []
    for j, weights in list(relations.items())[:_MOST_DESCRIBED]:
        used = np.flatnonzero(weights)
        names = [design.names[index] for index in used]
        if len(used) == 1:
            sentences.append(
                f"{names[0]} is constant: it is {observed[j] + 0.0:.10g} in every allowed "
                f"partition.{_why_constant(design, design.columns[j])}"
            )
            continue
        sentences.append(
            f"{listed(names)} are collinear: {_combination(names, weights[used])} is the same in "
            "every allowed partition."
        )
        for column in (design.columns[index] for index in used):
            values = column.kernel.values if isinstance(column.kernel, Total) else np.zeros(1)
            if 0 < np.ptp(values) < _NEARLY_CONSTANT * np.abs(values).max():
                sentences.append(f"The attribute of {column.name} is far from 0: try center().")
    redundant = np.isin(np.arange(len(free)), list(relations))
    names, needed = [design.names[j] for j in relations], _terms(design, ~redundant)
    if needed and set(needed).isdisjoint(terms := _terms(design, redundant)):
        remedy = f"Drop {listed(names)}:" + _call(design, _held(theta, free), terms)
    else:
        remedy = f"Drop {listed(names)}, or hold {'them' if len(names) > 1 else 'it'} at 0:"
        remedy += _call(design, _held(theta, free) | dict.fromkeys(relations, 0.0))
    return IdentificationError(
        f"{' '.join(sentences)} So the data cannot determine all the parameters. {remedy}".rstrip()
    )

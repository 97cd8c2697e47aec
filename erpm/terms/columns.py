"""From a bound term to its columns: products, normalisations, size filters and scales."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.layout import Layout
from erpm.data.limits import describe_block
from erpm.data.values import looks_numeric, read_levels, read_numbers
from erpm.errors import DataError, ERPMError, FormulaError
from erpm.formula.source import MAX_COLUMNS, Span
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.settings import one_of, whole_number
from erpm.terms.arguments import Context
from erpm.terms.binding import SIZE_FILTERS, BoundTerm, Call, Scale
from erpm.terms.design import Column
from erpm.terms.kernels import Pairs, Saturated, Subsets
from erpm.terms.registry import Statistic


@dataclass(frozen=True, eq=False)
class _Choice:
    """One factor's share in one column."""

    name: str
    statistic: Statistic | None = None
    scales: Floats | None = None


def check_column_count(count: int, span: Span) -> None:
    if count > MAX_COLUMNS:
        raise span.error(
            f"With this term the model has {count:,} columns, past the limit of {MAX_COLUMNS:,}. "
            "Merge levels or drop terms."
        )


def allowed_sizes(layout: Layout) -> Bools:
    """Mark the sizes, from 0 to the largest block, that a modelled group may have."""
    allowed = np.zeros(max(block.size for block in layout.blocks) + 1, dtype=bool)
    for limits in {block.limits for block in layout.modelled_blocks}:
        allowed[limits.min_size : limits.max_size + 1] = True
    return allowed


def build_columns(
    bound: BoundTerm, context: Context, allowed: Bools, model_keys: set[tuple[str, ...]]
) -> list[Column]:
    """Return a term's columns. `model_keys` are the keys of all the model's terms."""
    term = bound.term
    calls = [part for part in bound.parts if isinstance(part, Call)]
    counted = np.arange(len(allowed)) > 0
    choices = []
    for part in bound.parts:
        if isinstance(part, Scale):
            others = tuple(sorted(f.key for f in term.factors if f is not part.factor))
            choices.append(_scale_choices(part, context, drop_first=others in model_keys))
            continue
        statistics, smallest, largest = _run(part, context)
        counted[:smallest] = counted[min(largest, len(counted)) + 1 :] = False
        if len(calls) > 1 and isinstance(statistics[0].kernel, Subsets):
            raise term.span.error(
                "This interaction is undefined, because with k= a term has no weight for a pair. "
                "Leave out k=, or use the terms one by one."
            )
        if len(calls) > 1 and not isinstance(statistics[0].kernel, Pairs | Saturated):
            raise term.span.error(
                f"This interaction is undefined, because {part.definition.name} is not a pair "
                "term. a:b multiplies two pair terms, or scales a term by a variable that is "
                "constant within each partition."
            )
        choices.append([_Choice(part.factor.name + s.suffix, s) for s in statistics])
    check_column_count(math.prod(map(len, choices)), term.span)

    columns: list[Column] = []
    tables: dict[tuple[Any, ...], Floats] = {}
    for chosen in product(*choices):
        statistic = _multiply([c.statistic for c in chosen if c.statistic is not None], term.span)
        key = (statistic.weights, statistic.norm)
        if key not in tables:
            tables[key] = _size_weights(statistic, counted, allowed, term.span)
        scales = np.ones(len(context.layout.blocks))
        for choice in chosen:
            scales = scales if choice.scales is None else scales * choice.scales
        name = ":".join(choice.name for choice in chosen)
        columns.append(Column(name, term.name, statistic.kernel, tables[key], scales))
    return columns


def _run(call: Call, context: Context) -> tuple[list[Statistic], int, int]:
    """Call a term's function. Also return the smallest and largest size that it counts."""
    try:
        positional, named = [], {}
        for argument in call.arguments:
            reader, expression = argument.reader, argument.expression
            value = expression.value() if reader is None else reader(expression, context)
            if reader is None and isinstance(value, pd.Series) and argument.parameter != "levels":
                raise expression.span.error(
                    f"{argument.parameter} must be one value, not a column."
                )
            if argument.positional:
                positional.append(value)
            else:
                named[argument.parameter] = value
        low, high = (named.pop(name, None) for name in SIZE_FILTERS)
        smallest = 1 if low is None else whole_number("min_size", low)
        largest = 2**62 if high is None else whole_number("max_size", high, smallest)
        built = call.definition.build(*positional, **named)
        statistics = [built] if isinstance(built, Statistic) else list(built)
        if statistics[0].norm is not None:
            one_of("norm", statistics[0].norm, ("pairs", "size"))
    except (DataError, FormulaError):
        raise
    except OverflowError:
        raise call.factor.span.error("A number in this term is too large.") from None
    except ERPMError as error:
        # A message about an argument starts with its name.
        about = str(error).partition(" ")[0]
        spans = [a.expression.span for a in call.arguments if a.parameter == about]
        raise (spans[0] if spans else call.factor.span).error(str(error)) from None
    return statistics, min(smallest, 2**62), largest


def _multiply(statistics: list[Statistic], span: Span) -> Statistic:
    if len(statistics) == 1:
        return statistics[0]
    norms = {statistic.norm for statistic in statistics} - {None}
    if len(norms) > 1:
        raise span.error("A product of pair terms is normalised once. Give norm= on one of them.")
    kernels = [s.kernel for s in statistics if isinstance(s.kernel, Pairs | Saturated)]
    factors = tuple(factor for kernel in kernels for factor in kernel.factors)
    lams = {kernel.lam for kernel in kernels if isinstance(kernel, Saturated)}
    if len(lams) > 1:
        raise span.error("A product of pair terms is damped once. Give lam= on one of them.")
    kernel = Saturated(factors, *lams) if lams else Pairs(factors)
    if lams and not kernel.is_non_negative:
        raise span.error("lam needs weights that are not negative, in every part of the product.")
    return replace(statistics[0], kernel=kernel, norm=next(iter(norms), None))


def _size_weights(statistic: Statistic, counted: Bools, allowed: Bools, span: Span) -> Floats:
    # Allowed sizes come first, as a user's function is given up on after many failures.
    sizes = np.r_[np.flatnonzero(counted & allowed), np.flatnonzero(counted & ~allowed)]
    weights = np.zeros(len(counted))
    with np.errstate(all="ignore"):
        weights[sizes] = 1.0 if statistic.weights is None else statistic.weights(sizes)
    if statistic.norm == "size":
        weights[sizes] /= sizes
    elif statistic.norm == "pairs":
        weights[sizes] /= np.maximum(sizes * (sizes - 1) / 2, 1)
    check_finite_weights(weights, allowed, span, statistic)
    return weights


def check_finite_weights(
    weights: Floats, allowed: Bools, span: Span, statistic: Statistic | None = None
) -> None:
    bad = np.flatnonzero(allowed & ~np.isfinite(weights))
    if len(bad):
        size = int(bad[0])
        reason = statistic.explain(size) if statistic and statistic.explain else ""
        raise span.error(
            f"This term has no finite value for a group of size {size}{reason}. Exclude that size "
            "with min_size= or max_size=, in the term or in the model."
        )


def _scale_choices(scale: Scale, context: Context, drop_first: bool) -> list[_Choice]:
    """Return a number for each block, or an indicator for each level of a category."""
    layout, expression, name = context.layout, scale.expression, scale.factor.name
    values = context.vectors[expression]
    levels = None
    if looks_numeric(values) or pd.api.types.infer_dtype(values) == "boolean":
        numbers: np.ndarray = read_numbers(values, expression.what, layout.ids)
    else:
        numbers, levels = read_levels(values, expression.what, layout.ids)
    modelled = np.array([block.modelled for block in layout.blocks])
    blocks = layout.row_blocks
    firsts = numbers[[block.start for block in layout.blocks]]
    varying = np.flatnonzero((numbers != firsts[blocks]) & modelled[blocks])
    if len(varying):
        where = describe_block(layout.blocks[blocks[varying[0]]])
        raise scale.factor.span.error(
            f"This interaction is undefined, because {name} varies between actors{where}. A "
            "variable can scale a term only if it is constant within each partition; for an "
            "actor attribute, multiply pair terms, as in tie(acq):same(gender)."
        )
    if levels is None:
        return [_Choice(name, scales=firsts)]
    used = np.unique(firsts[modelled]).tolist()[drop_first:]
    if not used:
        raise scale.factor.span.error(f"{name} has one level, so this only repeats the term.")
    check_column_count(len(used), scale.factor.span)
    prefix = "T." if drop_first else ""
    return [
        _Choice(f"{name}[{prefix}{levels[code]}]", scales=(firsts == code).astype(float))
        for code in used
    ]

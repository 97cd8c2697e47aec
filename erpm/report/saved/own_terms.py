"""Users' own terms, whose functions a file does not hold."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from scipy import LowLevelCallable

from erpm.data.wording import first_few
from erpm.engine.completions import completed
from erpm.errors import ERPMError
from erpm.terms.custom import group_term
from erpm.terms.design import Column, Design
from erpm.terms.kernels import Custom


def _observed(design: Design, column: Column) -> float:
    return float(completed(replace(design, columns=(column,))).observed[0])


def own_statistics(design: Design, saved: Mapping[str, float]) -> dict[str, float]:
    """The observed value of each own term, by which to know its function again.

    A term that was loaded without its function keeps the value that was `saved`.
    """
    statistics = {}
    for column in design.columns:
        if isinstance(column.kernel, Custom) and column.kernel.function is not None:
            statistics[column.name] = _observed(design, column)
        elif column.name in saved:
            statistics[column.name] = saved[column.name]
    return statistics


def _functions(terms: Any) -> dict[str, Any]:
    if isinstance(terms, Mapping):
        named = list(terms.items())
    else:
        several = isinstance(terms, list | tuple | set) and not isinstance(terms, LowLevelCallable)
        named = [(None, term) for term in (terms if several else [terms])]
    functions = {}
    for name, given in named:
        if not (callable(given) or isinstance(given, LowLevelCallable)):
            raise ERPMError(f"terms must be a list or dict of your own terms, not {given!r:.60}.")
        term = group_term(given, name=name)
        if term.name is None:
            raise ERPMError("A term has no name of its own, so pass a dict: terms={'name': term}.")
        functions[term.name] = term.function
    return functions


def with_functions(design: Design, terms: Any, statistics: Mapping[str, float]) -> Design:
    """Put the functions back, after checking that they give the values that they gave before."""
    functions = {} if terms is None else _functions(terms)
    needed = {c.kernel.name for c in design.columns if isinstance(c.kernel, Custom)}
    unused, missing = functions.keys() - needed, needed - functions.keys()
    if unused and missing:
        raise ERPMError(
            f"The file has no term called {first_few(sorted(unused))}, and needs "
            f"{first_few(sorted(missing))}. To rename, pass terms={{{min(missing)!r}: term}}."
        )

    def restore(column: Column) -> Column:
        kernel = column.kernel
        if not isinstance(kernel, Custom) or kernel.name not in functions:
            return column
        function = functions[kernel.name]
        numeric = all(argument.dtype.kind in "biuf" for argument in kernel.arguments)
        if isinstance(function, LowLevelCallable) and not numeric:
            raise ERPMError(f"{column.name} reads text, so pass it as a Python function again.")
        column = replace(column, kernel=replace(kernel, function=function))
        now = _observed(design, column)
        then = statistics.get(column.name, now)
        if not math.isclose(now, then, rel_tol=1e-7, abs_tol=1e-12):
            raise ERPMError(
                f"{column.name} is {now:.8g} with the function passed in terms=, but was "
                f"{then:.8g} in the saved fit. Pass the function that was fitted."
            )
        return column

    return replace(design, columns=tuple(map(restore, design.columns)))

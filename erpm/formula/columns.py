"""A one-sided formula that only lists variables, such as ``"~ role + np.log(age)"``."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.roster import ActorTable
from erpm.errors import FormulaError
from erpm.formula.expressions import Expression
from erpm.formula.names import Namespace
from erpm.formula.parser import Formula, parse


@dataclass(frozen=True)
class ListedVariable:
    name: str
    values: pd.Series
    is_plain: bool  # a variable as it stands, with no function applied


def parse_columns(text: object, option: str) -> Formula:
    """Read the formula that an option holds. Its ``~`` may be left out."""
    if not isinstance(text, str) or not text.strip():
        raise FormulaError(f'{option} must be a formula such as "~ role + age", not {text!r}.')
    formula = parse(text)
    if formula.response is not None:
        raise formula.response.span.error(f'{option} has no left side, as in "~ role + age".')
    for term in formula.terms:
        if term.random is not None:
            raise term.random.block.error(f"{option} takes no random parts. Leave out the bar.")
        if len(term.factors) > 1:
            raise term.span.error(
                f"{option} takes no interactions. Add a column that combines the two variables."
            )
    return formula


def read_columns(
    formula: Formula, table: ActorTable, scope: Mapping[str, Any]
) -> list[ListedVariable]:
    """Evaluate each term. The formula keeps what it takes from the scope, for use on new data."""
    namespace, rows = Namespace(table, {}, scope), np.arange(len(table))
    columns = []
    for term in formula.terms:
        (factor,) = term.factors
        expression = Expression(factor.tree(), factor, namespace, "attribute")
        values = expression.vector(rows, np.full(len(rows), len(rows)))
        columns.append(ListedVariable(expression.name, values, expression.only is not None))
    return columns

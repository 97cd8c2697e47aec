"""The readers that a term receives for its attributes and networks."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from erpm.data.affiliations import read_affiliations
from erpm.data.directions import DIRECTED_RULES
from erpm.data.ids import IdMatcher, as_labels
from erpm.data.layout import Layout
from erpm.data.likely_codes import warn_of_numbers_as_levels
from erpm.data.roster import Roster
from erpm.data.ties import read_ties
from erpm.data.values import looks_numeric, read_levels, read_numbers
from erpm.data.wording import closest, first_few, quote
from erpm.errors import ERPMError
from erpm.formula.expressions import Expression
from erpm.formula.source import MAX_COLUMNS
from erpm.runtime.arrays import Floats, Ints
from erpm.runtime.settings import one_of
from erpm.terms.design import Affiliations, Categorical, Network, Numeric, Variable


@dataclass(eq=False)
class Context:
    """The rows on which one design is built, and what its terms have read so far."""

    layout: Layout
    roster: Roster
    vectors: dict[Expression, pd.Series]  # in layout order
    saved: dict[tuple[type, str], Variable] | None = None  # all that a loaded file holds
    variables: dict[tuple[type, str], Variable] = field(default_factory=dict)

    def record(self, variable: Variable) -> None:
        self.variables.setdefault((type(variable), variable.name), variable)


class Attribute:
    """One value for each actor, which the term reads as numbers or as levels."""

    def __init__(self, expression: Expression, context: Context) -> None:
        self.name = expression.name
        self.context = context
        self._expression, self._what = expression, expression.what
        self._values = context.vectors[expression]

    @property
    def is_numeric(self) -> bool:
        """Whether the values are numbers or truth values, and not categories."""
        values = self._values
        warn_of_numbers_as_levels(values, self._what)
        return looks_numeric(values) or pd.api.types.infer_dtype(values) == "boolean"

    def numbers(self) -> Floats:
        values = read_numbers(self._values, self._what, self.context.layout.ids)
        self.context.record(Numeric(self.name, values))
        return values

    def positions(self, power: float = 1.0) -> Floats:
        """Return numbers for a term that sees only their differences, raised to this power."""
        values = self.numbers()
        low, high = values.min(), values.max()
        with np.errstate(over="ignore"):
            if not np.isfinite((high - low) ** power * len(values) ** 2):
                raise ERPMError(f"The differences in {self.name!r} overflow. Use larger units.")
        # Within a factor of two the subtraction is exact, and it removes a large offset.
        offset = low if 0 < high / 2 <= low else high if high <= low / 2 < 0 else 0.0
        return values - offset

    def levels(self) -> "Levels":
        if self._values.dtype.kind in "OU":
            self._expression.warn_of_codes(self._values, "levels")
        codes, levels = read_levels(self._values, self._what, self.context.layout.ids)
        plain = tuple(
            level if isinstance(level, str | int | float) else str(level) for level in levels
        )
        self.context.record(Categorical(self.name, codes, plain))
        return Levels(self.name, codes, levels)

    def codes(self, level: Any = None) -> Ints:
        """Return level codes; given a `level`, 0 for the actors who have it and -1 for the rest."""
        levels = self.levels()
        return levels.codes if level is None else levels.select(levels.find(level, "level"))

    def has_two_categories(self) -> bool:
        values = self._values
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        return not looks_numeric(values) and values.dtype.kind != "b" and values.nunique() <= 2


@dataclass(frozen=True, eq=False)
class Levels:
    """An attribute read as categories."""

    name: str
    codes: Ints
    values: tuple[Any, ...]

    def __len__(self) -> int:
        return len(self.values)

    def find(self, level: Any, parameter: str) -> int:
        """Return the code of the level that an argument names."""
        code = IdMatcher(as_labels(self.values), merge=False).find_one(level)
        if code < 0:
            guess = closest(str(level), self.values)
            advice = f"Its levels are {first_few(self.values, 12)}."
            raise ERPMError(
                f"{parameter} names {quote(level)}, which is not a level of {self.name!r}. "
                + (advice if guess is None else f"Did you mean {guess!r}?")
            )
        return code

    def select(self, *chosen: int) -> Ints:
        """Number the chosen levels from 0, and give every other actor -1."""
        numbers = np.full(len(self), -1, dtype=np.int32)
        numbers[list(chosen)] = np.arange(len(chosen))
        return numbers[self.codes]

    def check_columns(self, count: int) -> None:
        """Refuse an expansion into no columns, or too many, before it is made."""
        if count > MAX_COLUMNS:
            raise ERPMError(
                f"The {len(self):,} levels of {self.name!r} would give {count:,} columns, past "
                f"the limit of {MAX_COLUMNS:,}. Merge levels, or use a term with one column."
            )
        if count < 1:
            raise ERPMError(
                f"{self.name!r} has only the level {quote(self.values[0])}, so nothing is left "
                "beside the reference. Drop the term."
            )


class _Relation:
    def __init__(self, expression: Expression, context: Context) -> None:
        self._expression, self._context = expression, context

    def _known(self, kind: type, name: str) -> Any:
        """Return the variable if it was read before, as in a loaded file it must have been."""
        context, expression = self._context, self._expression
        if context.saved is None:
            only = expression.only
            is_shared = only is not None and only.origin == "network"
            return context.variables.get((kind, name)) if is_shared else None
        if (kind, name) not in context.saved:
            saved = [name for other, name in context.saved if other is kind]
            raise expression.span.error(
                f"{name!r} was not saved with this model in the form that this term needs "
                f"(saved: {first_few(saved) or 'none'}). Build the model from the data to use it."
            )
        return context.saved[kind, name]

    def _source(self) -> Any:
        expression = self._expression
        if expression.only is not None and expression.only.origin == "column":
            raise expression.span.error(
                f"{expression.name!r} is a column, but this term needs an entry of networks=. "
                f"For pairs who share a value of a column, use same()."
            )
        return expression.value()


class Ties(_Relation):
    """A network among the actors."""

    def weights(self, directed: str | None) -> csr_array:
        name = self._expression.name
        what = f"The network {name!r}"
        if directed is not None:
            name += f", directed={one_of('directed', directed, DIRECTED_RULES)!r}"
        network, roster = self._known(Network, name), self._context.roster
        if network is None:
            ties = read_ties(self._source(), what, roster, directed, self._expression.plain_name)
            network, roster.forms[name] = Network(name, ties.weights), ties.form
        self._context.record(network)
        return network.weights


class Memberships(_Relation):
    """A table of actors by affiliations."""

    def matrix(self) -> csr_array:
        name, key, roster = self._expression.name, self._expression.plain_name, self._context.roster
        table = self._known(Affiliations, name) or Affiliations(
            name, read_affiliations(self._source(), f"The table {name!r}", roster, key)
        )
        self._context.record(table)
        return table.memberships

"""What each name in a formula refers to: a column, a network, or a variable of the caller."""

import ast
import builtins
import keyword
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from erpm.data.frames import find_column, matching_names, tidy_name
from erpm.data.roster import ActorTable
from erpm.data.spreadsheets import suggest_column
from erpm.data.wording import closest, first_few
from erpm.errors import FormulaError
from erpm.formula.helpers import HELPERS
from erpm.formula.parser import Factor
from erpm.formula.scope import count_rows, snapshot

# What an expression is for. It decides which of two things with one name is meant.
Role = Literal["attribute", "network", "option", "function"]
Origin = Literal["column", "nactors", "network", "scope", "builtin"]

_SEARCH_ORDER: dict[Role, tuple[Origin, ...]] = {
    "attribute": ("column", "nactors", "network", "scope", "builtin"),
    "network": ("network", "column", "scope", "builtin"),
    "option": ("scope", "builtin", "column"),
    "function": ("scope", "builtin"),
}
_R_NAMES = {"factor": "C", "as.factor": "C", "scale": "standardize", "ifelse": "np.where"}


@dataclass(frozen=True, eq=False)
class Binding:
    name: str
    origin: Origin
    value: Any


@dataclass(frozen=True, eq=False)
class Namespace:
    """Everything that names may refer to while one model is built."""

    table: ActorTable
    networks: Mapping[Any, Any]
    scope: Mapping[str, Any]
    is_saved: bool = False  # the table and networks are only what a saved file holds

    def find(self, name: str, role: Role, factor: Factor) -> Binding | None:
        for origin in _SEARCH_ORDER[role]:
            for value in self._candidates(name, origin, role, factor):
                if role != "function" or callable(value):
                    return Binding(name, origin, value)
        return None

    def _candidates(self, name: str, origin: Origin, role: Role, factor: Factor) -> list[Any]:
        if origin == "column":
            column = find_column(self.table.frame, name)
            return [] if column is None else [self.table.without_codes(column, name)]
        if origin == "nactors":
            return [None] if name == "nactors" else []
        if origin == "network":
            entries = list(self.networks.values())
            return [entries[number] for number in matching_names(name, self.networks)]
        if origin == "builtin":
            return [space[name] for space in (HELPERS, vars(builtins)) if name in space]
        if name not in factor.captured:
            if name not in self.scope or not self._may_capture(self.scope[name], role):
                return []
            factor.captured[name] = snapshot(self.scope[name])
        return [factor.captured[name]]

    def _may_capture(self, value: Any, role: Role) -> bool:
        if role == "function":
            # patsy's own C and center return objects that only patsy can read.
            from_patsy = str(getattr(value, "__module__", "")).startswith("patsy")
            return callable(value) and not from_patsy
        # Nothing says that the caller's data are in the order of a saved file's rows.
        return not (self.is_saved and role != "option" and count_rows(value) is not None)

    def unknown(self, name: str, role: Role, factor: Factor, node: ast.AST) -> FormulaError:
        """Return the error for a name that refers to nothing, with the likeliest remedy."""
        return factor.span_of(node).error(self._explain(name, role))

    def _explain(self, name: str, role: Role) -> str:
        frame = self.table.frame
        if role == "function":
            guess = _R_NAMES.get(name) or closest(name, HELPERS)
            guess = f"np.{name}" if callable(getattr(HELPERS["np"], name, None)) else guess
            advice = f" Did you mean {guess}?" if guess else ""
            return f"There is no function called {name!r}.{advice}"
        if role == "option":
            return f"{name!r} is not defined. If it is text, put it in quotes."
        if self.is_saved:
            saved = first_few([*frame.columns, *self.networks], 20) or "none"
            return (
                f"{name!r} was not saved with this model. A saved file holds only the variables "
                f"that its terms read: {saved}. To use others, build the model from the data."
            )
        if role == "network":
            guess = closest(name, self.networks)
            known = f"The networks are {first_few(self.networks, 12)}."
            if not self.networks:
                known = f"Pass it as networks={{{name!r}: ...}}."
            advice = known if guess is None else f"Did you mean {spelling(guess)}?"
            return f"There is no network called {name!r}. {advice}"
        return f"There is no column called {name!r}. {suggest_column(frame, name, spelling)}"


def spelling(name: str) -> str:
    """Return a column's name as it must be written in a formula."""
    is_plain = tidy_name(name).isidentifier() and not keyword.iskeyword(name)
    return name.strip() if is_plain else f"Q({name!r})"


def dotted_name(node: ast.AST) -> str | None:
    """Return "a.b" for the syntax tree of ``a.b``, or None for anything but such a chain."""
    if isinstance(node, ast.Attribute):
        base = dotted_name(node.value)
        return None if base is None else f"{base}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None

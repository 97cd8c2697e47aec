"""From the factors of a formula to registered terms, with their arguments matched."""

import ast
import inspect
from dataclasses import dataclass, field
from typing import Any

from scipy import LowLevelCallable

from erpm.data.wording import closest
from erpm.errors import FormulaError
from erpm.formula.expressions import Expression
from erpm.formula.names import Namespace, Role, dotted_name
from erpm.formula.parser import Factor, Term
from erpm.terms.arguments import Attribute, Memberships, Ties
from erpm.terms.custom import GroupTerm, custom_definition, group_term
from erpm.terms.registry import Definition, definitions
from erpm.terms.suggestions import explain_non_term, is_foreign_name

SIZE_FILTERS = ("min_size", "max_size")
_ROLES: dict[Any, Role] = {Attribute: "attribute", Ties: "network", Memberships: "network"}


@dataclass(frozen=True, eq=False)
class Argument:
    parameter: str
    expression: Expression
    reader: Any  # Attribute, Ties or Memberships; None for a plain value
    positional: bool


@dataclass(frozen=True, eq=False)
class Call:
    """A factor that is a term."""

    factor: Factor
    definition: Definition
    arguments: list[Argument] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Scale:
    """A factor that is a variable, constant within each partition."""

    factor: Factor
    expression: Expression


@dataclass(frozen=True, eq=False)
class BoundTerm:
    term: Term
    parts: tuple[Call | Scale, ...]

    @property
    def vectors(self) -> list[tuple[Expression, bool]]:
        """The expressions with a value for each row, and whether one value may serve for all."""
        found = []
        for part in self.parts:
            if isinstance(part, Scale):
                found.append((part.expression, True))
            else:
                found += [(a.expression, False) for a in part.arguments if a.reader is Attribute]
        return found


def bind_term(term: Term, namespace: Namespace) -> BoundTerm:
    trees = [factor.tree() for factor in term.factors]
    found = [
        _find_definition(tree, factor, namespace, len(trees) > 1)
        for tree, factor in zip(trees, term.factors, strict=True)
    ]
    if not any(found):
        raise _not_a_term(trees[0], term.factors[0], namespace)
    return BoundTerm(
        term,
        tuple(
            _bind_scale(tree, factor, namespace)
            if definition is None
            else _bind_call(tree, factor, definition, namespace)
            for tree, factor, definition in zip(trees, term.factors, found, strict=True)
        ),
    )


def _head(tree: ast.expr) -> ast.expr:
    return tree.func if isinstance(tree, ast.Call) else tree


def _find_definition(
    tree: ast.expr, factor: Factor, namespace: Namespace, in_product: bool
) -> Definition | None:
    name = dotted_name(_head(tree))
    if name is None:
        return None
    own = _find_own_term(name, factor, namespace)
    if own is not None:
        return custom_definition(own, name)
    definition = definitions().get(name)
    if definition is not None and in_product and isinstance(tree, ast.Name):
        # A column called `range` can scale a term, as the term `range` needs an argument.
        parameters = definition.signature.parameters.values()
        needs_arguments = any(parameter.default is parameter.empty for parameter in parameters)
        if needs_arguments and name in namespace.table.frame.columns:
            return None
    return definition


def _find_own_term(name: str, factor: Factor, namespace: Namespace) -> GroupTerm | None:
    first, *rest = name.split(".")
    value = factor.captured[first] if first in factor.captured else namespace.scope.get(first)
    owner = value
    for attribute in rest:
        value = getattr(value, attribute, None)
    if not isinstance(value, GroupTerm | LowLevelCallable):
        return None
    factor.captured[first] = owner
    return group_term(value)


def _not_a_term(tree: ast.expr, factor: Factor, namespace: Namespace) -> FormulaError:
    head = _head(tree)
    name = dotted_name(head)
    if name is None or name in ("Q", "C", "I") or name.startswith("np."):
        return factor.span.error(
            "This is not a term. Attributes go inside terms, as in same(gender) or "
            "diff(np.log(age)); erpm.list_terms() lists them all."
        )
    binding = namespace.find(name, "attribute" if head is tree else "function", factor)
    return factor.span_of(head).error(explain_non_term(name, binding))


def _bind_scale(tree: ast.expr, factor: Factor, namespace: Namespace) -> Scale:
    name = dotted_name(_head(tree))
    if name is not None and "." not in name and name != "Q":
        is_call = isinstance(tree, ast.Call)
        binding = namespace.find(name, "function" if is_call else "attribute", factor)
        misspelt = closest(name, definitions()) and not closest(name, namespace.table.frame.columns)
        if binding is None and (is_foreign_name(name) or misspelt):
            raise _not_a_term(tree, factor, namespace)
    return Scale(factor, Expression(tree, factor, namespace, "attribute"))


def _bind_call(
    tree: ast.expr, factor: Factor, definition: Definition, namespace: Namespace
) -> Call:
    positional, keywords = (tree.args, tree.keywords) if isinstance(tree, ast.Call) else ([], [])
    named = {}
    for node in (*positional, *keywords):
        if isinstance(node, ast.Starred) or (isinstance(node, ast.keyword) and node.arg is None):
            raise factor.span_of(node).error("Write a term's arguments out, without * or **.")
    for keyword in keywords:
        _check_keyword(keyword, factor, definition)
        if keyword.arg in named:
            raise factor.span_of(keyword).error(f"{keyword.arg}= is given twice.")
        named[str(keyword.arg)] = keyword.value
    filters = {name: named.pop(name) for name in SIZE_FILTERS if name in named}
    try:
        bound = definition.signature.bind(*positional, **named).arguments
    except TypeError as error:
        problem = str(error).replace("positional ", "")
        raise factor.span.error(f"Write this term as {definition.usage}: {problem}.") from None

    call = Call(factor, definition)
    for name, given in (bound | filters).items():
        parameter = definition.signature.parameters.get(name)
        reader = parameter.annotation if parameter and parameter.annotation in _ROLES else None
        variadic = parameter is not None and parameter.kind is inspect.Parameter.VAR_POSITIONAL
        nodes: Any = given if variadic else [given]
        for node in nodes:
            expression = Expression(node, factor, namespace, _ROLES.get(reader, "option"))
            call.arguments.append(Argument(name, expression, reader, variadic))
    return call


def _check_keyword(keyword: ast.keyword, factor: Factor, definition: Definition) -> None:
    parameters = definition.signature.parameters.values()
    names = [p.name for p in parameters if p.kind is not p.VAR_POSITIONAL]
    names += SIZE_FILTERS if definition.is_sum else ()
    if keyword.arg in names:
        return
    guess = closest(str(keyword.arg), names)
    advice = (
        f"It takes {', '.join(names) or 'none'}." if guess is None else f"Did you mean {guess}?"
    )
    if keyword.arg in SIZE_FILTERS:
        advice = "It is not a sum over groups, so it cannot count only some of them."
    raise factor.span_of(keyword).error(
        f"{definition.name} has no argument {keyword.arg!r}. {advice}"
    )

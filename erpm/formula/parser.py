"""From the text of a formula to its terms, with nothing evaluated.

patsy splits the text at the formula's operators. Its own expansion is not used, because that adds
an intercept, reduces ``a:a`` to ``a`` and ignores the removal of a term that is not there.
"""

import ast
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType
from typing import Any

from erpm.data.frames import matching_names
from erpm.errors import DataWarning, FormulaError, warn
from erpm.formula.random_parts import RandomPart, split_random_parts
from erpm.formula.scope import Captured
from erpm.formula.source import MAX_COLUMNS, MAX_NESTING, Span, flatten

_MAX_DEPTH = 4 * MAX_NESTING
_RANDOM = "|"  # ends the key of a random part, which is a term of its own while a formula is read


@dataclass(frozen=True, eq=False)
class Factor:
    """One piece of Python between the formula's operators, such as ``diff(age)``."""

    name: str  # with whitespace normalised
    code: str  # as typed, on one line
    span: Span
    captured: Captured = field(default_factory=Captured)  # what it took from the caller's scope
    is_inherited: bool = False  # it came from the `.` of an update

    def tree(self) -> ast.expr:
        """Return a new syntax tree, which the caller may change."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(self.code, mode="eval").body
        except (SyntaxError, ValueError):
            raise self.span.error(
                "This cannot be read. Look for a missing + or comma, and write a name with spaces "
                'or symbols as Q("my name").'
            ) from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        level: list[ast.AST] = [tree]
        for _ in range(_MAX_DEPTH):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
            if not level:
                return tree
        raise self._too_deep()

    def _too_deep(self) -> FormulaError:
        return self.span.error(f"Operations are nested past the limit of {_MAX_DEPTH} levels.")

    @cached_property
    def key(self) -> str:
        """What is equal for two spellings of one factor."""
        tree = self.tree()
        is_bare_call = isinstance(tree, ast.Call) and not (tree.args or tree.keywords)
        return ast.dump(tree.func if isinstance(tree, ast.Call) and is_bare_call else tree)

    def span_of(self, node: ast.AST) -> Span:
        # The syntax tree counts UTF-8 bytes.
        encoded = self.code.encode()
        start, stop = (
            self.span.start + len(encoded[: getattr(node, end)].decode(errors="ignore"))
            for end in ("col_offset", "end_col_offset")
        )
        return Span(self.span.text, start, stop)

    def text_of(self, node: ast.AST) -> str:
        """Return a part of the factor as typed, with whitespace normalised."""
        if isinstance(node, ast.Name):
            span = self.span_of(node)
            return span.text[span.start : span.stop]
        from patsy.tokens import normalize_token_spacing

        return normalize_token_spacing(ast.get_source_segment(self.code, node))

    def inherited(self) -> "Factor":
        """Return a copy for another model, which keeps the values captured so far."""
        return Factor(self.name, self.code, self.span, Captured(self.captured), True)


@dataclass(frozen=True, eq=False)
class Term:
    """A product of factors."""

    factors: tuple[Factor, ...]
    inherited: bool = False  # it came from the `.` of an update
    implied: bool = False  # it came from the expansion of a*b
    random: RandomPart | None = None  # where it was said that its coefficient varies between blocks

    @property
    def name(self) -> str:
        return ":".join(factor.name for factor in self.factors)

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(sorted(factor.key for factor in self.factors))

    @property
    def span(self) -> Span:
        return self.factors[0].span.through(self.factors[-1].span)


@dataclass(frozen=True, eq=False)
class Formula:
    response: Factor | None
    terms: tuple[Term, ...]

    def __str__(self) -> str:
        left = "" if self.response is None else f"{self.response.name} "
        names = [term.name for term in self.terms]
        varying = [(term.name, term.random.block_text) for term in self.terms if term.random]
        if varying:
            names.append(f"({' + '.join(name for name, _ in varying)} | {varying[0][1]})")
        return f"{left}~ {' + '.join(names) or '1'}"

    def without_random_parts(self) -> "Formula":
        return replace(self, terms=tuple(replace(term, random=None) for term in self.terms))

    def require_blocks(self, by: Any) -> None:
        """Check that each random part names the model's `by` column."""
        for part in (term.random for term in self.terms if term.random is not None):
            if by is None or not matching_names(part.by_name, [by]):
                has = "no by=" if by is None else f"by={by!r}"
                raise part.block.error(
                    f"Coefficients can vary only between the blocks of by=, but the model has "
                    f"{has}. If {part.by_name!r} is the column of blocks, pass "
                    f"by={part.by_name!r}."
                )


def parse(text: object, old: Formula | None = None) -> Formula:
    """Read a formula. In an update, `.` stands for a side of the `old` one."""
    if not isinstance(text, str):
        raise FormulaError(
            f'The formula must be text, such as "team ~ ngroups + same(gender)", not a '
            f"{type(text).__name__}."
        )
    return _Parser(text, old).formula()


_Terms = dict[tuple[str, ...], Term]


class _Parser:
    def __init__(self, text: str, old: Formula | None) -> None:
        self.text, self.old = text, old
        self.flat, self.random_parts = split_random_parts(text, flatten(text))
        self.indent = len(self.flat) - len(self.flat.lstrip())
        self.whole = Span(text, self.indent, len(self.flat.rstrip()))

    def formula(self) -> Formula:
        *left, right = self._tree().args
        response = self._response(left[0] if left else None)
        return Formula(response, _with_fixed_parts(self._terms(right)))

    def _tree(self) -> Any:
        from patsy import PatsyError
        from patsy.parse_formula import parse_formula

        code = self.flat.strip()
        if not code:
            raise FormulaError('The formula is empty. Write it as "team ~ ngroups + same(gender)".')
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                code.encode()
                return parse_formula(code)
        except PatsyError as error:
            span = self.whole if error.origin is None else self._span(error)
            message = "This cannot be read as part of a formula."
            if "noun" in error.message:
                message = "A term is missing next to this."
            elif "operator" in error.message:
                message = "A + is missing before this."
            raise span.error(message) from None
        except Exception:  # Python's tokenizer fails in ways that differ between versions
            raise self.whole.error("This cannot be read as a formula.") from None

    def _span(self, node: Any) -> Span:
        return Span(self.text, node.origin.start + self.indent, node.origin.end + self.indent)

    def _factor(self, node: Any) -> Factor:
        span = self._span(node)
        factor = Factor(node.token.extra, self.flat[span.start : span.stop], span)
        factor.key  # noqa: B018 (reading it checks the syntax)
        return factor

    def _previous(self, node: Any) -> Formula:
        if self.old is None:
            raise self._span(node).error(
                "A dot stands for the old formula, so only update() takes it."
            )
        return self.old

    def _response(self, node: Any) -> Factor | None:
        if node is None or _is_dot(node):
            old = self.old if node is None else self._previous(node)
            return None if old is None or old.response is None else old.response.inherited()
        if node.type != "PYTHON_EXPR":
            raise self._span(node).error(
                "The left side must be one column of group labels. Write a name with spaces or "
                'symbols as Q("my name").'
            )
        return self._factor(node)

    def _terms(self, root: Any) -> _Terms:
        # A long sum is a deep tree, so it is walked without recursion.
        nodes, pending = [], [root]
        while pending:
            nodes.append(pending.pop())
            pending += nodes[-1].args
        done: list[_Terms] = []
        for node in reversed(nodes):
            operands = [done.pop() for _ in node.args][::-1]
            done.append(self._apply(node, operands) if operands else self._leaf(node))
            self._check_count(len(done[-1]), node)
        return done[0]

    def _check_count(self, count: int, node: Any) -> None:
        if count > MAX_COLUMNS:
            raise self._span(node.token or node).error(
                f"The formula has more terms than the limit of {MAX_COLUMNS:,} columns."
            )

    def _leaf(self, node: Any) -> _Terms:
        span = self._span(node.token)
        part = next((part for part in self.random_parts if part.holds(span)), None)
        if part is None:
            return self._plain_leaf(node)
        alone = self.flat[part.terms.start : part.terms.stop].strip() == "0"
        if node.type == "ONE" or alone:
            raise span.error(
                "A model of partitions has no intercept. To let the number of groups vary between "
                f"blocks, write (ngroups | {part.block_text})."
            )
        return _keyed([replace(term, random=part) for term in self._plain_leaf(node).values()])

    def _plain_leaf(self, node: Any) -> _Terms:
        if node.type in ("ZERO", "ONE"):
            return {}
        if node.type == "NUMBER":
            raise self._span(node).error(
                "A number is not a term. To fix a parameter's value, use fit(fixed=...)."
            )
        if not _is_dot(node):
            return _keyed([Term((self._factor(node),))])
        old = [
            Term(tuple(f.inherited() for f in term.factors), inherited=True, random=term.random)
            for term in self._previous(node).terms
        ]
        return _keyed([*(replace(term, random=None) for term in old), *old])

    def _apply(self, node: Any, operands: list[_Terms]) -> _Terms:
        left, right = operands if len(operands) == 2 else ({}, operands[0])
        operator = self._span(node.token)
        if node.type == "+":
            for key, term in right.items():
                first = left.setdefault(key, term)
                typed = [one for one in (first, term) if not (one.inherited or one.implied)]
                if first is not term and len(typed) == 2:
                    warn(f"The formula has {term.name} twice. It is used once.", DataWarning)
                if first.inherited and not term.inherited and (names := _variables(first)):
                    warn(
                        f"{term.name} is already in the model, and keeps its old value of "
                        f"{names[0]}. To add it with a new value, write that value out.",
                        DataWarning,
                    )
            return left
        if node.type == "-":
            for key, term in right.items():
                # A term takes its random part with it.
                if not any([left.pop(key, None), left.pop((*key, _RANDOM), None)]):
                    present = ", ".join(map(_as_typed, left.values())) or "none"
                    raise term.span.error(
                        f"{_as_typed(term)} cannot be removed: the terms before it are {present}. "
                        'If the minus is part of a name, write it as Q("my-name").'
                    )
            return left
        if node.type in (":", "*"):
            if not (left and right):
                raise operator.error(f"{node.type} needs a term on each side.")
            self._check_count(len(left) * len(right), node)
            pairs = [
                Term(a.factors + b.factors, random=a.random if a.random is b.random else None)
                for a in left.values()
                for b in right.values()
            ]
            if max(len(pair.factors) for pair in pairs) > MAX_NESTING:
                raise operator.error(f"A product is past the limit of {MAX_NESTING} factors.")
            products = _keyed(pairs)
            if node.type == ":":
                return products
            return {
                key: replace(term, implied=True) for key, term in (left | right | products).items()
            }
        if node.type == "~":
            raise operator.error("A formula has only one ~.")
        raise operator.error(
            f"{node.type} has no meaning between terms. Use + to add terms and : to multiply them; "
            "arithmetic goes inside a term, as in diff(age / 10)."
        )


def _as_typed(term: Term) -> str:
    return term.name if term.random is None else f"({term.name} | {term.random.block_text})"


def _with_fixed_parts(terms: _Terms) -> tuple[Term, ...]:
    """Join each random part with its fixed part, which is added if the formula lacks it."""
    joined = {key: term for key, term in terms.items() if term.random is None}
    for term in terms.values():
        if term.random is not None:
            joined[term.key] = replace(joined.get(term.key, term), random=term.random)
    return tuple(joined.values())


def _variables(term: Term) -> list[str]:
    """Return the caller's variables that a term has used, apart from modules such as np."""
    captured = (item for factor in term.factors for item in factor.captured.items())
    return [name for name, value in captured if not isinstance(value, ModuleType)]


def _is_dot(node: Any) -> bool:
    return node.type == "PYTHON_EXPR" and node.token.extra.strip() == "."


def _keyed(terms: list[Term]) -> _Terms:
    return {(*term.key, _RANDOM) if term.random else term.key: term for term in terms}

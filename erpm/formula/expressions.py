"""One argument of a term: Python code whose names are bound first, and which is run later."""

import ast
import warnings
from typing import Any

import numpy as np
import pandas as pd

from erpm.data.frames import from_other_library, is_table
from erpm.data.likely_codes import Use
from erpm.data.numbers import widen
from erpm.data.values import is_missing
from erpm.data.vectors import align_vector
from erpm.data.wording import quote
from erpm.errors import DataError
from erpm.formula.arithmetic import OPERAND_FUNCTIONS, guard_operands, refuse_caret
from erpm.formula.names import Binding, Namespace, Role, dotted_name
from erpm.formula.operands import column_operand, is_edge_list, network_operand
from erpm.formula.parser import Factor
from erpm.formula.scope import count_rows
from erpm.runtime.arrays import Bools, Ints

_HANDLES_MISSING = frozenset({"fillna", "isna", "notna", "isnull", "notnull"})
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Compare)


class Expression:
    """A part of a factor, with every free name bound to its value."""

    def __init__(self, node: ast.expr, factor: Factor, namespace: Namespace, role: Role) -> None:
        self.span = factor.span_of(node)
        self.name = factor.text_of(node)
        self._table, self._role = namespace.table, role
        refuse_caret(node, factor)
        binder = _Binder(factor, namespace, role)
        self._tree = binder.bind(node, self.name)
        self._literals = _literals(self._tree)
        guard_operands(self._tree)
        self._bindings = binder.bindings
        self._tolerant = binder.tolerant
        self._as_written = binder.as_written
        # The one thing that the expression names, if it does nothing else.
        self.only = self._bindings.get(self._tree.id) if isinstance(self._tree, ast.Name) else None
        if self.only is not None:
            self.name = self.only.name
            if self.only.origin == "builtin" and role in ("attribute", "network"):
                raise namespace.unknown(self.name, role, factor, node)
        is_column = self.only is not None and self.only.origin == "column"
        self.what = f"The {'column' if is_column else 'value of'} {self.name!r}"

    @property
    def plain_name(self) -> str | None:
        """The name of the one thing that the expression names, if it does nothing else."""
        return None if self.only is None else self.name

    def gaps(self) -> list[tuple[str, Bools]]:
        """Return the missing values of each column that the expression reads."""
        columns = [
            (f"The column {quote(binding.name)}", binding.value)
            for symbol, binding in self._bindings.items()
            if binding.origin == "column" and symbol not in self._tolerant
        ]
        return [(what, is_missing(column, what)) for what, column in columns]

    def value(self) -> Any:
        """Run the code on whole objects: for an option or a network."""
        self._refuse_arithmetic_on_edge_lists(self._tree)
        if self.only is not None or self._role != "network":
            return self._run({symbol: binding.value for symbol, binding in self._bindings.items()})
        codes = self._table.missing_codes
        values = {
            symbol: network_operand(binding.value, binding.name, codes, self._literals)
            for symbol, binding in self._bindings.items()
        }
        return self._run(values)

    def vector(self, rows: Ints, nactors: Ints, *, broadcast: bool = False) -> pd.Series:
        """Run the code for these rows of the table, given the size of each row's partition."""
        table = self._table
        if self.only is not None and self.only.origin == "network":
            raise self.span.error(
                f"{self.name!r} is a network, but a column of the data is needed here. "
                "Networks go in tie(), hastie(), shared() and intact()."
            )
        # The caller's own vectors have a value for every row, so the columns must have too.
        used = np.arange(len(table)) if self._reads_outside_data() else rows
        values = {
            symbol: self._operand(symbol, binding, used, nactors)
            for symbol, binding in self._bindings.items()
        }
        for binding in self._bindings.values() if self.only is None else ():
            if binding.origin == "column":
                column, what = binding.value.iloc[rows], f"The column {quote(binding.name)}"
                table.warn_of_codes(column, what, binding.name, handled=self._literals)
        result = self._run(values)
        if np.isscalar(result) and broadcast:
            return pd.Series([result] * len(rows))
        if not hasattr(result, "__len__") or isinstance(result, str):
            raise self.span.error(
                f"This must have one value for each actor, but is {quote(result)}."
                if np.isscalar(result)
                else f"This must have one value for each actor, but is a {type(result).__name__}."
            )
        aligned = align_vector(result, self.what, table, rows)
        if self.only is not None and self.only.origin == "scope":
            aligned = table.without_codes(aligned, self.name)
        self.warn_of_codes(aligned, "any")
        return aligned

    def warn_of_codes(self, values: pd.Series, use: Use) -> None:
        """Warn of likely codes among the values of an expression that only names a variable."""
        if self.only is not None and self.only.origin in ("column", "scope"):
            self._table.warn_of_codes(values, self.what, self.name, use=use)

    def _reads_outside_data(self) -> bool:
        lengths = (len(self._table), self._table.n_given)
        return any(
            binding.origin in ("scope", "network") and count_rows(binding.value) in lengths
            for binding in self._bindings.values()
        )

    def _operand(self, symbol: str, binding: Binding, rows: Ints, nactors: Ints) -> Any:
        if binding.origin == "nactors":
            return pd.Series(nactors[rows], index=self._table.frame.index[rows])
        if binding.origin != "column":
            return binding.value if self.only else widen(from_other_library(binding.value))
        column = binding.value if len(rows) == len(self._table) else binding.value.iloc[rows]
        if self.only is not None:
            return column
        if symbol in self._as_written:
            return column.copy()
        return column_operand(column, f"The column {quote(binding.name)}", self._table.ids[rows])

    def _run(self, values: dict[str, Any]) -> Any:
        if isinstance(self._tree, ast.Name):
            return values[self._tree.id]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SyntaxWarning)
                code = compile(ast.Expression(self._tree), "<formula>", "eval")
            with np.errstate(all="ignore"):  # what is not finite is reported with its actors
                return eval(code, values | OPERAND_FUNCTIONS)
        except DataError:
            raise
        except Exception as error:
            raise self.span.error(
                f"This could not be evaluated ({type(error).__name__}: {error})."
            ) from error

    def _refuse_arithmetic_on_edge_lists(self, node: ast.AST) -> None:
        """Arithmetic on an edge list would change its ids instead of its weights."""
        if isinstance(node, ast.Name):
            value = self._bindings[node.id].value if node.id in self._bindings else None
            if self.only is None and is_table(value) and is_edge_list(value):
                raise self.span.error(
                    f"{self._bindings[node.id].name!r} is an edge list, so this would change its "
                    "ids. Transform its weight column before passing it."
                )
        elif isinstance(node, _ARITHMETIC):
            for child in ast.iter_child_nodes(node):
                self._refuse_arithmetic_on_edge_lists(child)
        elif isinstance(node, ast.Call) and dotted_name(node.func) in OPERAND_FUNCTIONS:
            self._refuse_arithmetic_on_edge_lists(node.args[0])
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            base = self._bindings.get(dotted_name(node.func.value) or "")
            for child in node.args if base is not None and base.value is np else ():
                self._refuse_arithmetic_on_edge_lists(child)


def _literals(tree: ast.expr) -> tuple[Any, ...]:
    """Return the constants in some code. A code for a missing value among them is dealt with."""
    constants = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    return (*constants, *(-value for value in constants if isinstance(value, int | float)))


class _Binder(ast.NodeTransformer):
    """Replaces each free name by a symbol of its own, so that no column hides a function."""

    def __init__(self, factor: Factor, namespace: Namespace, role: Role) -> None:
        self.factor, self.namespace, self.role = factor, namespace, role
        self.bindings: dict[str, Binding] = {}
        self.tolerant: set[str] = set()  # columns whose missing values the code deals with
        self.as_written: set[str] = set()  # columns that the code treats as text or categories
        self.local_names: set[str] = set()

    def bind(self, node: ast.expr, text: str) -> ast.expr:
        if self.role != "option":
            if _is_text(node):  # quoted, as in R
                return self._bind(node.value, self.role, node)  # type: ignore[attr-defined]
            if self.namespace.is_saved and self._find(text, self.role, ("column", "network")):
                return self._bind(text, self.role, node)
        for inner in ast.walk(node):
            if isinstance(inner, ast.arg):
                self.local_names.add(inner.arg)
            elif isinstance(inner, ast.Name) and isinstance(inner.ctx, ast.Store):
                self.local_names.add(inner.id)
        return self.visit(node)

    def _find(self, name: str, role: Role, origins: tuple[str, ...]) -> bool:
        binding = self.namespace.find(name, role, self.factor)
        return binding is not None and binding.origin in origins

    def _bind(self, name: str, role: Role, node: ast.AST) -> ast.Name:
        binding = self.namespace.find(name, role, self.factor)
        if binding is None:
            raise self.namespace.unknown(name, role, self.factor, node)
        symbol = f"_erpm_{len(self.bindings)}"
        self.bindings[symbol] = binding
        return ast.copy_location(ast.Name(symbol, ast.Load()), node)

    def _typed(self, node: ast.Name) -> str:
        # Python reads the micro sign as a Greek letter; a column may be spelt with either.
        typed = self.factor.text_of(node)
        return typed if self._find(typed, self.role, ("column", "network")) else node.id

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.local_names:
            return node
        return self._bind(
            node.id if self.factor.code.isascii() else self._typed(node), self.role, node
        )

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        dotted = dotted_name(node)
        if dotted is not None and self._find(dotted, self.role, ("column", "network")):
            return self._bind(dotted, self.role, node)
        base = node.value
        if (
            isinstance(base, ast.Name)
            and base.id in ("np", "pd")
            and base.id not in self.local_names
        ):
            node.value = self._bind(base.id, "option", base)
            return node
        is_free = isinstance(base, ast.Name) and base.id not in self.local_names
        if is_free and self.namespace.find(str(dotted_name(base)), self.role, self.factor) is None:
            raise self.namespace.unknown(str(dotted), self.role, self.factor, node)
        node.value = self.visit(base)
        if isinstance(node.value, ast.Name):
            if node.attr in _HANDLES_MISSING:
                self.tolerant.add(node.value.id)
            if node.attr in ("str", "cat", "map", "isin", "replace", "eq", "ne"):
                self.as_written.add(node.value.id)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = node.func
        if not isinstance(function, ast.Name) or function.id in self.local_names:
            self.generic_visit(node)
            return node
        if function.id == "Q":
            if len(node.args) == 1 and not node.keywords:
                name = Expression(node.args[0], self.factor, self.namespace, "option").value()
                if isinstance(name, str | int):
                    return self._bind(str(name), self.role, node)
            raise self.factor.span_of(node).error('Q takes one name in quotes: Q("my name").')
        node.func = self._bind(function.id, "function", function)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        if function.id == "C":
            self._keep_as_written(node.args[:1])
        return node

    def _visit_operation(self, node: ast.expr) -> ast.expr:
        self.generic_visit(node)
        operands = list(ast.iter_child_nodes(node))
        if any(map(_is_text, operands)):
            self._keep_as_written(operands)
        return node

    visit_Compare = visit_BinOp = _visit_operation

    def _keep_as_written(self, nodes: Any) -> None:
        self.as_written.update(node.id for node in nodes if isinstance(node, ast.Name))


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)

"""Makes the operators inside a term mean what users of R and spreadsheets expect."""

import ast
from typing import Any

import pandas as pd

from erpm.data.numbers import widen
from erpm.formula.parser import Factor

COUNT, WIDEN = "_erpm_count", "_erpm_widen"
_SUMMING = (ast.Add, ast.Sub, ast.MatMult)
_SCALING = (ast.Mult, ast.Pow, ast.Div, ast.LShift)


def as_count(value: Any) -> Any:
    """Widen numbers, and turn truth values into 0 and 1: NumPy takes their sum for a logical or."""
    dtypes = value.dtypes if isinstance(value, pd.DataFrame) else [getattr(value, "dtype", None)]
    return widen(value * 1 if any(getattr(dtype, "kind", "") == "b" for dtype in dtypes) else value)


OPERAND_FUNCTIONS = {COUNT: as_count, WIDEN: widen}


def guard_operands(tree: ast.expr) -> None:
    """Pass the operands of arithmetic through `OPERAND_FUNCTIONS`, in place."""

    def guarded(operand: ast.expr, function: str) -> ast.expr:
        # A result is already wide, and a long sum or product must not grow twice as deep.
        done = _SUMMING if function == COUNT else _SUMMING + _SCALING
        if isinstance(operand, ast.BinOp) and isinstance(operand.op, done):
            return operand
        name = ast.copy_location(ast.Name(function, ast.Load()), operand)
        return ast.copy_location(ast.Call(name, [operand], []), operand)

    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, _SUMMING + _SCALING):
            function = COUNT if isinstance(node.op, _SUMMING) else WIDEN
            node.left, node.right = guarded(node.left, function), guarded(node.right, function)
        elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            node.operand = guarded(node.operand, COUNT)


def refuse_caret(tree: ast.expr, factor: Factor) -> None:
    """Refuse R's power operator, which Python would run on whole numbers as an exclusive or."""
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            raise factor.span_of(node).error(
                "In Python, ^ is not a power. Write ** for that, or != for an exclusive or."
            )

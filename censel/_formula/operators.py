"""Operators inside a formula where pandas would silently give the wrong column."""

import ast
import operator
from collections.abc import Callable
from typing import Any

from censel._input.reading import is_pandas
from censel._input.text import parse_number

_SYMBOLS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Add: "add", ast.Sub: "sub"}
_APPLY = "__censel_apply__"


def _holds(value: Any, kinds: str) -> bool:
    return is_pandas(value, "Series") and value.dtype.kind in kinds


def _comparable(value: Any, column: Any) -> Any:
    """Text that is all digits has been read as numbers, so the text it is compared with is too."""
    if not _holds(column, "biuf"):
        return value
    if isinstance(value, list | tuple | set):
        return [_comparable(item, column) for item in value]
    if not isinstance(value, str):
        return value
    if (number := parse_number(value)) is None:
        raise ValueError(f"it compares numbers with the text {value!r}. Compare with a number")
    return number


def _apply(name: str, left: Any, right: Any) -> Any:
    if name in ("eq", "ne"):
        left, right = _comparable(left, right), _comparable(right, left)
    elif _holds(left, "b"):  # pandas adds booleans by logical or
        left = left.astype(float)
    return getattr(operator, name)(left, right)


def method_arguments(function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, ...]:
    """The arguments of a call, mended if it is one of a column's comparing methods."""
    if getattr(function, "__name__", "") in ("isin", "eq", "ne"):
        return tuple(_comparable(arg, getattr(function, "__self__", None)) for arg in args)
    return args


class Operators(ast.NodeTransformer):
    """Route ==, !=, + and - through a function, which `NAMES` supplies."""

    def _routed(self, node: ast.expr, op: ast.AST, left: ast.expr, right: ast.expr) -> ast.expr:
        if type(op) not in _SYMBOLS:
            return node
        arguments = [ast.Constant(_SYMBOLS[type(op)]), left, right]
        return ast.Call(ast.Name(_APPLY, ast.Load()), arguments, [])

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        return self._routed(node, node.op, node.left, node.right)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) > 1:
            return node
        return self._routed(node, node.ops[0], node.left, node.comparators[0])


NAMES = {_APPLY: _apply}

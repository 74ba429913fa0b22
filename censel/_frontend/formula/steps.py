"""Compile an expression so that each call and operator in it goes through an `Evaluation`.

For example, ``log(x) + y`` is compiled as::

    __add(__call(1, log, __widen(x)), __widen(y))

The code does not depend on the types of the columns. Each step looks at those when it runs.

formulaic's own rewriting reaches only the calls of its transforms, and files what they learn under
their text, whereas saved fits have it under the call's number.
"""

import ast
import functools
import itertools
from types import CodeType
from typing import Any

CALL = "__call"
"""It takes the call's number, the function, and the function's arguments."""

WIDEN = "__widen"
"""It takes a value that may safely be converted to double precision."""

OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.Pow: "pow",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.USub: "neg",
    ast.Invert: "invert",
    ast.BitAnd: "and_",
    ast.BitOr: "or_",
    ast.BitXor: "xor",
    ast.Eq: "eq",
    ast.NotEq: "ne",
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
}
"""The operators that become steps, with their names in the standard module `operator`.

The step for each has that name after two underscores.
"""

_CONTINUOUS_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)
_CONTINUOUS_FUNCTIONS = (
    *("I", "log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "square", "power"),
    *("abs", "center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc"),
)


@functools.lru_cache(maxsize=256)
def compile_source(source: str) -> CodeType:
    """Compile a whole expression."""
    root = ast.parse(source, mode="eval").body
    return compile_parts(root, [root])[0]


def compile_parts(root: ast.expr, parts: list[ast.expr]) -> list[CodeType]:
    """Rewrite `root` in place, and compile some of its parts with their steps."""
    writer = _StepWriter(root)
    writer.visit(root)
    trees = [ast.fix_missing_locations(ast.Expression(writer.steps[part])) for part in parts]
    return [compile(tree, "<formula>", "eval") for tree in trees]


def _continuous_operands(node: ast.expr) -> list[ast.expr]:
    """List the operands that reach the result through continuous arithmetic alone.

    Double precision can only make that more accurate. Elsewhere it could move a row across a
    threshold, since the single-precision 0.3 is above the double-precision one.
    """
    if isinstance(node, ast.BinOp) and isinstance(node.op, _CONTINUOUS_OPERATORS):
        return _continuous_operands(node.left) + _continuous_operands(node.right)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, _CONTINUOUS_OPERATORS):
        return _continuous_operands(node.operand)
    if isinstance(node, ast.Call) and _is_continuous(node.func):
        return _continuous_operands(node.args[0]) if node.args else []
    if isinstance(node, ast.Name | ast.Call | ast.Subscript):
        return [node]
    return []


def _is_continuous(function: ast.expr) -> bool:
    return ast.unparse(function).removeprefix("np.") in _CONTINUOUS_FUNCTIONS


class _StepWriter(ast.NodeTransformer):
    """Rewrites the calls and operators of the expression `root` as steps."""

    def __init__(self, root: ast.expr) -> None:
        # Saved fits keep what a call has learnt under its number, so the order must not change.
        self._call_numbers = itertools.count(1)
        self._to_widen = set(_continuous_operands(root))
        self.steps: dict[ast.AST, Any] = {}  # What each node has become.

    def visit(self, node: Any) -> Any:
        self.generic_visit(node)
        step = self._as_step(node)
        self.steps[node] = _call_of(WIDEN, [step]) if node in self._to_widen else step
        return self.steps[node]

    def _as_step(self, node: Any) -> Any:
        match node:
            case ast.Call(func=function, args=args, keywords=keywords):
                number = ast.Constant(next(self._call_numbers))
                return _call_of(CALL, [number, function, *args], keywords=keywords)
            case ast.BinOp(op=op) if type(op) in OPERATORS:
                return _operation(op, [node.left, node.right])
            case ast.Compare(ops=[op]) if type(op) in OPERATORS:
                return _operation(op, [node.left, *node.comparators])
            case ast.UnaryOp(op=op) if type(op) in OPERATORS:
                is_literal = isinstance(node.operand, ast.Constant)  # It is a number such as -1.
                return node if is_literal else _operation(op, [node.operand])
        return node


def _operation(op: ast.AST, operands: list[ast.expr]) -> ast.Call:
    return _call_of(f"__{OPERATORS[type(op)]}", operands)


def _call_of(name: str, args: list[Any], keywords: list[ast.keyword] | None = None) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), args, keywords or [])

"""Compile an expression so that each call and operator in it goes through an `Evaluation`.

For example, ``log(x) + y`` is compiled as::

    __operate(0, __call(1, log, __widen(x)), __widen(y))

The code does not depend on the types of the columns. Each step looks at those when it runs.
"""

import ast
import copy
import functools
from types import CodeType
from typing import Any

CALL = "__call"
"""It takes the call's number, the function, and the function's arguments."""

OPERATE = "__operate"
"""It takes a position in `OPERATOR_NAMES`, and the operands.

The operator's name would be simpler, but text among the constants of a lambda is taken as a sign
that the lambda works on text.
"""

WIDEN = "__widen"
"""It takes a value that may safely be converted to double precision."""

_OPERATORS: dict[type, str] = {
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

OPERATOR_NAMES = tuple(_OPERATORS.values())
"""The operators that become steps, by their names in the standard module `operator`."""

_CONTINUOUS_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)
_CONTINUOUS_FUNCTIONS = (
    *("I", "log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "square", "power"),
    *("abs", "center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc"),
)


@functools.lru_cache(maxsize=256)
def compile_source(source: str) -> CodeType:
    """Compile a whole expression."""
    root = ast.parse(source, mode="eval").body
    return compile_part(root, root)


def compile_part(root: ast.expr, part: ast.expr) -> CodeType:
    """Compile a part of the expression `root`, with the steps that it has within the whole."""
    root, part = copy.deepcopy((root, part))  # The rewriting changes the nodes in place.
    tree = ast.Expression(_StepWriter(root).visit(part))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _calls(node: ast.AST) -> list[ast.Call]:
    """List the calls in some code, with each after those inside it.

    Saved fits keep what a call has learnt under its position in this list, counted from 1.
    """
    calls = [call for child in ast.iter_child_nodes(node) for call in _calls(child)]
    if isinstance(node, ast.Call):
        calls.append(node)
    return calls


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
        self._call_numbers = {call: number for number, call in enumerate(_calls(root), start=1)}
        self._to_widen = set(_continuous_operands(root))

    def visit(self, node: Any) -> Any:
        self.generic_visit(node)
        step = self._as_step(node)
        if node in self._to_widen:
            return _call_of(WIDEN, [step])
        return step

    def _as_step(self, node: Any) -> Any:
        if isinstance(node, ast.Call):
            number = ast.Constant(self._call_numbers[node])
            return _call_of(CALL, [number, node.func, *node.args], keywords=node.keywords)

        symbol: ast.AST
        if isinstance(node, ast.BinOp):
            symbol = node.op
            operands = [node.left, node.right]
        elif isinstance(node, ast.UnaryOp) and not isinstance(node.operand, ast.Constant):
            symbol = node.op
            operands = [node.operand]
        elif isinstance(node, ast.Compare) and len(node.ops) == 1:
            symbol = node.ops[0]
            operands = [node.left, *node.comparators]
        else:
            return node

        if type(symbol) not in _OPERATORS:
            return node
        position = OPERATOR_NAMES.index(_OPERATORS[type(symbol)])
        return _call_of(OPERATE, [ast.Constant(position), *operands])


def _call_of(name: str, args: list[Any], keywords: list[ast.keyword] | None = None) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), args, keywords or [])

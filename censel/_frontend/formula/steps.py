"""Compile an expression so that an `Evaluation` takes each of its calls and operators."""

import ast
import copy
from typing import Any

_OPERATORS: dict[type, str] = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"},
    **{ast.FloorDiv: "floordiv", ast.Mod: "mod", ast.USub: "neg", ast.Invert: "invert"},
    **{ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"},
    **{ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"},
}
OPERATOR_NAMES = tuple(_OPERATORS.values())
_CONTINUOUS_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)
_CONTINUOUS_FUNCTIONS = (
    *("I", "log", "log2", "log10", "log1p", "exp", "exp2", "expm1", "sqrt", "square", "power"),
    *("abs", "center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc"),
)


def parse(source: str) -> ast.expr:
    """The syntax tree, with the calls numbered so that each can have a state of its own."""
    calls: list[ast.Call] = []

    def number(node: ast.AST) -> None:
        for part in ast.iter_child_nodes(node):
            number(part)
        if isinstance(node, ast.Call):
            calls.append(node)
            vars(node)["number"] = len(calls)

    number(root := ast.parse(source, mode="eval").body)
    _mark_for_widening(root)
    return root


def _mark_for_widening(node: ast.expr) -> None:
    """Mark the operands that reach the result through continuous arithmetic alone.

    Double precision can only make that more accurate. Elsewhere it could move a row across a
    threshold, since the single-precision 0.3 is above the double-precision one.
    """
    if isinstance(node, ast.BinOp) and isinstance(node.op, _CONTINUOUS_OPERATORS):
        operands = [node.left, node.right]
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, _CONTINUOUS_OPERATORS):
        operands = [node.operand]
    elif isinstance(node, ast.Call) and _is_continuous(node.func):
        operands = node.args[:1]
    else:
        vars(node)["widen"] = isinstance(node, ast.Name | ast.Call | ast.Subscript)
        return
    for operand in operands:
        _mark_for_widening(operand)


def _is_continuous(function: ast.expr) -> bool:
    return ast.unparse(function).removeprefix("np.") in _CONTINUOUS_FUNCTIONS


class _Steps(ast.NodeTransformer):
    """Rewrite each call and operator as a step of an `Evaluation`."""

    def visit(self, node: Any) -> Any:
        step = self._as_step(node)
        if vars(node).get("widen"):
            return ast.Call(ast.Name("__widen", ast.Load()), [step], [])
        return step

    def _as_step(self, node: Any) -> Any:
        self.generic_visit(node)
        options = []
        if isinstance(node, ast.Call):
            step, parts, options = vars(node)["number"], [node.func, *node.args], node.keywords
        elif isinstance(node, ast.BinOp):
            step, parts = _OPERATORS.get(type(node.op)), [node.left, node.right]
        elif isinstance(node, ast.UnaryOp) and not isinstance(node.operand, ast.Constant):
            step, parts = _OPERATORS.get(type(node.op)), [node.operand]
        elif isinstance(node, ast.Compare) and len(node.ops) == 1:
            step, parts = _OPERATORS.get(type(node.ops[0])), [node.left, *node.comparators]
        else:
            return node
        name = ast.Name("__call" if isinstance(node, ast.Call) else "__operate", ast.Load())
        if isinstance(step, str):  # As text it would count among the constants of a lambda.
            step = OPERATOR_NAMES.index(step)
        return node if step is None else ast.Call(name, [ast.Constant(step), *parts], options)


def compile_steps(node: ast.expr) -> Any:
    """The code of a tree from `parse`, or of a part of one."""
    tree = ast.Expression(_Steps().visit(copy.deepcopy(node)))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")

"""Find where an expression deals with blank values itself.

pandas makes ``blank == 2`` false, so a result cannot show that it came from a blank. A blank
therefore makes its row incomplete, unless the expression tests for it, fills it, or picks
another value in its place.
"""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite"}
_FILLS = {"fillna", "combine_first", "nan_to_num", "ffill", "bfill", "interpolate"}
_FILLS |= {"nansum", "nanmean", "nanmedian", "nanmin", "nanmax"}
_FILL_OPTIONS = {"na", "na_value", "fill_value"}
_BLANKS = {"nan", "NaN", "NA", "NaT", "None"}
_PICKS = {"where", "mask", "select", "fmin", "fmax"}


@dataclass
class Handling:
    """What an expression does with the blanks in its columns."""

    strict: set[str] = field(default_factory=set)  # A blank in these makes the row incomplete.
    checks: list[ast.expr] = field(default_factory=list)  # So does one that gets through these.


def find_handling(root: ast.expr, columns: Collection[str], scope: Mapping[str, Any]) -> Handling:
    """`columns` are the identifiers of columns, and `scope` has the values of the others."""
    handling = Handling()
    tested: set[str] = set()

    def under(node: ast.AST) -> set[str]:
        return _words(node) & set(columns)

    def visit(node: Any, covered: bool) -> None:
        """`covered` says that a blank here would show in a check."""
        if isinstance(node, ast.Name) and node.id in columns and not covered:
            handling.strict.add(node.id)
        role, kept, conditions = _role(node, scope)
        if role == "test":
            tested.update(under(node))
            return
        if role in ("fill", "pick") and not covered:
            handling.checks.append(node)
        strict = set(handling.strict)
        for part in kept:
            visit(part, covered or role != "carry")
        if role == "fill":  # In x.fillna(x.median()), the second x hides nothing.
            handling.strict -= under(node.func) - strict
        for part in conditions:
            visit(part, False)

    visit(root, False)
    if handling.strict & tested:
        handling.strict -= tested
        handling.checks.append(root)
    return handling


def _role(node: Any, scope: Mapping[str, Any]) -> tuple[str, list[Any], list[Any]]:
    """What a node does with blanks, the parts whose blanks may show in it, and the others."""
    parts = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Compare) and ast.dump(node.left) == ast.dump(node.comparators[0]):
        return "test", [], []
    if isinstance(node, ast.List | ast.Tuple | ast.keyword | ast.UnaryOp | ast.BinOp):
        logical = isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.BitXor)
        return ("carry", [], parts) if logical else ("carry", parts, [])
    if not isinstance(node, ast.Call):
        return "carry", [], parts
    name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
    receiver = getattr(node.func, "value", None)
    is_method = receiver is not None and getattr(receiver, "id", None) not in scope
    arguments = [*node.args, *node.keywords]
    if name in _TESTS:
        return "test", [], []
    if name in _PICKS:
        condition = [] if name in ("fmin", "fmax") else arguments[:1]
        return "pick", [receiver] * is_method + arguments[len(condition) :], condition
    if name in _FILLS or any(option.arg in _FILL_OPTIONS for option in node.keywords):
        return "fill", arguments if is_method else [], []
    first = node.args[0] if node.args else node.func
    if name in ("replace", "map", "isin"):
        keys = first.keys if isinstance(first, ast.Dict) else [first]
        if not isinstance(first, ast.Lambda) and any(k and _words(k) & _BLANKS for k in keys):
            return "fill", [], []
    # A function of the user's own, called or applied, which itself tests or fills.
    words = _words(first) if name in ("apply", "map", "pipe") else {name}
    for word in list(words):
        words.update(getattr(getattr(scope.get(word), "__code__", None), "co_names", ()))
    if words & (_TESTS | _FILLS):
        return "fill", [], []
    if isinstance(getattr(np, name, None), np.ufunc) and not is_method:
        return "carry", arguments, []
    return "carry", [], parts


def _words(node: ast.AST) -> set[str]:
    """The names, attributes and constants in a piece of code."""
    return {
        str(getattr(part, key))
        for part in ast.walk(node)
        for kind, key in ((ast.Name, "id"), (ast.Attribute, "attr"), (ast.Constant, "value"))
        if isinstance(part, kind)
    }

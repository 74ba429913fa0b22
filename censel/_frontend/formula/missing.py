"""Read from an expression's code whether it deals with missing values itself.

pandas makes ``x == 2`` false where ``x`` is missing, so the result cannot show which rows are
incomplete, and formulaic, which looks only at the result, keeps them. Here a missing value makes
its row incomplete, unless the expression tests for it, fills it in, or picks another value.
"""

import ast
import enum
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite"}
_FILLS = {"fillna", "combine_first", "nan_to_num", "ffill", "bfill", "interpolate"}
_FILLS |= {"nansum", "nanmean", "nanmedian", "nanmin", "nanmax"}
_FILL_OPTIONS = {"na", "na_value", "fill_value"}
_PICKS_BY_CONDITION = {"where", "mask", "select"}
_PICKS_BY_VALUE = {"fmin", "fmax"}
_MISSING_VALUES = {"nan", "NaN", "NA", "NaT", "None"}


@dataclass
class Handling:
    """What an expression does with the missing values in its columns."""

    required: set[str]
    """The identifiers of the columns in which a missing value makes the row incomplete."""
    checks: list[ast.expr]
    """The parts to evaluate. A row is incomplete too if one of them is missing in it."""


class _Action(enum.Enum):
    TEST = enum.auto()  # It says which values are missing, as x.isna() does.
    FILL = enum.auto()  # It replaces them, as x.fillna(y) does.
    PICK = enum.auto()  # It chooses among values, as np.where(c, x, y) does.
    NONE = enum.auto()  # It does not deal with them.


class _Role(NamedTuple):
    """What one node of the code does with the missing values in its operands."""

    action: _Action
    passed: Sequence[ast.AST] = ()
    """The operands whose missing values show in the result, if they are used, as in a sum."""
    hidden: Sequence[ast.AST] = ()
    """The operands whose missing values may vanish, as in a comparison."""


def find_handling(root: ast.expr, columns: Collection[str], scope: Mapping[str, Any]) -> Handling:
    """Find what the expression `root` does with missing values.

    `columns` are the identifiers of its columns, and `scope` has the values of its other names.
    """
    handling = Handling(required=set(), checks=[])
    tested: set[str] = set()

    def visit(node: Any, *, is_checked: bool) -> None:
        """Visit a node. `is_checked` says that a missing value in it would show in a check."""
        if isinstance(node, ast.Name) and node.id in columns and not is_checked:
            handling.required.add(node.id)

        role = _role(node, scope)
        if role.action is _Action.TEST:
            tested.update(_words(node).intersection(columns))
            return
        if role.action is not _Action.NONE and not is_checked:
            handling.checks.append(node)
            is_checked = True

        required_before = set(handling.required)
        for operand in role.passed:
            visit(operand, is_checked=is_checked)
        if role.action is _Action.FILL:
            # In x.fillna(x.median()), the second x does not make x required.
            handling.required -= _words(node.func) - required_before

        for operand in role.hidden:
            visit(operand, is_checked=False)

    visit(root, is_checked=False)

    # In x.notna() & (x > 1), the test guards the other use, so only the whole is checked.
    if handling.required & tested:
        handling.required -= tested
        handling.checks.append(root)
    return handling


def _role(node: ast.AST, scope: Mapping[str, Any]) -> _Role:
    if isinstance(node, ast.Call):
        return _role_of_call(node, scope)
    if isinstance(node, ast.Compare) and ast.dump(node.left) == ast.dump(node.comparators[0]):
        return _Role(_Action.TEST)  # x == x is false just where x is missing.

    operands = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr | ast.BitXor):
        return _Role(_Action.NONE, hidden=operands)
    if isinstance(node, ast.BinOp | ast.UnaryOp | ast.List | ast.Tuple | ast.keyword):
        return _Role(_Action.NONE, passed=operands)
    return _Role(_Action.NONE, hidden=operands)


def _role_of_call(call: ast.Call, scope: Mapping[str, Any]) -> _Role:
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
    arguments: list[ast.AST] = [*call.args, *call.keywords]
    # The x of x.where(...) is an operand, but the np of np.where(...) is not.
    owner = getattr(call.func, "value", None)
    if getattr(owner, "id", None) in scope:
        owner = None

    if name in _TESTS:
        return _Role(_Action.TEST)
    if name in _PICKS_BY_CONDITION or name in _PICKS_BY_VALUE:
        return _role_of_pick(name, owner, arguments)
    if name in _FILLS or any(option.arg in _FILL_OPTIONS for option in call.keywords):
        return _Role(_Action.FILL, passed=() if owner is None else arguments)
    if _has_missing_key(name, call) or _runs_code_that_fills(name, call, scope):
        return _Role(_Action.FILL)
    if owner is None and isinstance(getattr(np, name, None), np.ufunc):
        return _Role(_Action.NONE, passed=arguments)
    return _Role(_Action.NONE, hidden=[call.func, *arguments])


def _role_of_pick(name: str, owner: ast.AST | None, arguments: list[ast.AST]) -> _Role:
    choices = [] if owner is None else [owner]
    if name in _PICKS_BY_VALUE:
        return _Role(_Action.PICK, passed=choices + arguments)
    return _Role(_Action.PICK, passed=choices + arguments[1:], hidden=arguments[:1])


def _has_missing_key(name: str, call: ast.Call) -> bool:
    """Say whether a call looks up missing values, as ``x.replace(np.nan, 0)`` does."""
    if name not in ("replace", "map", "isin") or not call.args:
        return False

    first = call.args[0]
    if isinstance(first, ast.Lambda):
        return False
    keys = first.keys if isinstance(first, ast.Dict) else [first]
    return any(key is not None and _words(key) & _MISSING_VALUES for key in keys)


def _runs_code_that_fills(name: str, call: ast.Call, scope: Mapping[str, Any]) -> bool:
    """Say whether a call runs the user's own code, and that code tests or fills missing values."""
    words = {name}
    if name in ("apply", "map", "pipe"):
        words = _words(call.args[0] if call.args else call.func)

    for word in list(words):
        code = getattr(scope.get(word), "__code__", None)
        if code is not None:
            words.update(code.co_names)
    return not words.isdisjoint(_TESTS | _FILLS)


def _words(root: ast.AST) -> set[str]:
    """Return the names, attributes and constants in a piece of code, as text."""
    words = set()
    for node in ast.walk(root):
        if isinstance(node, ast.Name):
            words.add(node.id)
        elif isinstance(node, ast.Attribute):
            words.add(node.attr)
        elif isinstance(node, ast.Constant):
            words.add(str(node.value))
    return words

"""Read from an expression's code whether it deals with missing values itself.

pandas makes ``x == 2`` false where ``x`` is missing, so the result cannot show which rows are
incomplete, and formulaic, which looks only at the result, keeps them. Here a missing value makes
its row incomplete, unless the expression tests for it, fills it in, or picks another value.
"""

import ast
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite"}
_FILLS = {"fillna", "combine_first", "nan_to_num", "ffill", "bfill", "interpolate"}
_FILLS |= {"nansum", "nanmean", "nanmedian", "nanmin", "nanmax"}
_FILL_OPTIONS = {"na", "na_value", "fill_value"}
_PICKS_BY_CONDITION = {"where", "mask", "select"}
_PICKS_BY_VALUE = {"fmin", "fmax"}
_MISSING_VALUES = {"nan", "NaN", "NA", "NaT", "None"}

_SHOWS_MISSING = (ast.BinOp, ast.UnaryOp, ast.List, ast.Tuple, ast.keyword)
"""The nodes in whose result a missing operand shows, unless the operator is a logical one."""

_LOGICAL = (ast.BitAnd, ast.BitOr, ast.BitXor)


class Handling:
    """What the expression `root` does with the missing values in its columns.

    `columns` are the identifiers of its columns, and `scope` has the values of its other names.

    Attributes
    ----------
    required : set of str
        The identifiers of the columns in which a missing value makes the row incomplete.
    checks : list of ast.expr
        The parts to evaluate. A row is incomplete too if one of them is missing in it.
    """

    def __init__(self, root: ast.expr, columns: Collection[str], scope: Mapping[str, Any]) -> None:
        self._columns = columns
        self._scope = scope
        self._tested: set[str] = set()
        self.required: set[str] = set()
        self.checks: list[ast.expr] = []
        self._visit([root], is_checked=False)

        # In x.notna() & (x > 1), the test guards the other use, so only the whole is checked.
        if self.required & self._tested:
            self.required -= self._tested
            self.checks.append(root)

    def _visit(self, nodes: Iterable[ast.AST], *, is_checked: bool) -> None:
        """Visit some nodes. With `is_checked`, a missing value in them would show in a check."""
        for node in nodes:
            if isinstance(node, ast.Call):
                self._visit_call(node, is_checked=is_checked)
            elif isinstance(node, ast.Name) and node.id in self._columns and not is_checked:
                self.required.add(node.id)
            elif _compares_with_itself(node):
                self._tested |= words_in(node)
            else:
                is_logical = isinstance(getattr(node, "op", None), _LOGICAL)
                shows = isinstance(node, _SHOWS_MISSING) and not is_logical
                self._visit(ast.iter_child_nodes(node), is_checked=is_checked and shows)

    def _visit_call(self, call: ast.Call, *, is_checked: bool) -> None:
        name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
        arguments: list[ast.AST] = [*call.args, *call.keywords]
        # The x of x.where(...) is an operand, but the np of np.where(...) is not.
        value = getattr(call.func, "value", None)
        owner = [] if value is None or getattr(value, "id", None) in self._scope else [value]
        is_fill = name in _FILLS or any(option.arg in _FILL_OPTIONS for option in call.keywords)

        if name in _TESTS:
            self._tested |= words_in(call)
        elif name in _PICKS_BY_VALUE:
            self._check(call, owner + arguments, is_checked=is_checked)
        elif name in _PICKS_BY_CONDITION:
            self._check(call, owner + arguments[1:], is_checked=is_checked)
            self._visit(arguments[:1], is_checked=False)
        elif is_fill:
            # In x.fillna(x.median()), the second x does not make x required.
            filled = words_in(call.func) - self.required
            self._check(call, arguments if owner else [], is_checked=is_checked)
            self.required -= filled
        elif _has_missing_key(name, call) or _runs_code_that_fills(name, call, self._scope):
            self._check(call, [], is_checked=is_checked)
        elif not owner and isinstance(getattr(np, name, None), np.ufunc):
            self._visit(arguments, is_checked=is_checked)
        else:
            self._visit([call.func, *arguments], is_checked=False)

    def _check(self, call: ast.Call, choices: list[ast.AST], *, is_checked: bool) -> None:
        """Record a call that fills in missing values, or picks among some `choices`."""
        if not is_checked:
            self.checks.append(call)
        self._visit(choices, is_checked=True)


def _compares_with_itself(node: ast.AST) -> bool:
    """Say whether a node is like ``x == x``, which is false just where x is missing."""
    return isinstance(node, ast.Compare) and ast.dump(node.left) == ast.dump(node.comparators[0])


def _has_missing_key(name: str, call: ast.Call) -> bool:
    """Say whether a call looks up missing values, as ``x.replace(np.nan, 0)`` does."""
    if name not in ("replace", "map", "isin") or not call.args:
        return False

    first = call.args[0]
    if isinstance(first, ast.Lambda):
        return False
    keys = first.keys if isinstance(first, ast.Dict) else [first]
    return any(key is not None and words_in(key) & _MISSING_VALUES for key in keys)


def _runs_code_that_fills(name: str, call: ast.Call, scope: Mapping[str, Any]) -> bool:
    """Say whether a call runs the user's own code, and that code tests or fills missing values."""
    words = {name}
    if name in ("apply", "map", "pipe"):
        words = words_in(call.args[0] if call.args else call.func)

    for word in list(words):
        code = getattr(scope.get(word), "__code__", None)
        if code is not None:
            words.update(code.co_names)
    return not words.isdisjoint(_TESTS | _FILLS)


def words_in(root: ast.AST) -> set[str]:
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

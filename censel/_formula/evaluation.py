"""Run an expression on the user's own columns, and check each step of it.

A step is what pandas makes of it, except where that is an error or a silent slip: integers that
overflow, booleans added by logical or, and digits or durations that meet a number.
"""

import ast
import contextlib
import copy
import datetime
import functools
import inspect
import numbers
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from censel._formula.scope import Categorical, is_stateful, vocabulary
from censel._input.column import Column, Level
from censel._input.reading import is_pandas
from censel._input.text import match_levels, parse_number
from censel._optional import require

_OPERATORS: dict[type, str] = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"},
    **{ast.FloorDiv: "floordiv", ast.Mod: "mod", ast.USub: "neg", ast.Invert: "invert"},
    **{ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"},
    **{ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"},
}
_NAMES = tuple(_OPERATORS.values())
_LOGICAL = ("invert", "and_", "or_", "xor")
_ARITHMETIC_METHODS = ("min", "max", "sum", "cumsum", "rank", "round")
_FILLING_METHODS = ("fillna", "where", "mask", "replace")
_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic")
_NOT_NUMBERS = (str, datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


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
    return root


class _Steps(ast.NodeTransformer):
    """Rewrite each call and operator as a step of an `Evaluation`."""

    def visit(self, node: Any) -> Any:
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
            step = _NAMES.index(step)
        return node if step is None else ast.Call(name, [ast.Constant(step), *parts], options)


def compile_steps(node: ast.expr) -> Any:
    """The code of a tree from `parse`, or of a part of one."""
    tree = ast.Expression(_Steps().visit(copy.deepcopy(node)))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def own_series(column: Column) -> Any:
    """A private pandas copy of a column, of the type that the user gave it."""
    pandas, values = require("pandas", "formula"), column.values
    if column.kind == "category":
        return pandas.Series(pandas.Categorical.from_codes(values, column.levels, ordered=True))
    if column.kind == "text":
        return pandas.Series(np.array([*column.levels, np.nan], dtype=object)[values], dtype=object)
    if column.kind == "date":
        dates = pandas.Series(values.astype("datetime64[us]"))
        return dates.dt.tz_localize("UTC").dt.tz_convert(column.zone) if column.zone else dates
    if column.form == "duration":
        return pandas.Series(np.rint(values * 86_400e6).astype("timedelta64[us]"))
    if column.form == "integer" and np.array_equal(whole := values.astype(np.int64), values):
        return pandas.Series(whole, copy=False)
    return pandas.Series(values.astype(bool if values.dtype.kind == "b" else float), copy=False)


class Evaluation:
    """One run of an expression. What its calls learn from the rows is kept in `learnt`."""

    def __init__(
        self, source: str, columns: Mapping[str, Column], learnt: dict[int, Any], learning: bool
    ) -> None:
        self._learnt, self._learning = learnt, learning
        self._n_rows = len(next(iter(columns.values())))
        self._series = {alias: own_series(column) for alias, column in columns.items()}
        # Digits and durations, which also stand for numbers. Holding them keeps their ids apart.
        self._numeric: dict[int, tuple[Any, tuple[Level, ...]]] = {
            id(self._series[alias]): (self._series[alias], column.levels)
            for alias, column in columns.items()
            if column.form in ("digits", "duration")
        }
        dated = any(column.kind == "date" for column in columns.values())
        self._keeps_durations = dated or ".dt." in source or "imedelta" in source
        self._seen: set[int] = set()
        self.row_wise = True  # Whether every step is known to treat each row alone.

    def run(self, code: Any, scope: Mapping[str, Any]) -> Any:
        steps = {"__call": self._call, "__operate": self._operate}
        return self._as_number(eval(code, {**scope, **self._series, **steps}))

    def _as_number(self, value: Any) -> Any:
        if isinstance(value, list | tuple) and any(id(item) in self._numeric for item in value):
            return [self._as_number(item) for item in value]
        return _loosened(value) if id(value) in self._numeric else value

    def _names_no_text(self, operands: Sequence[Any]) -> bool:
        """Whether nothing beside the digits and durations is itself text, a date or a duration."""
        return not any(
            isinstance(item, _NOT_NUMBERS) or item is str or _kind(item) in ("O", "U", "m", "M")
            for operand in _leaves(operands)
            for item in _leaves(_mentions(operand))
            if id(item) not in self._numeric
        )

    def _comparable(self, value: Any, column: Any) -> Any:
        """The text "2" is equal to the number 2, and to a code that is written "02"."""
        levels = self._numeric.get(id(column), (None, ()))[1]
        if not levels and _kind(column) not in tuple("biuf"):
            return value
        if isinstance(value, list | tuple | set):
            return [self._comparable(item, column) for item in value]
        if not isinstance(value, str):
            return value
        if (number := parse_number(value)) is None:
            raise ValueError(f"it compares numbers with the text {value!r}. Compare with a number")
        return match_levels([value], levels)[0] or value if levels else number

    def _operate(self, step: int, *operands: Any) -> Any:
        name = _NAMES[step]
        if name in _LOGICAL:
            whole = [_kind(item) in ("i", "u") for item in operands]
            if any(whole) and (name in ("invert", "xor") or isinstance(operands[0], int)):
                raise ValueError("it works on the bits of whole numbers")
            return getattr(operator, name)(*operands)
        if name in ("eq", "ne"):
            operands = tuple(map(self._comparable, operands, operands[::-1]))
        elif name in ("add", "sub") and _kind(operands[0]) == "b":
            operands = (operands[0].astype(np.int64), operands[1])
        stays = self._keeps_durations and name in ("add", "sub", "mul", "truediv", "neg")
        stays = stays and any(_kind(item) == "m" for item in operands)
        return self._step(getattr(operator, name), operands, operands, not stays)

    def _step(
        self,
        function: Callable[..., Any],
        operands: Sequence[Any],
        met: Sequence[Any],
        counts: bool,
    ) -> Any:
        """A step that `counts` takes digits and durations as numbers, unless they meet text."""
        if self._numeric and counts and self._names_no_text(met):
            converted = list(map(self._as_number, operands))
            if any(map(operator.is_not, converted, operands)):
                with contextlib.suppress(Exception):
                    return _checked(function, converted)
        return _checked(function, operands)

    def _call(self, number: int, function: Any, /, *args: Any, **options: Any) -> Any:
        if is_stateful(function):
            options["_state"] = self._learnt.setdefault(number, {})
            data = args[0] if _kind(args[0]) == "O" else _loosened(args[0])
            return function(self._as_number(data), *args[1:], **options)
        if function is Categorical:
            request = Categorical(*args, **options)
            return replace(request, digits=id(request.values) in self._numeric)
        if number in self._learnt and not self._learning:
            return copy.deepcopy(self._learnt[number])
        if not isinstance(function, np.ufunc) and function is not vocabulary()["I"]:
            self.row_wise = False
        if is_pandas(receiver := getattr(function, "__self__", None), "Series"):
            result = self._method(receiver, function.__name__, args, options)
        else:
            call = functools.partial(function, **options)
            result = self._step(call, args, [function, *args], _is_arithmetic(function))
        if self._learning:
            self._remember(number, function, (receiver, *args), result)
        return result

    def _method(self, receiver: Any, name: str, args: Sequence[Any], options: dict) -> Any:
        if name in ("isin", "eq", "ne"):
            args = [self._comparable(arg, receiver) for arg in args]
        given = list(_leaves([*args, *options.values()]))
        if name in _FILLING_METHODS and receiver.dtype.name == "category":
            with contextlib.suppress(TypeError):  # A level that no row has yet is no category.
                return getattr(receiver, name)(*args, **options)
            receiver = receiver.astype(object)
        # Of a mapping, only the keys meet the column.
        met = list(_leaves([list(arg) if isinstance(arg, dict) else arg for arg in args])) or given
        counts = name in _ARITHMETIC_METHODS or any(_is_number(v) or _is_arithmetic(v) for v in met)
        result = self._step(
            lambda own, *rest: getattr(own, name)(*rest, **options), [receiver, *args], met, counts
        )
        if id(receiver) in self._numeric and _kind(result) == _kind(receiver):
            spelt = [item for item in given if isinstance(item, str) or callable(item)]
            if all(isinstance(item, str) and parse_number(item) is not None for item in spelt):
                self._numeric[id(result)] = (result, ())
        return result

    def _remember(self, number: int, function: Any, operands: Sequence[Any], result: Any) -> None:
        """Keep a summary of the rows, such as a mean or a quantile, as `center` keeps its own."""
        if number in self._seen:  # Once for each row or group, inside a lambda.
            self._learnt.pop(number, None)
            return
        self._seen.add(number)
        if function is len or not isinstance(result, numbers.Real | np.ndarray):
            return
        rows = (self._n_rows,)
        pooled = any(getattr(operand, "shape", ()) == rows for operand in operands)
        summary = np.asarray(result)
        if pooled and self._n_rows not in summary.shape and summary.dtype.kind in "iuf":
            self._learnt[number] = copy.deepcopy(result)


def _checked(function: Callable[..., Any], operands: Sequence[Any]) -> Any:
    """One step, taken again in floating point if it fails or if its integers overflow."""
    try:
        result = function(*operands)
    except Exception:
        with contextlib.suppress(Exception):
            return function(*map(_loosened, operands))
        raise
    whole = [item for item in operands if _kind(item) == "i" and np.size(item)]
    if whole and _kind(result) in ("i", "f") and all(abs(item).max() < 2**53 for item in whole):
        with contextlib.suppress(Exception):
            wide = function(*(_loosened(x) if _kind(x) == "i" else x for x in operands))
            if (np.abs(np.asarray(wide) - np.asarray(result)) > 1e-9 * np.abs(wide)).any():
                return wide
    return result


def _loosened(value: Any) -> Any:
    """Integers, digits and durations as floats, and dates without their zone."""
    kind = _kind(value)
    if kind == "m":
        return value / np.timedelta64(1, "D")
    if kind == "M" and getattr(value.dtype, "tz", None) is not None:
        return value.dt.tz_convert(None)
    if kind == "i" or (kind == "O" and value.dtype == object):
        with contextlib.suppress(TypeError, ValueError):
            return value.astype(np.float64)
    return value


def _kind(value: Any) -> str:
    """The kind of dtype of a series or an array; nothing for anything else."""
    is_column = is_pandas(value, "Series") or isinstance(value, np.ndarray)
    return value.dtype.kind if is_column else ""


def _is_number(value: Any) -> bool:
    if value is int or value is float or _kind(value) in ("i", "u", "f"):
        return True
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value


def _package(function: Any) -> str:
    return (getattr(function, "__module__", None) or "").partition(".")[0]


def _is_arithmetic(function: Any) -> bool:
    """Whether a function may work on numbers. Most of those in pandas work on any column."""
    if _package(function) == "pandas":
        return getattr(function, "__name__", "") in ("cut", "qcut")
    return callable(function)


def _mentions(operand: Any) -> list[Any]:
    """An operand or, for a function of the user's own, the constants and variables in it."""
    if not inspect.isfunction(operand) or _package(operand) in _LIBRARIES:
        return [operand]
    found = inspect.getclosurevars(operand)
    constants = [item for item in operand.__code__.co_consts if item != operand.__doc__]
    return [
        *constants,
        *found.nonlocals.values(),
        *found.globals.values(),
        *found.builtins.values(),
    ]


def _leaves(values: Any) -> Iterator[Any]:
    for value in values:
        if isinstance(value, dict):
            yield from _leaves(value.items())
        elif isinstance(value, list | tuple | set | frozenset):
            yield from _leaves(value)
        else:
            yield value

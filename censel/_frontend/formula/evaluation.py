"""Run an expression on the user's own columns, and check each step of it.

A step is what pandas makes of it, except where that is an error or a silent slip: integers that
overflow, booleans added by logical or, and digits or durations that meet a number.
"""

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

from censel._frontend.columns.column import Column, Level
from censel._frontend.columns.dates import from_days, pandas_unit
from censel._frontend.columns.precision import is_narrow
from censel._frontend.columns.reading import is_pandas
from censel._frontend.columns.text import match_levels, parse_number
from censel._frontend.formula.scope import Categorical, is_stateful, vocabulary
from censel._frontend.formula.steps import OPERATOR_NAMES
from censel._optional import require

_LOGICAL = ("invert", "and_", "or_", "xor")
_ARITHMETIC_METHODS = ("min", "max", "sum", "cumsum", "rank", "round")
_FILLING_METHODS = ("fillna", "where", "mask", "replace")
_ORDERINGS = ("lt", "le", "gt", "ge", "between")
_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic")
_NOT_NUMBERS = (str, datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def own_type(column: Column) -> str | None:
    """The precision of floats, or the unit of dates or durations, as the name of a NumPy type."""
    if column.kind == "date":
        return f"datetime64[{pandas_unit(column.values.dtype)}]"
    if column.form == "duration":
        return f"timedelta64[{column.time_unit}]"
    return column.values.dtype.name if column.values.dtype.kind == "f" else None


def own_series(column: Column, dtype: str | None = None) -> Any:
    """A private pandas copy of a column.

    `dtype` is the `own_type` that the column had in the fit. Without it, floats are in double
    precision, and dates and durations in microseconds.
    """
    pandas, values = require("pandas", "formula"), column.values
    if column.kind == "category":
        return pandas.Series(pandas.Categorical.from_codes(values, column.levels, ordered=True))
    if column.kind == "text":
        return pandas.Series(np.array([*column.levels, np.nan], dtype=object)[values], dtype=object)
    if column.kind == "date" or column.form == "duration":
        unit = "us" if dtype is None else np.datetime_data(dtype)[0]
        if column.form == "duration":
            return pandas.Series(from_days(values, unit))
        # pandas refuses a date that the unit cannot hold, where NumPy would wrap it around.
        dates = pandas.Series(values.astype(own_type(column))).dt.as_unit(unit)
        return dates.dt.tz_localize("UTC").dt.tz_convert(column.zone) if column.zone else dates
    if column.form == "integer" and np.array_equal(whole := values.astype(np.int64), values):
        return pandas.Series(whole, copy=False)
    if values.dtype.kind == "b":
        return pandas.Series(values.copy(), copy=False)
    return pandas.Series(values.astype(_precision(values, dtype)), copy=False)


def _precision(values: np.ndarray, dtype: str | None) -> np.dtype:
    """The coarser of the precisions of some numbers and of the fit, in which both have one 0.3."""
    if dtype is None:
        return np.dtype(np.float64)
    fitted = np.dtype(dtype)
    if is_narrow(values.dtype) and values.itemsize <= fitted.itemsize:
        return np.dtype(values.dtype.name)
    if is_narrow(fitted) and (np.abs(values) > float(np.finfo(fitted).max)).any():
        return np.dtype(np.float64)
    return fitted


class Evaluation:
    """One run of an expression. What its calls learn from the rows is kept in `learnt`.

    `dtypes` has each column's `own_type` in the fit, and `orders` each category's declared levels.
    """

    def __init__(
        self,
        source: str,
        columns: Mapping[str, Column],
        learnt: dict[int, Any],
        *,
        learning: bool,
        dtypes: Mapping[str, str],
        orders: Mapping[str, tuple[Level, ...]],
    ) -> None:
        self._learnt, self._learning = learnt, learning
        self._n_rows = len(next(iter(columns.values())))
        self._series = {
            alias: own_series(column, dtypes.get(alias)) for alias, column in columns.items()
        }
        self._orders = {id(self._series[alias]): order for alias, order in orders.items()}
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
        steps = {"__call": self._call, "__operate": self._operate, "__widen": _widened}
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
        if isinstance(value, list | tuple | set | frozenset):
            return [self._comparable(item, column) for item in value]
        if not isinstance(value, str):
            return value
        if (number := parse_number(value)) is None:
            raise ValueError(f"it compares numbers with the text {value!r}. Compare with a number")
        return match_levels([value], levels)[0] or value if levels else number

    def _in_declared_order(self, value: Any) -> Any:
        """A category with all its levels, so that one which no row has can still be a bound."""
        order = self._orders.get(id(value))
        return value if order is None else value.cat.set_categories(order)

    def _operate(self, step: int, *operands: Any) -> Any:
        name = OPERATOR_NAMES[step]
        if name in _LOGICAL:
            whole = [_kind(item) in ("i", "u") for item in operands]
            if any(whole) and (name in ("invert", "xor") or isinstance(operands[0], int)):
                raise ValueError("it works on the bits of whole numbers")
            return getattr(operator, name)(*operands)
        if name in ("eq", "ne"):
            operands = tuple(map(self._comparable, operands, operands[::-1]))
        elif name in _ORDERINGS:
            operands = tuple(map(self._in_declared_order, operands))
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
        if function is np.isin:  # NumPy would take a set for a single value.
            args = tuple(list(arg) if isinstance(arg, set | frozenset) else arg for arg in args)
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
        elif name in _ORDERINGS:
            receiver, *args = map(self._in_declared_order, (receiver, *args))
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


def _widened(value: Any) -> Any:
    """A column of single or half precision in double precision; anything else as it is."""
    is_plain = is_pandas(value, "Series") or type(value) is np.ndarray
    return value.astype(np.float64) if is_plain and is_narrow(value.dtype) else value


def _loosened(value: Any) -> Any:
    """Numbers, digits and durations as float64, and dates without their zone."""
    kind = _kind(value)
    if kind == "m":
        return value / np.timedelta64(1, "D")
    if kind == "M" and getattr(value.dtype, "tz", None) is not None:
        return value.dt.tz_convert(None)
    if kind == "i" or (kind == "O" and value.dtype == object):
        with contextlib.suppress(TypeError, ValueError):
            return value.astype(np.float64)
    return _widened(value)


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

"""Run an expression one step at a time.

Each step gives what pandas gives, except where that is an error or silently wrong:

- Integers do not overflow, and booleans add as 0 and 1.
- Digits stored as text, and durations, count as numbers when they meet numbers. They are called
  "number-like" here.
- A summary of the rows, such as ``x.mean()``, is remembered for new rows.

formulaic runs an expression with a single `eval`, which leaves no room for these corrections.
"""

import contextlib
import copy
import functools
import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from types import CodeType
from typing import Any

import numpy as np

from censel._frontend.columns.column import Column, Level
from censel._frontend.columns.reading import is_pandas
from censel._frontend.columns.text import match_levels, parse_number
from censel._frontend.formula.operands import (
    apply_safely,
    as_floats,
    dtype_kind,
    is_number,
    is_numeric_function,
    is_text_or_time,
    leaves,
    mentioned_values,
    widened,
)
from censel._frontend.formula.series import to_series
from censel._frontend.formula.steps import CALL, OPERATORS, WIDEN
from censel._frontend.formula.vocabulary import Categorical, is_stateful, vocabulary

_LOGICAL_OPERATORS = ("invert", "and_", "or_", "xor")
_DURATION_OPERATORS = ("add", "sub", "mul", "truediv", "neg")
_EQUALITIES = ("eq", "ne", "isin")
_ORDERINGS = ("lt", "le", "gt", "ge", "between")
_NUMERIC_METHODS = ("min", "max", "sum", "cumsum", "rank", "round")
_FILLING_METHODS = ("fillna", "where", "mask", "replace")


class Evaluation:
    """One run of an expression that has been compiled into steps.

    Parameters
    ----------
    source : str
        The code of the expression.
    columns : mapping
        The column for each identifier.
    learnt : dict
        What each call has learnt from the rows of the fit, by the call's number.
    learning : bool
        Whether these are the rows of the fit, so that the run fills in `learnt`.
    dtypes : mapping
        The NumPy type that each column of floats, dates or durations had in the fit.
    orders : mapping
        The declared levels of each categorical column.

    Attributes
    ----------
    is_row_wise : bool
        Whether every step so far is known to treat each row on its own.
    """

    def __init__(
        self,
        source: str,
        columns: Mapping[str, Column],
        *,
        learnt: dict[int, Any],
        learning: bool,
        dtypes: Mapping[str, str],
        orders: Mapping[str, tuple[Level, ...]],
    ) -> None:
        self._learnt = learnt
        self._learning = learning
        self._n_rows = len(next(iter(columns.values())))
        self._calls_made: set[int] = set()
        self.is_row_wise = True

        # A series cannot be hashed, so what is known about one is kept under its id. A number-like
        # series is itself held, so that no other object can be given that id.
        self._series: dict[str, Any] = {}
        self._declared_levels: dict[int, tuple[Level, ...]] = {}
        self._number_like: dict[int, Any] = {}
        self._spellings: dict[int, tuple[Level, ...]] = {}
        for identifier, column in columns.items():
            series = to_series(column, dtypes.get(identifier))
            self._series[identifier] = series
            if identifier in orders:
                self._declared_levels[id(series)] = orders[identifier]
            if column.form in ("digits", "duration"):
                self._number_like[id(series)] = series
                self._spellings[id(series)] = column.levels

        # In (wait / 7).dt.days or start + wait * 2, arithmetic must give a duration again.
        has_dates = any(column.kind == "date" for column in columns.values())
        names_durations = "Timedelta" in source or "timedelta" in source
        self._keeps_durations = has_dates or names_durations or ".dt." in source

    def run(self, code: CodeType, scope: Mapping[str, Any]) -> Any:
        """Return the value of the code. `scope` has the names in it that are not columns."""
        steps = {f"__{name}": functools.partial(self._operate, name) for name in OPERATORS.values()}
        value = eval(code, {**scope, **self._series, **steps, CALL: self._call, WIDEN: widened})
        return self._as_number(value)

    def _operate(self, name: str, *operands: Any) -> Any:
        """Take the step for an operator."""
        function = getattr(operator, name)
        if name in _LOGICAL_OPERATORS:
            _check_logical(name, operands)
            return function(*operands)

        if name in _EQUALITIES:
            left, right = operands
            operands = (self._comparable(left, right), self._comparable(right, left))
        elif name in _ORDERINGS:
            operands = tuple(map(self._with_declared_levels, operands))
        elif name in ("add", "sub") and dtype_kind(operands[0]) == "b":
            left, right = operands
            operands = (left.astype(np.int64), right)

        stays_a_duration = (
            self._keeps_durations
            and name in _DURATION_OPERATORS
            and any(dtype_kind(operand) == "m" for operand in operands)
        )
        return self._apply(function, operands, is_numeric=not stays_a_duration, evidence=operands)

    def _call(self, number: int, function: Any, /, *args: Any, **options: Any) -> Any:
        """Take the step for a call."""
        if is_stateful(function):
            return self._transform(number, function, args, options)
        if function is Categorical:
            factor = Categorical(*args, **options)
            return replace(factor, digits=id(factor.values) in self._number_like)
        if number in self._learnt and not self._learning:
            return copy.deepcopy(self._learnt[number])

        if not isinstance(function, np.ufunc) and function is not vocabulary()["I"]:
            self.is_row_wise = False
        if function is np.isin:  # NumPy would take a set for a single value.
            args = tuple(list(arg) if isinstance(arg, set | frozenset) else arg for arg in args)

        owner = getattr(function, "__self__", None)
        if is_pandas(owner, "Series"):
            result = self._method(owner, function.__name__, args, options)
        else:
            result = self._apply(
                functools.partial(function, **options),
                args,
                is_numeric=is_numeric_function(function),
                evidence=[function, *args],
            )

        if self._learning:
            self._remember_summary(number, function, operands=(owner, *args), result=result)
        return result

    def _transform(
        self, number: int, transform: Any, args: Sequence[Any], options: dict[str, Any]
    ) -> Any:
        """Call one of formulaic's transforms, which keeps its knots or means in a dict."""
        data = args[0]
        if dtype_kind(data) != "O":
            data = as_floats(data)
        options["_state"] = self._learnt.setdefault(number, {})
        return transform(self._as_number(data), *args[1:], **options)

    def _method(self, series: Any, name: str, args: Sequence[Any], options: dict[str, Any]) -> Any:
        """Call a method of a pandas series."""
        if name in _EQUALITIES:
            args = [self._comparable(arg, series) for arg in args]
        elif name in _ORDERINGS:
            series = self._with_declared_levels(series)
            args = [self._with_declared_levels(arg) for arg in args]

        def method(owner: Any, *method_args: Any) -> Any:
            return getattr(owner, name)(*method_args, **options)

        if name in _FILLING_METHODS and series.dtype.name == "category":
            with contextlib.suppress(TypeError):  # A categorical refuses a new level.
                return method(series, *args)
            series = series.astype(object)

        # Of a mapping, only the keys are compared with the column.
        given = list(leaves([*args, *options.values()]))
        positional = list(leaves(list(arg) if isinstance(arg, dict) else arg for arg in args))
        evidence = positional or given
        is_numeric = name in _NUMERIC_METHODS or any(
            is_number(item) or is_numeric_function(item) for item in evidence
        )
        result = self._apply(method, [series, *args], is_numeric=is_numeric, evidence=evidence)

        # After code.replace("1", "2") digits are still digits, but not after code.map(function).
        keeps_type = id(series) in self._number_like and dtype_kind(result) == dtype_kind(series)
        if keeps_type and not any(map(_may_bring_words, given)):
            self._number_like[id(result)] = result
        return result

    def _apply(
        self,
        function: Callable[..., Any],
        operands: Sequence[Any],
        *,
        is_numeric: bool,
        evidence: Sequence[Any],
    ) -> Any:
        """Apply a function, with number-like operands as numbers if that seems to be meant.

        It does if the function `is_numeric`, and the `evidence` mentions no other text, date or
        duration. If the function then fails, it is given the operands as they are.
        """
        if self._number_like and is_numeric and not self._mentions_text_or_time(evidence):
            converted = [self._as_number(operand) for operand in operands]
            if any(map(operator.is_not, converted, operands)):
                with contextlib.suppress(Exception):
                    return apply_safely(function, converted)
        return apply_safely(function, operands)

    def _mentions_text_or_time(self, evidence: Sequence[Any]) -> bool:
        return any(
            is_text_or_time(item)
            for item in mentioned_values(evidence)
            if id(item) not in self._number_like
        )

    def _as_number(self, value: Any) -> Any:
        """Convert a number-like series, or those in a list, to floats."""
        if id(value) in self._number_like:
            return as_floats(value)
        if isinstance(value, list | tuple) and any(id(item) in self._number_like for item in value):
            return [self._as_number(item) for item in value]
        return value

    def _comparable(self, value: Any, column: Any) -> Any:
        """Convert text so that "2" equals the number 2 in `column`, or a code written "02"."""
        spellings = self._spellings.get(id(column), ())
        if not spellings and dtype_kind(column) not in ("b", "i", "u", "f"):
            return value

        if isinstance(value, list | tuple | set | frozenset):
            return [self._comparable(item, column) for item in value]
        if not isinstance(value, str):
            return value

        number = parse_number(value)
        if number is None:
            raise ValueError(f"it compares numbers with the text {value!r}. Compare with a number")
        if not spellings:
            return number
        (spelling,) = match_levels([value], spellings)
        return spelling or value

    def _with_declared_levels(self, value: Any) -> Any:
        """Give a categorical all its levels, so that one which no row has can still be a bound."""
        if id(value) in self._declared_levels:
            return value.cat.set_categories(self._declared_levels[id(value)])
        return value

    def _remember_summary(
        self, number: int, function: Any, *, operands: Sequence[Any], result: Any
    ) -> None:
        """Keep the result of a call if it sums up a column, as a mean or a quantile does."""
        if number in self._calls_made:
            # The call is in a lambda, and has a different result for each row or group.
            self._learnt.pop(number, None)
            return
        self._calls_made.add(number)

        if function is len or not isinstance(result, numbers.Real | np.ndarray):
            return
        takes_a_column = any(getattr(item, "shape", ()) == (self._n_rows,) for item in operands)
        summary = np.asarray(result)
        if takes_a_column and self._n_rows not in summary.shape and summary.dtype.kind in "iuf":
            self._learnt[number] = copy.deepcopy(result)


def _check_logical(name: str, operands: Sequence[Any]) -> None:
    """Refuse ``~x``, ``x ^ 2`` and ``1 & x`` for a column of integers.

    Python would work on the bits. The last is how it reads ``time > 1 & event``.
    """
    has_integers = any(dtype_kind(operand) in ("i", "u") for operand in operands)
    if has_integers and (name in ("invert", "xor") or isinstance(operands[0], int)):
        raise ValueError("it works on the bits of whole numbers")


def _may_bring_words(argument: Any) -> bool:
    """Say whether a method's argument may put text that is not a number into the result."""
    if isinstance(argument, str):
        return parse_number(argument) is None
    return callable(argument)

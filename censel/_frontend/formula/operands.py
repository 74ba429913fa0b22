"""Classify and convert the values that meet in one step of an expression."""

import contextlib
import datetime
import inspect
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from censel._frontend.columns.precision import is_narrow
from censel._frontend.columns.reading import is_pandas
from censel._numbers import EXACT_INTEGERS

_OVERFLOW_TOLERANCE = 1e-9
"""The relative difference between a step in integers and in floats that shows an overflow.

It only has to be well above the rounding error of the floats.
"""

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic")
_TEXT_AND_TIMES = (str, datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


def dtype_kind(value: Any) -> str:
    """Return NumPy's letter for the type of a series or an array, and "" for anything else.

    The letters are b (booleans), i and u (integers), f (floats), m (durations), M (dates), and O
    and U (text). A pandas categorical is O too.
    """
    if is_pandas(value, "Series") or isinstance(value, np.ndarray):
        return value.dtype.kind
    return ""


def apply_safely(function: Callable[..., Any], operands: Sequence[Any]) -> Any:
    """Apply a function, and again in floating point if it fails or its integers overflow."""
    try:
        result = function(*operands)
    except Exception:
        with contextlib.suppress(Exception):
            return function(*map(as_floats, operands))
        raise  # The first error is the one that describes the user's own columns.

    integers = [item for item in operands if dtype_kind(item) == "i" and np.size(item)]
    if not integers or dtype_kind(result) not in ("i", "f"):
        return result
    if any(abs(item).max() >= EXACT_INTEGERS for item in integers):
        return result  # Floats would lose digits, so they are no check.

    with contextlib.suppress(Exception):
        floats = [as_floats(item) if dtype_kind(item) == "i" else item for item in operands]
        float_result = function(*floats)
        error = np.abs(np.asarray(float_result) - np.asarray(result))
        if (error > _OVERFLOW_TOLERANCE * np.abs(float_result)).any():
            return float_result
    return result


def widened(value: Any) -> Any:
    """Convert a column of single or half precision to double, and leave anything else alone."""
    is_column = is_pandas(value, "Series") or type(value) is np.ndarray
    if is_column and is_narrow(value.dtype):
        return value.astype(np.float64)
    return value


def as_floats(value: Any) -> Any:
    """Convert a column of numbers, digits or durations to float64, with durations in days.

    Dates lose their time zone, which NumPy's functions cannot take. Anything else is left alone.
    """
    kind = dtype_kind(value)
    if kind == "m":
        return value / np.timedelta64(1, "D")
    if kind == "M" and getattr(value.dtype, "tz", None) is not None:
        return value.dt.tz_convert(None)
    if kind == "i" or (kind == "O" and value.dtype == object):
        with contextlib.suppress(TypeError, ValueError):
            return value.astype(np.float64)
    return widened(value)


def is_number(value: Any) -> bool:
    """Say whether a value is a number other than NaN, a numeric column, or a numeric type."""
    if value is int or value is float or dtype_kind(value) in ("i", "u", "f"):
        return True
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return False
    return value == value  # This is false for NaN, which marks missing text too.


def is_text_or_time(value: Any) -> bool:
    """Say whether a value or a column is text, a date or a duration."""
    if isinstance(value, _TEXT_AND_TIMES) or value is str:
        return True
    return dtype_kind(value) in ("O", "U", "m", "M")


def is_numeric_function(value: Any) -> bool:
    """Say whether a value is a function that may need numbers. Most in pandas take any column."""
    if _package(value) == "pandas":
        return getattr(value, "__name__", "") in ("cut", "qcut")
    return callable(value)


def _package(function: Any) -> str:
    module = getattr(function, "__module__", None) or ""
    return module.partition(".")[0]


def mentioned_values(operands: Iterable[Any]) -> Iterator[Any]:
    """Yield the values in some operands, looking inside containers and the user's own functions.

    A function that mentions text, as ``lambda code: code == "02"`` does, probably works on text.
    """
    for operand in leaves(operands):
        if not inspect.isfunction(operand) or _package(operand) in _LIBRARIES:
            yield operand
            continue

        constants = operand.__code__.co_consts
        yield from leaves(item for item in constants if item != operand.__doc__)

        variables = inspect.getclosurevars(operand)
        for found in (variables.nonlocals, variables.globals, variables.builtins):
            yield from leaves(found.values())


def leaves(values: Iterable[Any]) -> Iterator[Any]:
    """Yield some values, with each container replaced by its contents, keys included."""
    for value in values:
        if isinstance(value, dict):
            yield from leaves(value.items())
        elif isinstance(value, list | tuple | set | frozenset):
            yield from leaves(value)
        else:
            yield value

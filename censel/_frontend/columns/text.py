"""Decide whether text is numbers, damaged numbers or the levels of a factor."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from censel._frontend.choices import listing
from censel._frontend.columns.column import Column, Level, plain_level
from censel._frontend.columns.precision import identity
from censel._frontend.limits import MAX_COLUMNS

# "None" and "-" are left out: they are common as real levels.
_MISSING_MARKS = {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", ".", "?"}
_COMMA = re.compile(r"[-+]?\d[\d. ]*(,\d+)+(\.\d+|[eE][-+]?\d+)?")
_DECORATED = re.compile(r"[<>≤≥=~$€£−+\- ]*\d[\d.,'’\s]*[+*%]?")
_DATE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d)(\D.*)?")
_SUBTRACT = "Subtract the start date to get a duration, such as end - start, which is read as days."


def parse_number(level: Level) -> float | None:
    """The number that a label spells, if it spells one."""
    if isinstance(level, str) and "_" in level:  # Python reads "1_2" as 12.
        return None
    try:
        return float(level)
    except ValueError:
        return None


def match_levels(labels: Sequence[Level], known: Sequence[Level]) -> list[Level | None]:
    """The known level for each label, if any; 2, 2.0, "2" and "02" are the same level."""
    spelt = {str(level): level for level in known}
    found = [spelt.get(str(label)) for label in labels]
    if None not in found:
        return found
    valued = {key: level for level in known if (key := _numeric_key(level)) is not None}
    return [spelt.get(str(label), valued.get(_numeric_key(label))) for label in labels]


def _numeric_key(level: Level) -> Any:
    number = parse_number(level)
    if number is None or isinstance(level, bool):
        return number
    return identity(level, number)


def as_digits(column: Column) -> Column:
    """Text that is all numbers, kept as text; "nan" and "inf" in it are missing."""
    finite = [level for level in column.levels if np.isfinite(float(level))]
    return replace(column.relabel(column.levels, finite), kind="text", form="digits")


def is_missing_mark(level: Level) -> bool:
    return isinstance(level, str) and level.lower() in _MISSING_MARKS


def as_numbers(column: Column) -> Column:
    """A column that has to be numeric."""
    if column.kind == "date":
        where = column.where(~np.isnat(column.values)) if len(column) else "0 rows"
        raise TypeError(f"{column.name!r} holds dates, not numbers, in {where}. {_SUBTRACT}")
    if not column.is_factor:
        return column
    numbers = [parse_number(level) for level in column.levels]
    if None in numbers:
        raise ValueError(_not_numbers(column, numbers))
    values = column.per_row(numbers, np.nan)
    return replace(column, values=values, kind="number", levels=(), form="")


def interpret(column: Column, *, is_factor: bool = False) -> Column:
    """Read text as numbers if it is all numbers, and as a factor if it is mostly not.

    With `is_factor` the user has asked for a factor, so labels such as 1, 2 and 3a may stand,
    and 1.1 stays apart from 1.10.
    """
    if is_factor and column.exact is not None:
        column = column.as_written()
    if column.kind != "text":
        return column
    numbers = [parse_number(level) for level in column.levels]
    if None not in numbers and not (is_factor and len(set(numbers)) < len(numbers)):
        return replace(column, values=column.per_row(numbers, np.nan), kind="number", levels=())
    if not is_factor and _is_damaged(column, numbers):
        message = _not_numbers(column, numbers)
        if not any(map(is_missing_mark, column.levels)):
            message += " If it is a factor, give it a categorical type, or use C() in a formula."
        raise ValueError(message)
    check_no_missing_marks(column, " If it is a real level, give the column a categorical type.")
    return column


def check_no_missing_marks(column: Column, otherwise: str = "") -> None:
    """Refuse text such as "NA", which would otherwise pass for a level."""
    if any(marks := [is_missing_mark(level) for level in column.levels]):
        raise ValueError(
            f"{column.name!r} holds text that usually marks a missing value in "
            f"{column.where(column.per_row(marks, False))}. {_declare_missing(column)}{otherwise}"
        )


def as_factor(column: Column) -> Column:
    """A column with one level for each distinct value."""
    if column.exact is not None:
        column = column.as_written()
    if column.is_factor:
        return column.without_unused_levels()
    column = number_levels(column)
    check_level_count(column.name, len(column.levels))
    return column


def number_levels(column: Column) -> Column:
    """Numbers or dates as a category, with its levels in sorted order."""
    distinct, codes = np.unique(column.values, return_inverse=True)
    if (missing := column.incomplete()) is not None:
        distinct = np.unique(column.values[~missing])
        codes = np.where(missing, -1, np.searchsorted(distinct, column.values))
    levels = tuple(map(plain_level, distinct))
    return replace(column, values=codes, kind="category", levels=levels, form="")


def check_level_count(name: str, n_levels: int) -> None:
    if n_levels - 1 > MAX_COLUMNS:
        raise ValueError(
            f"{name!r} has {n_levels:,} levels, and the limit is {MAX_COLUMNS:,} columns in all. "
            "Leave it out if it identifies the subjects, or merge its levels."
        )


def _is_damaged(column: Column, numbers: list[float | None]) -> bool:
    """Whether numbers or dates make up most of the rows, or most of the distinct labels."""
    labels = list(map(str, column.levels))
    counted = np.array([not is_missing_mark(label) for label in labels])
    certain = counted & [
        number is not None or bool(_COMMA.fullmatch(label) or _DATE.fullmatch(label))
        for label, number in zip(labels, numbers, strict=True)
    ]
    if not certain.any():  # "<50" and "50+" alone are age groups.
        return False
    numeric = certain | [bool(_DECORATED.fullmatch(label)) for label in labels]
    rows = column.level_counts()
    return bool(2 * rows[numeric].sum() > rows[counted].sum() or 2 * numeric.sum() > counted.sum())


def _not_numbers(column: Column, numbers: list[float | None]) -> str:
    offending = column.per_row([number is None for number in numbers], False)
    first = str(column.levels[column.values[offending.argmax()]])
    if is_missing_mark(first):
        remedy = _declare_missing(column)
    elif _DATE.fullmatch(first):
        remedy = f"These are dates: parse them, as pandas.to_datetime does. {_SUBTRACT}"
    elif _COMMA.fullmatch(first):
        remedy = (
            'For decimal commas, read the file with decimal="," (pandas) or decimal_comma=True '
            '(polars); for commas between thousands, with thousands="," (pandas).'
        )
    elif first.endswith("+") and _DECORATED.fullmatch(first):
        remedy = (
            'If "+" marks a censored time, split the column: in pandas, '
            'event = ~text.str.endswith("+") and time = text.str.rstrip("+").'
        )
    else:
        remedy = (
            "Correct those values, or make them missing with "
            'pandas.to_numeric(column, errors="coerce") or, in polars, '
            'column.cast(float, strict=False), and pass missing="drop".'
        )
    return f"{column.name!r} holds text that is not a number in {column.where(offending)}. {remedy}"


def _declare_missing(column: Column) -> str:
    marks = listing([level for level in column.levels if is_missing_mark(level)], 30)
    return (
        f"Read the file with na_values=[{marks}] (pandas) or null_values=[{marks}] (polars), "
        'and pass missing="drop" to leave those rows out.'
    )

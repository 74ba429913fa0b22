"""Decide whether text is numbers, damaged numbers or the levels of a factor.

Text that is mostly numbers is a numeric column with a few bad values, such as "12+" or "n/a".
Fitting it as a factor would give a result that looks fine and is not, so it is refused.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from censel._frontend.choices import MOST_NAMES_SHOWN, listing
from censel._frontend.columns.column import MISSING_CODE, Column, Level, plain_level
from censel._frontend.columns.precision import comparison_key
from censel._frontend.limits import MAX_COLUMNS

_MISSING_MARKS = {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", ".", "?"}
"""Texts that usually mark a missing value. "None" and "-" are too often real levels."""

_NUMBER_WITH_COMMA = re.compile(r"[-+]?\d[\d. ]*(,\d+)+(\.\d+|[eE][-+]?\d+)?")
"""A decimal comma, or commas between thousands: 1,5 or 1.234,5 or 1,234.5."""

_DECORATED_NUMBER = re.compile(r"[<>≤≥=~$€£−+\- ]*\d[\d.,'’\s]*[+*%]?")
"""A number with a mark before or after it: <5, $20, 12+ or 40%."""

_DATE = re.compile(
    r"""
    ( \d{4}[-/.]\d\d?[-/.]\d\d?    # 2020-01-31
    | \d\d?[-/.]\d\d?[-/.]\d{4}    # 31.01.2020
    | \d\d?/\d\d?/\d\d             # 1/31/20
    ) (\D.*)?                      # and perhaps a time of day
    """,
    re.VERBOSE,
)

_SUBTRACT_START = (
    "Subtract the start date to get a duration, such as end - start, which is read as days."
)


def interpret(column: Column, *, is_factor: bool = False) -> Column:
    """Read text as numbers if it is all numbers, and as a factor if it is mostly not.

    With ``is_factor``, the user has asked for a factor. Labels such as 1, 2 and 3a are then
    accepted, and 1.1 stays distinct from 1.10.
    """
    if is_factor and column.exact is not None:
        column = column.as_written()
    if column.kind != "text":
        return column

    numbers = [parse_number(level) for level in column.levels]
    if None not in numbers:
        would_merge_levels = is_factor and len(set(numbers)) < len(numbers)
        if not would_merge_levels:
            values = column.per_row(numbers, if_missing=np.nan)
            return replace(column, values=values, kind="number", levels=())

    if not is_factor and _is_damaged(column, numbers):
        message = _describe_non_numbers(column, numbers)
        if not any(map(_is_missing_mark, column.levels)):
            message += " If it is a factor, give it a categorical type, or use C() in a formula."
        raise ValueError(message)

    check_no_missing_marks(column, " If it is a real level, give the column a categorical type.")
    return column


def as_numbers(column: Column) -> Column:
    """Convert a column that has to be numeric, or raise an error that says why it is not."""
    if column.kind == "date":
        where = column.where(~np.isnat(column.values)) if len(column) else "0 rows"
        raise TypeError(f"{column.name!r} holds dates, not numbers, in {where}. {_SUBTRACT_START}")
    if not column.is_factor:
        return column

    numbers = [parse_number(level) for level in column.levels]
    if None in numbers:
        raise ValueError(_describe_non_numbers(column, numbers))
    values = column.per_row(numbers, if_missing=np.nan)
    return replace(column, values=values, kind="number", levels=(), form="")


def as_digits(column: Column) -> Column:
    """Keep text that is all numbers as text, with "nan" and "inf" as missing values."""
    finite = [level for level in column.levels if np.isfinite(float(level))]
    return replace(column.relabel(column.levels, finite), kind="text", form="digits")


def as_factor(column: Column) -> Column:
    """Convert any column to a factor with one level for each distinct value."""
    if column.exact is not None:
        column = column.as_written()
    if column.is_factor:
        return column.without_unused_levels()

    factor = number_levels(column)
    check_level_count(factor.name, len(factor.levels))
    return factor


def number_levels(column: Column) -> Column:
    """Convert numbers or dates to a category whose levels are in increasing order."""
    missing = column.incomplete()
    if missing is None:
        distinct, codes = np.unique(column.values, return_inverse=True)
    else:
        distinct = np.unique(column.values[~missing])
        codes = np.where(missing, MISSING_CODE, np.searchsorted(distinct, column.values))

    levels = tuple(map(plain_level, distinct))
    return replace(column, values=codes, kind="category", levels=levels, form="")


def parse_number(level: Level) -> float | None:
    """Find the number that a label spells, or return None if it spells none."""
    if isinstance(level, str) and "_" in level:  # Python would read "1_2" as 12.
        return None
    try:
        return float(level)
    except ValueError:
        return None


def match_levels(labels: Sequence[Level], known: Sequence[Level]) -> list[Level | None]:
    """Find the known level for each label, or None where there is none.

    A label is matched by its spelling first, and then by its value: 2.0 and "02" both match 2.
    """
    by_spelling = {str(level): level for level in known}
    matches = [by_spelling.get(str(label)) for label in labels]
    if None not in matches:
        return matches

    by_value = {_numeric_key(level): level for level in known}
    by_value.pop(None, None)  # Levels that are not numbers match only by their spelling.
    return [
        by_value.get(_numeric_key(label)) if match is None else match
        for label, match in zip(labels, matches, strict=True)
    ]


def _numeric_key(level: Level) -> float | Decimal | None:
    number = parse_number(level)
    if number is None or isinstance(level, bool):
        return number
    return comparison_key(level, number)


def check_level_count(name: str, n_levels: int) -> None:
    """Refuse a factor whose indicator columns alone would exceed the limit on columns."""
    if n_levels - 1 > MAX_COLUMNS:
        raise ValueError(
            f"{name!r} has {n_levels:,} levels, and the limit is {MAX_COLUMNS:,} columns in all. "
            "Leave it out if it identifies the subjects, or merge its levels."
        )


def check_no_missing_marks(column: Column, otherwise: str = "") -> None:
    """Refuse text such as "NA", which would pass for a level. ``otherwise`` ends the message."""
    is_mark = [_is_missing_mark(level) for level in column.levels]
    if any(is_mark):
        marked_rows = column.per_row(is_mark, if_missing=False)
        raise ValueError(
            f"{column.name!r} holds text that usually marks a missing value in "
            f"{column.where(marked_rows)}. {_how_to_declare_missing(column)}{otherwise}"
        )


def _is_missing_mark(level: Level) -> bool:
    return isinstance(level, str) and level.lower() in _MISSING_MARKS


def _is_damaged(column: Column, numbers: list[float | None]) -> bool:
    """Test whether numbers or dates make up most of the rows, or most of the distinct labels.

    Marks of missing values count for neither side.
    """
    labels = list(map(str, column.levels))
    counted = np.array([not _is_missing_mark(label) for label in labels])

    is_number_or_date = [
        number is not None or bool(_NUMBER_WITH_COMMA.fullmatch(label) or _DATE.fullmatch(label))
        for label, number in zip(labels, numbers, strict=True)
    ]
    surely_numeric = counted & is_number_or_date
    if not surely_numeric.any():  # On their own, "<50" and "50+" are age groups.
        return False
    numeric = surely_numeric | [bool(_DECORATED_NUMBER.fullmatch(label)) for label in labels]

    n_rows = column.level_counts()
    in_most_rows = n_rows[numeric].sum() > n_rows[counted].sum() / 2
    in_most_labels = numeric.sum() > counted.sum() / 2
    return bool(in_most_rows or in_most_labels)


def _describe_non_numbers(column: Column, numbers: list[float | None]) -> str:
    """Say where a column is not numeric, with the remedy that suits the first such value."""
    offending = column.per_row([number is None for number in numbers], if_missing=False)
    first_code = column.values[offending.argmax()]
    first = str(column.levels[first_code])

    if _is_missing_mark(first):
        remedy = _how_to_declare_missing(column)
    elif _DATE.fullmatch(first):
        remedy = f"These are dates: parse them, as pandas.to_datetime does. {_SUBTRACT_START}"
    elif _NUMBER_WITH_COMMA.fullmatch(first):
        remedy = (
            'For decimal commas, read the file with decimal="," (pandas) or decimal_comma=True '
            '(polars); for commas between thousands, with thousands="," (pandas).'
        )
    elif first.endswith("+") and _DECORATED_NUMBER.fullmatch(first):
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


def _how_to_declare_missing(column: Column) -> str:
    marks = [level for level in column.levels if _is_missing_mark(level)]
    shown = listing(marks, most=MOST_NAMES_SHOWN)
    return (
        f"Read the file with na_values=[{shown}] (pandas) or null_values=[{shown}] (polars), "
        'and pass missing="drop" to leave those rows out.'
    )

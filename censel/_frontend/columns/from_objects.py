"""Read Python objects as a column, deciding from the values what kind of column they make.

Most functions here take a column as ``codes`` and ``distinct``: row i holds ``distinct[codes[i]]``,
and a code of -1 is a missing value. Python then looks at each distinct value once, and NumPy does
the work that is proportional to the rows. A table of converted values gets one extra, missing
entry at its end, which the code -1 selects.
"""

import datetime
import functools
import numbers
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from censel._frontend.columns.column import Column, Kind, Level, plain_level
from censel._frontend.columns.dates import in_days, without_zone, zone_name
from censel._frontend.columns.precision import LONG_NUMBER, all_digits, has_long_integers

MANY_TEXTS = 1000
"""From this many distinct texts, a column is first tried as numbers. It is more levels than any
factor in a model may have, and parsing in NumPy is far quicker than making a level of each."""

_INTEGER_TYPES = {int, np.int64}
_WHOLE_OR_MISSING_TYPES = {*_INTEGER_TYPES, type(None)}
_PLAIN_NUMBER_TYPES = {*_WHOLE_OR_MISSING_TYPES, float, bool, np.float64, np.float32, np.bool_}


def from_objects(items: list[Any], name: str) -> Column:
    """Read a list with one object for each row."""
    try:
        column = _from_plain_numbers(items, name)
        if column is not None:
            return column
        code_of = {item: code for code, item in enumerate(dict.fromkeys(items))}
    except (TypeError, OverflowError) as error:
        raise TypeError(f"{name!r} must hold one number or label in each row: {error}.") from None

    codes = np.fromiter(map(code_of.__getitem__, items), dtype=np.intp, count=len(items))
    return from_codes(codes, list(code_of), name)


def _from_plain_numbers(items: list[Any], name: str) -> Column | None:
    """Read the common list of numbers in one pass, or return None if it is anything else."""
    types = set(map(type, items))
    if not types <= _PLAIN_NUMBER_TYPES:
        return None

    floats = np.array(items, dtype=np.float64)
    if types & _INTEGER_TYPES and has_long_integers(floats):
        return None
    return Column(name, floats, form="integer" if types <= _WHOLE_OR_MISSING_TYPES else "")


def from_codes(codes: np.ndarray, distinct: list[Any], name: str) -> Column:
    """Read objects as booleans, durations, dates or numbers if all are, and otherwise as text."""
    distinct = [item if type(item) is str or not _is_missing(item) else None for item in distinct]

    parsed = parse_many_texts(distinct)
    if parsed is not None:
        as_text = functools.partial(factor_column, codes, distinct, name, kind="text")
        return Column(name, np.append(parsed, np.nan)[codes], written=as_text)

    present = [item for item in distinct if item is not None]

    def all_are(types: Any) -> bool:
        return all(isinstance(item, types) for item in present)

    # Booleans with missing values are read as numbers below, since only floats can hold NaN.
    if present and all_are(bool | np.bool_) and codes.min() >= 0 and None not in distinct:
        return Column(name, np.array(distinct, dtype=bool)[codes])
    if present and all_are(datetime.timedelta | np.timedelta64):
        return _from_durations(codes, distinct, name)
    if present and all_are(datetime.date | np.datetime64):
        return _from_dates(codes, distinct, name)
    if all_are(numbers.Real | Decimal | np.bool_):
        return from_numbers(codes, distinct, name)
    return factor_column(codes, distinct, name, kind="text")


def _is_missing(item: Any) -> bool:
    """Test for None, pandas's NA, and NaN and NaT, which are the values unequal to themselves."""
    if isinstance(item, str):
        return False
    return item is None or type(item).__name__ == "NAType" or bool(item != item)


def parse_many_texts(texts: list[Any]) -> np.ndarray | None:
    """Parse texts as numbers, or return None unless there are many and all of them are numbers."""
    if len(texts) < MANY_TEXTS:
        return None
    try:
        if "_" in "".join(filter(None, texts)):  # Python would read "1_2" as 12.
            return None
        return np.array(texts, dtype=np.float64)
    except (TypeError, ValueError):
        return None


def _from_durations(codes: np.ndarray, distinct: list[Any], name: str) -> Column:
    days = [None if item is None else in_days(np.timedelta64(item)) for item in distinct]
    table = np.array([*days, None], dtype=np.float64)
    return Column(name, table[codes], form="duration")


def _from_dates(codes: np.ndarray, distinct: list[Any], name: str) -> Column:
    """Read dates, which keep their time zone if they all have the same one."""
    table = np.array([*map(without_zone, distinct), None], dtype="datetime64[us]")
    zones = {zone_name(getattr(date, "tzinfo", None)) for date in distinct if date is not None}
    zone = zones.pop() if len(zones) == 1 else "UTC"
    return Column(name, table[codes], kind="date", zone=zone)


def from_numbers(codes: np.ndarray, distinct: list[Any], name: str) -> Column:
    """Read numbers as the nearest floats, without losing the digits of long integers or decimals.

    Long numbers may be identifiers, and rounding them could merge clusters or strata. They are
    held as int64 where they fit. Otherwise the column can be read again as text.
    """
    table = np.array([*distinct, None], dtype=np.float64)
    column = Column(name, table[codes])

    floats = table[:-1]
    finite = np.isfinite(floats)
    large = [distinct[code] for code in np.flatnonzero(finite & (np.abs(floats) >= LONG_NUMBER))]
    long_numbers = [item for item in large if isinstance(item, numbers.Integral | Decimal)]
    if not long_numbers:
        return column

    if not has_long_integers(floats):
        if all(map(_float_keeps_digits, long_numbers)):
            return column
    elif finite.all() and codes.min() >= 0:
        whole = list(map(int, distinct))
        if whole == distinct and max(map(abs, whole)) <= np.iinfo(np.int64).max:
            return Column(name, np.array(whole, dtype=np.int64)[codes], form="integer")

    def as_text() -> Column:
        labels = [
            all_digits(item) if is_finite else None
            for item, is_finite in zip(distinct, finite, strict=True)
        ]
        return factor_column(codes, labels, name, kind="text")

    return replace(column, exact=as_text)


def _float_keeps_digits(number: Any) -> bool:
    """Test whether the nearest float is printed with the same digits as the number."""
    return Decimal(repr(float(number))) == Decimal(str(number))


def factor_column(
    codes: np.ndarray, distinct: list[Any], name: str, *, kind: Kind, keep_order: bool = False
) -> Column:
    """Make a factor whose labels are stripped of spaces, with an empty label as a missing value.

    The levels are sorted, unless ``keep_order`` says that the user chose their order.
    """
    labels: list[Level | None] = []
    for item in distinct:
        if type(item) is str:
            labels.append(item.strip())
        elif item is None:
            labels.append(None)
        else:
            labels.append(plain_level(item))

    levels = [label for label in dict.fromkeys(labels) if label is not None and label != ""]
    if keep_order:
        column = Column(name, codes, kind=kind, declared=tuple(levels))
    else:
        column = Column(name, codes, kind=kind)
        try:
            levels.sort()
        except TypeError:
            levels.sort(key=numbers_before_text)

    return column.relabel(labels, levels).without_unused_levels()


def numbers_before_text(label: Level) -> tuple[bool, Level]:
    """Give the key by which to sort labels when some are numbers and some are text."""
    return isinstance(label, str), label

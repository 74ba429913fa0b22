"""Record the kind of each of the user's columns in a fit, and give new columns the same kind.

A kind is saved with the fit, and is one of these:

- "number", "integer", "boolean" or "duration";
- "text" or "category", for a factor;
- "digits", for text that is all numbers and that an expression uses;
- "date in <zone>", where the zone is empty for dates that have none.

Fits saved in version 1 have only "number", "boolean", "text", "category" and "date". Their
expressions saw all numbers as floats and all dates in UTC, and those kinds still mean that.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from censel._frontend.choices import listing
from censel._frontend.columns.column import Column, Level
from censel._frontend.columns.reading import read_column
from censel._frontend.columns.text import (
    as_digits,
    as_factor,
    as_numbers,
    match_levels,
    number_levels,
)
from censel._frontend.formula.series import to_series

_NUMERIC_KINDS = ("number", "boolean", "integer", "duration")
_DATE_IN = "date in "


def kind_of(column: Column) -> str:
    """Return the kind of a column in the fit."""
    if column.kind == "date":
        return _DATE_IN + column.zone
    if column.values.dtype.kind == "b":
        return "boolean"
    if column.form == "integer" and column.incomplete() is not None:
        return column.kind  # Integers with missing values are floats to an expression.
    return column.form or column.kind


def is_date(kind: str) -> bool:
    """Say whether a kind is one of dates."""
    return kind.startswith("date")


def as_covariate(column: Column) -> Column:
    """Return a column as it enters a term by itself: digits as numbers, and dates not at all."""
    if column.form == "digits" or column.kind == "date":
        return as_numbers(column)  # For dates, this raises an error with the remedy.
    return column


def conform(column: Column, kind: str, levels: tuple[Level, ...]) -> Column:
    """Give a new column the `kind` that it had in the fit, and its `levels` if it had any."""
    if kind in _NUMERIC_KINDS:
        return _conform_numbers(column, kind)
    if kind == "digits":
        return _conform_digits(column, levels)
    if is_date(kind):
        return _conform_dates(column, kind)

    factor = with_fitted_levels(column, levels)
    return replace(factor, kind="text" if kind == "text" else "category", form="")


def with_fitted_levels(column: Column, levels: tuple[Level, ...]) -> Column:
    """Code a new column by the levels of the fit, and raise an error for any other level."""
    factor = as_factor(column)
    matches = match_levels(factor.levels, levels)

    is_unseen = [level is None for level in matches]
    if any(is_unseen):
        raise ValueError(
            f"{factor.name!r} has a level that the fit did not see in "
            f"{factor.where(factor.per_row(is_unseen, False))}. The known levels are "
            f"{listing(levels, 30)}: recode those rows to one of them, or leave them out."
        )
    return factor.relabel(matches, levels)


def as_written_factor(column: Column) -> Column:
    """Return a column as a factor, with any text spelt as the user wrote it."""
    column = column.as_written()
    return column if column.is_factor else number_levels(column)


def dates_expected(name: str) -> TypeError:
    """Return the error for a new column that should hold dates, and does not."""
    return TypeError(f"{name!r} held dates in the fit. Pass it as dates here too.")


def _conform_numbers(column: Column, kind: str) -> Column:
    column = as_numbers(column)
    values = column.values
    if kind == "boolean" and np.isin(values, (0, 1)).all():
        values = values != 0
    elif values.dtype.kind == "b":
        values = values.astype(np.float64)

    form: Any = kind if kind in ("integer", "duration") else ""
    return replace(column, values=values, form=form)


def _conform_digits(column: Column, known: tuple[Level, ...]) -> Column:
    """Spell numbers as the fit's text spelt them. Unlike a factor's levels, they may be new."""
    as_numbers(column)  # This raises an error unless they are all numbers.
    digits = as_digits(as_written_factor(column))

    matches = match_levels(digits.levels, known)
    labels = [
        str(given) if match is None else match
        for given, match in zip(digits.levels, matches, strict=True)
    ]
    return digits.relabel(labels, list(dict.fromkeys([*known, *labels])))


def _conform_dates(column: Column, kind: str) -> Column:
    if column.kind != "date":
        # A column in which every value is missing has no type of its own.
        if not np.all(column.incomplete()):
            raise dates_expected(column.name)
        column = replace(column, values=np.full(len(column), "NaT", "M8[us]"), kind="date")

    if kind == "date":  # The fit was saved in version 1.
        return replace(column, zone="")

    zone = kind.removeprefix(_DATE_IN)
    if bool(zone) != bool(column.zone):
        # Only one of the two has a time zone, so the time on the clock is what they can share.
        dates = to_series(column).dt.tz_localize(zone or None)
        column = replace(column, values=read_column(dates, column.name).values)
    return replace(column, zone=zone)

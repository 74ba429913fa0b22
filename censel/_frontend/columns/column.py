"""One column of input, in a form that does not depend on the library that it came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.precision import as_printed, is_narrow
from censel._numbers import EXACT_INTEGERS

Level = str | int | float | bool
"""The label of one level of a factor."""

Kind = Literal["number", "date", "text", "category"]
Form = Literal["", "integer", "duration", "digits"]

MISSING_CODE = -1
"""The code of a missing value in a factor. As an index, it selects the last entry of a table."""


@dataclass(frozen=True, eq=False)
class Column:
    """One value for each row, with what is needed to interpret the values and to word an error.

    Attributes
    ----------
    name
        What messages call the column.
    values
        Numbers, dates or, for a factor, codes into ``levels``. A missing value is NaN, NaT or
        ``MISSING_CODE``. The array may share the user's memory, so it must never be written to.
    kind
        What the values are. Both ``"text"`` and ``"category"`` are factors, but a category is one
        because the user said so, while text may still turn out to be numbers.
    levels
        The labels of a factor's levels.
    declared
        The levels of an ordered category, including those that no row has.
    form
        What the user gave, where ``kind`` does not say: whole numbers, durations (held here in
        days) or numbers written as text (``"digits"``). A formula sees the column in that form.
    time_unit
        The NumPy unit in which durations were given.
    zone
        The time zone of dates. If there is one, the values are in UTC.
    written
        For text that was parsed straight into numbers, a function that reads it as text instead.
    exact
        For numbers with more digits than a float holds, a function that reads all their digits as
        text. Such numbers are often identifiers, which must stay distinct.
    index
        The pandas index that came with the column.
    argument, argument_shape
        The argument that held the column and its shape, for the message on unequal lengths.
    rows
        The position of each row in the user's input, once rows have been dropped.
    """

    name: str
    values: np.ndarray
    kind: Kind = "number"
    levels: tuple[Level, ...] = ()
    declared: tuple[Level, ...] = ()
    form: Form = ""
    time_unit: str = "us"
    zone: str = ""
    written: Callable[[], Column] | None = None
    exact: Callable[[], Column] | None = None
    index: Any = None
    argument: str | None = None
    argument_shape: tuple[int, ...] = ()
    rows: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_factor(self) -> bool:
        """Whether the values are codes into ``levels``."""
        return self.kind in ("text", "category")

    def incomplete(self) -> np.ndarray | None:
        """Mark the rows that are missing or infinite, or return None if no row is."""
        if self.is_factor:
            missing = self.values < 0
        elif self.values.dtype.kind in "fM":
            missing = ~np.isfinite(self.values)
        else:
            return None
        return missing if missing.any() else None

    def take(self, rows: np.ndarray | None) -> Column:
        """Select the rows at the given positions, or all of them for None."""
        if rows is None:
            return self
        positions = rows if self.rows is None else self.rows[rows]
        return replace(self, values=self.values[rows], rows=positions, written=None, exact=None)

    def where(self, offending: np.ndarray) -> str:
        """Count the marked rows and show the first, as in "2 rows (the first is 0, at position 7)".

        The position is that in the user's input, whatever rows have been dropped since.
        """
        first = int(offending.argmax())
        position = first if self.rows is None else int(self.rows[first])

        location = f"position {position}"
        if self.index is not None and str(self.index[position]) != str(position):
            location += f", index {self.index[position]}"

        value = self.values[first]
        if not self.is_factor:
            shown = str(value)
        elif value < 0:
            shown = "missing"
        else:
            shown = repr(self.levels[value])

        return f"{count(int(offending.sum()), 'row')} (the first is {shown}, at {location})"

    def as_written(self) -> Column:
        """Read the column again as text, if reading it as numbers lost its spelling or digits.

        This works only before any row has been dropped.
        """
        read_as_text = self.written or self.exact
        if read_as_text is None:
            return self
        return replace(
            read_as_text(),
            name=self.name,
            index=self.index,
            argument=self.argument,
            argument_shape=self.argument_shape,
        )

    def level_counts(self) -> np.ndarray:
        """Count the rows at each level of a factor."""
        # Adding one moves the missing values to the first bin, which is then left off.
        return np.bincount(self.values + 1, minlength=len(self.levels) + 1)[1:]

    def per_row(self, per_level: Any, if_missing: Any) -> np.ndarray:
        """Give each row of a factor the entry of ``per_level`` that belongs to its level."""
        table = np.array([*per_level, if_missing])
        return table[self.values]

    def relabel(self, labels: Sequence[Level | None], order: Sequence[Level]) -> Column:
        """Rename each level to its entry in ``labels``, and make ``order`` the new levels.

        Levels with the same label are merged. A row whose label is not in ``order`` is missing.
        """
        new_code: dict[Level | None, int] = dict(zip(order, range(len(order)), strict=True))
        level_codes = [new_code.get(label, MISSING_CODE) for label in labels]
        codes = self.per_row(level_codes, if_missing=MISSING_CODE)
        return replace(self, values=codes, levels=tuple(order))

    def without_unused_levels(self) -> Column:
        """Remove the levels that no row has."""
        if not self.is_factor:
            return self
        counts = self.level_counts()
        if counts.all():
            return self
        used = [self.levels[code] for code in np.flatnonzero(counts)]
        return self.relabel(self.levels, used)


def plain_level(value: Any) -> Level:
    """Convert a label to a built-in value, so that 2.0 and 2 name the same level."""
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = as_printed(value) if is_narrow(value.dtype) else value.item()

    if isinstance(value, float):
        is_whole = value.is_integer() and abs(value) < EXACT_INTEGERS
        return int(value) if is_whole else value
    if type(value) in (bool, int):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return str(value).strip()

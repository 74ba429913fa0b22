"""One column of input, in a form that no longer depends on the library it came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.precision import as_printed, is_narrow

Level = str | int | float | bool
Kind = Literal["number", "date", "text", "category"]
Form = Literal["", "integer", "duration", "digits"]


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers (NaN if missing), dates (NaT), or codes into `levels` (-1).

    A "category" is a factor because the user said so; "text" may turn out to be numbers.
    """

    name: str
    values: np.ndarray
    kind: Kind = "number"
    levels: tuple[Level, ...] = ()
    index: Any = None  # The pandas index that came with it.
    source: tuple[str, tuple[int, ...]] | None = None  # Its argument, and that argument's shape.
    rows: np.ndarray | None = None  # Positions in the user's input, once rows have been dropped.
    form: Form = ""  # What the user gave: whole numbers, durations (here in days), digits as text.
    zone: str = ""  # Of dates, whose values are then in UTC.
    written: "Callable[[], Column] | None" = None  # The text, if it was read straight as numbers.
    exact: "Callable[[], Column] | None" = None  # All the digits as text, if floats lost some.
    unit: str = "us"  # In which durations were given.
    declared: tuple[Level, ...] = ()  # The levels of a category in order, with those no row has.

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_factor(self) -> bool:
        return self.kind in ("text", "category")

    def incomplete(self) -> np.ndarray | None:
        """Which rows are missing or infinite, or None if no row is."""
        if self.is_factor:
            absent = self.values < 0
        elif self.values.dtype.kind in "fM":
            absent = ~np.isfinite(self.values)
        else:
            return None
        return absent if absent.any() else None

    def take(self, rows: np.ndarray | None) -> "Column":
        """The given rows, or all of them for None."""
        if rows is None:
            return self
        places = rows if self.rows is None else self.rows[rows]
        return replace(self, values=self.values[rows], rows=places, written=None, exact=None)

    def where(self, offending: np.ndarray) -> str:
        """Count the offending rows and show the first, for a message."""
        first = int(offending.argmax())
        row = first if self.rows is None else int(self.rows[first])
        place = f"position {row}"
        if self.index is not None and str(label := self.index[row]) != str(row):
            place += f", index {label}"
        if self.is_factor:
            code = self.values[first]
            shown = repr(self.levels[code]) if code >= 0 else "missing"
        else:
            shown = str(self.values[first])
        return f"{count(int(offending.sum()), 'row')} (the first is {shown}, at {place})"

    def as_written(self) -> "Column":
        """The column with its text, or its long numbers, as text, before any row is dropped."""
        if (read := self.written or self.exact) is None:
            return self
        return replace(read(), name=self.name, index=self.index, source=self.source)

    def level_counts(self) -> np.ndarray:
        """The number of rows at each level."""
        return np.bincount(self.values + 1, minlength=len(self.levels) + 1)[1:]

    def spread(self, per_level: Any, if_missing: Any) -> np.ndarray:
        """Give each row the value of its level."""
        table = np.array([*per_level, if_missing])
        return table[self.values]

    def relabel(self, labels: Sequence[Level | None], order: Sequence[Level]) -> "Column":
        """Rename each level to its label, and code the labels by `order`; others are missing."""
        position: dict[Level | None, int] = dict(zip(order, range(len(order)), strict=True))
        codes = self.spread([position.get(label, -1) for label in labels], -1)
        return replace(self, values=codes, levels=tuple(order))

    def without_unused_levels(self) -> "Column":
        if not self.is_factor or (counts := self.level_counts()).all():
            return self
        return self.relabel(self.levels, [self.levels[k] for k in np.flatnonzero(counts)])


def plain_level(value: Any) -> Level:
    """A level as a built-in value, so that 2.0 and 2 have one name."""
    if isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = as_printed(value) if is_narrow(value.dtype) else value.item()
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if type(value) in (bool, int):
        return value
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def check_alignment(columns: Sequence[Column]) -> int:
    """Check that the columns describe the same rows, and return their number."""
    first, indexed = columns[0], None
    for column in columns:
        if len(column) != len(first):
            (a, a_shape), (b, b_shape) = _source(first), _source(column)
            hint = f" Transpose {a}." if a_shape[1:] == (len(column),) else ""
            raise ValueError(
                f"Different lengths: {a} has shape {a_shape}, but {b} has shape {b_shape}. "
                f"Each needs one row for every subject.{hint}"
            )
        if column.index is None:
            continue
        if indexed is None:
            indexed = column
        elif not column.index.equals(indexed.index):
            a, b = _source(indexed)[0], _source(column)[0]
            raise ValueError(
                f"The pandas indexes of {a} and {b} differ, so their rows may be different "
                "subjects. Take both from one frame, align them with .loc[other.index], or pass "
                ".to_numpy() to match rows by position."
            )
    return len(first)


def _source(column: Column) -> tuple[str, tuple[int, ...]]:
    return column.source or (repr(column.name), column.values.shape)


def shared_index(columns: Sequence[Column], rows: np.ndarray | None = None) -> Any:
    """The pandas index of the given rows of aligned columns, or None if they came without one."""
    index = next((column.index for column in columns if column.index is not None), None)
    return index if index is None or rows is None else index[rows]


Gap = tuple[Column, np.ndarray]  # A column, and the rows that it leaves incomplete.


def find_gaps(columns: Sequence[Column]) -> list[Gap]:
    return [(c, absent) for c in columns if (absent := c.incomplete()) is not None]


def find_incomplete(
    columns: Sequence[Column], remedy: str | None, gaps: Sequence[Gap] = ()
) -> np.ndarray | None:
    """Mark the rows with a missing or infinite value or a gap; given a `remedy`, raise for them."""
    rows, places = None, {}
    for column, absent in [*gaps, *find_gaps(columns)]:
        rows = absent if rows is None else rows | absent
        if remedy is not None:
            places[column.name] = f"{column.name!r} in {column.where(absent)}"
    if rows is None or remedy is None:
        return rows
    shown = "; ".join(list(places.values())[:6])
    if len(places) > 6:
        shown += f"; and {count(len(places) - 6, 'more column')}"
    raise ValueError(
        f"Values are missing or infinite in {np.count_nonzero(rows):,} of "
        f"{count(len(rows), 'row')}: {shown}. {remedy}"
    )

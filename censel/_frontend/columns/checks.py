"""Check that columns describe the same rows, and find the rows that are incomplete."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.column import Column

_MOST_COLUMNS_SHOWN = 6
"""The incomplete columns that a message describes. It only counts the others, to stay readable."""


def check_alignment(columns: Sequence[Column]) -> int:
    """Check that the columns have one length and one pandas index, and return that length."""
    first = columns[0]
    first_indexed = None
    for column in columns:
        if len(column) != len(first):
            raise ValueError(_different_lengths(first, column))
        if column.index is None:
            continue
        if first_indexed is None:
            first_indexed = column
        elif not column.index.equals(first_indexed.index):
            raise ValueError(
                f"The pandas indexes of {_argument(first_indexed)} and {_argument(column)} differ, "
                "so their rows may be different subjects. Take both from one frame, align them "
                "with .loc[other.index], or pass .to_numpy() to match rows by position."
            )
    return len(first)


def _different_lengths(first: Column, other: Column) -> str:
    message = (
        f"Different lengths: {_argument(first)} has shape {_shape(first)}, but {_argument(other)} "
        f"has shape {_shape(other)}. Each needs one row for every subject."
    )
    if _shape(first)[1:] == (len(other),):
        message += f" Transpose {_argument(first)}."
    return message


def _argument(column: Column) -> str:
    return repr(column.name) if column.argument is None else column.argument


def _shape(column: Column) -> tuple[int, ...]:
    return column.values.shape if column.argument is None else column.argument_shape


def shared_index(columns: Sequence[Column], rows: np.ndarray | None = None) -> Any:
    """Find the pandas index of aligned columns at the given rows, or None if they have none."""
    for column in columns:
        if column.index is not None:
            return column.index if rows is None else column.index[rows]
    return None


class Gap(NamedTuple):
    """A column, and a mask of the rows that it leaves incomplete."""

    column: Column
    rows: np.ndarray


def find_gaps(columns: Iterable[Column]) -> list[Gap]:
    """Find the columns that have missing or infinite values, and the rows that hold them."""
    gaps = []
    for column in columns:
        rows = column.incomplete()
        if rows is not None:
            gaps.append(Gap(column, rows))
    return gaps


def incomplete_rows(gaps: Iterable[Gap]) -> np.ndarray | None:
    """Mark the rows that lie in any of the gaps, or return None if there are no gaps."""
    marked = None
    for _, rows in gaps:
        marked = rows if marked is None else marked | rows
    return marked


def check_complete(gaps: Sequence[Gap], remedy: str) -> None:
    """Raise an error that says where the gaps are and ends in ``remedy``, if there are any."""
    incomplete = incomplete_rows(gaps)
    if incomplete is None:
        return

    # A column that is used twice is described once.
    by_name = {column.name: column.where(rows) for column, rows in gaps}
    descriptions = [f"{name!r} in {where}" for name, where in by_name.items()]
    shown = "; ".join(descriptions[:_MOST_COLUMNS_SHOWN])
    if len(descriptions) > _MOST_COLUMNS_SHOWN:
        shown += f"; and {count(len(descriptions) - _MOST_COLUMNS_SHOWN, 'more column')}"

    raise ValueError(
        f"Values are missing or infinite in {np.count_nonzero(incomplete):,} of "
        f"{count(len(incomplete), 'row')}: {shown}. {remedy}"
    )

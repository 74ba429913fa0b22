"""Number groups of rows by their sorted labels, so that the order of the rows does not matter."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.from_objects import numbers_before_text
from censel._frontend.columns.precision import has_long_integers
from censel._frontend.columns.text import check_no_missing_marks, number_levels
from censel._numbers import EXACT_INTEGERS

_MOST_CELLS_PER_ROW = 8
"""Whole-number labels are numbered through a table with a cell for every number in their range,
if it has at most this many cells for each row. With a sparser table, sorting is quicker."""


def as_labels(column: Column) -> Column:
    """Prepare a column that only says which rows belong together, such as strata or clusters.

    Sorting its values then sorts its labels, in the same order whatever type they came in.
    """
    column = column.as_written()
    if not column.is_factor:
        return number_levels(column) if _depends_on_type(column.values) else column

    if column.kind == "text":
        check_no_missing_marks(column, " If it is a real label, give it a categorical type.")

    try:
        # Labels that are all numbers are sorted as numbers, so that "10" comes after "9".
        order = sorted(column.levels, key=lambda label: (float(label), str(label)))
    except ValueError:
        if column.kind == "text":  # Its levels were sorted when it was read.
            return column
        order = sorted(column.levels, key=numbers_before_text)
    return replace(column.relabel(column.levels, order), kind="category")


def _depends_on_type(labels: np.ndarray) -> bool:
    """Test whether the same labels in another numeric type might not compare equal to these.

    Fractions differ between precisions, and NumPy compares uint64 with int64 as floats.
    """
    if labels.dtype.kind == "f":
        return bool((labels > np.floor(labels)).any())
    return labels.dtype == np.uint64 and has_long_integers(labels)


def number_groups(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, int]:
    """Number the combinations of labels that occur, in sorted order.

    Return each row's int32 code, from 0 without gaps, and the number of combinations.
    """
    codes, n_groups = _number_labels(columns[0])
    for column in columns[1:]:
        inner_codes, n_inner = _number_labels(column)
        codes, n_groups = _number_labels(codes.astype(np.int64) * n_inner + inner_codes)
    return codes, n_groups


def one_row_each(codes: np.ndarray, size: int) -> np.ndarray:
    """Find the position of one row in each of ``size`` groups."""
    rows = np.empty(size, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    return rows


def _number_labels(labels: np.ndarray) -> tuple[np.ndarray, int]:
    return _number_by_table(labels) or _number_by_sorting(labels)


def _number_by_table(labels: np.ndarray) -> tuple[np.ndarray, int] | None:
    """Number whole numbers in a narrow range in linear time, or return None for other labels."""
    low = labels.min()
    high = labels.max()
    if labels.dtype.kind not in "biuf":
        return None
    if not -EXACT_INTEGERS < float(low) <= float(high) < EXACT_INTEGERS:
        return None
    span = int(high) - int(low)
    if span > _MOST_CELLS_PER_ROW * len(labels):
        return None

    cells = labels.astype(np.intp)
    if labels.dtype.kind == "f" and not np.array_equal(cells, labels):
        return None
    cells -= int(low)

    occupied = np.zeros(span + 1, dtype=bool)
    occupied[cells] = True
    ranks = np.cumsum(occupied, dtype=np.int32)
    ranks -= 1
    return ranks[cells], int(ranks[-1]) + 1


def _number_by_sorting(labels: np.ndarray) -> tuple[np.ndarray, int]:
    # A group's rows are often next to each other, so only the first of each run is sorted.
    starts_run = np.concatenate([[True], labels[1:] != labels[:-1]])
    run_starts = np.flatnonzero(starts_run)
    run_lengths = np.diff(run_starts, append=len(labels))

    distinct, run_codes = np.unique(labels[run_starts], return_inverse=True)
    return np.repeat(run_codes.astype(np.int32), run_lengths), len(distinct)

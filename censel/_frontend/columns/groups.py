"""Number groups of rows by their sorted labels, so that the order of the rows is immaterial."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.precision import has_long_integers
from censel._frontend.columns.text import check_no_missing_marks, number_levels

_SPARSEST_TABLE = 8  # Cells of a look-up table for each row, past which sorting is quicker.


def as_labels(column: Column) -> Column:
    """A column that only says which rows belong together, with its levels in sorted order."""
    column = column.as_written()
    if not column.is_factor:
        return number_levels(column) if _depends_on_type(column.values) else column
    if column.kind == "text":
        check_no_missing_marks(column, " If it is a real label, give it a categorical type.")
    try:
        order = sorted(column.levels, key=lambda label: (float(label), str(label)))
    except ValueError:
        if column.kind == "text":
            return column
        order = sorted(column.levels, key=lambda label: (isinstance(label, str), label))
    return replace(column.relabel(column.levels, order), kind="category")


def _depends_on_type(labels: np.ndarray) -> bool:
    """Whether the same labels in another numeric type might not compare equal to these.

    Fractions differ between precisions, and NumPy compares uint64 with int64 as floats.
    """
    if labels.dtype.kind == "f":
        return bool((labels > np.floor(labels)).any())
    return labels.dtype == np.uint64 and has_long_integers(labels)


def number_groups(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, int]:
    """Int32 codes, from 0 without gaps, of the combinations that occur, and their number."""
    codes, size = _number(columns[0])
    for column in columns[1:]:
        inner, width = _number(column)
        codes, size = _number(codes.astype(np.int64) * width + inner)
    return codes, size


def one_row_each(codes: np.ndarray, size: int) -> np.ndarray:
    """The position of a row of each group."""
    rows = np.empty(size, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    return rows


def _number(values: np.ndarray) -> tuple[np.ndarray, int]:
    low, high = values.min(), values.max()
    if values.dtype.kind in "biuf" and -(2**53) < float(low) <= float(high) < 2**53:
        span = int(high) - int(low)
        if span <= _SPARSEST_TABLE * len(values):
            whole = values.astype(np.intp)
            if values.dtype.kind != "f" or np.array_equal(whole, values):
                whole -= int(low)
                present = np.zeros(span + 1, dtype=bool)
                present[whole] = True
                ranks = np.cumsum(present, dtype=np.int32)
                ranks -= 1
                return ranks[whole], int(ranks[-1]) + 1
    # A group's rows are often next to each other, and then one of them is enough to sort.
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    distinct, codes = np.unique(values[starts], return_inverse=True)
    return np.repeat(codes.astype(np.int32), np.diff(starts, append=len(values))), len(distinct)

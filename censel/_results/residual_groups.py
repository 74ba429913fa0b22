"""Reading the ``by`` of `censel.Residuals.plot`: the groups whose curves are compared."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._frontend.columns.column import Column, plain_level
from censel._frontend.columns.reading import read_column
from censel._frontend.columns.text import interpret
from censel._results.drawing.survival import MOST_CURVES
from censel._types import Flags

_MOST_VALUES_AS_GROUPS = 6
"""A numeric variable with more values than this is taken to be continuous, and cut into thirds."""
_CUT_DIGITS = 3
"""A legend shows the cuts to so many significant digits of the distance between them."""


def read_groups(by: Any, *, fitted_rows: NDArray[np.intp], n_given: int) -> dict[str, Flags]:
    """Find the members of each group among the fitted rows, under the group's label.

    ``by`` has a value for each fitted row, or for each of the ``n_given`` rows that were passed.
    """
    if isinstance(by, str):
        raise TypeError(f"by takes a label for each row, not a name. Pass data[{by!r}].")
    column = interpret(read_column(by, "by"))
    if len(column) == n_given:
        column = column.take(fitted_rows)
    elif len(column) != len(fitted_rows):
        lengths = " or ".join(map(str, sorted({len(fitted_rows), n_given})))
        raise ValueError(f"by has {len(column)} labels, but needs one for each row: {lengths}.")

    is_missing = column.incomplete()
    if column.is_factor:
        groups = _factor_groups(column)
    elif is_missing is None:
        groups = _numeric_groups(column.values)
    else:
        groups = _numeric_groups(np.where(is_missing, np.nan, column.values))
    if is_missing is not None:
        groups["missing"] = is_missing
    return {label: members for label, members in groups.items() if members.any()}


def _factor_groups(column: Column) -> dict[str, Flags]:
    column = column.without_unused_levels()
    if len(column.levels) > MOST_CURVES:
        raise ValueError(
            f"by has {len(column.levels):,} levels, and a plot takes {MOST_CURVES}. Merge some."
        )
    return {str(level): column.values == code for code, level in enumerate(column.levels)}


def _numeric_groups(values: NDArray[Any]) -> dict[str, Flags]:
    present = values[~np.isnan(values)]
    distinct = np.unique(present)
    if len(distinct) <= _MOST_VALUES_AS_GROUPS:
        return {str(plain_level(value)): values == value for value in distinct.tolist()}

    # With ties the two cuts can coincide. Neither may be the largest value, or no row is above it.
    tertiles = np.quantile(present, [1 / 3, 2 / 3], method="inverted_cdf")
    cuts = np.unique(np.minimum(tertiles, distinct[-2]))

    distance = np.ptp(cuts) or np.ptp(distinct)
    decimals = max(_CUT_DIGITS - 1 - int(np.floor(np.log10(distance))), 0)
    shown = [np.format_float_positional(float(cut), decimals, trim="-") for cut in cuts]
    between = [f"{low} to {high}" for low, high in pairwise(shown)]
    labels = [f"≤ {shown[0]}", *between, f"> {shown[-1]}"]

    ranges = pairwise([-np.inf, *cuts, np.inf])
    return {
        label: (low < values) & (values <= high)
        for label, (low, high) in zip(labels, ranges, strict=True)
    }

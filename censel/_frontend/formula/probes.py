"""Keep a few rows of a fit, to check later that an expression can be applied to new rows.

An expression such as ``x.rank()`` depends on the other rows, and a function of the user's may have
changed since the fit. Either would give wrong predictions silently, and formulaic has no check for
them. So before it predicts, an expression is run on each of these rows alone, and must give what it
gave in the fit.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.formula.terms import Variable

_N_SPACED_ROWS = 5
"""The number of evenly spaced rows to keep beside the extreme ones.

An expression can depend on the other rows and still agree at the extremes. Each row kept costs one
more run of the expression for every prediction, so they are few.
"""

_RELATIVE_TOLERANCE = 1e-6
"""The change in a result that is put down to rounding error, even in single precision."""

_ABSOLUTE_TOLERANCE = 1e-9
"""The same for a column of a basis that is near zero, as a share of the largest column."""


class Probe(NamedTuple):
    """One row of a fit, and what an expression gave for it."""

    inputs: dict[str, np.ndarray]
    """The value or code in each column, as an array of length one."""
    results: list[Any]
    """The number or level in each column of the result."""


def choose_probes(
    inputs: Sequence[Column], result: Variable, *, is_row_wise: bool
) -> tuple[Probe, ...]:
    """Choose the rows to keep. Fewer are needed if the expression treats each row on its own."""
    rows = _extreme_rows(result.columns[0])
    if not is_row_wise:
        for column in inputs:
            rows += _extreme_rows(column)
        last_row = len(inputs[0]) - 1
        rows += np.linspace(0, last_row, _N_SPACED_ROWS).astype(int).tolist()

    return tuple(
        Probe({column.name: column.values[[row]] for column in inputs}, _results(result, row))
        for row in dict.fromkeys(rows)
    )


def agrees(probe: Probe, result: Variable) -> bool:
    """Say whether the result for a probe's row alone is the one that the row had in the fit."""
    found = _results(result, row=0)
    expected = probe.results
    if len(found) != len(expected) or any(isinstance(item, str) for item in found + expected):
        return found == expected

    largest = max(map(abs, expected))
    return np.allclose(
        found, expected, rtol=_RELATIVE_TOLERANCE, atol=_ABSOLUTE_TOLERANCE * largest
    )


def _extreme_rows(column: Column) -> list[int]:
    """Return a row with a missing value, if any, and those with the least and greatest values."""
    is_missing = column.incomplete()
    if is_missing is None:
        return [int(column.values.argmin()), int(column.values.argmax())]

    rows = [int(is_missing.argmax())]
    complete = np.flatnonzero(~is_missing)
    if len(complete):
        rows += complete[_extreme_rows(column.take(complete))].tolist()
    return rows


def _results(variable: Variable, row: int) -> list[Any]:
    return [
        column.levels[column.values[row]] if column.is_factor else float(column.values[row])
        for column in variable.columns
    ]

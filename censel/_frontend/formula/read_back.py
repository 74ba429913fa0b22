"""Recover a numeric input from the columns of the model that were made from it alone.

A fit keeps its model matrix, and not the frame that it came from. As an input runs over its range,
the columns of a spline or a transform trace out a curve. So a grid of values is coded, and each
row is given the value whose point on the curve is nearest to its own.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from censel._frontend.formula.expression import Expression
from censel._types import Floats

_MATCH_TOLERANCE = 1e-7
"""The distance, relative to the largest entry, within which a coded value is a row of the fit.

It allows for the rounding error of undoing a logarithm, and of standardising the columns.
"""

_LEAST_MOVING_SHARE = 0.99
"""The share of the grid's steps along which the columns must change.

Where they are flat, as those of ``x.clip(0)`` or ``x > 0`` are, the input cannot be recovered.
"""

_LARGEST_EXPONENT = 100
"""A spline's end beyond this is not tried as a logarithm, since its power could overflow."""

_GRID_DIGITS = 2
"""The grid's step is this many decimal places below the range, which gives 100 to 1,000 points."""

_WIDE_RATIO = 10
"""A positive range whose ends differ by a greater factor gets more points at its low end.

The columns of a logarithm change fastest there.
"""

_N_GEOMETRIC_POINTS = 500
"""The number of those points, before they are rounded to two significant digits.

There are 90 such numbers in each power of ten.
"""

_CLEAN_DIGITS = 12
"""The digits that are kept of the largest value, to turn 0.30000000000000004 into 0.3."""

_END_MARGIN = 1e-9
"""A grid point within this share of the range from an end is a duplicate of that end."""


def invert(
    code: Callable[[Any], Floats],
    points: Floats,
    *,
    known_values: Sequence[float],
    possible_values: Sequence[float],
    is_integer: bool,
) -> Floats | None:
    """Return the input's value in each row, or None if its columns do not determine it.

    Parameters
    ----------
    code : callable
        It maps values of the input to rows of its columns, and raises ValueError if it cannot.
    points : ndarray
        Those columns in the rows of the fit.
    known_values : sequence of float
        Some values that the input had in the fit.
    possible_values : sequence of float
        Guesses at the ends of its range. A guess counts if it gives one of the `points`.
    is_integer : bool
        Whether the input takes only whole values.
    """
    values = list(known_values)
    tolerance = _MATCH_TOLERANCE * np.abs(points).max()
    for value in possible_values:
        with suppress(ValueError):
            distances = np.abs(points - code([value])).max(axis=1)
            if distances.min() <= tolerance:
                values.append(value)

    low = min(values, default=0.0)
    high = max(values, default=0.0)
    if not low < high:
        return None

    grid = _round_numbers(low, high, is_integer=is_integer)
    try:
        curve = code(grid)
    except ValueError:
        return None

    from scipy.spatial import KDTree  # It is slow to import, and few fits need it.

    steps = np.linalg.norm(np.diff(curve, axis=0), axis=1)
    distances, nearest = KDTree(curve).query(points)
    keeps_moving = np.mean(steps > 0) > _LEAST_MOVING_SHARE
    passes_every_row = distances.max() <= steps.max()
    return grid[nearest] if keeps_moving and passes_every_row else None


def possible_ends(expressions: Sequence[Expression]) -> list[float]:
    """Guess the ends of an input's range from the splines in the expressions that use it.

    A spline remembers the range of its argument, which may be the input, its logarithm or its
    square root.
    """
    states = [state for expression in expressions for state in expression.learnt.values()]
    ends = [
        float(state[key])
        for state in states
        for key in ("lower_bound", "upper_bound")
        if isinstance(state, dict) and key in state
    ]
    exponents = [end for end in ends if abs(end) < _LARGEST_EXPONENT]
    antilogarithms = [base**exponent for exponent in exponents for base in (math.e, 2, 10)]
    squares = [end**2 for end in ends]
    return ends + antilogarithms + squares


def _round_numbers(low: float, high: float, *, is_integer: bool) -> Floats:
    """Return some hundreds of values across a range, among them any that data often take."""
    decimals = _GRID_DIGITS - math.floor(math.log10(high - low))
    grid = np.arange(low, high, 10.0**-decimals).round(decimals)

    if low > 0 and high > _WIDE_RATIO * low:
        geometric = np.geomspace(low, high, _N_GEOMETRIC_POINTS)
        second_digit = 10.0 ** (np.floor(np.log10(geometric)) - 1)
        rounded = np.rint(geometric / second_digit) * second_digit
        cleaned = rounded.round(_CLEAN_DIGITS - math.floor(math.log10(high)))
        grid = np.concatenate([grid, cleaned])
    if is_integer:
        grid = grid.round()

    margin = _END_MARGIN * (high - low)
    inner = grid[(low + margin < grid) & (grid < high - margin)]
    return np.unique(np.r_[low, inner, high])

"""Making a start equal to the stop from which only single precision separates it.

As a float32, 0.1 is 0.10000000149. Beside a float64 start of 0.1, such a stop would overlap the
next episode, and a row that enters at 0.1 would be at risk for an event at that time.
"""

from dataclasses import replace

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.reading import as_float64

_SINGLE_ERROR = 2 * float(np.finfo(np.float32).eps)
"""The relative error of storing a number in single precision, after a step or two of arithmetic."""
_SHORT_BITS = 20
"""Whole numbers, halves and the like need fewer bits than this. A rounded number fills all 24."""
_FIRST_ROWS = 1024
"""So many rows are enough to show that most columns are of double precision."""


def aligned_starts(
    entry: Column, time: Column, subject: np.ndarray | None, *, rounded: bool
) -> Column:
    """Move each entry time onto the exit time that it was meant to equal, if there is one.

    Unless the times are ``rounded``, no row's entry is moved onto its own exit.
    """
    single_start, single_stop = _is_single(entry), _is_single(time)
    if not (single_start or single_stop):
        return entry
    start, stop = as_float64(entry.values), as_float64(time.values)
    if single_start != single_stop:
        matched = _matching_stops(start, stop)
        start = np.where(matched < stop, matched, start)
        if rounded:
            start = np.where(_as_single(start) == _as_single(stop), stop, start)
    if subject is not None:
        start = _continued(start, stop, subject)
    return replace(entry, values=start)


def _as_single(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def _is_single(column: Column) -> bool:
    """Say whether a column was rounded to single precision, even if it has been widened since."""
    values = column.values
    if values.dtype.kind != "f":
        return False
    if not (_fits_in_single(values[:_FIRST_ROWS]) and _fits_in_single(values)):
        return False
    fractions, _ = np.frexp(_as_single(values))
    leading_bits = fractions * 2**_SHORT_BITS
    return not np.array_equal(leading_bits, np.rint(leading_bits))


def _fits_in_single(values: np.ndarray) -> bool:
    return np.array_equal(_as_single(values), values)


def _matching_stops(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Replace each start by the stop of any row that is the same in single precision."""
    stops, order = np.sort(stop), np.argsort(start)  # a search is far quicker in order
    keys, wanted = _as_single(stops), _as_single(start[order])
    # The last of several, so that the row is not at risk at any of them.
    positions = np.maximum(keys.searchsorted(wanted, side="right") - 1, 0)
    found = keys[positions] == wanted
    matched = start.copy()
    matched[order[found]] = stops[positions[found]]
    return matched


def _continued(start: np.ndarray, stop: np.ndarray, subject: np.ndarray) -> np.ndarray:
    """Replace each start that nearly equals its subject's previous stop by that stop."""
    order = np.argsort(subject, kind="stable")
    same = np.diff(subject[order]) == 0
    if (same & (np.diff(stop[order]) < 0)).any():
        order = np.lexsort((stop, subject))
    before, after = order[:-1][same], order[1:][same]
    previous = stop[before]
    near = np.abs(start[after] - previous) <= _SINGLE_ERROR * np.abs(previous)
    continues = near & (previous < stop[after])
    continued = start.copy()
    continued[after[continues]] = previous[continues]
    return continued

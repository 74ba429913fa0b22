"""Finding the unit to which times were rounded."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from censel._types import Floats

ON_GRID = 0.9  # the share of events that a grid must hold
_LOOSEST = 0.2  # units between a time and its grid point, as when twelfths have two decimals
_TIGHTEST = 1e-3
_CHANCE = 1e-5  # that the times would lie so near the points of an arbitrary grid


@dataclass(frozen=True)
class Grid:
    """The points ``unit * (k + offset)``; the offset is a half for the bins' midpoints."""

    unit: float
    offset: float
    tolerance: float

    def locate(self, times: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Each time's nearest k, and whether it lies there."""
        scaled = times / self.unit - self.offset
        nearest = np.rint(scaled)
        return nearest, np.abs(scaled - nearest) <= self.tolerance

    def recoded_zeros(self, times: Floats) -> NDArray[np.bool_]:
        """Which of some sorted times share the one value that stands in for zero, such as 0.5."""
        first = times == times[0]
        alone = first.all() or times[first.sum()] > (1 - _LOOSEST) * self.unit
        return first & (alone and not self.offset and 0 < times[0] < (1 - _LOOSEST) * self.unit)


def match(values: Floats, counts: Floats, unit: float) -> tuple[Grid | None, float]:
    """The grid with that unit, if it holds the distinct sorted ``values``; and how far off they
    are, in units."""
    for offset in (0.0, 0.5):
        grid = Grid(unit, offset, _LOOSEST)
        error = np.abs(values / unit - offset - grid.locate(values)[0])
        error[grid.recoded_zeros(values)] = 0.0
        order = error.argsort()
        usual = float(error[order[np.cumsum(counts[order]).searchsorted(ON_GRID * counts.sum())]])
        if usual <= _LOOSEST:
            return Grid(unit, offset, min(2 * usual + _TIGHTEST, _LOOSEST)), usual
    return None, math.inf


def _sharpen(values: Floats, anchor: float, unit: float) -> float:
    """Improve a guess at the unit by least squares, over ever longer distances from one value."""
    distances, reach = values - anchor, 3.5 * unit
    for _ in range(30):
        steps = np.rint(distances / unit)
        near = (np.abs(distances) <= reach) & (np.abs(distances / unit - steps) < 2 * _LOOSEST)
        if steps[near].any():
            centred = steps[near] - steps[near].mean()
            unit = float(centred @ distances[near] / (centred @ centred))
        if reach > np.ptp(values):
            break
        reach *= 3
    points = np.rint(2 * values / unit) / 2  # the origin, too, is on the grid or midway
    return float(np.median((values / np.where(points, points, np.nan))[points != 0][-64:]))


def find_grid(values: Floats, counts: Floats) -> Grid | None:
    """The coarsest grid that holds some distinct sorted times, which occur ``counts`` times."""
    ranked = np.sort(counts)[::-1]
    common = counts >= ranked[np.cumsum(ranked).searchsorted(ON_GRID * counts.sum())]
    common |= common.sum() < 3
    points, heights = values[common], counts[common]
    if len(points) < 2:
        return None
    gaps = np.diff(points)
    order = gaps.argsort()
    share = np.cumsum(np.minimum(heights[1:], heights[:-1])[order])
    guesses = gaps[order[share.searchsorted(share[-1] * np.array([0.5, 0.2, 0.0]))]]
    tried = math.inf
    for guess in [*guesses, *(guesses[-1] / np.arange(2, 8))]:
        if guess > 0.9 * tried:
            continue
        tried = guess
        unit = _sharpen(points, float(points[heights.argmax()]), float(guess))
        grid, error = match(values, counts, unit)
        if grid is not None:  # the unit itself accounts for one point, and can bend to another
            free = len(points) - 1 - int(grid.recoded_zeros(points).sum())
            if free and grid.locate(points)[1].any() and (2 * error) ** max(free - 1, 1) < _CHANCE:
                return grid
    return None


def has_holes(grid: Grid, values: Floats, counts: Floats) -> bool:
    """Whether points between crowded ones are all but empty, as with visits at 1, 3, 6 and 12."""
    index, on = grid.locate(values)
    index = (index[on] - index[on].min()).astype(np.int64)
    if index.max() > 1_000_000:
        return bool(counts.max() >= 8)
    found = np.bincount(index, counts[on])
    beside = np.minimum(np.maximum.accumulate(found), np.maximum.accumulate(found[::-1])[::-1])
    holes = (beside >= 8) & (25 * found <= beside)
    return bool(beside[holes].sum() > 0.25 * found.sum())

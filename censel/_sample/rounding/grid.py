"""Finding the regular grid on which rounded times lie.

Distances from a grid point are in bins, which is to say as shares of the resolution.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from censel._types import Flags, Floats

ON_GRID = 0.9
"""The share of the events that a grid must hold. The rest may be exact dates or typing errors."""

_MIDPOINTS = 0.5
"""The offset of a grid whose times are the bins' midpoints."""
_LOOSEST_TOLERANCE = 0.2
"""The farthest that a time can be from its grid point, as when months are given in years to two
decimals. A grid this loose still misses three in five arbitrary times."""
_TIGHTEST_TOLERANCE = 1e-3
"""The tolerance of a grid that fits exactly. It allows for times stored in single precision."""
_COINCIDENCE = 1e-5
"""A grid is believed if arbitrary times would lie as near its points with less than this chance."""

# Guessing the resolution from the gaps between common times.
_FEWEST_COMMON = 3
"""With fewer common times than this there is only one gap, so the rare times are used too."""
_GAP_QUANTILES = np.array([0.5, 0.2, 0.0])
"""The gaps that are tried, from the median to the smallest, so that a coarse grid comes first."""
_DIVISORS = np.arange(2, 8)
"""If no two times are neighbours on the grid, the smallest gap is a multiple of the resolution.
Up to seven covers days among visits a week apart."""
_NEW_GUESS = 0.9
"""A guess must be below this share of the last one, or it would be sharpened to the same grid."""

# Sharpening a guess. Its error adds up from bin to bin, so it is fitted to near times first.
_FIRST_REACH = 3.5
"""The bins on either side that the first fit uses."""
_REACH_GROWTH = 3
_MOST_ROUNDS = 30
"""So many rounds reach further than double precision can count bins."""
_LATEST_TIMES = 64
"""The final value is the median over so many of the latest times, which fix it most precisely."""

# Holes in a grid.
_CROWDED = 8
"""A grid point is expected to hold events if points on both sides of it hold at least so many."""
_HOLE_RATIO = 25
"""It is a hole if they hold so many times its events."""
_MISSING_SHARE = 0.25
"""The grid is rejected if its holes lack this share of all the events."""
_MOST_POINTS = 1_000_000
"""A longer grid is not counted point by point. It is nearly all holes if any point is crowded."""


class DistinctTimes(NamedTuple):
    values: Floats
    """In increasing order."""
    counts: Floats
    """The number of events at each."""


@dataclass(frozen=True)
class Grid:
    """The points ``resolution * (k + offset)``, for whole numbers k."""

    resolution: float
    offset: float
    """Zero, or a half if the times are the bins' midpoints."""
    tolerance: float
    """How far a time may be from a point, and still count as on it."""

    def locate(self, times: Floats) -> tuple[Floats, Flags]:
        """Return each time's nearest k, and whether it lies on that point."""
        scaled = times / self.resolution - self.offset
        nearest = np.rint(scaled)
        return nearest, np.abs(scaled - nearest) <= self.tolerance

    def holds(self, times: Floats) -> Flags:
        """Say of each time whether it lies on a point."""
        return self.locate(times)[1]

    def recoded_zeros(self, times: Floats) -> Flags:
        """Flag, among sorted times, those with a value such as 0.5 that stands in for zero.

        That is the smallest value, if it is the only one before the first positive grid point.
        """
        first_point = (1 - _LOOSEST_TOLERANCE) * self.resolution
        if self.offset or not 0 < times[0] < first_point:
            return np.zeros(len(times), bool)
        is_smallest = times == times[0]
        if is_smallest.all() or times[is_smallest.sum()] > first_point:
            return is_smallest
        return np.zeros(len(times), bool)


def find_grid(times: DistinctTimes) -> Grid | None:
    """Return the coarsest grid that holds the times, if there is one beyond coincidence."""
    common = _common_times(times)
    if len(common.values) <= 1:
        return None
    last_guess = math.inf
    for guess in _guesses(common):
        if guess > _NEW_GUESS * last_guess:
            continue
        last_guess = guess
        grid, distance = _best_offset(times, _sharpened(common, float(guess)))
        if grid is not None and _is_beyond_coincidence(grid, common.values, distance):
            return grid
    return None


def grid_of_resolution(times: DistinctTimes, resolution: float) -> Grid | None:
    """Return the grid with this resolution, if it holds the times."""
    grid, _ = _best_offset(times, resolution)
    return grid


def has_holes(grid: Grid, times: DistinctTimes) -> bool:
    """Say whether points between crowded ones are all but empty, as with visits at 1, 3 and 6."""
    index, on_grid = grid.locate(times.values)
    index = (index[on_grid] - index[on_grid].min()).astype(np.int64)
    if index.max() > _MOST_POINTS:
        return bool(times.counts.max() >= _CROWDED)

    found = np.bincount(index, times.counts[on_grid])
    most_before = np.maximum.accumulate(found)
    most_after = np.maximum.accumulate(found[::-1])[::-1]
    expected = np.minimum(most_before, most_after)
    is_hole = (expected >= _CROWDED) & (_HOLE_RATIO * found <= expected)
    return bool(expected[is_hole].sum() > _MISSING_SHARE * found.sum())


def _common_times(times: DistinctTimes) -> DistinctTimes:
    """Keep the most frequent times, as many as hold `ON_GRID` of the events."""
    descending = np.sort(times.counts)[::-1]
    least_count = descending[np.cumsum(descending).searchsorted(ON_GRID * times.counts.sum())]
    is_common = times.counts >= least_count
    if is_common.sum() < _FEWEST_COMMON:
        return times
    return DistinctTimes(times.values[is_common], times.counts[is_common])


def _guesses(times: DistinctTimes) -> list[float]:
    """List guesses at the resolution, from coarse to fine."""
    gaps = np.diff(times.values)
    weights = np.minimum(times.counts[1:], times.counts[:-1])  # so that a stray time counts little
    order = gaps.argsort()
    cumulative = np.cumsum(weights[order])
    typical_gaps = gaps[order[cumulative.searchsorted(cumulative[-1] * _GAP_QUANTILES)]]
    return [*typical_gaps, *(typical_gaps[-1] / _DIVISORS)]


def _sharpened(times: DistinctTimes, resolution: float) -> float:
    """Improve a guess by least squares, over ever longer distances from the commonest time."""
    values = times.values
    distances = values - float(values[times.counts.argmax()])
    reach = _FIRST_REACH * resolution
    for _ in range(_MOST_ROUNDS):
        steps = np.rint(distances / resolution)
        # Both ends of a distance can be off their points, so it has twice the tolerance.
        on_grid = np.abs(distances / resolution - steps) < 2 * _LOOSEST_TOLERANCE
        used = on_grid & (np.abs(distances) <= reach)
        if steps[used].any():
            centred = steps[used] - steps[used].mean()
            resolution = float(centred @ distances[used] / (centred @ centred))
        if reach > np.ptp(values):
            break
        reach *= _REACH_GROWTH

    # Time zero is a point of the grid too, or midway between two.
    bins_from_zero = np.rint(2 * values / resolution) / 2
    away = bins_from_zero != 0
    return float(np.median((values[away] / bins_from_zero[away])[-_LATEST_TIMES:]))


def _best_offset(times: DistinctTimes, resolution: float) -> tuple[Grid | None, float]:
    """Return the grid of this resolution that holds the times, and how near they are to it."""
    for offset in (0.0, _MIDPOINTS):
        loosest = Grid(resolution, offset, tolerance=_LOOSEST_TOLERANCE)
        nearest, _ = loosest.locate(times.values)
        distances = np.abs(times.values / resolution - offset - nearest)
        distances[loosest.recoded_zeros(times.values)] = 0.0

        order = distances.argsort()
        enough = np.cumsum(times.counts[order]).searchsorted(ON_GRID * times.counts.sum())
        distance = float(distances[order[enough]])  # within it lie `ON_GRID` of the events
        if distance <= _LOOSEST_TOLERANCE:
            tolerance = min(2 * distance + _TIGHTEST_TOLERANCE, _LOOSEST_TOLERANCE)
            return Grid(resolution, offset, tolerance=tolerance), distance
    return None, math.inf


def _is_beyond_coincidence(grid: Grid, values: Floats, distance: float) -> bool:
    """An arbitrary time lies within ``distance`` of a point with a chance of twice that."""
    # The resolution was fitted to one of the values, and can bend towards another.
    n_free = len(values) - 1 - int(grid.recoded_zeros(values).sum())
    if n_free == 0 or not grid.holds(values).any():
        return False
    return (2 * distance) ** max(n_free - 1, 1) < _COINCIDENCE

"""Deciding whether the times count as rounded, and in which direction.

``resolution=0`` makes them exact. Any other resolution, ``rounding=`` or ``censored_at=`` makes
them rounded. Otherwise they count as rounded only if all three of these hold:

1. Enough of them are tied to matter (`_fewest_visible_ties`).
2. Nine in ten events lie on a regular grid that has no holes (`_choose_grid`).
3. Taking them as exact could move a result by `VISIBLE`, or 0.4, standard errors (`_matters`).

It can do that in three ways:

- Tied events make the estimating function U jump at a slope of zero (`_jump_from_ties`).
- With delayed entry, so do the rows that enter and leave together (`_jump_from_entries`).
- On the log scale, an error of half a bin shrinks or stretches the slopes (`_relative_bias`).

Unless it is given, the direction is "nearest" if the times are the midpoints of bins or include
zeros, and otherwise "up" (`_infer_direction`).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from censel._core.dense import weighted_moments
from censel._numbers import TINY
from censel._sample.records import Records
from censel._sample.rounding.assumptions import Rounding
from censel._sample.rounding.grid import (
    ON_GRID,
    DistinctTimes,
    Grid,
    find_grid,
    grid_of_resolution,
    has_holes,
)
from censel._sample.rounding.options import RoundingOptions
from censel._types import Floats
from censel._warnings import VISIBLE

_EVENTS_LOOKED_AT = 4096
"""So many events, evenly spaced in order of time, are enough to show the grid."""
_STARTS_LOOKED_AT = 4096
"""So many entry times are enough to show whether nine in ten lie on it."""
_SAME_IN_SINGLE_PRECISION = 3e-5
"""Times closer than this share of a typical time count as one. A difference of two dates in single
precision parts equal times by far more than double precision does."""

_FEWEST_TIES = 2
"""One tie is no sign of a grid, however few the events."""
_HEAVILY_TIED = 0.1
"""Times are heavily tied if this share of the records have the time of the record before."""
_FULL_FIRST_BIN = 7.0
"""The first bin's share of the events, times the square root of their number, at which a bias shows
in studies with small strata or changing covariates."""

_COLLINEAR = 1e-10
"""Singular values of a correlation matrix below this are ignored. Such columns are refused later,
with a better message."""
_LEAST_UNEXPLAINED = 1e-6
"""A floor for the share of variance that the covariates leave, so that it can be divided by."""
_TOLERANCE_IN_MESSAGE = 0.01
"""The distance from a grid point, in bins, beyond which an error message counts a time as off."""


class Decision(NamedTuple):
    rounding: Rounding
    grid: Grid | None = None
    """None if the times are to be taken as exact."""
    are_periods: bool = False
    """Whether the rows were written as whole periods, (start, stop], with both ends on the grid."""


def decide(
    records: Records, given: RoundingOptions, *, transform: str, starts: Floats | None
) -> Decision:
    """Decide what to assume of records in order of time. ``starts`` is from `period_starts`."""
    exact = Decision(Rounding())
    if given.resolution == 0:
        return exact
    ties = _count_ties(records)
    if not given.says_rounded and ties.relevant < _fewest_visible_ties(records):
        return exact

    times = _event_times(records)
    heavily_tied = bool(ties.between_records >= _HEAVILY_TIED * records.n)
    grid = _choose_grid(records, times, given, heavily_tied=heavily_tied)
    if grid is None:
        is_visible = heavily_tied and _jump_from_ties(records, times) > VISIBLE
        return Decision(Rounding(tied_off_grid=is_visible))

    bias = _relative_bias(times, grid, transform)
    if not given.says_rounded and not _matters(records, times, grid, bias):
        return exact

    are_periods = _are_periods(grid, starts)
    direction, chance_of_another = given.direction, 0.0
    if direction is None:
        direction, chance_of_another = _infer_direction(records, grid, are_periods=are_periods)
    rounding = Rounding(
        resolution=grid.resolution,
        direction=direction,
        resolution_inferred=given.resolution is None,
        direction_inferred=given.direction is None,
        direction_bias=chance_of_another * bias,
        first_bin_too_full=bias > 0 and _first_bin_is_too_full(records, times, grid, direction),
        zeros_are_ambiguous=direction == "nearest" and chance_of_another > 0,
    )
    return Decision(rounding, grid, are_periods=are_periods and direction == "up")


def period_starts(rows: Records) -> Floats | None:
    """Return some of the late entry times of the rows as they were given, before any are joined.

    The result is None if there are none. It is also None if some row stops as it starts, since that
    shows that the starts were rounded, and are not the edges of periods.
    """
    entry = rows.design.entry
    if entry is None or (entry >= rows.y).any():
        return None
    late = entry[np.isfinite(entry) & (entry != 0)]
    if not len(late):
        return None
    return np.sort(late)[:: 1 + len(late) // _STARTS_LOOKED_AT]


def _are_periods(grid: Grid, starts: Floats | None) -> bool:
    if starts is None or grid.offset:
        return False
    return bool(grid.holds(starts).mean() >= ON_GRID)


# Are there ties, and on what grid?


class _Ties(NamedTuple):
    between_records: int
    """The records that have the time of the record before. Copies of a row are one record."""
    relevant: float
    """The tied subjects who could make U jump."""


def _count_ties(records: Records) -> _Ties:
    same_time = records.y[1:] == records.y[:-1]
    between_records = int(np.count_nonzero(same_time))
    if records.design.entry is not None:  # ties among the censored then matter too
        return _Ties(between_records, between_records + records.n_counted - records.n)

    # At one time the events come first, so an event that shares its time follows another event.
    tied_records = np.count_nonzero(same_time & records.event[1:].view(bool))
    copies = records.n_events - np.count_nonzero(records.event)
    return _Ties(between_records, float(tied_records + copies))


def _fewest_visible_ties(records: Records) -> float:
    """Count the ties that could move U by `VISIBLE` standard deviations.

    Each tie moves U by at most about one event's term, and U's standard deviation is about
    sqrt(events) such terms.
    """
    return max(VISIBLE * records.n_events**0.5, _FEWEST_TIES)


def _event_times(records: Records) -> DistinctTimes:
    """Tabulate the times of the events, or of an even sample of them."""
    events = np.flatnonzero(records.event)
    size = min(int(records.n_events), _EVENTS_LOOKED_AT)
    ranks = (np.arange(size) + 0.5) * (records.n_events / size)
    if records.design.counts is None:
        chosen = ranks.astype(int)
    else:
        chosen = records.design.counts[events].cumsum().searchsorted(ranks)
    times = records.y[events[chosen]]

    typical_time = min(np.median(np.abs(times)), np.ptp(times))
    is_new = np.r_[True, np.diff(times) > _SAME_IN_SINGLE_PRECISION * typical_time]
    first = np.flatnonzero(is_new)
    return DistinctTimes(times[first], counts=np.diff(first, append=size).astype(float))


def _choose_grid(
    records: Records, times: DistinctTimes, given: RoundingOptions, *, heavily_tied: bool
) -> Grid | None:
    """Return the grid of the times. If the user says that they are rounded, there must be one."""
    if given.resolution is not None:
        return _given_grid(times, given.resolution)

    grid = find_grid(times)
    if grid is None:
        if given.says_rounded:  # too few distinct times show no grid, but may be whole numbers
            grid = grid_of_resolution(times, 1.0)
    elif (heavily_tied or not given.says_rounded) and has_holes(grid, times):
        grid = None
    if grid is not None and grid.offset and records.y[0] == 0:  # zero is no bin's midpoint
        grid = grid_of_resolution(times, grid.resolution / 2)

    if grid is None and given.says_rounded:
        name = "rounding" if given.direction else "censored_at"
        value = given.direction or given.censored_at
        raise ValueError(
            f"{name}={value!r} needs the unit to which the times were rounded, and they lie "
            f"on no regular grid that shows it. Pass it as resolution=, or leave out {name}."
        )
    return grid


def _given_grid(times: DistinctTimes, resolution: float) -> Grid:
    grid = grid_of_resolution(times, resolution)
    if grid is not None:
        index, _ = grid.locate(times.values)
        is_far_too_coarse = len(index) > 1 and index[0] == index[-1]
        if not is_far_too_coarse:
            return grid

    is_off = ~Grid(resolution, offset=0.0, tolerance=_TOLERANCE_IN_MESSAGE).holds(times.values)
    share_off = np.average(is_off, weights=times.counts)
    other = find_grid(times)
    hint = "0 for exact times" if other is None else f"{other.resolution:.6g}, which they fit"
    raise ValueError(
        f"The times contradict resolution={resolution:g}: {share_off:.0%} of the events are not at "
        f"a multiple of it (the first is {times.values[is_off][0]:g}), and at most "
        f"{1 - ON_GRID:.0%} may be off. Give it in the unit of the times, or pass {hint}."
    )


# Would taking them as exact matter?


def _matters(records: Records, times: DistinctTimes, grid: Grid, relative_bias: float) -> bool:
    if max(_jump_from_ties(records, times), _jump_from_entries(records, grid)) > VISIBLE:
        return True
    # A slope is about signal-to-noise * sqrt(events) standard errors from zero. The ratio costs a
    # pass over the data, so it is first taken as 1, which few real studies exceed.
    bias = relative_bias * records.n_events**0.5
    return bias > VISIBLE and bias * _signal_to_noise(records) > VISIBLE


def _jump_from_ties(records: Records, times: DistinctTimes) -> float:
    """Return the order of U's jump in standard deviations: P(two events tie) * sqrt(events)."""
    chance_of_tie = times.counts @ (times.counts - 1) / times.counts.sum() ** 2
    return float(chance_of_tie * records.n_events**0.5)


def _jump_from_entries(records: Records, grid: Grid) -> float:
    """Return the same for the share of a risk set that is replaced from one bin to the next.

    Taken as exact, those rows all change sides at a slope of zero, as tied events do.
    """
    entry = records.design.entry
    if entry is None:
        return 0.0
    durations = records.y - np.where(np.isfinite(entry), entry, 0.0)
    mean_duration = float(np.average(durations, weights=records.design.counts))
    share_replaced = grid.resolution / max(mean_duration, grid.resolution)
    return share_replaced * records.n_events**0.5


def _relative_bias(times: DistinctTimes, grid: Grid, transform: str) -> float:
    """Return the share by which adding half a bin to every time shrinks the slopes."""
    if transform == "identity":
        return 0.0
    bins_from_zero = np.maximum(times.values / grid.resolution, 1.0)
    return float(np.average(0.5 / bins_from_zero, weights=times.counts))


def _signal_to_noise(records: Records) -> float:
    """Divide the fitted log times' standard deviation by the errors', ignoring censoring."""
    log_time = np.log(records.y)
    # Subtracting a typical value first keeps the digits of the sums of squares.
    moments = weighted_moments(
        records.x - records.x[0], log_time - log_time[records.n // 2], records.design.counts
    )
    scatter = (moments - np.outer(moments[0], moments[0]) / moments[0, 0])[1:, 1:]
    norms = np.sqrt(np.maximum(scatter.diagonal(), TINY))
    correlation = np.nan_to_num(scatter / norms / norms[:, None])

    among_x, with_time = correlation[:-1, :-1], correlation[-1, :-1]
    r_squared = with_time @ np.linalg.lstsq(among_x, with_time, rcond=_COLLINEAR)[0]
    return math.sqrt(max(r_squared, 0.0) / max(1 - r_squared, _LEAST_UNEXPLAINED))


# Which way were they rounded, and how safely can they be imputed?


def _infer_direction(records: Records, grid: Grid, *, are_periods: bool) -> tuple[str, float]:
    """Return the direction, and the chance that another one would leave times like these.

    Only rounding up gives no zeros, but their absence tells nothing if none would be expected. Up
    is then taken, since survival to a recorded time is then that of Kaplan and Meier.
    """
    if grid.offset:
        return "nearest", 0.0
    n_zeros, n_ones, n_twos = _count_first_points(records, grid, n_points=3)
    if n_zeros or grid.recoded_zeros(records.y).any():
        return "nearest", 1.0
    if are_periods:
        return "up", 0.0
    expected_zeros = n_ones * min(n_ones / max(n_twos, 1.0), 1.0)  # if the counts' trend went on
    return "up", math.exp(-expected_zeros)


def _count_first_points(records: Records, grid: Grid, *, n_points: int) -> list[float]:
    """Count the subjects at each of the first points of the grid, from time zero."""
    stop = records.y.searchsorted((n_points - 0.5) * grid.resolution)
    index, on_grid = grid.locate(records.y[:stop])
    counts = np.ones(stop) if records.design.counts is None else records.design.counts[:stop]
    return [float(counts[on_grid & (index == k)].sum()) for k in range(n_points)]


def _first_bin_is_too_full(
    records: Records, times: DistinctTimes, grid: Grid, direction: str
) -> bool:
    """Say whether the events of the first bin, which is endless on the log scale, could bias a fit.

    Usually the residuals' distribution shows where they lie. It does not if each small stratum has
    its own distribution, or if covariates change within the bin.
    """
    if not records.design.strata_are_units and records.design.subject is None:
        return False
    recorded_as = 1 if direction == "up" else 0
    in_first_bin = times.values < (recorded_as + 0.5) * grid.resolution
    share = times.counts[in_first_bin].sum() / times.counts.sum()
    return bool(share * records.n_events**0.5 > _FULL_FIRST_BIN)

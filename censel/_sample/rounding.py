"""Deciding whether times were rounded, which way, and whether that matters."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from censel._core.dense import weighted_moments
from censel._input.choices import choose
from censel._sample.grid import ON_GRID, Grid, find_grid, has_holes, match
from censel._sample.records import Records
from censel._types import Floats

POSITIONS = {"up": 1.0, "down": 0.0, "nearest": 0.5}
"""Where a recorded time lies in its bin."""

VISIBLE = 0.4  # standard errors by which rounding must be able to move an answer
_FIRST_BIN = 7.0  # its share times the root of the events, at which a bias shows in those designs
_LOOKED_AT = 4096  # events, evenly spaced in order of time, that show the grid


@dataclass(frozen=True)
class Rounding:
    """What a fit assumes of the recorded times. A resolution of 0 takes them as exact."""

    resolution: float = 0.0
    direction: str | None = None
    found: bool = False
    """Whether the resolution was found in the times, and not given."""
    inferred: bool = False
    """The same for the direction."""
    doubt: float = 0.0
    """If the direction is a guess: the share by which the slopes may be off."""
    unexplained: bool = False
    """Whether the times are heavily tied, on no grid."""
    too_coarse: bool = False
    """Whether so many events lie in the first bin that a design leaves their places unknown."""

    def describe(self) -> str | None:
        """One line for the summary."""
        if self.unexplained:
            return "heavily tied on no regular grid, and taken as exact; see resolution="
        if not self.resolution:
            return None
        how = "to the nearest" if self.direction == "nearest" else f"{self.direction} to a"
        text = f"rounded {how} multiple of {self.resolution:.5g}"
        if self.found:
            return f"{text} (inferred; override with resolution= and rounding=)"
        return f"{text} (direction inferred; override with rounding=)" if self.inferred else text


def check_options(resolution: Any, rounding: Any) -> float | None:
    """The resolution as a number, with a duration in days; None for "auto"."""
    if rounding is not None:
        choose(rounding, list(POSITIONS), "rounding")
    if isinstance(resolution, str) and resolution == "auto":
        return None
    if hasattr(resolution, "total_seconds"):
        resolution = resolution.total_seconds() / 86400
    elif isinstance(resolution, np.timedelta64):
        resolution = resolution / np.timedelta64(1, "D")
    wanted = 'resolution must be "auto", 0 for exact times, or the unit to which they were rounded'
    if isinstance(resolution, bool) or not isinstance(resolution, numbers.Real):
        kind = ValueError if isinstance(resolution, str) else TypeError
        raise kind(f"{wanted}, such as 1 or 30.4375, not {resolution!r}.")
    if not 0 <= float(resolution) < math.inf:
        raise ValueError(f"{wanted}, not {resolution}.")
    if resolution == 0 and rounding is not None:
        raise ValueError(
            f"rounding={rounding!r} contradicts resolution=0, which takes the times as exact. "
            "Leave one of them out."
        )
    return float(resolution)


def decide(
    records: Records, transform: str, resolution: float | None, direction: str | None
) -> tuple[Rounding, Grid | None]:
    """What to assume of some records in order of time, and their grid if it is to be used."""
    if resolution == 0:
        return Rounding(), None
    asked = resolution is not None or direction is not None
    same = records.y[1:] == records.y[:-1]
    shared = np.count_nonzero(same)  # by rows that are not identical
    copies = records.n_events - np.count_nonzero(records.event)
    ties = np.count_nonzero(same & records.event[1:].view(bool)) + copies  # events come first
    if not asked and ties < max(VISIBLE * records.n_events**0.5, 2):
        return Rounding(), None
    values, counts = _event_times(records)
    jump = _jump(counts, records.n_events)
    crowded = bool(shared >= 0.1 * records.n)  # copies of one row put no jump in U
    grid: Grid | None
    if resolution is not None:
        grid = _given_grid(records, values, counts, resolution)
    elif (grid := find_grid(values, counts)) is None:
        grid = match(values, counts, 1.0)[0] if asked else None
    elif (crowded or not asked) and has_holes(grid, values, counts):
        grid = None
    if grid is not None and grid.offset and resolution is None and records.y[0] == 0:
        grid = match(values, counts, grid.unit / 2)[0]  # zero is no bin's midpoint
    if grid is None and not asked:
        return Rounding(unexplained=crowded and jump > VISIBLE), None
    if grid is None:
        raise ValueError(
            f"rounding={direction!r} needs the unit to which the times were rounded, and they lie "
            "on no regular grid that shows it. Pass it as resolution=, or leave out rounding."
        )
    # Half a unit, on the log scale, shrinks the slopes by about this share.
    shrinkage = 0.0
    if transform != "identity":
        shrinkage = float(np.average(0.5 / np.maximum(values / grid.unit, 1.0), weights=counts))
    if not asked and jump <= VISIBLE:
        bias = shrinkage * records.n_events**0.5
        if bias <= VISIBLE or bias * _signal(records) <= VISIBLE:
            return Rounding(), None
    way, chance = (direction, 0.0) if direction else _infer_direction(records, grid)
    doubt = chance * shrinkage
    first = counts[values < (0.5 + (way == "up")) * grid.unit].sum() / counts.sum()
    lawless = records.study.strata_are_units or records.study.subject is not None
    coarse = bool(lawless and shrinkage and first * records.n_events**0.5 > _FIRST_BIN)
    found, inferred = resolution is None, direction is None
    return Rounding(grid.unit, way, found, inferred, doubt, too_coarse=coarse), grid


def _event_times(records: Records) -> tuple[Floats, Floats]:
    """The distinct times of the events, or of an even sample of them, and how often each occurs."""
    events, counts = np.flatnonzero(records.event), records.study.counts
    size = min(int(records.n_events), _LOOKED_AT)
    ranks = (np.arange(size) + 0.5) * (records.n_events / size)
    chosen = ranks.astype(int) if counts is None else counts[events].cumsum().searchsorted(ranks)
    times = records.y[events[chosen]]
    # Single precision parts equal times by more than arithmetic does.
    first = np.flatnonzero(
        np.r_[True, np.diff(times) > 3e-5 * min(np.median(np.abs(times)), np.ptp(times))]
    )
    return times[first], np.diff(first, append=size).astype(float)


def _jump(counts: Floats, n_events: float) -> float:
    """The order of U's jump at zero, in standard deviations: P(two events tie) * sqrt(events)."""
    return float(counts @ (counts - 1) / counts.sum() ** 2 * n_events**0.5)


def _signal(records: Records) -> float:
    """The spread of the fitted log times over that of the errors, ignoring censoring."""
    y, x = np.log(records.y), records.x - records.x[0]
    moments = weighted_moments(x, y - y[len(y) // 2], records.study.counts)
    moments = (moments - np.outer(moments[0], moments[0]) / moments[0, 0])[1:, 1:]
    sd = np.sqrt(np.maximum(moments.diagonal(), 1e-300))
    moments = np.nan_to_num(moments / sd / sd[:, None])
    explained = moments[-1, :-1] @ np.linalg.lstsq(moments[:-1, :-1], moments[-1, :-1], 1e-10)[0]
    return math.sqrt(max(explained, 0.0) / max(1 - explained, 1e-6))


def _given_grid(records: Records, values: Floats, counts: Floats, resolution: float) -> Grid:
    grid = match(values, counts, resolution)[0]
    if grid is None or (len(values) > 1 and not np.ptp(grid.locate(values)[0])):
        off = ~Grid(resolution, 0.0, 0.01).locate(values)[1]
        other = find_grid(values, counts)
        hint = "0 for exact times" if other is None else f"{other.unit:.6g}, which they fit"
        raise ValueError(
            f"The times contradict resolution={resolution:g}: {np.average(off, 0, counts):.0%} "
            f"of the events are not at a multiple of it (the first is {values[off][0]:g}), and at "
            f"most {1 - ON_GRID:.0%} may be off. Give it in the unit of the times, or pass {hint}."
        )
    return grid


def _infer_direction(records: Records, grid: Grid) -> tuple[str, float]:
    """The direction, and the chance that another one would leave times like these.

    Only rounding up gives no zeros, but their absence tells nothing if none would be expected.
    """
    if grid.offset:
        return "nearest", 0.0
    stop = records.y.searchsorted(2.5 * grid.unit)
    index, on = grid.locate(records.y[:stop])
    counts = np.ones(stop) if records.study.counts is None else records.study.counts[:stop]
    zeros, ones, twos = (float(counts[on & (index == k)].sum()) for k in range(3))
    if zeros or not ones or grid.recoded_zeros(records.y).any():
        return "nearest", 1.0
    return "up", math.exp(-ones * min(ones / max(twos, 1.0), 1.0))

"""Deciding whether times were rounded, which way, and whether that matters."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from censel._core.dense import weighted_moments
from censel._frontend.choices import choose, count
from censel._sample.records import Records
from censel._sample.rounding.follow_up import CENSORED_AT
from censel._sample.rounding.grid import ON_GRID, Grid, find_grid, has_holes, match
from censel._types import Floats
from censel._warnings import VISIBLE

POSITIONS = {"up": 1.0, "down": 0.0, "nearest": 0.5}
"""Where a recorded time lies in its bin."""

_FIRST_BIN = 7.0  # its share times the root of the events, at which a bias shows in those designs
_LOOKED_AT = 4096  # events, evenly spaced in order of time, that show the grid


@dataclass(frozen=True)
class RoundingOptions:
    """What the user said of the recorded times. None leaves a point to be inferred."""

    resolution: float | None
    direction: str | None
    censored_at: str | None

    @property
    def says_rounded(self) -> bool:
        return bool(self.resolution or self.direction or self.censored_at)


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
    censored_at: str | None = None
    """None for exact times, and for a fit that was saved before this could be chosen."""
    censored_at_inferred: bool = False
    unused_in_last_bin: int = 0
    unused_at_entry: int = 0
    """The events that count as censored, because the time at risk in their bin is unknown."""
    other_reading: Floats | None = None
    """If the data allow another ``censored_at`` that might matter: a row with the end of each bin,
    and a row with the time by which that reading would move the bin's censored."""
    zeros_are_ambiguous: bool = False
    """Whether "nearest" was inferred from zeros, which rounding down leaves too."""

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

    def describe_follow_up(self) -> str | None:
        """The summary's line on where censored subjects left their bins."""
        if self.censored_at is None:
            return None
        where = {"end": "the end of", "within": "some time within", "start": "the start of"}
        text = f"censored rows were observed to {where[self.censored_at]} their bin"
        if self.censored_at_inferred:
            return f"{text} (inferred; override with censored_at=)"
        return text

    def describe_unused(self) -> str | None:
        """The summary's line on the events that the fit could not use."""
        parts = []
        if self.unused_in_last_bin:
            events = count(self.unused_in_last_bin, "event")
            parts.append(f"{events} in the last bin, whose time at risk is unknown")
        if self.unused_at_entry:
            parts.append(f"{count(self.unused_at_entry, 'event')} in the bin of the row's entry")
        return "; ".join(parts) or None


def check_options(resolution: Any, rounding: Any, censored_at: Any) -> RoundingOptions:
    unit = _checked_resolution(resolution)
    for name, value, choices in (
        ("rounding", rounding, POSITIONS),
        ("censored_at", censored_at, CENSORED_AT),
    ):
        if value is None:
            continue
        choose(value, list(choices), name)
        if unit == 0:
            raise ValueError(
                f"{name}={value!r} contradicts resolution=0, which takes the times as exact. "
                "Leave one of them out."
            )
    return RoundingOptions(unit, rounding, censored_at)


def _checked_resolution(resolution: Any) -> float | None:
    """The resolution as a number, with a duration in days; None for "auto"."""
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
    return float(resolution)


def decide(
    records: Records, transform: str, given: RoundingOptions, starts: Floats | None
) -> tuple[Rounding, Grid | None]:
    """What to assume of some records in order of time, and their grid if it is to be used.

    ``starts`` is as for `are_periods`.
    """
    resolution, direction, asked = given.resolution, given.direction, given.says_rounded
    if resolution == 0:
        return Rounding(), None
    same = records.y[1:] == records.y[:-1]
    shared = np.count_nonzero(same)  # by rows that are not identical
    if records.design.entry is None:
        copies = records.n_events - np.count_nonzero(records.event)
        ties = np.count_nonzero(same & records.event[1:].view(bool)) + copies  # events come first
    else:  # ties among the censored can then matter as much; see _turnover
        ties = shared + records.n_counted - records.n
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
        name, value = ("rounding", direction) if direction else ("censored_at", given.censored_at)
        raise ValueError(
            f"{name}={value!r} needs the unit to which the times were rounded, and they lie "
            f"on no regular grid that shows it. Pass it as resolution=, or leave out {name}."
        )
    # Half a unit, on the log scale, shrinks the slopes by about this share.
    shrinkage = 0.0
    if transform != "identity":
        shrinkage = float(np.average(0.5 / np.maximum(values / grid.unit, 1.0), weights=counts))
    if not asked and max(jump, _turnover(records, grid) * records.n_events**0.5) <= VISIBLE:
        bias = shrinkage * records.n_events**0.5
        if bias <= VISIBLE or bias * _signal(records) <= VISIBLE:
            return Rounding(), None
    way, chance = (direction, 0.0) if direction else _infer_direction(records, grid, starts)
    doubt = chance * shrinkage
    first = counts[values < (0.5 + (way == "up")) * grid.unit].sum() / counts.sum()
    lawless = records.design.strata_are_units or records.design.subject is not None
    coarse = bool(lawless and shrinkage and first * records.n_events**0.5 > _FIRST_BIN)
    rounding = Rounding(
        resolution=grid.unit,
        direction=way,
        found=resolution is None,
        inferred=direction is None,
        doubt=doubt,
        too_coarse=coarse,
        zeros_are_ambiguous=way == "nearest" and chance > 0,
    )
    return rounding, grid


def _event_times(records: Records) -> tuple[Floats, Floats]:
    """The distinct times of the events, or of an even sample of them, and how often each occurs."""
    events, counts = np.flatnonzero(records.event), records.design.counts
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


def _turnover(records: Records, grid: Grid) -> float:
    """With delayed entry, the share of a risk set that is replaced from one bin to the next.

    Taken as exact, those rows all change sides at a slope of zero, as tied events do.
    """
    entry = records.design.entry
    if entry is None:
        return 0.0
    durations = records.y - np.where(np.isfinite(entry), entry, 0.0)
    return grid.unit / max(float(np.average(durations, weights=records.design.counts)), grid.unit)


def are_periods(grid: Grid, starts: Floats | None) -> bool:
    """Whether the rows are whole periods, (start, stop], with both ends on the grid.

    ``starts`` holds some late entry times, from before any rows were joined. It is None if there
    are none, or if some row stops as it starts, which shows that the starts were rounded too.
    """
    return starts is not None and not grid.offset and grid.locate(starts)[1].mean() >= ON_GRID


def _signal(records: Records) -> float:
    """The spread of the fitted log times over that of the errors, ignoring censoring."""
    y, x = np.log(records.y), records.x - records.x[0]
    moments = weighted_moments(x, y - y[len(y) // 2], records.design.counts)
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


def _infer_direction(records: Records, grid: Grid, starts: Floats | None) -> tuple[str, float]:
    """The direction, and the chance that another one would leave times like these.

    Only rounding up gives no zeros, but their absence tells nothing if none would be expected. Up
    is then taken, since survival to a recorded time is then that of Kaplan and Meier.
    """
    if grid.offset:
        return "nearest", 0.0
    stop = records.y.searchsorted(2.5 * grid.unit)
    index, on = grid.locate(records.y[:stop])
    counts = np.ones(stop) if records.design.counts is None else records.design.counts[:stop]
    zeros, ones, twos = (float(counts[on & (index == k)].sum()) for k in range(3))
    if zeros or grid.recoded_zeros(records.y).any():
        return "nearest", 1.0
    if are_periods(grid, starts):
        return "up", 0.0
    return "up", math.exp(-ones * min(ones / max(twos, 1.0), 1.0))

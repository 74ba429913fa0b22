"""Spreading rounded times over the bins that they stand for.

Positions come from a low-discrepancy sequence along the records' order, so they need no seed, and
every set of covariates gets an even share of each bin.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from censel._sample.episodes import in_sequence
from censel._sample.grid import Grid
from censel._sample.records import Records
from censel._sample.study import bounds_of
from censel._types import Floats, Index

_GOLDEN = (5**0.5 - 1) / 2
_TREND = 0.15  # by which the log hazard may change from one bin to the next


@dataclass(frozen=True)
class Bins:
    """For the events in ``rows``: the bin's ends, and the quantile of it at which each lies."""

    rows: NDArray[np.intp]
    lower: Floats
    upper: Floats
    quantile: Floats


def _split(records: Records, rows: float) -> tuple[Records, Floats]:
    """Cut counted records into about so many ``rows``, or two each if that is more, and give each
    row a position between 0 and 1.

    A record's parts lie symmetrically, so that even a heavy one has no error to first order.
    """
    position = (np.arange(records.n) + 0.5) * _GOLDEN
    position -= np.floor(position)
    counts = records.study.counts
    if counts is None or records.study.subject is not None:
        return records, position
    heaviest = max(counts.sum() / max(rows, records.n), 1.0)
    parts = np.minimum(counts, 2 * np.ceil(counts / heaviest / 2)).astype(np.intp)
    source = np.repeat(np.arange(records.n), parts)
    size, part = parts[source], np.arange(len(source)) - (parts.cumsum() - parts)[source]
    position = np.where(2 * part < size, position[source], 1 - position[source])
    counts = (counts / parts)[source]
    records = records.take(source).with_study(counts=None if counts.max() == 1 else counts)
    return records, (part + position) / size


@dataclass(frozen=True)
class _Table:
    """The life table of the occupied bins."""

    index: Floats
    at_risk: Floats
    events: Floats
    censored: Floats

    def lumps(self) -> Floats:
        """Those censored at once in each bin, as when one cohort's follow-up ends."""
        rate, adjacent = self.censored / self.at_risk, np.diff(self.index) == 1
        before, after = np.r_[0.0, rate[:-1] * adjacent], np.r_[rate[1:] * adjacent, 0.0]
        before[0] = after[0]
        expected = self.at_risk * (before + after) / 2
        excess = self.censored - expected
        return excess * (excess > np.maximum(4 * np.sqrt(expected + 1), 0.02 * self.at_risk))

    def possible_positions(self, lumps: Floats) -> tuple[Floats, Floats]:
        """Where in its bin each lump can lie, if the hazard is about that of the bin before."""
        exposure = self.at_risk - (self.events + self.censored) / 2
        known = np.r_[False, (np.diff(self.index) == 1) & (self.events[:-1] > 0)] & (lumps > 0)
        before = np.maximum(np.roll(self.events, 1), 1.0)
        per_event, error = np.roll(exposure, 1) / before, 2 / np.sqrt(before) + _TREND
        low = (self.events - 2 * np.sqrt(self.events)) * per_event * np.exp(-error)
        high = (self.events + 2 * np.sqrt(self.events) + 3) * per_event * np.exp(error)
        ends = (0.5 + (needed - exposure) / np.maximum(lumps, 1.0) for needed in (low, high))
        low, high = (np.where(known, end.clip(0, 1), k) for k, end in enumerate(ends))
        return low, high

    def censoring(self, recorded: float) -> tuple[Floats, Floats]:
        """Each bin's lump of censoring, and its position: the recorded one, if that is possible.

        If the last bin is censored like the others, and its events show that this happens at the
        recorded time, then all follow-up is in whole units, as with billing cycles.
        """
        low, high = (end[-1] for end in self.possible_positions(self.censored))
        alike = len(self.index) > 2 and 0.5 < self.censored[-1] / (self.censored[-2] + 1e-9) < 2
        if alike and not low <= 0.5 <= high and abs(np.clip(recorded, low, high) - recorded) < 0.25:
            return self.censored, np.full(len(self.index), recorded)
        lumps = self.lumps()
        return lumps, np.clip(recorded, *self.possible_positions(lumps))


def _positions(
    table: _Table, bin_of: NDArray[np.intp], event: NDArray[np.bool_], even: Floats, recorded: float
) -> Floats:
    """Move even positions to where censoring happens in each bin, and to where it leaves events."""
    lumps, places = table.censoring(recorded)
    fall = np.maximum((table.censored - lumps) / table.at_risk, 1e-9)[bin_of]
    # An event is seen less often the more have been censored before it.
    seen = even * (2 - fall) / (1 + np.sqrt(1 - even * fall * (2 - fall)))
    result = np.where(event, seen, even)
    rows = np.flatnonzero((lumps > 0)[bin_of])
    at, position = bin_of[rows], result[rows]
    place, left = places[at], np.maximum(1 - lumps / table.at_risk, 1e-3)[at]
    share, scaled = lumps[at] / table.censored[at], position * (place + (1 - place) * left)
    seen = np.where(scaled <= place, scaled, place + (scaled - place) / left)
    censored = np.where(position <= share, place, (position - share) / (1 - share + 1e-12))
    result[rows] = np.where(event[rows], seen, censored)
    return result


def spread(records: Records, grid: Grid, recorded: float, rows: float) -> tuple[Records, Bins]:
    """Give records in order of time a time within their bins, and group them by stratum.

    ``recorded`` is where a recorded time lies in its bin. Times off the grid stay as they are.
    """
    records, even = _split(records.whatever_the_labels(), rows)
    time, event, entry = records.y, records.event.view(bool).copy(), records.study.entry
    index, on = grid.locate(time)
    zeros = grid.recoded_zeros(time) | (time == 0) & (time[0] == 0)
    index[zeros], on[zeros] = 0.0, True
    upper = grid.unit * (index + grid.offset + 1 - recorded)
    lower = upper - grid.unit if time[0] < 0 else np.maximum(upper - grid.unit, 0.0)
    on &= upper != lower  # nothing is rounded up to zero
    before, after = _links(records, grid)
    # Covariates change at the recorded times. Only if those were rounded up does an episode without
    # length show that they did not, and that they are to be spread like the censored.
    changes = before[~event[before]]
    at_edges = recorded == 1 and not (time[before] == time[after]).any()
    on[changes] &= not at_edges
    if entry is not None:
        entry = _entered(entry, grid, recorded)
        entry[after] = lower[before]

    bounds = bounds_of(index)
    assert bounds is not None
    counts = np.ones(records.n) if records.study.counts is None else records.study.counts
    counted = counts if entry is None else counts * (entry < upper)
    ends = on & ~event
    ends[before] = False
    leaving, seen, censored = (
        np.add.reduceat(column, bounds[:-1])
        for column in (counted, counted * (on & event), counted * ends)
    )
    at_risk = leaving[::-1].cumsum()[::-1]
    if entry is not None:
        first_bin = upper[bounds[:-1]].searchsorted(entry + 1e-9 * grid.unit)
        at_risk -= np.bincount(first_bin, counted, len(bounds))[::-1].cumsum()[::-1][1:]
    table = _Table(index[bounds[:-1]], np.maximum(at_risk, leaving + 1e-9), seen, censored)
    bin_of = np.repeat(np.arange(len(at_risk)), np.diff(bounds))
    position = _positions(table, bin_of, event, even, recorded)
    position[changes] = even[changes]
    if censored[-1]:  # nothing tells how much of the last bin was followed
        last = on & (bin_of == bin_of[-1])
        position[last], event[last] = 0.0, False
    position[lower == 0] = np.maximum(position[lower == 0], 1e-9)
    placed = np.where(on, lower + position * (upper - lower), time)

    if entry is not None:
        while (swapped := np.flatnonzero(placed[before] > placed[after])).size:  # within one bin
            swapped = swapped[~np.isin(before[swapped], after[swapped])]
            first, second = before[swapped], after[swapped]
            placed[first], placed[second] = placed[second], placed[first]
        entry[after] = placed[before]
        lower[after] = np.maximum(lower[after], entry[after])
        position[after] = (placed - lower)[after] / np.maximum((upper - lower)[after], 1e-300)
        event &= entry < placed
        placed = np.maximum(placed, entry)
    movable = on & event
    movable[before] = False
    records = replace(records, y=placed, event=event.view(np.uint8)).with_study(entry=entry)
    events = source = np.flatnonzero(movable)
    if (grouped := records.stratum_order()) is not None:
        records, events = records.take(grouped), np.flatnonzero(movable[grouped])
        source = grouped[events].astype(np.intp)
    return records, Bins(events, lower[source], upper[source], position[source])


def _links(records: Records, grid: Grid) -> tuple[Index, Index]:
    """The episodes that run straight on into another, and those others."""
    subject, entry = records.study.subject, records.study.entry
    if subject is None or entry is None:
        return np.empty(0, np.uint32), np.empty(0, np.uint32)
    order, continues = in_sequence(subject, entry, records.y, records.event)
    before, after = order[np.flatnonzero(continues) - 1], order[continues]
    touch = np.abs(np.maximum(entry[after], 0) - records.y[before]) <= grid.tolerance * grid.unit
    return before[touch], after[touch]


def _entered(entry: Floats, grid: Grid, recorded: float) -> Floats:
    """The end of each entry's bin: from there on a row is surely at risk."""
    late = np.isfinite(entry)
    index, on = grid.locate(entry[late])
    end = index + grid.offset + 1 - recorded
    end += ~on & (end * grid.unit < entry[late])
    end -= ~on & ((end - 1) * grid.unit >= entry[late])
    result = entry.copy()
    result[late] = grid.unit * end
    return result

"""Spreading rounded times over their bins.

Positions come from a low-discrepancy sequence along the records' order, so they need no seed, and
every set of covariates gets an even share of each bin. A position runs from 0 at the bin's start to
1 at its end.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from censel._core.order.sorting import repeats
from censel._sample.records import Records
from censel._sample.rounding.bins import BinnedRows
from censel._sample.rounding.follow_up import CENSORED_AT, FollowUp
from censel._sample.rounding.life_table import LifeTable
from censel._types import Floats, Index

_GOLDEN = (5**0.5 - 1) / 2
_EARLIEST = 1e-7
"""The earliest position. A time at a bin's very start would pass for one of the bin before, and
time zero has no logarithm."""
_TINY = 1e-9  # keeps a share that is zero from being divided by


@dataclass(frozen=True)
class EventBins:
    """For the events in ``rows``: the bin's ends, and the quantile of it at which each lies."""

    rows: NDArray[np.intp]
    lower: Floats
    upper: Floats
    quantile: Floats


@dataclass(frozen=True)
class Spread:
    records: Records
    """With their times placed, and grouped by stratum."""
    events: EventBins
    """Those that may still move within their bins."""
    unused_in_last_bin: float
    unused_at_entry: float
    """The events that became censored, because the time at risk in their bin is unknown."""


def spread(
    records: Records, binned: BinnedRows, table: LifeTable, follow_up: FollowUp, n_rows: float
) -> Spread:
    """Give each record a time within its bin. Counted ones are cut into about ``n_rows`` in all."""
    records, source, even = _split(records, binned, n_rows)
    lower, upper, bin_of = binned.lower[source], binned.upper[source], binned.bin_of[source]
    rounded, event = binned.rounded[source], records.event.view(bool).copy()
    before, after = binned.before, binned.after

    position = even.copy()
    seen, censored = np.flatnonzero(event), np.flatnonzero(~event)
    position[seen] = _event_positions(table, follow_up, bin_of[seen], even[seen])
    position[censored] = _censored_positions(
        table, follow_up, bin_of[censored], even[censored], binned.continued[source[censored]]
    )
    changes = before[~event[before]]
    position[changes] = even[changes]
    if _last_bin_is_unknown(table, follow_up):
        last = rounded & (bin_of == bin_of[-1])
        position[last], event[last] = 0.0, False
    n_events_kept = records.count(event)
    position = np.maximum(position, _EARLIEST)
    entry = None if binned.entry is None else binned.entry[source]
    if entry is not None:  # a row that enters within its last bin has only the rest of it
        within = (lower < entry) & (entry < upper)
        within[after] = False
        lower[within] = entry[within]
    placed = np.where(rounded, lower + position * (upper - lower), records.y)

    if entry is not None:
        _put_in_sequence(placed, before, after)
        entry[after] = placed[before]
        lower[after] = np.maximum(lower[after], entry[after])
        position[after] = (placed - lower)[after] / np.maximum((upper - lower)[after], 1e-300)
        event &= entry < placed
        placed = np.maximum(placed, entry)
    unused_in_last_bin = records.n_events - n_events_kept
    unused_at_entry = n_events_kept - records.count(event)

    movable = rounded & event
    movable[before] = False
    records = replace(records, y=placed, event=event.view(np.uint8)).with_design(entry=entry)
    rows = origin = np.flatnonzero(movable)
    if (grouped := records.stratum_order()) is not None:
        records, rows = records.take(grouped), np.flatnonzero(movable[grouped])
        origin = grouped[rows].astype(np.intp)
    events = EventBins(rows, lower[origin], upper[origin], position[origin])
    return Spread(records, events, unused_in_last_bin, unused_at_entry)


def _split(
    records: Records, binned: BinnedRows, n_rows: float
) -> tuple[Records, NDArray[np.intp], Floats]:
    """Cut counted records into about ``n_rows``, or two each if that is more. Also give each row's
    record, and its evenly spread position.

    Subjects who are alike in their bin divide it equally. Within its share each lies at one offset,
    which is mirrored in the bin's second half, so that even a heavy record has no error to first
    order.
    """
    first = _alike(records, binned)
    sizes = np.diff(first, append=records.n)
    # Events and censored rows each follow their own sequence, so that neither moves the other.
    is_event = records.event[first] > 0
    offset = (np.where(is_event, np.cumsum(is_event), np.cumsum(~is_event)) - 0.5) * _GOLDEN
    offset -= np.floor(offset)
    counts, source = records.design.counts, np.arange(records.n)
    if counts is None and len(first) == records.n:
        return records, source, offset

    counts = np.ones(records.n) if counts is None else counts
    earlier = np.cumsum(counts) - counts
    earlier -= np.repeat(earlier[first], sizes)  # the subjects before a record, among those alike
    total, offset = np.repeat(np.add.reduceat(counts, first), sizes), np.repeat(offset, sizes)
    if records.design.subject is None and not len(binned.before):  # linked rows must stay whole
        heaviest = max(counts.sum() / max(n_rows, records.n), 1.0)
        parts = np.minimum(counts, 2 * np.ceil(counts / heaviest / 2)).astype(np.intp)
        source = np.repeat(source, parts)
        part = np.arange(len(source)) - (parts.cumsum() - parts)[source]
        counts = (counts / parts)[source]
        earlier, total, offset = earlier[source] + part * counts, total[source], offset[source]
        records = records.take(source).with_design(counts=None if counts.max() == 1 else counts)
    in_first_half = earlier + counts / 4 < total / 2  # a quarter, so that rounding never decides
    return records, source, (earlier + np.where(in_first_half, offset, 1 - offset) * counts) / total


def _alike(records: Records, binned: BinnedRows) -> NDArray[np.intp]:
    """The first of each run of records that differ only in when they entered, before their bin.

    A life table by periods has one record for each such run, and so gets the same positions.
    """
    if binned.entry is None:
        return np.arange(records.n)
    in_own_bin = np.where(binned.entry > binned.lower, binned.entry, -np.inf)
    keys = replace(records.design, entry=in_own_bin).keys()
    return np.flatnonzero(~repeats(records.y, records.event, records.x, keys))


def _tilted(even: Floats, fall: Floats) -> Floats:
    """Quantiles of a density that falls in a straight line, by the share ``fall``, from 0 to 1."""
    return even * (2 - fall) / (1 + np.sqrt(np.maximum(1 - even * fall * (2 - fall), 0.0)))


def _event_positions(
    table: LifeTable, follow_up: FollowUp, bin_of: NDArray[np.intp], even: Floats
) -> Floats:
    """An event is seen less often, the more subjects have been censored before it."""
    in_lump = table.censoring_chance * table.share_of_censored(table.lumps)
    position = even
    if follow_up.censored_at == "within":
        position = _tilted(even, (table.censoring_chance - in_lump)[bin_of])
    if (follow_up.lump_positions == 1).all():
        return position
    # Past a lump the density drops to the share of subjects that it leaves.
    edge, left = follow_up.lump_positions[bin_of], np.maximum(1 - in_lump, _TINY)[bin_of]
    area = position * (edge + (1 - edge) * left)
    return np.where(area <= edge, area, edge + (area - edge) / left)


def _censored_positions(
    table: LifeTable, follow_up: FollowUp, bin_of: NDArray[np.intp], even: Floats, continued: Floats
) -> Floats:
    """Each bin's even positions are dealt out in turn: to the subjects whom another row continues,
    to the lump, and to the rest."""
    lump_share = table.share_of_censored(table.lumps)[bin_of]
    leaving = (even - continued) / np.maximum(1 - continued, _TINY)
    ordinary: Floats | float = CENSORED_AT[follow_up.censored_at]
    if follow_up.censored_at == "within":
        # A censoring is seen less often, the more subjects have had the event before it.
        exposed = np.maximum(table.at_risk - table.censored / 2, 1e-300)
        rest = (leaving - lump_share) / np.maximum(1 - lump_share, _TINY)
        ordinary = _tilted(rest.clip(0, 1), np.minimum(table.events / exposed, 1.0)[bin_of])
    position = np.where(leaving < lump_share, follow_up.lump_positions[bin_of], ordinary)
    return np.where(leaving < 0, 1.0, position)


def _last_bin_is_unknown(table: LifeTable, follow_up: FollowUp) -> bool:
    """Unless most of those censored in the last bin reached its end, nothing says on which day the
    study stopped. Its events then have no known time at risk."""
    at_end = 0.0
    if follow_up.lump_positions[-1] == 1:
        at_end += table.lumps[-1]
    if follow_up.censored_at == "end":
        at_end += table.censored[-1] - table.lumps[-1]
    return bool(at_end < table.censored[-1] / 2)


def _put_in_sequence(placed: Floats, before: Index, after: Index) -> None:
    """Swap the times of a subject's episodes that end in one bin, until they are in order."""
    while (swapped := np.flatnonzero(placed[before] > placed[after])).size:
        swapped = swapped[~np.isin(before[swapped], after[swapped])]
        first, second = before[swapped], after[swapped]
        placed[first], placed[second] = placed[second], placed[first]

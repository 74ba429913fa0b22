"""Giving each record a time within its bin.

A *position* runs from 0 at the bin's start to 1 at its end. Each record first gets a uniform one
from a low-discrepancy sequence along the records' order. That needs no seed, and gives every set of
covariates an even share of each bin. The uniform positions are then bent to suit the censoring.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._core.order.sorting import repeats
from censel._numbers import TINY
from censel._sample.continuation import Successions
from censel._sample.records import Records
from censel._sample.rounding.bins import BinnedRows
from censel._sample.rounding.follow_up import FollowUp
from censel._sample.rounding.life_table import LifeTable
from censel._sample.rounding.options import CENSORED_POSITION
from censel._types import Flags, Floats

_GOLDEN_RATIO = (5**0.5 - 1) / 2
"""The fractional parts of its multiples cover (0, 1) more evenly than any other number's."""
_EARLIEST = 1e-7
"""The earliest position. A time at a bin's very start would pass for one of the bin before, and
time zero has no logarithm."""
_LEAST_SHARE = 1e-9
"""Keeps a share that is zero from being divided by."""


@dataclass(frozen=True)
class EventBins:
    """The events that may still move within their bins, with an entry for each."""

    rows: NDArray[np.intp]
    lower: Floats
    upper: Floats
    position: Floats


@dataclass(frozen=True)
class Imputed:
    records: Records
    """With their imputed times, and grouped by stratum."""
    events: EventBins
    # The events that became censored, because the time at risk in their bin is unknown.
    unused_in_last_bin: float
    unused_at_entry: float


class _Parts(NamedTuple):
    """Records, of which the counted ones may have been cut into several parts."""

    records: Records
    source: NDArray[np.intp]
    """The record that each part comes from."""
    uniform: Floats
    """Each part's uniform position."""


def impute(
    records: Records, binned: BinnedRows, table: LifeTable, follow_up: FollowUp, *, n_rows: float
) -> Imputed:
    """Give each record a time within its bin. Counted ones are cut into about ``n_rows`` in all."""
    parts = _cut_into_parts(records, binned, n_rows)
    records, source = parts.records, parts.source
    lower, upper, is_rounded = binned.lower[source], binned.upper[source], binned.is_rounded[source]
    event = records.event.view(bool).copy()
    before, after = binned.links  # linked records are never cut, so these still apply

    position = _positions(parts, binned, table, follow_up)
    if _last_bin_is_unknown(table, follow_up):
        in_last_bin = is_rounded & (binned.table_row[source] == len(table) - 1)
        position[in_last_bin] = 0.0
        event[in_last_bin] = False
    unused_in_last_bin = records.n_events - records.count(event)
    position = np.maximum(position, _EARLIEST)

    entry = None if binned.entry is None else binned.entry[source]
    if entry is not None:  # a record that enters within its last bin has only the rest of it
        enters_within = (lower < entry) & (entry < upper)
        enters_within[after] = False
        lower[enters_within] = entry[enters_within]
    time = np.where(is_rounded, lower + position * (upper - lower), records.y)

    unused_at_entry = 0.0
    if entry is not None:
        # Each episode starts as the one before it stops, and has only the rest of that bin.
        _put_in_sequence(time, binned.links)
        entry[after] = time[before]
        lower[after] = np.maximum(lower[after], entry[after])
        width = np.maximum(upper[after] - lower[after], TINY)
        position[after] = (time[after] - lower[after]) / width

        never_at_risk = time <= entry
        unused_at_entry = records.count(event & never_at_risk)
        event[never_at_risk] = False
        time = np.maximum(time, entry)

    is_movable = is_rounded & event
    is_movable[before] = False  # the next episode would have to move with it
    records = replace(records, y=time, event=event.view(np.uint8)).with_design(entry=entry)
    records, rows, earlier_rows = _grouped_by_stratum(records, is_movable)
    events = EventBins(rows, lower[earlier_rows], upper[earlier_rows], position[earlier_rows])
    return Imputed(records, events, unused_in_last_bin, unused_at_entry)


def _grouped_by_stratum(
    records: Records, chosen: Flags
) -> tuple[Records, NDArray[np.intp], NDArray[np.intp]]:
    """Group the records, and return where the chosen ones are afterwards, and where they were."""
    order = records.stratum_order()
    if order is None:
        rows = np.flatnonzero(chosen)
        return records, rows, rows
    rows = np.flatnonzero(chosen[order])
    return records.take(order), rows, order[rows].astype(np.intp)


# Uniform positions.


def _cut_into_parts(records: Records, binned: BinnedRows, n_rows: float) -> _Parts:
    """Cut counted records into about ``n_rows`` parts, or two each if that is more.

    Subjects who are alike in their bin divide it equally. Within its share each part lies at one
    offset, which is mirrored in the bin's second half, so that the errors cancel to first order.
    """
    first = _runs_of_alike(records, binned)
    offset = _low_discrepancy(is_event=records.event[first] > 0)
    source = np.arange(records.n)
    if records.design.counts is None and len(first) == records.n:
        return _Parts(records, source, uniform=offset)

    counts = records.counts_or_ones()
    run_lengths = np.diff(first, append=records.n)
    offset = np.repeat(offset, run_lengths)
    n_alike = np.repeat(np.add.reduceat(counts, first), run_lengths)
    n_ahead = np.cumsum(counts) - counts
    n_ahead -= np.repeat(n_ahead[first], run_lengths)  # the subjects before it, among those alike

    is_linked = records.design.subject is not None or len(binned.links.before) > 0
    if not is_linked:  # a subject's episodes must stay whole
        largest_count = max(counts.sum() / max(n_rows, records.n), 1.0)
        even_number = 2 * np.ceil(counts / largest_count / 2)  # so that the parts mirror each other
        n_parts = np.minimum(counts, even_number).astype(np.intp)
        source = np.repeat(source, n_parts)
        parts_ahead = np.arange(len(source)) - (n_parts.cumsum() - n_parts)[source]

        counts = (counts / n_parts)[source]
        n_ahead = n_ahead[source] + parts_ahead * counts
        n_alike, offset = n_alike[source], offset[source]
        records = records.take(source).with_design(counts=None if counts.max() == 1 else counts)

    # A point a quarter of the way through a part is never the middle, so roundoff cannot decide.
    in_first_half = n_ahead + counts / 4 < n_alike / 2
    offset = np.where(in_first_half, offset, 1 - offset)
    return _Parts(records, source, uniform=(n_ahead + offset * counts) / n_alike)


def _low_discrepancy(*, is_event: Flags) -> Floats:
    """Events and censored records each follow their own sequence, so neither moves the other."""
    number = np.where(is_event, np.cumsum(is_event), np.cumsum(~is_event))
    multiples = (number - 0.5) * _GOLDEN_RATIO
    multiples -= np.floor(multiples)
    return multiples


def _runs_of_alike(records: Records, binned: BinnedRows) -> NDArray[np.intp]:
    """Find the first of each run of records that differ only in an entry before their bin.

    A life table by periods has one record for each such run, and so gets the same positions.
    """
    if binned.entry is None:
        return np.arange(records.n)
    entry_in_own_bin = np.where(binned.entry > binned.lower, binned.entry, -np.inf)
    keys = replace(records.design, entry=entry_in_own_bin).keys()
    return np.flatnonzero(~repeats(records.y, records.event, records.x, keys))


# Positions that suit the censoring.


def _positions(parts: _Parts, binned: BinnedRows, table: LifeTable, follow_up: FollowUp) -> Floats:
    is_event, uniform = parts.records.event.view(bool), parts.uniform
    position = np.empty(len(uniform))

    events = np.flatnonzero(is_event)
    position[events] = _event_positions(
        table, follow_up, table_row=binned.table_row[parts.source[events]], uniform=uniform[events]
    )

    censored = np.flatnonzero(~is_event)
    source = parts.source[censored]
    position[censored] = _censored_positions(
        table,
        follow_up,
        table_row=binned.table_row[source],
        uniform=uniform[censored],
        continued=binned.continued[source],
    )

    # Where a covariate changes, follow-up does not end, and the change can be anywhere in the bin.
    before = binned.links.before
    changes = before[~is_event[before]]
    position[changes] = uniform[changes]
    return position


def _event_positions(
    table: LifeTable, follow_up: FollowUp, *, table_row: NDArray[np.intp], uniform: Floats
) -> Floats:
    """An event is seen less often, the more subjects have been censored before it."""
    chance_in_lump = table.censoring_chance * table.share_of_censored(table.lumps)
    position = uniform
    if follow_up.censored_at == "within":
        position = _tilted(uniform, fall=(table.censoring_chance - chance_in_lump)[table_row])
    if (follow_up.lump_positions == 1).all():
        return position

    # Past a lump the density drops to the share of subjects who remain.
    lump = follow_up.lump_positions[table_row]
    remaining = np.maximum(1 - chance_in_lump, _LEAST_SHARE)[table_row]
    area = position * (lump + (1 - lump) * remaining)
    return np.where(area <= lump, area, lump + (area - lump) / remaining)


def _censored_positions(
    table: LifeTable,
    follow_up: FollowUp,
    *,
    table_row: NDArray[np.intp],
    uniform: Floats,
    continued: Floats,
) -> Floats:
    """Deal out each bin's uniform positions to three kinds of subject in turn.

    Those whom another record continues go to the bin's end, those in its lump to the lump's
    position, and the rest to where ``censored_at`` says.
    """
    among_leaving = (uniform - continued) / np.maximum(1 - continued, _LEAST_SHARE)
    lump_share = table.share_of_censored(table.lumps)[table_row]

    ordinary: Floats | float = CENSORED_POSITION[follow_up.censored_at]
    if follow_up.censored_at == "within":
        # A censoring is seen less often, the more subjects have had the event before it.
        exposed = np.maximum(table.at_risk - table.censored / 2, TINY)
        event_chance = np.minimum(table.events / exposed, 1.0)
        among_rest = (among_leaving - lump_share) / np.maximum(1 - lump_share, _LEAST_SHARE)
        ordinary = _tilted(among_rest.clip(0, 1), fall=event_chance[table_row])

    position = np.where(among_leaving < lump_share, follow_up.lump_positions[table_row], ordinary)
    return np.where(among_leaving < 0, 1.0, position)


def _tilted(uniform: Floats, *, fall: Floats) -> Floats:
    """Return quantiles of a density on (0, 1) that falls in a straight line, by a given share."""
    discriminant = np.maximum(1 - uniform * fall * (2 - fall), 0.0)
    return uniform * (2 - fall) / (1 + np.sqrt(discriminant))


def _last_bin_is_unknown(table: LifeTable, follow_up: FollowUp) -> bool:
    """Say whether the events of the last bin have no known time at risk.

    Unless most of those censored in it reached its end, nothing says when the study stopped.
    """
    reached_end = 0.0
    if follow_up.lump_positions[-1] == 1:
        reached_end += table.lumps[-1]
    if follow_up.censored_at == "end":
        reached_end += table.censored[-1] - table.lumps[-1]
    return bool(reached_end < table.censored[-1] / 2)


def _put_in_sequence(time: Floats, links: Successions) -> None:
    """Swap the times of a subject's episodes that end in one bin, until they are in order."""
    while True:
        reversed_links = links.where(time[links.before] > time[links.after])
        if not reversed_links.before.size:
            return
        # An episode in two such links can take part in only one swap at a time.
        first, second = reversed_links.where(~np.isin(reversed_links.before, reversed_links.after))
        time[first], time[second] = time[second], time[first]

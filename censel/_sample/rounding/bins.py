"""Giving each record its bin, and counting the life table."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._sample.continuation import NO_SUCCESSIONS, Successions, consecutive_rows
from censel._sample.records import Records
from censel._sample.rounding.grid import Grid
from censel._sample.rounding.life_table import LifeTable
from censel._sample.rounding.options import RECORDED_POSITION
from censel._types import Flags, Floats, Index


@dataclass(frozen=True)
class BinnedRows:
    """Arrays have an entry for each record, and the records are in order of time."""

    index: Floats
    """The number of the record's bin on the grid."""
    lower: Floats
    upper: Floats
    is_rounded: Flags
    """Whether its time is to be imputed. A time off the grid stays as it is."""
    table_row: NDArray[np.intp]
    """Its row in the life table, which has only the bins in which some record ends."""
    continued: Floats
    """The share of a censored record's subjects whom another record takes up at the bin's end."""

    # The rest are for data with entry times.
    entry: Floats | None = None
    """The time from which the record is surely at risk."""
    first_table_row: NDArray[np.intp] | None = None
    """The first row of the life table in which it counts as at risk."""
    links: Successions = NO_SUCCESSIONS
    """The records whose imputed time becomes the entry of the subject's next record."""
    changes_at_edges: bool = False
    """Whether there are such records, and every one of them ends with its bin."""

    @cached_property
    def first_records(self) -> NDArray[np.intp]:
        """The first record of each row of the life table."""
        return np.flatnonzero(np.diff(self.table_row, prepend=-1))

    def totals(self, values: Floats) -> Floats:
        """Add up the records' values within each row of the life table."""
        return np.add.reduceat(values, self.first_records)


def bin_rows(records: Records, grid: Grid, direction: str, *, all_continue: bool) -> BinnedRows:
    """Find the bins of records in order of time.

    With ``all_continue``, each record that enters late is known to take up a subject from another.
    """
    binned = _bin_exits(records, grid, direction)
    if records.design.entry is None:
        return binned
    entry = _surely_entered(records.design.entry, grid, direction)
    binned = _with_entries(binned, records, entry=entry, grid=grid, direction=direction)
    if binned.continued.any():
        return binned

    start = np.maximum(entry, binned.lower[0])
    each_spans_one_bin = (start > binned.lower - grid.resolution / 2).all()
    if not (all_continue or each_spans_one_bin):
        return binned
    # The rows do not say who is who, but those who enter a bin have just left the one before.
    table = life_table(records, binned)
    share = table.share_of_censored(np.minimum(_entering_next(records, binned), table.censored))
    return replace(binned, continued=share[binned.table_row])


def _bin_exits(records: Records, grid: Grid, direction: str) -> BinnedRows:
    time = records.y
    index, on_grid = grid.locate(time)
    is_zero = time == 0 if time[0] == 0 else grid.recoded_zeros(time)
    index[is_zero] = 0.0
    on_grid[is_zero] = True

    upper = grid.resolution * (index + grid.offset + 1 - RECORDED_POSITION[direction])
    lower = upper - grid.resolution
    if time[0] >= 0:  # the first bin then starts at zero
        lower = np.maximum(lower, 0.0)
    return BinnedRows(
        index=index,
        lower=lower,
        upper=upper,
        is_rounded=on_grid & (upper != lower),  # nothing is rounded up to zero
        table_row=np.r_[0, np.cumsum(index[1:] != index[:-1])],
        continued=np.zeros(records.n),
    )


def _surely_entered(entry: Floats, grid: Grid, direction: str) -> Floats:
    """Return the time from which each record is surely at risk.

    An entry on the grid was rounded, so the record is at risk only from the end of that bin. One
    off the grid is exact, and stands, unless an exit later in its bin would be recorded before it.
    Such rows cannot be given, so those that are given must not count in that bin either.
    """
    late = np.flatnonzero(np.isfinite(entry))
    to_bin_end = grid.offset + 1 - RECORDED_POSITION[direction]
    index, on_grid = grid.locate(entry[late])
    index = np.where(on_grid, index, np.ceil(entry[late] / grid.resolution - to_bin_end))
    recorded_exit = grid.resolution * (index + grid.offset)
    moves = on_grid | (entry[late] >= recorded_exit)

    sure = entry.copy()
    sure[late[moves]] = grid.resolution * (index[moves] + to_bin_end)
    return sure


def _with_entries(
    binned: BinnedRows, records: Records, *, entry: Floats, grid: Grid, direction: str
) -> BinnedRows:
    """Add when each record comes to be at risk, and which records run on into others."""
    links = _touching(records, grid)
    continued = np.zeros(records.n)
    continued[links.before] = 1.0

    # In the life table a record is at risk from the edge of a bin that is nearest to its entry.
    start = entry.copy()
    start[links.after] = binned.upper[links.before]
    middles = binned.upper[binned.first_records] - grid.resolution / 2

    if records.design.subject is None:  # only an event can then move the start of the next record
        links = links.where(records.event[links.before] > 0)
    exact = _exact_changes(records, links, direction)
    is_rounded = binned.is_rounded.copy()
    is_rounded[exact] = False
    return replace(
        binned,
        is_rounded=is_rounded,
        continued=continued,
        entry=entry,
        first_table_row=middles.searchsorted(start),
        links=links,
        changes_at_edges=0 < len(links.before) == np.count_nonzero(binned.is_rounded[exact]),
    )


def _touching(records: Records, grid: Grid) -> Successions:
    """Find the records that run straight on into another of the same subject."""
    successions = consecutive_rows(records)
    if successions is None:
        return NO_SUCCESSIONS
    assert records.design.entry is not None
    start = np.maximum(records.design.entry[successions.after], min(records.y[0], 0))
    gap = np.abs(start - records.y[successions.before])
    return successions.where(gap <= grid.tolerance * grid.resolution)


def _exact_changes(records: Records, links: Successions, direction: str) -> Index:
    """Find the episodes whose covariates change at the very time recorded, as a cycle starts.

    That is all of them if times are rounded up, unless an episode without length shows that the
    changes were rounded too.
    """
    if direction != "up" or (records.y[links.before] == records.y[links.after]).any():
        return NO_SUCCESSIONS.before
    return links.before[records.event[links.before] == 0]


def life_table(records: Records, binned: BinnedRows) -> LifeTable:
    """Count the subjects of each bin. Records off the grid count only as at risk."""
    subjects = _effective_subjects(records)
    if binned.entry is None or binned.first_table_row is None:
        is_counted = binned.is_rounded
        net_leaving = binned.totals(subjects)
    else:
        is_observed = binned.entry < binned.upper
        is_observed[binned.links.after] = True  # it is at risk in this bin through the one before
        is_counted = binned.is_rounded & is_observed
        is_ever_at_risk = binned.first_table_row <= binned.table_row
        net_leaving = binned.totals(subjects * is_ever_at_risk) - _entering_next(records, binned)

    is_event = records.event.view(bool)
    events = binned.totals(subjects * (is_counted & is_event))
    censored = binned.totals(subjects * (is_counted & ~is_event) * (1 - binned.continued))
    at_risk = net_leaving[::-1].cumsum()[::-1]
    first = binned.first_records
    return LifeTable(
        lower=binned.lower[first],
        upper=binned.upper[first],
        empty_before=np.r_[0.0, np.diff(binned.index[first]) - 1],
        at_risk=np.maximum(at_risk, events + censored),
        events=events,
        censored=censored,
    )


def _entering_next(records: Records, binned: BinnedRows) -> Floats:
    """Count, for each row of the life table, the subjects who are first at risk in the next."""
    assert binned.first_table_row is not None
    is_ever_at_risk = binned.first_table_row <= binned.table_row
    entering = np.bincount(
        binned.first_table_row,
        weights=_effective_subjects(records) * is_ever_at_risk,
        minlength=len(binned.first_records) + 1,
    )
    return entering[1:].astype(float)


def _effective_subjects(records: Records) -> Floats:
    """Return each record's count times its weight, scaled so that sums of events vary as counts."""
    mass, weights = records.design.mass, records.design.weights
    if mass is None:
        return np.ones(records.n)
    if weights is None:
        return mass
    events = mass * records.event
    return mass * events.sum() / (events @ weights)

"""The bins that rounded times stand for, and the life table that they make."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._sample.continuation import consecutive_rows
from censel._sample.records import Records
from censel._sample.rounding.grid import Grid
from censel._sample.rounding.life_table import LifeTable
from censel._types import Floats, Index

Flags = NDArray[np.bool_]


def _no_rows() -> Index:
    return np.empty(0, np.uint32)


@dataclass(frozen=True)
class BinnedRows:
    """Arrays have an entry for each record, and the records are in order of time."""

    index: Floats
    """The number of the row's bin on the grid."""
    lower: Floats
    upper: Floats
    rounded: Flags
    """Whether the time is to be placed in that bin. One off the grid stays as it is."""
    bin_of: NDArray[np.intp]
    """The row's place in the life table, which has only the bins in which some row ends."""
    continued: Floats
    """The share of a censored row's subjects whom another row takes up at the bin's end."""
    entry: Floats | None = None
    """The time from which the row is surely at risk."""
    first_bin: NDArray[np.intp] | None = None
    """With entry times: the first bin of the life table in which the row counts as at risk."""
    before: Index = field(default_factory=_no_rows)
    after: Index = field(default_factory=_no_rows)
    """Rows whose placed time is the entry of the subject's next row, and those next rows."""
    changes_at_edges: bool = False
    """Whether there are such rows, and every one of them ends with its bin."""

    @cached_property
    def first_rows(self) -> NDArray[np.intp]:
        """Of each bin of the life table."""
        return np.flatnonzero(np.diff(self.bin_of, prepend=-1))

    def totals(self, values: Floats) -> Floats:
        """Over the rows of each bin of the life table."""
        return np.add.reduceat(values, self.first_rows)


def bin_rows(records: Records, grid: Grid, recorded: float, *, pieces: bool) -> BinnedRows:
    """``recorded`` is where a recorded time lies in its bin. With ``pieces``, every row that enters
    late is known to take up a subject from another."""
    time = records.y
    index, rounded = grid.locate(time)
    zeros = grid.recoded_zeros(time) | (time == 0) & (time[0] == 0)
    index[zeros], rounded[zeros] = 0.0, True
    upper = grid.unit * (index + grid.offset + 1 - recorded)
    lower = upper - grid.unit if time[0] < 0 else np.maximum(upper - grid.unit, 0.0)
    binned = BinnedRows(
        index=index,
        lower=lower,
        upper=upper,
        rounded=rounded & (upper != lower),  # nothing is rounded up to zero
        bin_of=np.r_[0, np.cumsum(index[1:] != index[:-1])],
        continued=np.zeros(records.n),
    )
    if records.design.entry is None:
        return binned

    entry = _surely_entered(records.design.entry, grid, recorded)
    binned = _with_entries(binned, records, grid, recorded, entry)
    one_bin_each = (np.maximum(entry, lower[0]) > lower - grid.unit / 2).all()
    if binned.continued.any() or not (pieces or one_bin_each):
        return binned
    # The rows do not say who is who, but those who enter a bin have just left the one before.
    table, entering = life_table(records, binned), _entering(records, binned)
    share = table.share_of_censored(np.minimum(entering, table.censored))
    return replace(binned, continued=share[binned.bin_of])


def _with_entries(
    binned: BinnedRows, records: Records, grid: Grid, recorded: float, entry: Floats
) -> BinnedRows:
    """Add when each row comes to be at risk, and which rows run on into others."""
    before, after = _links(records, grid)
    continued, edge = np.zeros(records.n), entry.copy()
    continued[before], edge[after] = 1.0, binned.upper[before]
    if records.design.subject is None:  # only an event can then move the start of the next row
        is_event = records.event[before] > 0
        before, after = before[is_event], after[is_event]
    exact, rounded = _exact_changes(records, recorded, before, after), binned.rounded.copy()
    rounded[exact] = False
    # In the life table a row is at risk from the edge of a bin that is nearest to its entry.
    middles = binned.upper[binned.first_rows] - grid.unit / 2
    return replace(
        binned,
        rounded=rounded,
        continued=continued,
        entry=entry,
        first_bin=middles.searchsorted(edge),
        before=before,
        after=after,
        changes_at_edges=0 < len(before) == np.count_nonzero(binned.rounded[exact]),
    )


def life_table(records: Records, binned: BinnedRows) -> LifeTable:
    """Rows off the grid count only as at risk."""
    mass, event, first = _effective_subjects(records), records.event.view(bool), binned.first_rows
    counted, net_leaving = binned.rounded, binned.totals(mass)
    if binned.entry is not None and binned.first_bin is not None:
        observed = binned.entry < binned.upper
        observed[binned.after] = True  # in this bin it is at risk through the row before
        counted = counted & observed
        leaving = binned.totals(mass * (binned.first_bin <= binned.bin_of))
        net_leaving = leaving - _entering(records, binned)
    events = binned.totals(mass * (counted & event))
    censored = binned.totals(mass * (counted & ~event) * (1 - binned.continued))
    return LifeTable(
        lower=binned.lower[first],
        upper=binned.upper[first],
        empty_before=np.r_[0.0, np.diff(binned.index[first]) - 1],
        at_risk=np.maximum(net_leaving[::-1].cumsum()[::-1], events + censored),
        events=events,
        censored=censored,
    )


def _entering(records: Records, binned: BinnedRows) -> Floats:
    """For each bin of the life table, the subjects who are first at risk in the next."""
    assert binned.first_bin is not None
    mass = _effective_subjects(records) * (binned.first_bin <= binned.bin_of)
    return np.bincount(binned.first_bin, mass, len(binned.first_rows) + 1)[1:].astype(float)


def _effective_subjects(records: Records) -> Floats:
    """Each row's counts times its weight, scaled so that sums of events vary as counts do."""
    mass, weights = records.design.mass, records.design.weights
    if mass is None:
        return np.ones(records.n)
    if weights is None:
        return mass
    events = mass * records.event
    return mass * events.sum() / (events @ weights)


def _links(records: Records, grid: Grid) -> tuple[Index, Index]:
    """The rows that run straight on into another of the same subject, and those others."""
    pairs = consecutive_rows(records)
    if pairs is None:
        return _no_rows(), _no_rows()
    assert records.design.entry is not None
    before, after = pairs
    start = np.maximum(records.design.entry[after], min(records.y[0], 0))
    touch = np.abs(start - records.y[before]) <= grid.tolerance * grid.unit
    return before[touch], after[touch]


def _exact_changes(records: Records, recorded: float, before: Index, after: Index) -> Index:
    """The episodes whose covariates change at the very time recorded, as a billing cycle starts.

    That is all of them if times are rounded up, unless an episode without length shows that the
    changes were rounded too.
    """
    if recorded != 1 or (records.y[before] == records.y[after]).any():
        return _no_rows()
    return before[records.event[before] == 0]


def _surely_entered(entry: Floats, grid: Grid, recorded: float) -> Floats:
    """An entry on the grid was rounded, so the row is at risk only from the end of its bin.

    One off the grid is exact, and stands, unless an exit later in its bin would be recorded before
    it. Such rows cannot be given, so those that are given must not count in that bin either.
    """
    late = np.flatnonzero(np.isfinite(entry))
    index, on_grid = grid.locate(entry[late])
    shift = grid.offset + 1 - recorded
    index = np.where(on_grid, index, np.ceil(entry[late] / grid.unit - shift))
    stands = ~on_grid & (entry[late] < grid.unit * (index + grid.offset))
    result = entry.copy()
    result[late[~stands]] = grid.unit * (index[~stands] + shift)
    return result

"""The bins that rounded times stand for, and the life table that they make."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._sample.continuation import consecutive_rows
from censel._sample.grid import Grid
from censel._sample.life_table import LifeTable
from censel._sample.records import Records
from censel._sample.study import bounds_of
from censel._types import Floats, Index

Flags = NDArray[np.bool_]
_NO_ROWS = np.empty(0, np.uint32)


@dataclass(frozen=True)
class BinnedRows:
    """Arrays have an entry for each record, and the records are in order of time."""

    lower: Floats
    upper: Floats
    rounded: Flags
    """Whether the time is to be placed in that bin. One off the grid stays as it is."""
    entry: Floats | None
    """The time from which the row is surely at risk."""
    before: Index
    after: Index
    """Rows whose placed time is the entry of the subject's next row, and those next rows."""
    continued: Floats
    """The share of a censored row's subjects whom another row takes up at the bin's end."""
    table: LifeTable
    bin_of: NDArray[np.intp]
    """The row's place in the table."""
    changes_at_edges: bool
    """Whether there are such episodes, and every one of them ends with its bin."""


def bin_rows(records: Records, grid: Grid, recorded: float, *, pieces: bool) -> BinnedRows:
    """``recorded`` is where a recorded time lies in its bin. With ``pieces``, every row that enters
    late is known to take up a subject from another."""
    time, event, study = records.y, records.event.view(bool), records.study
    index, rounded = grid.locate(time)
    zeros = grid.recoded_zeros(time) | (time == 0) & (time[0] == 0)
    index[zeros], rounded[zeros] = 0.0, True
    upper = grid.unit * (index + grid.offset + 1 - recorded)
    lower = upper - grid.unit if time[0] < 0 else np.maximum(upper - grid.unit, 0.0)
    rounded &= upper != lower  # nothing is rounded up to zero

    bounds = bounds_of(index)
    assert bounds is not None
    first = bounds[:-1]
    bin_of = np.repeat(np.arange(len(first)), np.diff(bounds))
    mass = _effective_subjects(records)

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values, first)

    entry, before, after = None, _NO_ROWS, _NO_ROWS
    continued, changes_at_edges = np.zeros(records.n), False
    leaving = mass
    entering: NDArray[Any] = np.zeros(len(first))
    if study.entry is not None:
        entry = _surely_entered(study.entry, grid, recorded)
        linked, following = _links(records, grid)
        continued[linked] = 1.0
        before, after = linked, following
        if study.subject is None:  # only an event can then move the start of the next row
            before, after = linked[event[linked]], following[event[linked]]
        exact = _exact_changes(records, recorded, before, after)
        changes_at_edges = 0 < len(before) == np.count_nonzero(rounded[exact])
        rounded[exact] = False

        # In the table a row is at risk from the edge of a bin that is nearest to its entry.
        edge = entry.copy()
        edge[following] = upper[linked]
        first_bin = (upper[first] - grid.unit / 2).searchsorted(edge)
        leaving = np.where(first_bin <= bin_of, mass, 0.0)
        entering = np.bincount(first_bin, leaving, len(bounds))[1:]
        observed = entry < upper
        observed[after] = True  # in this bin it is at risk through the row before
        mass = np.where(observed, mass, 0.0)
        one_bin_each = (np.maximum(entry, lower[0]) > lower - grid.unit / 2).all()
        if not len(linked) and (pieces or one_bin_each):
            # The rows do not say who is who, but those who enter a bin have just left the last.
            ending = total(mass * (rounded & ~event))
            continued = np.minimum(entering / np.maximum(ending, 1e-300), 1.0)[bin_of]

    at_risk = (total(leaving) - entering)[::-1].cumsum()[::-1]
    events = total(mass * (rounded & event))
    censored = total(mass * (rounded & ~event) * (1 - continued))
    table = LifeTable(
        lower=lower[first],
        upper=upper[first],
        empty_before=np.r_[0.0, np.diff(index[first]) - 1],
        at_risk=np.maximum(at_risk, events + censored),
        events=events,
        censored=censored,
    )
    return BinnedRows(
        lower=lower,
        upper=upper,
        rounded=rounded,
        entry=entry,
        before=before,
        after=after,
        continued=continued,
        table=table,
        bin_of=bin_of,
        changes_at_edges=changes_at_edges,
    )


def _effective_subjects(records: Records) -> Floats:
    """Each row's counts times its weight, scaled so that sums of events vary as counts do."""
    mass, weights = records.study.mass, records.study.weights
    if mass is None:
        return np.ones(records.n)
    if weights is None:
        return mass
    events = mass * records.event
    return mass * events.sum() / (events @ weights)


def _links(records: Records, grid: Grid) -> tuple[Index, Index]:
    """The rows that run straight on into another of the same subject, and those others."""
    pairs = consecutive_rows(records.y, records.event, records.study)
    if pairs is None:
        return _NO_ROWS, _NO_ROWS
    assert records.study.entry is not None
    before, after = pairs
    start = np.maximum(records.study.entry[after], min(records.y[0], 0))
    touch = np.abs(start - records.y[before]) <= grid.tolerance * grid.unit
    return before[touch], after[touch]


def _exact_changes(records: Records, recorded: float, before: Index, after: Index) -> Index:
    """The episodes whose covariates change at the very time recorded, as a billing cycle starts.

    That is all of them if times are rounded up, unless an episode without length shows that the
    changes were rounded too.
    """
    if recorded != 1 or (records.y[before] == records.y[after]).any():
        return _NO_ROWS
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

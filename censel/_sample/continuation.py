"""Rows that continue one another, as in a table with a row for each customer and month.

Where nothing changes from one row to the next, the cut between them holds no information. Such
rows are joined before the fit, so that every way of writing one study gives one result.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from censel._core.order.sorting import canonical_order, repeats, take_rows
from censel._sample.episodes import in_sequence
from censel._sample.records import SAME_TIME, Records
from censel._types import Flags, Index


class Successions(NamedTuple):
    """Row ``after[k]`` is the next of the subject of row ``before[k]``, subject by subject."""

    before: Index
    after: Index

    def where(self, chosen: Flags) -> Successions:
        return Successions(self.before[chosen], self.after[chosen])


NO_SUCCESSIONS = Successions(np.empty(0, np.uint32), np.empty(0, np.uint32))


def consecutive_rows(rows: Records) -> Successions | None:
    """Find the rows that follow one another, or None if nothing says which belong together.

    Without ``subject``, clusters stand for subjects if no two rows of any are at risk together.
    """
    design = rows.design
    labels = design.cluster if design.subject is None else design.subject
    if labels is None or design.entry is None:
        return None
    order, continues = in_sequence(labels, design.entry, rows.y, rows.event)
    successions = Successions(before=order[np.flatnonzero(continues) - 1], after=order[continues])

    if design.subject is None:
        stop = rows.y[successions.before]
        overlaps = design.entry[successions.after] < stop - SAME_TIME * np.abs(stop)
        if overlaps.any():
            return None
    return successions


def join_rows(rows: Records, successions: Successions | None) -> Records | None:
    """Undo the needless cuts, or return None if there are none.

    Each joined row keeps the ``record`` number and the covariates of a row that was given.
    """
    if rows.design.entry is None:
        return None
    joined = _join_by_counts(rows) if successions is None else _join_by_subject(rows, successions)
    if joined is None:
        return None
    return replace(joined, design=joined.design.simplified())


def _join_by_subject(rows: Records, successions: Successions) -> Records | None:
    design = rows.design
    assert design.entry is not None
    stop = rows.y[successions.before]
    has_no_gap = np.abs(design.entry[successions.after] - stop) <= SAME_TIME * np.abs(stop)
    needless = successions.where(has_no_gap & (rows.event[successions.before] == 0))
    for column in _columns_that_can_change(rows):
        needless = needless.where(column[needless.before] == column[needless.after])
    before, after = needless
    if not before.size:
        return None

    # Each run of joined rows lives on in its last row, with the entry of its first.
    opens_run = np.r_[True, before[1:] != after[:-1]]
    closes_run = np.r_[opens_run[1:], True]
    entry = design.entry.copy()
    entry[after[closes_run]] = design.entry[before[opens_run]]
    is_kept = np.ones(rows.n, bool)
    is_kept[before] = False
    return rows.with_design(entry=entry).take(np.flatnonzero(is_kept))


def _columns_that_can_change(rows: Records) -> list[np.ndarray]:
    """List the design's columns and the covariates, but for those that link a subject's rows."""
    columns: list[np.ndarray] = []
    for name, values in rows.design.given().items():
        if name not in ("entry", "subject", "cluster"):
            columns.extend(np.atleast_2d(values.T))  # an option has one column or several
    return [*columns, *rows.x.T]


def _join_by_counts(rows: Records) -> Records | None:
    """Join rows that name no subject, such as those of a counted life table.

    That is possible if each row that enters late is matched by one like it which is censored at
    that time. All subjects were then followed from the start. What is left of the censored, once
    the matched are taken away, are those whose follow-up really ended.
    """
    entry = rows.design.entry
    assert entry is not None
    origin = entry.min()
    late = np.flatnonzero(entry > origin)
    censored = np.flatnonzero(rows.event == 0)
    if not len(late) or (entry >= rows.y).any():
        return None
    if not np.isclose(rows.y[censored], entry[late[0]], rtol=SAME_TIME, atol=0).any():
        return None  # this settles ordinary delayed entry without a sort

    # Each censored row takes subjects out at its exit, and each late row puts some in at its entry.
    counts = rows.counts_or_ones()
    moving = np.r_[censored, late]
    moves = rows.with_design(entry=None).take(moving)
    times = np.r_[rows.y[censored], entry[late]]
    subjects_out = np.r_[counts[censored], -counts[late]]

    # Add those up among rows that are alike at one time.
    keys = moves.design.keys()
    no_events = np.zeros(moves.n, np.uint8)
    order, times = canonical_order(times, no_events, moves.x, extra=keys, tolerance=SAME_TIME)
    if keys is not None:
        keys = take_rows(keys, order)
    first = np.flatnonzero(~repeats(times, no_events, take_rows(moves.x, order), keys))
    net_leaving = np.add.reduceat(subjects_out[order], first)
    if net_leaving.min() < 0:
        return None

    events = np.flatnonzero(rows.event)
    real_ends = first[net_leaving > 0]
    joined = rows.take(np.r_[events, moving[order[real_ends]]])
    joined = replace(joined, y=np.r_[rows.y[events], times[real_ends]])
    return joined.with_design(
        counts=np.r_[counts[events], net_leaving[net_leaving > 0]],
        entry=np.full(joined.n, origin),
    )


def from_the_start(rows: Records) -> Records:
    """Take every entry at zero as no delay."""
    assert rows.design.entry is not None
    entry = np.where(rows.design.entry == 0, -np.inf, rows.design.entry)
    return replace(rows, design=replace(rows.design, entry=entry).simplified())


def has_recurrent_events(rows: Records, successions: Successions | None) -> bool:
    """Say whether some subject is at risk again after an event, in the same stratum."""
    if successions is None:
        return False
    before, after = successions
    is_at_risk_again = rows.event[before] > 0
    if rows.design.strata is not None:
        is_at_risk_again &= rows.design.strata[before] == rows.design.strata[after]
    return bool(is_at_risk_again.any())


def changing_columns(rows: Records, successions: Successions | None) -> list[int]:
    """List the covariates that change from one of a subject's rows to the next."""
    if successions is None:
        return []
    before, after = successions
    return [j for j, column in enumerate(rows.x.T) if (column[before] != column[after]).any()]

"""Rows that continue one another, as in a table with a row for each customer and month.

Where nothing changes from one row to the next, the cut between them holds no information. Such
rows are joined before the fit, so that every way of writing one study gives one result.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._core.order.sorting import canonical_order, repeats, take_rows
from censel._sample.episodes import in_sequence
from censel._sample.records import SAME_TIME, Records
from censel._study_design import StudyDesign
from censel._types import Floats, Index


@dataclass(frozen=True)
class Rows:
    """Checked rows, with their times as they were recorded."""

    x: Floats
    time: Floats
    event: NDArray[np.bool_]
    design: StudyDesign
    source: Index | None = None
    """For joined rows: a row of those given that has the same covariates."""

    def take(self, index: NDArray[Any]) -> Rows:
        index = index.astype(np.uint32, copy=False)
        return Rows(
            x=take_rows(self.x, index),
            time=self.time.take(index),
            event=self.event.take(index),
            design=self.design.take(index),
            source=index,
        )


class Successions(NamedTuple):
    before: Index
    after: Index


def consecutive_rows(rows: Rows | Records) -> Successions | None:
    """The rows that another of the same subject follows, and those others, subject by subject.

    Without ``subject``, clusters stand for subjects if no two rows of any are at risk together.
    The result is None if nothing says which rows belong together.
    """
    time = rows.time if isinstance(rows, Rows) else rows.y
    event, design = rows.event, rows.design
    labels = design.cluster if design.subject is None else design.subject
    if labels is None or design.entry is None:
        return None
    order, continues = in_sequence(labels, design.entry, time, event)
    before, after = order[np.flatnonzero(continues) - 1], order[continues]
    if design.subject is None:
        stop = time[before]
        if (design.entry[after] < stop - SAME_TIME * np.abs(stop)).any():
            return None
    return Successions(before, after)


def join_rows(rows: Rows, pairs: tuple[Index, Index] | None) -> Rows | None:
    """The rows with their needless cuts undone, or None if there are none.

    ``pairs`` is what `consecutive_rows` gives for them.
    """
    if rows.design.entry is None:
        return None
    joined = _join_by_numbers(rows) if pairs is None else _join_by_subject(rows, *pairs)
    return None if joined is None else replace(joined, design=joined.design.simplified())


def _join_by_subject(rows: Rows, before: Index, after: Index) -> Rows | None:
    design, stop = rows.design, rows.time[before]
    assert design.entry is not None
    same = ~rows.event[before] & (np.abs(design.entry[after] - stop) <= SAME_TIME * np.abs(stop))
    for column in (design.counts, design.weights, design.strata, *rows.x.T):
        if column is not None:
            same[same] = column[before[same]] == column[after[same]]
    if not same.any():
        return None
    before, after = before[same], after[same]
    # Each run of joined rows lives on in its last row, with the entry of its first.
    opens = np.r_[True, before[1:] != after[:-1]]
    closes = np.r_[opens[1:], True]
    entry = design.entry.copy()
    entry[after[closes]] = design.entry[before[opens]]
    kept = np.ones(len(entry), bool)
    kept[before] = False
    return replace(rows, design=replace(design, entry=entry)).take(np.flatnonzero(kept))


def _join_by_numbers(rows: Rows) -> Rows | None:
    """Join rows that name no subject, such as those of a counted life table.

    That is possible if each row that enters late is matched by one like it which is censored at
    that time. All subjects were then followed from the start. What is left of the censored, once
    the matched are taken away, are those whose follow-up really ended.
    """
    design = rows.design
    assert design.entry is not None
    origin = design.entry.min()
    late, censored = np.flatnonzero(design.entry > origin), np.flatnonzero(~rows.event)
    if not len(late) or (design.entry >= rows.time).any():
        return None
    if not np.isclose(rows.time[censored], design.entry[late[0]], rtol=SAME_TIME, atol=0).any():
        return None  # this settles ordinary delayed entry without a sort

    counts = np.ones(len(rows.time)) if design.counts is None else design.counts
    moves = replace(rows, design=replace(design, entry=None)).take(np.r_[censored, late])
    times = np.r_[rows.time[censored], design.entry[late]]
    changes = np.r_[counts[censored], -counts[late]]
    keys, no_events = moves.design.keys(), np.zeros(len(times), np.uint8)
    order, times = canonical_order(times, no_events, moves.x, keys, SAME_TIME)
    keys = None if keys is None else take_rows(keys, order)
    first = np.flatnonzero(~repeats(times, no_events, take_rows(moves.x, order), keys))
    leaving = np.add.reduceat(changes[order], first)
    if leaving.min() < 0:
        return None

    events, ends = np.flatnonzero(rows.event), first[leaving > 0]
    joined = rows.take(np.r_[events, np.r_[censored, late][order[ends]]])
    size = len(joined.time)
    counts = np.r_[counts[events], leaving[leaving > 0]]
    return replace(
        joined,
        time=np.r_[rows.time[events], times[ends]],
        event=np.arange(size) < len(events),
        design=replace(joined.design, counts=counts, entry=np.full(size, origin)),
    )


def from_the_start(rows: Rows) -> Rows:
    """With every entry at zero taken as no delay."""
    assert rows.design.entry is not None
    entry = np.where(rows.design.entry == 0, -np.inf, rows.design.entry)
    return replace(rows, design=replace(rows.design, entry=entry).simplified())


def has_recurrent_events(rows: Rows, pairs: tuple[Index, Index] | None) -> bool:
    """Whether some subject is at risk again after an event, in the same stratum."""
    if pairs is None:
        return False
    before, after = pairs
    again = rows.event[before]
    if rows.design.strata is not None:
        again &= rows.design.strata[before] == rows.design.strata[after]
    return bool(again.any())


def changing_columns(rows: Rows, pairs: tuple[Index, Index] | None) -> list[int]:
    """The covariates that change from one of a subject's rows to the next."""
    if pairs is None:
        return []
    before, after = pairs
    return [j for j, column in enumerate(rows.x.T) if (column[before] != column[after]).any()]

"""Subjects with several rows, one for each episode of follow-up."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.order.episodes import Episodes
from censel._core.order.sorting import canonical_order, group_rows
from censel._frontend.transforms import inverse_transform
from censel._sample.records import SAME_TIME, Records
from censel._study_design import StudyDesign, crossed, nested
from censel._types import Codes, Flags, Floats, Index


def in_sequence(
    subject: Codes, entry: Floats, time: Floats, event: NDArray[Any]
) -> tuple[Index, Flags]:
    """Order the rows subject by subject, and by time within a subject.

    Also return, along that order, whether each row has the same subject as the one before it.
    """
    n_subjects = int(subject.max()) + 1
    order = group_rows(subject, n_subjects)
    continues = np.r_[False, np.diff(subject.take(order)) == 0]
    later = np.flatnonzero(continues)
    if (time[order[later]] > time[order[later - 1]]).all():
        return order, continues

    several = _has_other_rows(continues)
    rows = order[several]
    finite_entry = np.maximum(entry[rows], time.min() - 1)
    tie_breakers = np.column_stack([finite_entry, event[rows]])
    by_time, _ = canonical_order(time[rows], np.zeros(len(rows), np.uint8), tie_breakers)
    rows = rows[by_time]
    order[several] = rows[group_rows(subject[rows], n_subjects)]
    return order, continues


def _has_other_rows(continues: Flags) -> Flags:
    """Mark, along the order of `in_sequence`, the rows of subjects who have more than one."""
    return continues | np.r_[continues[1:], False]


def chain_episodes(records: Records, transform: str) -> tuple[Episodes, Index, Flags]:
    """Describe the episodes to the kernel that adds up each subject's time (Lin and Ying 1995).

    The records' times are transformed. The other two results are those of `in_sequence`.
    """
    design = records.design
    assert design.subject is not None
    assert design.entry is not None
    order, continues = in_sequence(design.subject, design.entry, records.y, records.event)

    several = _has_other_rows(continues)
    rows = order[several]
    is_later = continues[several]
    start = inverse_transform(design.entry.take(rows), transform)
    stop = inverse_transform(records.y.take(rows), transform)
    gap = np.where(is_later, start - np.roll(stop, 1), 0.0)
    gap[gap <= SAME_TIME * stop] = 0.0
    # The covariates of a subject's first episode hold from time zero.
    duration = np.maximum(np.where(is_later, stop - start, stop), 0.0)
    log_base = math.log(10) if transform == "log10" else 1.0
    episodes = Episodes(rows, (~is_later).view(np.uint8), duration, gap, log_base)
    return episodes, order, continues


def first_visits(design: StudyDesign, order: Index, continues: Flags) -> Floats:
    """Return 1 for each subject's first row in each stratum, and 0 for its other rows.

    ``order`` and ``continues`` come from `in_sequence`.
    """
    assert design.subject is not None
    is_first = np.empty(len(order))
    is_first[order] = ~continues
    if design.strata is not None and not nested(design.subject, design.strata):
        visits = crossed(design.subject, design.strata).take(order)
        _, first_of_visit = np.unique(visits, return_index=True)
        is_first[order[first_of_visit]] = 1.0
    return is_first

"""Subjects with several rows, one for each episode."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._core.order.episodes import Episodes
from censel._core.order.sorting import canonical_order, group_rows
from censel._input.transforms import inverse_transform
from censel._sample.records import SAME_TIME
from censel._sample.study import nested
from censel._types import Codes, Floats, Index

if TYPE_CHECKING:
    from censel._sample.sample import Sample


def in_sequence(
    subject: Codes, entry: Floats, time: Floats, event: NDArray[Any]
) -> tuple[Index, NDArray[np.bool_]]:
    """The rows, subject by subject in order of time; and which of those continue the one before."""
    order = group_rows(subject, int(subject.max()) + 1)
    continues = np.r_[False, np.diff(subject.take(order)) == 0]
    later = np.flatnonzero(continues)
    if (time[order[later]] <= time[order[later - 1]]).any():
        several = continues | np.r_[continues[1:], False]
        rows = order[several]
        starts = np.column_stack([np.maximum(entry[rows], time.min() - 1), event[rows]])
        rows = rows[canonical_order(time[rows], np.zeros(len(rows), np.uint8), starts)[0]]
        order[several] = rows[group_rows(subject[rows], int(subject.max()) + 1)]
    return order, continues


def chain_episodes(sample: Sample) -> tuple[Episodes, Floats]:
    """The kernel's view of the episodes; and 1 for each row that brings a subject to a stratum."""
    study = sample.study
    assert study.subject is not None
    assert study.entry is not None
    order, continues = in_sequence(study.subject, study.entry, sample.y, sample.event)
    opens = np.empty(sample.n)
    opens[order] = ~continues
    if study.stratum is not None and not nested(study.subject, study.stratum):
        visits = (study.subject.astype(np.int64) << 32 | study.stratum).take(order)
        opens[order[np.unique(visits, return_index=True)[1]]] = 1.0
    several = continues | np.r_[continues[1:], False]
    order, continues = order[several], continues[several]
    start, stop = (
        inverse_transform(t.take(order), sample.transform) for t in (study.entry, sample.y)
    )
    gap = np.where(continues, start - np.roll(stop, 1), 0.0)
    gap[gap <= SAME_TIME * stop] = 0.0
    duration = np.maximum(stop - continues * start, 0.0)
    log_base = math.log(10) if sample.transform == "log10" else 1.0
    return Episodes(order, (~continues).view(np.uint8), duration, gap, log_base), opens

"""Checking that the rows of each subject can be episodes of one follow-up."""

from __future__ import annotations

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.groups import one_row_each
from censel._study_design import StudyDesign
from censel._types import Flags, Floats

_ROUNDOFF = 1e-12
"""A start that was computed may miss the last stop by this share of it."""


def check_subjects(labels: Column, design: StudyDesign, time: Floats) -> None:
    """Check that a subject's episodes do not overlap, and have one cluster and one count.

    ``labels`` is the user's column, which the messages quote.
    """
    subject = design.subject
    assert subject is not None
    if subject.max() + 1 == len(subject):  # each has one row
        return
    if design.entry is None:
        repeats = np.bincount(subject)[subject] > 1
        raise ValueError(
            f"subject {labels.name!r} repeats in {labels.where(repeats)}, but there are no entry "
            "times. Give each episode its start, with entry= or Surv(start, stop, event); if each "
            "row is timed from 0, pass cluster= instead."
        )

    overlapping = _overlapping(subject, design.entry, time)
    if overlapping is not None:
        remedy = _overlap_remedy(subject, design.entry, time, clustered=design.cluster is not None)
        raise ValueError(
            f"Episodes of one subject overlap: {labels.name!r} starts an episode before its last "
            f"has stopped in {labels.where(overlapping)}. {remedy}"
        )

    if design.cluster is not None:
        _check_constant(
            design.cluster,
            subject,
            labels,
            fault="is in more than one cluster",
            remedy="Put all of a subject's rows in one cluster",
        )
    if design.counts is not None:
        _check_constant(
            design.counts,
            subject,
            labels,
            fault="has counts that differ",
            remedy="Give all of a subject's rows the same count",
        )


def _check_constant(
    values: np.ndarray, subject: np.ndarray, labels: Column, *, fault: str, remedy: str
) -> None:
    value_of_subject = values[one_row_each(subject, int(subject.max()) + 1)]
    differs = values != value_of_subject[subject]
    if differs.any():
        their_rows = np.isin(subject, subject[differs])
        raise ValueError(
            f"A subject {fault}: see {labels.name!r} in {labels.where(their_rows)}. {remedy} or, "
            "if labels are reused, give each subject its own."
        )


def _overlapping(subject: np.ndarray, entry: Floats, time: Floats) -> Flags | None:
    """Flag the rows that start before an earlier episode of their subject has stopped, if any."""
    stop = time - _ROUNDOFF * np.abs(time)

    def clashes_with_previous(order: np.ndarray | slice) -> Flags:
        ordered = subject[order]
        return (ordered[1:] == ordered[:-1]) & (entry[order][1:] < stop[order][:-1])

    # Any order that keeps each subject's rows together and shows no clash proves that there is
    # none. So the quick orders come first: the user's, and then one from a single sort.
    are_together = np.count_nonzero(subject[1:] != subject[:-1]) == subject.max()
    if are_together and not clashes_with_previous(slice(None)).any():
        return None

    middle = entry / 2 + time / 2
    middle -= middle.min()
    fraction = middle / (2 * middle.max() or 1)  # below 1, so it orders rows within a subject
    if not clashes_with_previous(np.argsort(subject + fraction)).any():
        return None

    order = np.lexsort((time, entry, subject))
    clashes = np.zeros(len(subject), dtype=bool)
    clashes[order[1:]] = clashes_with_previous(order)
    return clashes if clashes.any() else None


def _overlap_remedy(subject: np.ndarray, entry: Floats, time: Floats, *, clustered: bool) -> str:
    """Tell repeated rows from gap times, whose clock starts again, and from misplaced starts."""
    separate = "leave out subject=" if clustered else "pass it as cluster= in place of subject="
    subject, entry, time = np.unique(np.column_stack([subject, entry, time]), axis=0).T
    subject = subject.astype(np.intp)
    if _overlapping(subject, entry, time) is None:
        return f"Remove repeated rows or, if they are separate spells of equal length, {separate}."

    clock_restarts = np.bincount(subject[entry == entry.min()]).max() > 1
    if clock_restarts:
        return (
            f"Several rows of one subject start at {entry.min():g}, as gap times do. If each row "
            f"is timed from its own start, {separate}. Otherwise put a subject's episodes on one "
            "clock, each starting at or after the stop of the one before."
        )
    return (
        "Start each episode at or after the stop of the one before or, if each row is a separate "
        f"spell with its own clock, {separate}."
    )

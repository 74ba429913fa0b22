"""Check what the user says of how the data were collected."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.column import Column
from censel._frontend.columns.groups import number_groups, one_row_each
from censel._frontend.columns.reading import as_float64

_FEWEST_CLUSTERS = 3
_ROUNDING_ERROR = 1e-12  # Relative. A start that was computed may just miss the last stop.


def checked_weights(column: Column, what: str) -> np.ndarray:
    """Complete weights or counts, as `what` says, none of them zero."""
    values = as_float64(column.values)
    if values.min() < 0:
        raise ValueError(
            f"{what} must not be negative, but {column.name!r} is in {column.where(values < 0)}. "
            "Correct those values, or make them 0 to leave their rows out."
        )
    whole = what != "counts" or column.values.dtype.kind != "f"
    if not whole and (broken := values != np.rint(values)).any():
        raise ValueError(
            f"counts must be whole numbers of identical subjects, but {column.name!r} is not whole "
            f"in {column.where(broken)}. Round them or, for sampling weights, pass weights=."
        )
    if what == "counts" and values.sum() >= 2**53:
        raise ValueError(
            f"The counts in {column.name!r} sum to {values.sum():.3g}, and the limit is 2**53. "
            "For sampling weights, pass weights=."
        )
    return values


def checked_entry(entry: Column, time: Column, transform: str, rounded: bool) -> np.ndarray:
    """Times of entry before those of exit; if `rounded`, the two may have been recorded alike."""
    values = as_float64(entry.values)
    if transform != "identity" and values.min() < 0:
        raise ValueError(
            f"The entry time {entry.name!r} is negative in {entry.where(values < 0)}, and "
            f'transform="{transform}" needs times of zero or more. Use 0 for a row that was '
            "observed from the start."
        )
    if (late := values > time.values if rounded else values >= time.values).any():
        remedy = "Check that the two are in this order and on one scale, or leave those rows out."
        if (values <= time.values).all():
            remedy = (
                "If times were recorded in whole units, say so with resolution= or rounding=; "
                "otherwise leave out those rows, which were never at risk."
            )
        raise ValueError(
            f"The entry time {entry.name!r} is {'' if rounded else 'at or '}after the exit time "
            f"{time.name!r} in {entry.where(late)}, where the exit is "
            f"{time.values[late.argmax()]}. {remedy}"
        )
    return values


def cluster_codes(columns: Sequence[Column]) -> np.ndarray:
    codes, size = number_groups([column.values for column in columns])
    if size < _FEWEST_CLUSTERS:
        raise ValueError(
            f"cluster {_joined(columns).name!r} has {count(size, 'cluster')} in "
            f"{columns[0].where(codes >= 0)}. Errors are estimated from how clusters differ, so at "
            f"least {_FEWEST_CLUSTERS} are needed. Leave cluster out, or pass it as strata=."
        )
    return codes


def check_subjects(
    columns: Sequence[Column],
    codes: np.ndarray,
    *,
    time: np.ndarray,
    entry: np.ndarray | None,
    cluster: np.ndarray | None,
    counts: np.ndarray | None,
) -> None:
    """Each of the subjects that `codes` numbers must be in one place at a time."""
    size = int(codes.max()) + 1
    if size == len(codes):
        return
    subject = _joined(columns)
    if entry is None:
        raise ValueError(
            f"subject {subject.name!r} repeats in {subject.where(np.bincount(codes)[codes] > 1)}, "
            "but there are no entry times. Give each episode its start, with entry= or "
            "Surv(start, stop, event); if each row is timed from 0, pass cluster= instead."
        )
    if (overlaps := _overlaps(codes, entry, time)) is not None:
        raise ValueError(
            f"Episodes of one subject overlap: {subject.name!r} starts an episode before its last "
            f"has stopped in {subject.where(overlaps)}. "
            + _overlap_remedy(codes, entry, time, clustered=cluster is not None)
        )
    for values, fault, remedy in (
        (cluster, "is in more than one cluster", "Put all of a subject's rows in one cluster"),
        (counts, "has counts that differ", "Give all of a subject's rows the same count"),
    ):
        if values is None:
            continue
        if (odd := values != values[one_row_each(codes, size)][codes]).any():
            raise ValueError(
                f"A subject {fault}: see {subject.name!r} in "
                f"{subject.where(np.isin(codes, codes[odd]))}. {remedy} or, if labels are reused, "
                "give each subject its own."
            )


def _overlap_remedy(
    subject: np.ndarray, entry: np.ndarray, time: np.ndarray, *, clustered: bool
) -> str:
    """Tell repeated rows from gap times, whose clock starts again, and from misplaced starts."""
    unjoin = "leave out subject=" if clustered else "pass it as cluster= in place of subject="
    rows = np.unique(np.column_stack([subject, entry, time]), axis=0)
    subject, entry, time = rows[:, 0].astype(np.intp), rows[:, 1], rows[:, 2]
    if _overlaps(subject, entry, time) is None:
        return f"Remove repeated rows or, if they are separate spells of equal length, {unjoin}."
    restarts = np.bincount(subject[entry == entry.min()]).max() > 1
    if restarts:
        return (
            f"Several rows of one subject start at {entry.min():g}, as gap times do. If each row "
            f"is timed from its own start, {unjoin}. Otherwise put a subject's episodes on one "
            "clock, each starting at or after the stop of the one before."
        )
    return (
        "Start each episode at or after the stop of the one before or, if each row is a separate "
        f"spell with its own clock, {unjoin}."
    )


def _joined(columns: Sequence[Column]) -> Column:
    """The first of the columns of an option, under the names of them all."""
    return replace(columns[0], name=", ".join(column.name for column in columns))


def _overlaps(subject: np.ndarray, entry: np.ndarray, time: np.ndarray) -> np.ndarray | None:
    """The rows that start before an earlier episode of their subject has stopped, if any do."""
    stop = time - _ROUNDING_ERROR * np.abs(time)

    def clashes(order: np.ndarray | slice) -> np.ndarray:
        ordered = subject[order]
        return (ordered[1:] == ordered[:-1]) & (entry[order][1:] < stop[order][:-1])

    # Any order that keeps each subject's rows together and shows no clash is proof that there is
    # none, so the quick ones come first.
    together = np.count_nonzero(subject[1:] != subject[:-1]) == subject.max()
    if together and not clashes(slice(None)).any():
        return None
    middle = entry / 2 + time / 2
    middle -= middle.min()
    if not clashes(np.argsort(subject + middle / (2 * middle.max() or 1))).any():
        return None
    order = np.lexsort((time, entry, subject))
    found = np.zeros(len(subject), dtype=bool)
    found[order[1:]] = clashes(order)
    return found if found.any() else None

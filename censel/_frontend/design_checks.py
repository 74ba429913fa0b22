"""Checking the columns of the study's design, and building the one record of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.column import Column
from censel._frontend.columns.groups import number_groups
from censel._frontend.columns.reading import as_float64
from censel._frontend.columns.spelling import respellings, warn_of_respellings
from censel._frontend.columns.text import as_numbers
from censel._frontend.single_precision import aligned_starts
from censel._frontend.subject_checks import check_subjects
from censel._numbers import EXACT_INTEGERS
from censel._study_design import KINDS, DesignOptions, Kind, StudyDesign
from censel._types import Codes, Floats

_FEWEST_CLUSTERS = 3
"""One slope, the intercept and a variance need so many independent units."""


def checked_design(
    given: DesignOptions[list[Column], list[Column]],
    time: Column,
    *,
    transform: str,
    rounded: bool,
) -> StudyDesign:
    """Check complete columns, alone and against the exit times, and convert them to arrays.

    With ``rounded``, an entry may have been recorded as the same time as its exit. The strata are
    not numbered here but by the encoder, since new rows need the same numbers. An option that has
    no check of its own is converted as its kind says.
    """
    design = StudyDesign()
    if given.counts:
        design = replace(design, counts=_checked_counts(given.counts[0]))
    if given.weights:
        design = replace(design, weights=_not_negative(given.weights[0], option="weights"))
    if given.subject:
        design = replace(design, subject=_codes(given.subject))
    if given.entry:
        entry = aligned_starts(as_numbers(given.entry[0]), time, design.subject, rounded=rounded)
        entry_times = _checked_entry(entry, time, transform=transform, rounded=rounded)
        design = replace(design, entry=entry_times)
    if given.cluster:
        design = replace(design, cluster=_cluster_codes(given.cluster))
    if given.subject:
        check_subjects(_under_joint_name(given.subject), design, time.values)
    if given.censoring_strata:
        for column in given.censoring_strata:
            warn_of_respellings(column, respellings(column))
    return _with_remaining_options(design, given)


def _with_remaining_options(
    design: StudyDesign, given: DesignOptions[list[Column], list[Column]]
) -> StudyDesign:
    """Add each option that the design does not have yet, so that none is lost."""
    for name, columns in given.given().items():
        if columns and getattr(design, name) is None:
            design = replace(design, **{name: _converted(columns, KINDS[name])})
    return design


def _converted(columns: Sequence[Column], kind: Kind) -> np.ndarray:
    if kind is Kind.NUMBERS:
        return as_float64(columns[0].values)
    if kind is Kind.MATRIX:
        return np.column_stack([as_float64(column.values) for column in columns])
    return _codes(columns)


def _not_negative(column: Column, *, option: str) -> Floats:
    values = as_float64(column.values)
    if values.min() < 0:
        raise ValueError(
            f"{option} must not be negative, but {column.name!r} is in {column.where(values < 0)}. "
            "Correct those values, or make them 0 to leave their rows out."
        )
    return values


def _checked_counts(column: Column) -> Floats:
    counts = _not_negative(column, option="counts")
    if column.values.dtype.kind == "f":
        is_fraction = counts != np.rint(counts)
        if is_fraction.any():
            raise ValueError(
                f"counts must be whole numbers of identical subjects, but {column.name!r} is not "
                f"whole in {column.where(is_fraction)}. Round them or, for sampling weights, pass "
                "weights=."
            )
    if counts.sum() >= EXACT_INTEGERS:
        raise ValueError(
            f"The counts in {column.name!r} sum to {counts.sum():.3g}, and the limit is 2**53. "
            "For sampling weights, pass weights=."
        )
    return counts


def _checked_entry(entry: Column, time: Column, *, transform: str, rounded: bool) -> Floats:
    values = as_float64(entry.values)
    if transform != "identity" and values.min() < 0:
        raise ValueError(
            f"The entry time {entry.name!r} is negative in {entry.where(values < 0)}, and "
            f'transform="{transform}" needs times of zero or more. Use 0 for a row that was '
            "observed from the start."
        )

    is_too_late = values > time.values if rounded else values >= time.values
    if not is_too_late.any():
        return values
    if (values <= time.values).all():
        remedy = (
            "If times were recorded in whole units, say so with resolution= or rounding=; "
            "otherwise leave out those rows, which were never at risk."
        )
    else:
        remedy = "Check that the two are in this order and on one scale, or leave those rows out."
    relation = "after" if rounded else "at or after"
    raise ValueError(
        f"The entry time {entry.name!r} is {relation} the exit time {time.name!r} in "
        f"{entry.where(is_too_late)}, where the exit is {time.values[is_too_late.argmax()]}. "
        f"{remedy}"
    )


def _codes(columns: Sequence[Column]) -> Codes:
    codes, _ = number_groups([column.values for column in columns])
    return codes


def _cluster_codes(columns: Sequence[Column]) -> Codes:
    codes, n_clusters = number_groups([column.values for column in columns])
    if n_clusters < _FEWEST_CLUSTERS:
        cluster = _under_joint_name(columns)
        every_row = np.ones(len(codes), bool)
        raise ValueError(
            f"cluster {cluster.name!r} has {count(n_clusters, 'cluster')} in "
            f"{cluster.where(every_row)}. Errors are estimated from how clusters differ, so at "
            f"least {_FEWEST_CLUSTERS} are needed. Leave cluster out, or pass it as strata=."
        )
    return codes


def _under_joint_name(columns: Sequence[Column]) -> Column:
    """Return the first of an option's columns under the names of them all, for messages."""
    return replace(columns[0], name=", ".join(column.name for column in columns))

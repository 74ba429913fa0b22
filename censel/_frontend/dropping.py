"""Choosing the rows to fit: those that are complete, and have a weight and a count above zero."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from censel._frontend.choices import count
from censel._frontend.columns.checks import Gap, check_complete, find_gaps, incomplete_rows
from censel._frontend.columns.column import Column
from censel._frontend.outcome import as_indicator
from censel._frontend.request import Part, Request
from censel._types import Flags
from censel._warnings import CenselWarning, silenced, warn

# Dropping warns if it takes nearly all the censored rows but few of the events, or the reverse.
# That happens when a column, such as the date of death, is filled in for only one of the two.
_NEARLY_ALL = 0.8
_FEWEST_LOST = 3
"""One or two rows could be nearly all of a small group by chance."""
_LEAST_IMBALANCE = 2
"""The share lost must be at least so many times that of the other group."""


class Selection(NamedTuple):
    kept: np.ndarray | None
    """The positions of the rows to fit, or None for all."""
    n_dropped: int = 0
    """The rows that have a missing value."""
    n_left_out: int = 0
    """The rows that have a weight or a count of zero, whether or not they are complete."""


def select_rows(request: Request, *, drop_missing: bool, covariates_are_finite: bool) -> Selection:
    """Choose the rows. ``covariates_are_finite`` saves looking at each covariate again."""
    gaps = [] if covariates_are_finite else _gaps_in_covariates(request)
    gaps += _gaps_in_parts(request, request.parts())
    weightless = _weightless_rows(request)
    if weightless is not None:
        gaps = [Gap(column, rows & ~weightless) for column, rows in gaps]
        gaps = [gap for gap in gaps if gap.rows.any()]
    if not drop_missing:
        check_complete(gaps, 'Fill them in, or pass missing="drop" to leave those rows out.')

    incomplete = incomplete_rows(gaps)
    if incomplete is None:
        if weightless is None:
            return Selection(kept=None)
        return Selection(np.flatnonzero(~weightless), n_left_out=int(weightless.sum()))

    if weightless is None:
        weightless = np.zeros_like(incomplete)
    kept = np.flatnonzero(~(incomplete | weightless))
    if not len(kept):
        check_complete(gaps, "That leaves 0 rows to fit. Leave out the emptiest columns.")
    _warn_if_lopsided(request, gaps, dropped=incomplete, weightless=weightless)
    return Selection(kept, n_dropped=int(incomplete.sum()), n_left_out=int(weightless.sum()))


def _gaps_in_covariates(request: Request) -> list[Gap]:
    # An input that is only used inside an expression, such as fillna(), may have missing values.
    in_terms = {name for term in request.terms for name in term}
    gaps = find_gaps(column for name, column in request.inputs.items() if name in in_terms)
    for expression in request.expressions:
        gaps += expression.gaps(request.inputs)
    return gaps


def _gaps_in_parts(request: Request, parts: Iterable[Part]) -> list[Gap]:
    gaps = []
    for part in parts:
        if isinstance(part, Column):
            gaps += find_gaps([part])
        else:
            gaps += part.gaps(request.part_inputs)
    return gaps


def _weightless_rows(request: Request) -> Flags | None:
    """Flag the rows with a weight or a count of zero, or return None if there are none."""
    parts = [*(request.design.counts or []), *(request.design.weights or [])]
    columns = request.evaluate_all(parts, rows=None)
    zeros = [Gap(column, column.values == 0) for column in columns if not column.values.all()]
    weightless = incomplete_rows(zeros)
    if weightless is not None and weightless.all():
        names = " or ".join(repr(column.name) for column in columns)
        raise ValueError(
            f"{names} is zero in all {count(len(weightless), 'row')}, which leaves 0 rows to fit. "
            "Give the rows that belong to the study a positive value."
        )
    return weightless


def _warn_if_lopsided(
    request: Request, gaps: list[Gap], *, dropped: Flags, weightless: Flags
) -> None:
    """Warn if nearly all censored rows go while most events stay, or the reverse."""
    outcomes = _events_and_censored(request, in_study=~weightless)
    if outcomes is None:
        return
    events, censored = outcomes
    for group, other, kind in ((censored, events, "censored"), (events, censored, "uncensored")):
        size, n_lost = int(group.sum()), int(dropped[group].sum())
        if n_lost < max(_NEARLY_ALL * size, _FEWEST_LOST) or not other.any():
            continue
        if n_lost / size < _LEAST_IMBALANCE * dropped[other].mean():
            continue
        worst = max(gaps, key=lambda gap: np.count_nonzero(gap.rows & group))
        warn(
            f'missing="drop" leaves out {n_lost:,} of the {count(size, f"{kind} row")}, which '
            f"biases the fit: {worst.column.name!r} is missing in them. If a missing value there "
            "tells whether the event happened, fill it in, as in "
            "Surv(died.fillna(last_seen), died.notna()); otherwise leave that column out.",
            CenselWarning,
        )


def _events_and_censored(request: Request, *, in_study: Flags) -> tuple[Flags, Flags] | None:
    """Flag the events and the censored before any row is dropped, if that can be done."""
    if request.event is None:
        return None
    status_is_missing = incomplete_rows(_gaps_in_parts(request, [request.event]))
    has_status = in_study if status_is_missing is None else in_study & ~status_is_missing
    events = np.zeros(len(in_study), dtype=bool)
    try:
        with silenced():
            status = request.evaluate(request.event, np.flatnonzero(has_status))
            events[has_status] = as_indicator(status, "{}").values != 0
    except (TypeError, ValueError):  # it need only be valid in the rows that are kept
        return None

    # A status that is missing wherever it is not an event is a common way to record censoring.
    if events[has_status].all():
        return events, in_study & ~events
    return events, has_status & ~events

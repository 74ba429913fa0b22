"""Check the times and the event indicator, and notice names that suggest they are misread.

Several messages tell the user how to compare the event column with a code. The caller supplies
that text as ``comparison``, in the form in which the user gave the column, with ``{}`` standing
for the code: for example, ``"Surv(days, status == {})"``.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censel._frontend.choices import MOST_VALUES_SHOWN, count, listing
from censel._frontend.columns.column import Column, Level, plain_level
from censel._frontend.columns.reading import as_float64
from censel._frontend.columns.text import check_no_missing_marks, parse_number
from censel._warnings import CenselWarning, warn

_TRUTH_OF_WORD = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

_NOT_AN_INDICATOR = -1.0
"""Stands for a label that is no number. Being neither 0 nor 1, it is then reported."""

_EVENT_LABELS = ("dead", "death", "died", "deceased", "event", "failed", "relapse", "y", "t")
"""Labels that probably mean an event. They are suggested in the error, and never assumed."""

_MOST_STATUS_CODES = MOST_VALUES_SHOWN
"""A column with more distinct values than a message lists is probably no status at all."""

_CODES_OF_AN_INDICATOR = 2

_COMPETING_EVENTS = (
    " If another code is a competing event, those rows then count as censored and the fit is "
    "cause-specific: one minus its survival is not a cumulative incidence, and overstates it. For "
    "a cumulative incidence, use an Aalen-Johansen estimator."
)

_LOGARITHM = re.compile(r"(\w+\.)*log(2|10|1p)?\(")
"""The start of an expression such as log(days) or np.log10(days)."""

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
"""One word of a name written as is_censored, isCensored or OS_CNSR."""

_CENSORING_WORD = re.compile(r"(is|was|right)?(cnsr|cens|censor(ed|ing|ship)?|alive)(flag|ind)?")

_NEGATIONS = {"not", "no", "non", "un", "event", "dead", "death", "died"}
"""Words that cancel a mention of censoring, as in not_censored or dead_or_alive."""

_LOWER_ENDS = {
    "lower",
    "low",
    "lo",
    "lwr",
    "lb",
    "ll",
    "left",
    "min",
    "earliest",
    "negative",
    "neg",
}
"""Words for the lower end of a censoring interval, which may be the last negative test."""

_UPPER_ENDS = {
    "upper",
    "up",
    "high",
    "hi",
    "upr",
    "ub",
    "ul",
    "right",
    "max",
    "latest",
    "positive",
    "pos",
}
"""Words for the upper end of a censoring interval, which may be the first positive test."""


def checked_times(time: Column, transform: str, *, allow_zeros: bool) -> np.ndarray:
    """Check that complete times suit the transform, and return them as floats.

    With ``allow_zeros``, a time of zero is one that was rounded to it, and is valid under a log.
    """
    values = as_float64(time.values)
    if transform == "identity":
        return values

    shortest = values.min()
    if shortest < 0 or (shortest == 0 and not allow_zeros):
        if allow_zeros:
            problem = f"negative in {time.where(values < 0)}"
        else:
            problem = f"zero or negative in {time.where(values <= 0)}"
        message = (
            f'{time.name!r} is {problem}, and transform="{transform}" needs positive times. '
            'Recode them, drop those rows, or pass transform="identity".'
        )
        if shortest == 0:
            message += (
                " If times were recorded in whole units, zeros are valid once you say how they "
                'were rounded: pass rounding="down" or rounding="nearest".'
            )
        raise ValueError(message)

    if _LOGARITHM.match(time.name):
        warn(
            f'{time.name!r} looks like a logarithm already, and transform="{transform}" is applied '
            'on top of it. Give the times themselves, or pass transform="identity".',
            CenselWarning,
        )
    return values


def as_indicator(column: Column, comparison: str, *, named_as_censoring: bool = False) -> Column:
    """Convert the event column to zeros and ones, keeping its missing values.

    With ``named_as_censoring``, the column's name suggests that it marks censoring, so an error
    proposes 0 as the code of an event.
    """
    if column.kind == "date":
        raise TypeError(
            f"{column.name!r} holds dates, but the event indicator must be true or false. "
            "Pass whether each date is present, such as column.notna() in pandas."
        )

    values = column.values
    if column.is_factor:
        check_no_missing_marks(column)
        truths = [_truth(level) for level in column.levels]
        numbers = [_NOT_AN_INDICATOR if truth is None else truth for truth in truths]
        values = column.per_row(numbers, if_missing=np.nan)

    offending = (values != 0) & (values != 1) & np.isfinite(values)
    if offending.any():
        codes = _distinct_codes(column)
        raise ValueError(
            f"The event indicator must be 0/1, true/false or yes/no, but {column.name!r} has the "
            f"values {listing(codes)}, with another code in {column.where(offending)}. "
            + _how_to_recode(column, codes, comparison, named_as_censoring=named_as_censoring)
        )
    return replace(column, values=values, kind="number", levels=())


def _truth(level: Level) -> float | None:
    """Read a label as a number, with true and yes as 1, and false and no as 0."""
    return _TRUTH_OF_WORD.get(str(level).lower(), parse_number(level))


def _distinct_codes(column: Column) -> list[Level]:
    if column.is_factor:
        return list(column.levels)

    codes = np.unique(column.values[np.isfinite(column.values)]).tolist()
    # There may be millions, so only those that a message shows are tidied from 2.0 to 2.
    codes[:MOST_VALUES_SHOWN] = map(plain_level, codes[:MOST_VALUES_SHOWN])
    return codes


def _how_to_recode(
    column: Column, codes: list[Level], comparison: str, *, named_as_censoring: bool
) -> str:
    """Word the remedy for an event column with codes other than 0 and 1."""
    if len(codes) > _MOST_STATUS_CODES:
        return "Check that time and event are not swapped."

    zeros = [code for code in codes if _truth(code) == 0]
    if named_as_censoring and zeros:
        remedy = (
            "Its name suggests that it marks censored times, with 0 for an event: if so, pass "
            f"`{_compared_with(comparison, zeros[0])}`."
        )
    else:
        event_labels = [code for code in codes if str(code).lower() in _EVENT_LABELS]
        likeliest = event_labels[0] if event_labels else plain_level(codes[-1])
        remedy = (
            f"Say which value is the event: if it is {likeliest!r}, pass "
            f"`{_compared_with(comparison, likeliest)}`."
        )

    # Inside Surv(), a comparison with a missing status stays missing. Outside, it is false.
    if column.incomplete() is not None and not comparison.startswith("Surv("):
        remedy += " Drop the rows where it is missing first, or they will count as censored."
    if len(codes) > _CODES_OF_AN_INDICATOR:
        remedy += _COMPETING_EVENTS
    return remedy


def _compared_with(comparison: str, code: Level) -> str:
    return comparison.replace("{}", repr(code))


def observed_events(event: Column, sources: Sequence[Column] = ()) -> np.ndarray:
    """Convert a complete indicator to booleans, and check that there is at least one event.

    ``sources`` are the columns from which it was computed. The error lists their levels, since a
    misspelt label is the usual reason why a comparison finds no event.
    """
    observed = event.values != 0
    if observed.any():
        return observed

    message = (
        f"There are 0 events in {count(len(observed), 'row')}: {event.name!r} marks every time "
        "as censored. It must be true, or 1, where the event was seen."
    )
    for source in sources:
        if source.levels:
            message += f" {source.name!r} has the values {listing(source.levels)}."
    raise ValueError(message)


def names_censoring(name: str) -> bool:
    """Test whether a column's name says that it is true where the time is censored."""
    words = _words(name)
    mentioned = any(_CENSORING_WORD.fullmatch(word) or word.endswith("cnsr") for word in words)
    return mentioned and _NEGATIONS.isdisjoint(words)


def warn_of_censoring_flag(name: str, column: Column, comparison: str) -> None:
    """Warn that a valid indicator, whose name speaks of censoring, is read as marking events."""
    false_code = next((level for level in column.levels if _truth(level) == 0), 0)
    true_code = next((level for level in column.levels if _truth(level) == 1), 1)
    warn(
        f"{name!r} is read as true where the event was seen, but its name suggests that it marks "
        f"censored times. If so, pass `{_compared_with(comparison, false_code)}`. If it does "
        f"mark events, say so with `{_compared_with(comparison, true_code)}`.",
        CenselWarning,
    )


def names_interval(first: str, second: str) -> bool:
    """Test whether two columns are named like the lower and upper ends of a censoring interval.

    Start, stop, entry and exit do not count, since they name a period at risk.
    """
    has_lower_word = _LOWER_ENDS.intersection(_words(first))
    # On its own, "up" is too often part of "follow-up".
    has_upper_word = _UPPER_ENDS.intersection(_words(second)) - {"up"}
    if has_lower_word and has_upper_word:
        return True

    # A single letter, or part of a word as in ltime and rtime, counts only if the rest is alike.
    first = first.lower()
    second = second.lower()
    for lower in (*_LOWER_ENDS, "l"):
        for match in re.finditer(lower, first):
            before = first[: match.start()]
            after = first[match.end() :]
            if any(before + upper + after == second for upper in (*_UPPER_ENDS, "r", "u")):
                return True
    return False


def warn_of_interval(entry: str, time: str) -> None:
    """Warn that what seem to be the ends of an interval are read as an entry and an exit."""
    warn(
        f"{entry!r} and {time!r} are named like the ends of an interval that holds the event, but "
        f"they are read as delayed entry: each row is at risk from {entry!r}, and its event is at "
        f"exactly {time!r}. For interval-censored data that fit is wrong. If the intervals are "
        f"bins of one width, leave out {entry!r}, give each event its upper end and each censored "
        'row its last visit, and pass resolution= with rounding="up"; other intervals need a '
        "model for interval censoring. If this is delayed entry, rename the columns, say to entry "
        "and exit.",
        CenselWarning,
    )


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]

"""Check the times and the event indicator."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censel._frontend.choices import count, listing
from censel._frontend.columns.column import Column, Level, plain_level
from censel._frontend.columns.reading import as_float64
from censel._frontend.columns.text import check_no_missing_marks, parse_number
from censel._warnings import CenselWarning, warn

_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_EVENT_WORDS = ("dead", "death", "died", "deceased", "event", "failed", "relapse", "y", "t")
_CENSORING_WORD = re.compile(r"(is|was|right)?(cnsr|cens|censor(ed|ing|ship)?|alive)(flag|ind)?")
_NEGATIONS = {"not", "no", "non", "un", "event", "dead", "death", "died"}
_LOGARITHM = re.compile(r"(\w+\.)*log(2|10|1p)?\(")
# What the two ends of a censoring interval are called. Start, stop, entry and exit are absent,
# since they name a period at risk.
_LOWER_ENDS = {"lower", "low", "lo", "lwr", "lb", "ll", "left", "min", "earliest"}
_LOWER_ENDS |= {"negative", "neg"}  # The last negative test, and below the first positive one.
_UPPER_ENDS = {"upper", "up", "high", "hi", "upr", "ub", "ul", "right", "max", "latest"}
_UPPER_ENDS |= {"positive", "pos"}
_COMPETING_EVENTS = (
    " If another code is a competing event, those rows then count as censored and the fit is "
    "cause-specific: one minus its survival is not a cumulative incidence, and overstates it. For "
    "a cumulative incidence, use an Aalen-Johansen estimator."
)


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]


def names_interval(first: str, second: str) -> bool:
    """Whether two columns are named like the lower and upper ends of a censoring interval."""
    # "Up" alone is too often part of follow-up.
    if set(_words(first)) & _LOWER_ENDS and set(_words(second)) & (_UPPER_ENDS - {"up"}):
        return True
    # A single letter, or part of a word as in ltime and rtime, counts only if the rest is alike.
    first, second = first.lower(), second.lower()
    return any(
        first[: match.start()] + upper + first[match.end() :] == second
        for lower in (*_LOWER_ENDS, "l")
        for match in re.finditer(lower, first)
        for upper in (*_UPPER_ENDS, "r", "u")
    )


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


def names_censoring(name: str) -> bool:
    """Whether a column's name says that it is true where the time is censored."""
    words = _words(name)
    flagged = any(_CENSORING_WORD.fullmatch(word) or word.endswith("cnsr") for word in words)
    return flagged and not _NEGATIONS.intersection(words)


def warn_of_censoring_flag(name: str, column: Column, comparison: str) -> None:
    """Warn that a valid indicator, whose `name` speaks of censoring, is read as the event."""
    false = [level for level in column.levels if _truth(level) == 0] or [0]
    true = [level for level in column.levels if _truth(level) == 1] or [1]
    warn(
        f"{name!r} is read as true where the event was seen, but its name suggests that it marks "
        f"censored times. If so, pass `{comparison.replace('{}', repr(false[0]))}`. If it does "
        f"mark events, say so with `{comparison.replace('{}', repr(true[0]))}`.",
        CenselWarning,
    )


def _truth(level: Level) -> float | None:
    return _WORDS.get(str(level).lower(), parse_number(level))


def as_indicator(column: Column, comparison: str, *, flag: bool = False) -> Column:
    """The event column as zeros and ones, with missing values kept.

    `comparison` shows how to compare the column with a code, which stands in for its ``{}``.
    With `flag`, the column seems to mark censoring, so that 0 is the likely code of an event.
    """
    if column.kind == "date":
        raise TypeError(
            f"{column.name!r} holds dates, but the event indicator must be true or false. "
            "Pass whether each date is present, such as column.notna() in pandas."
        )
    values = column.values
    if column.is_factor:
        check_no_missing_marks(column)
        numbers = [_truth(level) for level in column.levels]
        values = column.per_row([-1.0 if number is None else number for number in numbers], np.nan)
    offending = (values != 0) & (values != 1) & np.isfinite(values)
    if not offending.any():
        return replace(column, values=values, kind="number", levels=())

    found: list[Level] = list(column.levels)
    if not column.is_factor:
        found = np.unique(values[np.isfinite(values)]).tolist()
        found[:12] = map(plain_level, found[:12])
    code = next((v for v in found[:12] if str(v).lower() in _EVENT_WORDS), plain_level(found[-1]))
    remedy = (
        f"Say which value is the event: if it is {code!r}, pass "
        f"`{comparison.replace('{}', repr(code))}`."
    )
    if flag and (zeros := [level for level in found[:12] if _truth(level) == 0]):
        remedy = (
            "Its name suggests that it marks censored times, with 0 for an event: if so, pass "
            f"`{comparison.replace('{}', repr(zeros[0]))}`."
        )
    if len(found) > 12:
        remedy = "Check that time and event are not swapped."
    else:
        if column.incomplete() is not None and not comparison.startswith("Surv("):
            remedy += " Drop the rows where it is missing first, or they will count as censored."
        if len(found) > 2:
            remedy += _COMPETING_EVENTS
    raise ValueError(
        f"The event indicator must be 0/1, true/false or yes/no, but {column.name!r} has the "
        f"values {listing(found)}, with another code in {column.where(offending)}. {remedy}"
    )


def checked_times(time: Column, transform: str, zeros: bool) -> np.ndarray:
    """Finite times that the transform can take; with `zeros`, also those rounded to zero."""
    values = as_float64(time.values)
    if transform != "identity" and (values.min() < 0 or (values.min() == 0 and not zeros)):
        rounding = (
            " If times were recorded in whole units, zeros are valid once you say how they were "
            'rounded: pass rounding="down" or rounding="nearest".'
        )
        raise ValueError(
            f"{time.name!r} is {'' if zeros else 'zero or '}negative in "
            f"{time.where(values < 0 if zeros else values <= 0)}, and "
            f'transform="{transform}" needs positive times. Recode them, drop those rows, or pass '
            f'transform="identity".{rounding if values.min() == 0 else ""}'
        )
    if transform != "identity" and _LOGARITHM.match(time.name):
        warn(
            f'{time.name!r} looks like a logarithm already, and transform="{transform}" is applied '
            'on top of it. Give the times themselves, or pass transform="identity".',
            CenselWarning,
        )
    return values


def observed_events(event: Column, sources: Sequence[Column] = ()) -> np.ndarray:
    """A complete indicator as booleans, at least one of them true. It came from `sources`."""
    seen = event.values != 0
    if not seen.any():
        labels = [f" {c.name!r} has the values {listing(c.levels)}." for c in sources if c.levels]
        raise ValueError(
            f"There are 0 events in {count(len(seen), 'row')}: {event.name!r} marks every time "
            f"as censored. It must be true, or 1, where the event was seen.{''.join(labels)}"
        )
    return seen

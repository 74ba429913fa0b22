"""Check a choice among named options, and word the values and lists that messages show."""

import difflib
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")

MOST_VALUES_SHOWN = 12
"""How many values a message lists by default. These limits only keep messages readable."""

MOST_NAMES_SHOWN = 30
"""How many column names or factor levels a message lists, when the user must find one of them."""

_MOST_CHOICES_SHOWN = 40
"""How many valid choices a message lists."""

_LONGEST_SHOWN_WHOLE = 80
"""The length, in characters, of the longest value that a message shows in full."""

_SHORTENED_LENGTH = 60
"""The length to which a longer value is cut."""

_SHORTEST_FRAGMENT = 3
"""The fewest letters that are taken for part of a choice. One or two occur in almost any name."""


def choose(value: T, choices: Collection[Any], what: str) -> T:
    """Return ``value`` if it is one of ``choices``, and otherwise raise an error about ``what``."""
    try:
        if value in choices:
            return value
    except (TypeError, ValueError):  # A list or an array cannot be looked up, and is no choice.
        pass
    raise ValueError(
        f"Unknown {what} {brief(value)}.{suggestion(value, choices)} "
        f"The valid choices are {listing(choices, most=_MOST_CHOICES_SHOWN)}."
    )


def nearest(value: object, choices: Iterable[Any]) -> str | None:
    """Find the choice that a mistyped value resembles or is part of, if there is one."""
    if not isinstance(value, str):
        return None
    typed = value.casefold()
    by_lower_case = {choice.casefold(): choice for choice in choices if isinstance(choice, str)}

    similar = difflib.get_close_matches(typed, by_lower_case, n=1)
    if similar:
        return by_lower_case[similar[0]]

    if len(typed) >= _SHORTEST_FRAGMENT:
        for lower_case, choice in by_lower_case.items():
            if typed in lower_case:
                return choice
    return None


def suggestion(value: object, choices: Iterable[Any]) -> str:
    """Word a sentence that names the choice nearest to a mistyped value. It is empty if none is."""
    meant = nearest(value, choices)
    return "" if meant is None else f" Did you mean {meant!r}?"


def listing(values: Collection[Any], most: int = MOST_VALUES_SHOWN) -> str:
    """List the first few values, separated by commas, and count the rest."""
    shown = ", ".join(map(repr, islice(values, most))) or "none"
    if len(values) <= most:
        return shown
    return f"{shown} and {len(values) - most:,} more"


def brief(value: Any) -> str:
    """Show a value in at most one short line."""
    shown = repr(value).replace("\n", " ")
    if len(shown) <= _LONGEST_SHOWN_WHOLE:
        return shown

    shape = getattr(value, "shape", None)
    if shape is None:
        return f"{shown[:_SHORTENED_LENGTH]}…"
    return f"a {type(value).__name__} of shape {shape}"


def count(number: int, noun: str) -> str:
    """Write a number with its noun, which is in the plural unless the number is one."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {noun}{ending}"

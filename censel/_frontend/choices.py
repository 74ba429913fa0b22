"""Check a choice among named options, and word the lists that messages show."""

import difflib
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")


def choose(value: T, choices: Collection[Any], what: str) -> T:
    """Return `value` if it is one of `choices`; `what` names it in the error otherwise."""
    try:
        if value in choices:
            return value
    except (TypeError, ValueError):  # A list or an array is no choice.
        pass
    raise ValueError(
        f"Unknown {what} {brief(value)}.{suggestion(value, choices)} "
        f"The valid choices are {listing(choices, 40)}."
    )


def nearest(value: object, choices: Iterable[Any]) -> str | None:
    """The choice that a mistyped `value` is nearest to, if it is near any."""
    if not isinstance(value, str):
        return None
    spelling = {choice.casefold(): choice for choice in choices if isinstance(choice, str)}
    typed = value.casefold()
    close = difflib.get_close_matches(typed, spelling, n=1)
    close = close or [choice for choice in spelling if len(typed) > 2 and typed in choice]
    return spelling[close[0]] if close else None


def suggestion(value: object, choices: Iterable[Any]) -> str:
    """A sentence that names the choice nearest to a mistyped `value`, or nothing."""
    meant = nearest(value, choices)
    return "" if meant is None else f" Did you mean {meant!r}?"


def listing(values: Collection[Any], most: int = 12) -> str:
    """The first few values, separated by commas."""
    shown = ", ".join(map(repr, islice(values, most))) or "none"
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def brief(value: Any) -> str:
    """A value in at most one short line."""
    shown = " ".join(repr(value).split("\n"))
    if len(shown) <= 80:
        return shown
    shape = getattr(value, "shape", None)
    return f"{shown[:60]}…" if shape is None else f"a {type(value).__name__} of shape {shape}"


def count(number: int, noun: str) -> str:
    """A number with its noun, in the plural unless the number is one."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"

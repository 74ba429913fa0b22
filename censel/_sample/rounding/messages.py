"""What the warnings say about rounded times."""

from __future__ import annotations

from censel._sample.rounding.assumptions import Rounding
from censel._warnings import VISIBLE


def warnings_about_slopes(
    rounding: Rounding, *, largest_z: float, other_convention_shift: float
) -> list[str]:
    """List the ways in which the recording of the times could bias the slopes.

    ``largest_z`` is the largest ratio of a slope to its standard error.
    """
    messages = []
    if rounding.tied_off_grid:
        messages.append(
            "The times are heavily tied, but on no regular grid that they fill, as with visits at "
            "uneven intervals or recalled times heaped at round numbers. They are taken as exact, "
            "so estimates can be biased and intervals too short. If they were rounded to one unit, "
            "pass it, such as resolution=1 for whole numbers; if they are exact, pass "
            "resolution=0."
        )
    if rounding.first_bin_too_full:
        messages.append(
            "Many events lie within the first unit of time. With small strata or changing "
            "covariates the data do not show where, and a sample this large can be biased by a "
            "standard error or more. Use finer times if there are any."
        )
    direction_shift = rounding.direction_bias * largest_z
    if direction_shift > VISIBLE:
        messages.append(
            f"The times are multiples of {rounding.resolution:.5g}, but do not show which way they "
            f"were rounded. rounding={rounding.direction!r} was assumed, and another direction "
            f"could move a coefficient by about {direction_shift:.1f} standard errors. Pass "
            'rounding="up", "down" or "nearest".'
        )
    if other_convention_shift > VISIBLE:
        effect = f"could move a coefficient by about {other_convention_shift:.1f} standard errors"
        messages.append(uncertain_follow_up(rounding.censored_at, effect))
    return messages


def uncertain_follow_up(censored_at: str | None, effect: str) -> str:
    """Say that ``censored_at`` was a guess. ``effect`` is what another value would do."""
    return (
        "The data do not show where in its bin a censored row's follow-up ends. "
        f"censored_at={censored_at!r} was assumed, and another choice {effect}. "
        'Fit with censored_at="end" if subjects were observed for whole units of time, as with '
        'billing cycles; "within" if their follow-up was rounded like the events; or "start" if '
        "the times were rounded down and only completed units of follow-up were counted."
    )

"""What the user says of how the times were recorded."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from censel._frontend.choices import choose

# A position within a bin runs from 0 at its start to 1 at its end.
RECORDED_POSITION = {"up": 1.0, "down": 0.0, "nearest": 0.5}
"""For each value of ``rounding=``, the position of the recorded time within its bin."""
CENSORED_POSITION = {"end": 1.0, "within": 0.5, "start": 0.0}
"""For each value of ``censored_at=``, the mean position at which a censored subject leaves."""

_SECONDS_IN_A_DAY = 86_400


@dataclass(frozen=True)
class RoundingOptions:
    """The checked arguments of `censel.fit`. None means that it is to be inferred."""

    resolution: float | None
    direction: str | None
    censored_at: str | None

    @property
    def says_rounded(self) -> bool:
        """Whether the user gave any option that only rounded times can have."""
        return bool(self.resolution or self.direction or self.censored_at)

    @property
    def allows_zeros(self) -> bool:
        """Whether a positive time can have been recorded as zero."""
        return self.direction in ("down", "nearest")


def read_rounding_options(*, resolution: Any, rounding: Any, censored_at: Any) -> RoundingOptions:
    """Check the three arguments, each alone and against the others."""
    resolution = _checked_resolution(resolution)
    _check_choice(rounding, RECORDED_POSITION, name="rounding", resolution=resolution)
    _check_choice(censored_at, CENSORED_POSITION, name="censored_at", resolution=resolution)
    return RoundingOptions(resolution=resolution, direction=rounding, censored_at=censored_at)


def _check_choice(
    value: Any, choices: dict[str, float], *, name: str, resolution: float | None
) -> None:
    if value is None:
        return
    choose(value, list(choices), name)
    if resolution == 0:
        raise ValueError(
            f"{name}={value!r} contradicts resolution=0, which takes the times as exact. "
            "Leave one of them out."
        )


def _checked_resolution(resolution: Any) -> float | None:
    """Return the resolution as a number, with a duration in days, or None for "auto"."""
    if isinstance(resolution, str) and resolution == "auto":
        return None
    if hasattr(resolution, "total_seconds"):
        resolution = resolution.total_seconds() / _SECONDS_IN_A_DAY
    elif isinstance(resolution, np.timedelta64):
        resolution = resolution / np.timedelta64(1, "D")

    wanted = 'resolution must be "auto", 0 for exact times, or the unit to which they were rounded'
    if isinstance(resolution, bool) or not isinstance(resolution, numbers.Real):
        error = ValueError if isinstance(resolution, str) else TypeError
        raise error(f"{wanted}, such as 1 or 30.4375, not {resolution!r}.")
    if not 0 <= float(resolution) < math.inf:
        raise ValueError(f"{wanted}, not {resolution}.")
    return float(resolution)

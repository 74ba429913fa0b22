"""The record of what a fit assumes of the recorded times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from censel._frontend.choices import count
from censel._types import Floats


class OtherConvention(NamedTuple):
    """Another ``censored_at`` that the data allow. Each array has an entry for each bin."""

    bin_ends: Floats
    shifts: Floats
    """The time by which it would move the bin's censored subjects."""


@dataclass(frozen=True, kw_only=True)
class Rounding:
    """What was assumed, and how safely. The defaults stand for exact times."""

    resolution: float = 0.0
    """The width of a bin, or 0 for exact times."""
    direction: str | None = None
    censored_at: str | None = None
    """None for exact times, and for a fit that was saved before this could be chosen."""

    # Which of those came from the data, and not from the user.
    resolution_inferred: bool = False
    direction_inferred: bool = False
    censored_at_inferred: bool = False

    # The events that count as censored, because the time at risk in their bin is unknown.
    unused_in_last_bin: int = 0
    unused_at_entry: int = 0

    # The grounds for warnings.
    tied_off_grid: bool = False
    """Whether the times are heavily tied, but on no grid, so that they were taken as exact."""
    first_bin_too_full: bool = False
    """Whether so many events lie in the first bin that their imputed times could bias the fit."""
    direction_bias: float = 0.0
    """If the direction is a guess, the share by which the slopes may be off."""
    zeros_are_ambiguous: bool = False
    """Whether "nearest" was inferred from zeros, which rounding down leaves too."""
    other_convention: OtherConvention | None = None
    """None unless the data allow another ``censored_at``, and it might change a result."""

    def describe(self) -> str | None:
        """Write the summary's line on the times."""
        if self.tied_off_grid:
            return "heavily tied on no regular grid, and taken as exact; see resolution="
        if not self.resolution:
            return None
        how = "to the nearest" if self.direction == "nearest" else f"{self.direction} to a"
        text = f"rounded {how} multiple of {self.resolution:.5g}"
        if self.resolution_inferred:
            return f"{text} (inferred; override with resolution= and rounding=)"
        if self.direction_inferred:
            return f"{text} (direction inferred; override with rounding=)"
        return text

    def describe_follow_up(self) -> str | None:
        """Write the summary's line on where censored subjects left their bins."""
        if self.censored_at is None:
            return None
        where = {"end": "the end of", "within": "some time within", "start": "the start of"}
        text = f"censored rows were observed to {where[self.censored_at]} their bin"
        if self.censored_at_inferred:
            return f"{text} (inferred; override with censored_at=)"
        return text

    def describe_unused(self) -> str | None:
        """Write the summary's line on the events that the fit could not use."""
        parts = []
        if self.unused_in_last_bin:
            events = count(self.unused_in_last_bin, "event")
            parts.append(f"{events} in the last bin, whose time at risk is unknown")
        if self.unused_at_entry:
            events = count(self.unused_at_entry, "event")
            parts.append(f"{events} in the bin of the row's entry")
        return "; ".join(parts) or None

"""Round simulated times to multiples of a resolution, as a registry or a billing system would."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from censel._frontend.arguments import as_finite
from censel._frontend.choices import choose
from censel._sample.rounding.options import CENSORED_POSITION, RECORDED_POSITION
from censel._types import Floats

FitArrays = dict[str, Any]
"""One simulated sample, as the arguments of `censel.fit`: X, time, event and perhaps others."""

_ROUND = {"up": np.ceil, "down": np.floor, "nearest": np.rint}

_JUST_INSIDE = 1e-9
"""How far inside its bin, as a share of the bin, follow-up is made to end. On the edge itself, the
time could be rounded into the neighbouring bin."""

_ON_THE_EDGE = _JUST_INSIDE / 10
"""A time this near to a bin's edge is taken to be on it. Moving it by ``_JUST_INSIDE`` then puts it
on the intended side."""


@dataclass(frozen=True)
class Recording:
    """How times are recorded: as multiples of ``resolution``, or exactly if that is 0.

    The true times that are recorded as the same multiple make up one bin.
    """

    resolution: float
    rounding: str
    censored_at: str | None = None

    @classmethod
    def checked(cls, resolution: Any, rounding: Any, censored_at: Any) -> Recording:
        """Check the user's three options, and build the recording that they describe."""
        direction = "up" if rounding is None else choose(rounding, list(_ROUND), "rounding")
        if censored_at is not None:
            choose(censored_at, list(CENSORED_POSITION), "censored_at")

        width = _as_resolution(resolution)
        for name, value in {"rounding": rounding, "censored_at": censored_at}.items():
            if value is not None and width == 0:
                raise ValueError(f"{name}={value!r} needs the unit to round to. Pass resolution=.")
        return cls(resolution=width, rounding=direction, censored_at=censored_at)

    @property
    def fit_options(self) -> dict[str, Any]:
        """The arguments that tell `censel.fit` how the times were recorded."""
        if self.resolution == 0:
            return {}
        return {
            "resolution": self.resolution,
            "rounding": self.rounding,
            "censored_at": self.censored_at,
        }

    @property
    def moves_follow_up(self) -> bool:
        """Whether follow-up is to end at an edge of a bin, and not wherever it happens to."""
        return self.censored_at in ("end", "start")

    def round(self, times: Floats) -> Floats:
        """Round times as they would be recorded."""
        if self.resolution == 0:
            return times
        return self.resolution * _ROUND[self.rounding](times / self.resolution)

    def round_sample(self, sample: FitArrays) -> FitArrays:
        """Round a sample's exit times, and its entry times if it has them."""
        rounded = {name: self.round(sample[name]) for name in ("time", "entry") if name in sample}
        return sample | rounded

    def follow_up(self, censoring_times: Floats) -> Floats:
        """Move censoring times to just inside the end or the start of their bins."""
        if not self.moves_follow_up:
            return censoring_times

        # These are in multiples of the resolution, so that each bin has a width of one.
        recorded = self.round(censoring_times) / self.resolution
        bin_end = recorded + 1 - RECORDED_POSITION[self.rounding]
        if self.censored_at == "end":
            moved = bin_end - _JUST_INSIDE
        else:
            bin_start = np.maximum(bin_end - 1, 0)
            moved = bin_start + _JUST_INSIDE
        return self.resolution * moved

    def move_off_edges(self, sample: FitArrays) -> FitArrays | None:
        """Move censored times that lie on the edges of bins just inside the bins they end or start.

        This serves a scenario that does not call `follow_up`. Return None if any censored time is
        not on an edge.
        """
        censored = np.asarray(sample["event"]) == 0
        # On this scale, the edges of the bins are the whole numbers.
        scaled = sample["time"][censored] / self.resolution + RECORDED_POSITION[self.rounding]
        if not np.allclose(scaled, np.rint(scaled), rtol=0, atol=_ON_THE_EDGE):
            return None

        shift = -_JUST_INSIDE if self.censored_at == "end" else _JUST_INSIDE
        time = np.array(sample["time"], dtype=float)
        time[censored] += self.resolution * shift
        return sample | {"time": time}


def _as_resolution(resolution: Any) -> float:
    """Check a resolution. Unlike that of `censel.fit`, it cannot be "auto"."""
    if not isinstance(resolution, str):
        width = as_finite(resolution, "resolution")
        if width.ndim == 0 and width >= 0:
            return float(width)
    raise ValueError(
        "resolution must be the unit in which the simulated times are recorded, or 0 for "
        f"exact times, not {resolution!r}."
    )


EXACT = Recording(resolution=0.0, rounding="up")

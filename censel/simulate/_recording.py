"""Recording simulated times in whole units."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from censel._frontend.arguments import as_finite
from censel._frontend.choices import choose
from censel._sample.rounding.options import CENSORED_POSITION, RECORDED_POSITION
from censel._types import Floats

_TO_WHOLE = {"up": np.ceil, "down": np.floor, "nearest": np.rint}
_INSIDE = 1e-9  # of a unit: so near a bin's edge, a time is still recorded in that bin


@dataclass(frozen=True)
class Recording:
    """Times are recorded as multiples of ``resolution``, or exactly if that is 0."""

    resolution: float
    rounding: str
    censored_at: str | None = None

    @classmethod
    def checked(cls, resolution: Any, rounding: Any, censored_at: Any) -> Recording:
        direction = "up" if rounding is None else choose(rounding, list(_TO_WHOLE), "rounding")
        if censored_at is not None:
            choose(censored_at, list(CENSORED_POSITION), "censored_at")
        unit = (
            np.array(math.nan)
            if isinstance(resolution, str)
            else as_finite(resolution, "resolution")
        )
        if unit.ndim or not unit >= 0:
            raise ValueError(
                "resolution must be the unit in which the simulated times are recorded, or 0 for "
                f"exact times, not {resolution!r}."
            )
        for name, value in (("rounding", rounding), ("censored_at", censored_at)):
            if value is not None and not unit:
                raise ValueError(f"{name}={value!r} needs the unit to round to. Pass resolution=.")
        return cls(float(unit), direction, censored_at)

    @property
    def moves_follow_up(self) -> bool:
        return self.censored_at in ("end", "start")

    def follow_up(self, limits: Floats) -> Floats:
        """The times at which follow-up ends, once moved to where in their bins it is to end."""
        if not self.moves_follow_up:
            return limits
        upper = self(limits) / self.resolution + 1 - RECORDED_POSITION[self.rounding]
        edge = upper - _INSIDE if self.censored_at == "end" else np.maximum(upper - 1, 0) + _INSIDE
        return self.resolution * edge

    def of_whole_follow_up(self, sample: dict[str, Any]) -> dict[str, Any] | None:
        """For a sample drawn without `follow_up`: the same with each censored time just inside the
        bin that it ends or starts, or None if some lie at no edge of a bin."""
        censored = np.asarray(sample["event"]) == 0
        edges = sample["time"][censored] / self.resolution + RECORDED_POSITION[self.rounding]
        if not np.allclose(edges, np.rint(edges), rtol=0, atol=_INSIDE / 10):
            return None
        time = np.array(sample["time"], float)
        time[censored] += self.resolution * (-_INSIDE if self.censored_at == "end" else _INSIDE)
        return sample | {"time": time}

    def __call__(self, times: Floats) -> Floats:
        if not self.resolution:
            return times
        return self.resolution * _TO_WHOLE[self.rounding](times / self.resolution)

    def of_sample(self, sample: dict[str, Any]) -> dict[str, Any]:
        return sample | {name: self(sample[name]) for name in ("time", "entry") if name in sample}

    @property
    def fit_options(self) -> dict[str, Any]:
        """What tells `censel.fit` of it."""
        if not self.resolution:
            return {}
        return {
            "resolution": self.resolution,
            "rounding": self.rounding,
            "censored_at": self.censored_at,
        }


EXACT = Recording(resolution=0.0, rounding="up")

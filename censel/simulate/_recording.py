"""Recording simulated times in whole units."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from censel._input.arguments import as_finite
from censel._input.choices import choose
from censel._types import Floats

_TO_WHOLE = {"up": np.ceil, "down": np.floor, "nearest": np.rint}


@dataclass(frozen=True)
class Recording:
    """Times are recorded as multiples of ``resolution``, or exactly if that is 0."""

    resolution: float
    rounding: str

    @classmethod
    def checked(cls, resolution: Any, rounding: Any) -> Recording:
        direction = "up" if rounding is None else choose(rounding, list(_TO_WHOLE), "rounding")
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
        if rounding is not None and not unit:
            raise ValueError(f"rounding={rounding!r} needs the unit to round to. Pass resolution=.")
        return cls(float(unit), direction)

    def __call__(self, times: Floats) -> Floats:
        if not self.resolution:
            return times
        return self.resolution * _TO_WHOLE[self.rounding](times / self.resolution)

    def of_sample(self, sample: dict[str, Any]) -> dict[str, Any]:
        return sample | {name: self(sample[name]) for name in ("time", "entry") if name in sample}

    @property
    def fit_options(self) -> dict[str, Any]:
        """What tells `censel.fit` of it."""
        return {"resolution": self.resolution, "rounding": self.rounding} if self.resolution else {}

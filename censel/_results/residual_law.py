"""The Kaplan-Meier law of the residuals, from which predictions come."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from censel._core.order.ordering import Ordering
from censel._sample.sample import Sample
from censel._types import Floats

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class ResidualLaw:
    """A Kaplan-Meier estimate, at each distinct residual. Those within ``roundoff`` are one."""

    values: Floats
    survival: Floats
    hazard: Floats
    """The Nelson-Aalen sum."""
    roundoff: float

    @classmethod
    def estimate(cls, residuals: Floats, event: NDArray[np.bool_]) -> ResidualLaw:
        finite = np.isfinite(residuals)
        if not finite.any():
            return cls(np.full(1, np.nan), np.full(1, np.nan), np.full(1, np.nan), 0.0)
        values, flags = residuals[finite], event[finite].view(np.uint8)
        # A rank estimate ties some residuals, up to its solver's error.
        roundoff = 1e-9 * float(np.median(np.abs(values))) * min(1.0, 300 / len(values))
        ordering = Ordering(values[:, None], values, flags, np.zeros(2), roundoff)
        ordering.sort(np.zeros(1))
        return cls(*ordering.kaplan_meier(), roundoff)

    @classmethod
    def of_sample(cls, sample: Sample, slopes: Floats, level: float) -> ResidualLaw:
        """That of the residuals less ``level``, in a sample without strata."""
        ordering = sample.ordering()
        ordering.sort(slopes)
        values, survival, hazard = ordering.kaplan_meier()
        roundoff = sample.slack + float(sample.roundoff @ np.abs(np.r_[slopes, 1.0]))
        return cls(values - level, survival + 0 * level, hazard + 0 * level, 10 * roundoff)

    def _look_up(self, table: Floats, before: float, residuals: Floats) -> Floats:
        places = self.values.searchsorted(residuals + self.roundoff, side="right")
        return np.where(np.isnan(residuals), np.nan, np.concatenate([[before], table])[places])

    def survival_at(self, residuals: Floats) -> Floats:
        return self._look_up(self.survival, 1.0, residuals)

    def hazard_at(self, residuals: Floats) -> Floats:
        return self._look_up(self.hazard, 0.0, residuals)

    def quantile(self, fraction: float) -> float:
        """The first residual by which that fraction has failed; NaN if it is never seen to."""
        reached = self.survival <= 1 - fraction + 1e-12
        return float(self.values[reached.argmax()]) if reached[-1] else np.nan

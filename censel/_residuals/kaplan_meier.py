"""The Kaplan-Meier law of the residuals, from which predictions come."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.order.few_at_risk import steadied_risk
from censel._core.order.ordering import Ordering
from censel._core.order.steps import law_steps, locate
from censel._residuals.few_at_risk import counted_at_risk, negligible_mass
from censel._sample.sample import ENOUGH_AT_RISK, Sample
from censel._types import Floats

Steps = NDArray[np.intp]


@dataclass(frozen=True)
class KaplanMeier:
    """A step function for each stratum. Residuals within ``roundoff`` are one.

    Stratum s has the steps from ``first[s]`` up to ``first[s + 1]``: one at minus infinity, one at
    each event, and one at its largest residual. ``stratum`` broadcasts to the other arguments.
    """

    values: Floats
    survival: Floats
    first: Steps
    roundoff: float

    @classmethod
    def estimate(
        cls, residuals: Floats, entry: Floats, event: NDArray[np.bool_], mass: Floats
    ) -> KaplanMeier:
        """From one or more finite residuals, as one stratum."""
        # A rank estimate ties some residuals, up to its solver's error.
        roundoff = 1e-9 * float(np.median(np.abs(residuals))) * min(1.0, 300 / len(residuals))
        flags = event.view(np.uint8)
        ordering = Ordering(
            residuals[:, None], residuals, flags, np.zeros(2), roundoff, weight=mass, entry=entry
        )
        ordering.sort(np.zeros(1))
        counted = steadied_risk(ordering, ENOUGH_AT_RISK) if np.isfinite(entry).any() else None
        return cls(*law_steps(ordering, 0.0, counted), roundoff)

    @classmethod
    def of_sample(
        cls, sample: Sample, slopes: Floats, level: float, ordering: Ordering | None = None
    ) -> KaplanMeier:
        """That of the residuals less ``level``. An ``ordering`` is left sorted at the slopes."""
        ordering = sample.ordering() if ordering is None else ordering
        ordering.sort(slopes)
        roundoff = 10 * (sample.slack + float(sample.roundoff @ np.abs(np.r_[slopes, 1.0])))
        counted = counted_at_risk(sample, ordering, roundoff)
        values, survival, first = law_steps(ordering, negligible_mass(sample), counted)
        return cls(values - level, survival, first, roundoff)

    def last(self, stratum: Any) -> Steps:
        """The step at the largest residual."""
        return self.first[np.add(stratum, 1)] - 1

    def alive(self, steps: Steps, stratum: Any) -> Steps:
        """The same steps, or the last before them that some outlast."""
        return np.minimum(steps, self._locate(self.survival, stratum, np.zeros(len(steps)), True))

    def _locate(self, table: Floats, stratum: Any, keys: Floats, falling: bool) -> Steps:
        keys = np.asarray(keys, float)
        strata = np.empty(keys.shape, np.intp)
        strata[...] = stratum
        return locate(table, self.first, strata.ravel(), keys.ravel(), falling).reshape(keys.shape)

    def step_at(self, residuals: Floats, stratum: Any = 0) -> Steps:
        """The last step at or before each residual."""
        return self._locate(self.values, stratum, residuals + self.roundoff, False)

    def step_falling_to(self, survival: Floats, stratum: Any) -> Steps:
        """The first event after which no more than so many survive, or else the last step."""
        return np.minimum(
            self._locate(self.survival, stratum, survival, True) + 1, self.last(stratum)
        )

    def survival_at(self, residuals: Floats, stratum: Any = 0) -> Floats:
        found = self.survival[self.step_at(residuals, stratum)]
        return np.where(np.isnan(residuals), np.nan, found)

    def quantile_step(
        self, fraction: Any, after: Steps, stratum: Any
    ) -> tuple[Steps, NDArray[np.bool_]]:
        """The first step by which a fraction of those who outlast the step ``after`` have failed,
        and whether there is one. If not, it is the last step."""
        target = self.survival[after] * (1 - fraction + 1e-12)
        step = np.maximum(self._locate(self.survival, stratum, target, True), after) + 1
        last = self.last(stratum)
        step, within = np.minimum(step, last), step <= last
        return step, within & (self.survival[step] < self.survival[after])

"""The Kaplan-Meier curve of the residuals, and searches among its steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.order.few_at_risk import risk_for_shrinking
from censel._core.order.ordering import Ordering
from censel._core.order.steps import locate, survival_steps
from censel._residuals.few_at_risk import effective_at_risk, negligible_mass
from censel._sample.sample import ENOUGH_AT_RISK, Sample
from censel._types import Flags, Floats

Steps = NDArray[np.intp]
"""Positions in the arrays of a `KaplanMeier`."""

FRACTION_ROUNDOFF = 1e-12
"""A curve that falls to within this of a fraction has reached it. A product of many factors can
miss an exact half by a rounding error, which would move the median by a whole step."""

_ROUNDOFF_MARGIN = 10
"""Residuals count as tied within this multiple of the tolerance with which they were sorted, since
a new row's residual is computed by another route and has its own rounding error."""

_RELATIVE_TIE = 1e-9
"""A rank estimate makes some residuals equal, but only to its solver's precision. Where the sample
is not at hand, residuals count as tied within this share of their median size."""
_ROWS_FOR_FULL_TIE = 300
"""With more rows than this, that tolerance shrinks as the gaps between residuals do."""


@dataclass(frozen=True)
class KaplanMeier:
    """A step function for each stratum, laid end to end.

    A stratum has a step at minus infinity, one at each event, and one at its largest residual. In
    every method, ``stratum`` is broadcast against the other arguments.
    """

    values: Floats
    """The residual at each step."""
    survival: Floats
    """The survival just past each step."""
    first: Steps
    """Stratum s has the steps from ``first[s]`` up to, but not including, ``first[s + 1]``."""
    roundoff: float
    """Residuals that differ by less than this count as equal."""

    @classmethod
    def estimate(cls, residuals: Floats, entry: Floats, event: Flags, mass: Floats) -> KaplanMeier:
        """Estimate the curve of one stratum from one or more finite residuals."""
        typical_size = float(np.median(np.abs(residuals)))
        roundoff = _RELATIVE_TIE * typical_size * min(1.0, _ROWS_FOR_FULL_TIE / len(residuals))

        # An ordering needs a covariate. At a slope of zero, any will do.
        ordering = Ordering(
            x=residuals[:, None],
            y=residuals,
            event=event.view(np.uint8),
            roundoff=np.zeros(2),
            slack=roundoff,
            weight=mass,
            entry=entry,
        )
        ordering.sort(np.zeros(1))

        at_risk = None
        if np.isfinite(entry).any():
            at_risk = risk_for_shrinking(ordering, ENOUGH_AT_RISK)
        values, survival, first = survival_steps(ordering, 0.0, at_risk)
        return cls(values=values, survival=survival, first=first, roundoff=roundoff)

    @classmethod
    def of_sample(
        cls, sample: Sample, slopes: Floats, intercept: float, ordering: Ordering | None = None
    ) -> KaplanMeier:
        """Estimate the curve of a sample's residuals at these coefficients.

        If an ``ordering`` is passed, it is used and is left sorted at the slopes.
        """
        if ordering is None:
            ordering = sample.ordering()
        ordering.sort(slopes)

        residual_roundoff = float(sample.roundoff @ np.abs(np.r_[slopes, 1.0]))
        roundoff = _ROUNDOFF_MARGIN * (sample.slack + residual_roundoff)
        at_risk = effective_at_risk(sample, ordering, roundoff)
        values, survival, first = survival_steps(ordering, negligible_mass(sample), at_risk)
        return cls(values=values - intercept, survival=survival, first=first, roundoff=roundoff)

    def first_event(self, stratum: Any) -> Steps:
        """Return the step at a stratum's earliest event, or its last step if it has no event."""
        return self.first[stratum] + 1

    def last(self, stratum: Any) -> Steps:
        """Return the step at a stratum's largest residual."""
        return self.first[np.add(stratum, 1)] - 1

    def end_of_survivors(self) -> Floats:
        """Return each stratum's residual past which nobody is seen to survive."""
        strata = np.arange(len(self.first) - 1)
        return self.values[self.step_falling_to(np.zeros(len(strata)), strata)]

    def with_survivors(self, steps: Steps, stratum: Any) -> Steps:
        """Move each step at which the survival is zero back to the last at which it is not."""
        last_positive = self._last_step_above(np.zeros(len(steps)), stratum)
        return np.minimum(steps, last_positive)

    def step_at(self, residuals: Floats, stratum: Any = 0) -> Steps:
        """Find the last step at or before each residual."""
        return self._search(self.values, residuals + self.roundoff, stratum, falling=False)

    def step_falling_to(self, survival: Floats, stratum: Any) -> Steps:
        """Find the first step at which the curve is at most ``survival``, or else the last step."""
        return np.minimum(self._last_step_above(survival, stratum) + 1, self.last(stratum))

    def survival_at(self, residuals: Floats, stratum: Any = 0) -> Floats:
        """Return the survival past each residual, and NaN for NaN."""
        survival = self.survival[self.step_at(residuals, stratum)]
        return np.where(np.isnan(residuals), np.nan, survival)

    def steps_after(self, after: int = 0, stratum: int = 0) -> tuple[Floats, Floats]:
        """Return the residuals of the later steps, and the survival there given survival so far."""
        later = slice(after + 1, self.first[stratum + 1])
        return self.values[later], self.survival[later] / self.survival[after]

    def quantile_step(self, fraction: Any, after: Steps, stratum: Any) -> tuple[Steps, Flags]:
        """Find the first step by which a fraction of those who survive ``after`` have failed.

        The flags say whether there is such a step. Where there is none, the last is returned.
        """
        target = self.survival[after] * (1 - fraction + FRACTION_ROUNDOFF)
        step = np.maximum(self._last_step_above(target, stratum), after) + 1

        last = self.last(stratum)
        is_in_stratum = step <= last
        step = np.minimum(step, last)
        return step, is_in_stratum & (self.survival[step] < self.survival[after])

    def _last_step_above(self, survival: Floats, stratum: Any) -> Steps:
        return self._search(self.survival, survival, stratum, falling=True)

    def _search(self, table: Floats, keys: Floats, stratum: Any, *, falling: bool) -> Steps:
        """Call `locate` on keys of any shape."""
        keys = np.asarray(keys, float)
        strata = np.empty(keys.shape, np.intp)
        strata[...] = stratum
        steps = locate(
            table, self.first, stratum=strata.ravel(), keys=keys.ravel(), falling=falling
        )
        return steps.reshape(keys.shape)

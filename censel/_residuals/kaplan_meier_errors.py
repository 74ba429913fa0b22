"""The errors' distribution as the Kaplan-Meier curve of the residuals estimates it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from censel._residuals.band_workspace import BandWorkspace
from censel._residuals.distribution import (
    Band,
    ErrorDistribution,
    ModelRows,
    PredictedQuantiles,
    SurvivalCurve,
    VisibleRange,
    residuals_of,
)
from censel._residuals.influence import Influence
from censel._residuals.kaplan_meier import FRACTION_ROUNDOFF, KaplanMeier, Steps
from censel._residuals.mean_band import mean_band
from censel._residuals.quantile_band import quantile_band
from censel._residuals.survival_band import survival_band
from censel._sample.sample import Sample
from censel._types import Flags, Floats


class KaplanMeierErrors(ErrorDistribution):
    """All rows of a stratum share one step function, which each row's fitted value shifts.

    Only intervals call ``find_influence``, which takes a pass over the sample, and ``standardise``,
    which puts rows of the model matrix on the sample's scale.
    """

    def __init__(
        self,
        sample: Sample,
        slopes: Floats,
        *,
        intercept: float,
        find_influence: Callable[[], Influence],
        standardise: Callable[[Floats], Floats],
    ) -> None:
        self._curve = KaplanMeier.of_sample(sample, slopes, intercept)
        self._end_of_survivors = self._curve.end_of_survivors()
        self._intercept = intercept
        self._transform = sample.transform
        self._find_influence = find_influence
        self._standardise = standardise

    @property
    def roundoff(self) -> float:
        return self._curve.roundoff

    def _given_step(self, rows: ModelRows) -> Steps:
        """Find the last step that each row is known to have survived."""
        return self._curve.step_at(residuals_of(rows.given, rows.fitted), rows.stratum)

    def survival(self, rows: ModelRows, y: Floats) -> Floats:
        residuals = residuals_of(y, rows.fitted[:, None])
        return self._curve.survival_at(residuals, rows.stratum[:, None])

    def quantiles(self, rows: ModelRows, fractions: Sequence[float]) -> PredictedQuantiles:
        curve = self._curve
        after = self._given_step(rows)
        first_event = curve.first_event(rows.stratum)
        precedes_events = (after < first_event) & np.isfinite(rows.fitted)

        y = np.empty((len(rows), len(fractions)))
        below = np.empty(y.shape, bool)
        for k, fraction in enumerate(fractions):
            step, reached = curve.quantile_step(fraction, after, rows.stratum)
            y[:, k] = rows.fitted + np.where(reached, curve.values[step], np.nan)
            overshoots = 1 - curve.survival[first_event] > fraction + FRACTION_ROUNDOFF
            below[:, k] = precedes_events & overshoots
        return PredictedQuantiles(y, below)

    def curves(self, rows: ModelRows) -> list[SurvivalCurve]:
        curves = []
        for k, after in enumerate(self._given_step(rows)):
            residuals, survival = self._curve.steps_after(after, rows.stratum[k])
            curves.append(SurvivalCurve(rows.fitted[k] + residuals, survival))
        return curves

    def shift_by_hazard(self, rows: ModelRows, y: Floats, hazard: Floats) -> Floats:
        curve = self._curve
        survival = curve.survival_at(y - rows.fitted, rows.stratum)
        step = curve.step_falling_to(survival, rows.stratum)
        # The extra hazard multiplies the whole curve by exp(-hazard).
        earlier_step = curve.step_falling_to(survival / np.exp(-hazard), rows.stratum)
        return curve.values[earlier_step] - curve.values[step]

    def outlasts_data(self, rows: ModelRows) -> Flags:
        residuals = residuals_of(rows.given, rows.fitted)
        return residuals + self.roundoff >= self._end_of_survivors[rows.stratum]

    def is_past_follow_up(self, rows: ModelRows, y: Floats) -> Flags:
        largest_residual = self._curve.values[self._curve.last(rows.stratum)]
        return residuals_of(y, rows.fitted) > largest_residual + self.roundoff

    def visible_range(self, rows: ModelRows) -> VisibleRange:
        curve = self._curve
        after = self._given_step(rows)
        last = curve.last(rows.stratum)
        next_event = np.minimum(after + 1, last)
        return VisibleRange(
            first_fraction=1 - curve.survival[next_event] / curve.survival[after],
            last_survival=curve.survival[last] / curve.survival[after],
        )

    def _on_sample_scale(self, rows: ModelRows) -> ModelRows:
        # A matrix product's last digit depends on the memory layout, so that is fixed.
        return replace(rows, x=self._standardise(np.ascontiguousarray(rows.x)))

    def _workspace(self, rows: ModelRows, level: float) -> BandWorkspace:
        return BandWorkspace(self._find_influence(), rows, intercept=self._intercept, level=level)

    def quantile_band(self, rows: ModelRows, fraction: float, level: float) -> Band:
        return quantile_band(self._workspace(self._on_sample_scale(rows), level), fraction)

    def survival_band(self, rows: ModelRows, y: Floats, level: float) -> Band:
        return survival_band(self._workspace(self._on_sample_scale(rows), level), y)

    def restricted_mean_band(self, rows: ModelRows, y: Floats, level: float) -> Band:
        return mean_band(
            partial(self._workspace, level=level),
            self._on_sample_scale(rows),
            y,
            curve=self._curve,
            transform=self._transform,
        )

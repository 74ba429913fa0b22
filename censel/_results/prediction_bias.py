"""Checks of each prediction for a bias that its interval does not show.

Most fits have none to check. With delayed entry or rounded times, `Sensitivity` measures how far a
prediction could be off, and a shift of more than `VISIBLE` standard errors gives a warning.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from censel._frontend.transforms import apply_transform, inverse_transform
from censel._models.base import FinitePart
from censel._residuals.distribution import ModelRows
from censel._residuals.sensitivity import ResidualRanges, Sensitivity
from censel._results.prediction_warnings import (
    warn_of_few_at_risk,
    warn_of_recurrent_events,
    warn_of_uncertain_direction,
    warn_of_uncertain_follow_up,
)
from censel._results.source import Source
from censel._results.state import FitState
from censel._sample.rounding.other_convention import STEP_TAKEN, towards_other_convention
from censel._types import Flags, Floats
from censel._warnings import VISIBLE

_MOST_TIMES_CHECKED = 16
"""Of a longer curve, only this many times are checked. The biases change slowly along a curve, and
each time costs several searches for every row."""


@dataclass(frozen=True, kw_only=True)
class BiasChecks:
    """The checks of one fit. Times are on the scale of the model."""

    sensitivity: Sensitivity | None
    """None if the data leave no room for a bias."""
    source: Source
    transform: str
    covariate_means: Floats
    cov: Floats
    """The covariance of the slopes, with zero for those that have none."""
    origin: float
    """The earliest time that a subject can have."""

    @classmethod
    def of_fit(cls, state: FitState) -> BiasChecks:
        part = state.model.finite_part()
        entry = part.sample.design.entry
        origin = -math.inf
        if entry is not None and part.sample.transform == "identity":
            origin = min(float(entry.min()), 0.0)

        _, cov = state.model.coefficients()
        return cls(
            sensitivity=_sensitivity(part, state.source),
            source=state.source,
            transform=part.sample.transform,
            covariate_means=state.model.sample.shift,
            cov=np.nan_to_num(cov, posinf=0.0),
            origin=origin,
        )

    def warn(self, rows: ModelRows, y: Floats) -> Flags:
        """Warn of bias in the predictions up to ``y``, and flag the rows that had few at risk.

        ``y`` has a row of times for each new row, or one row for all.
        """
        if self.source.recurrent:
            warn_of_recurrent_events()
        sensitivity = self.sensitivity
        if sensitivity is None:
            return np.zeros(len(rows), bool)

        # Each row is judged by the worst of its times.
        enough_from = np.full(len(rows), np.nan)  # the residual from which enough were at risk
        moved_by_convention = np.zeros(len(rows), bool)
        moved_by_direction = np.zeros(len(rows), bool)
        for times in _times_to_check(y).T:
            checked, ranges = self._ranges(rows, times)

            unseen = sensitivity.unseen_hazard(ranges)
            is_visible = unseen.hazard > VISIBLE * unseen.std_err
            ends = np.where(is_visible, unseen.enough_from, np.nan)
            enough_from[checked] = np.fmax(enough_from[checked], ends)

            shift = sensitivity.shift_by_convention(ranges) / STEP_TAKEN
            moved_by_convention[checked] |= shift > VISIBLE

            if self.source.rounding.zeros_are_ambiguous:
                since = self._half_a_bin_later(ranges.since, rows.fitted[checked])
                until = self._half_a_bin_later(ranges.until, rows.fitted[checked])
                shift = sensitivity.shift_by_moving(ranges, since=since, until=until)
                moved_by_direction[checked] |= shift > VISIBLE

        few_at_risk = ~np.isnan(enough_from)
        if few_at_risk.any():
            stratum = rows.stratum[few_at_risk]
            earliest_entry = rows.fitted[few_at_risk] + sensitivity.earliest_entry(stratum)
            warn_of_few_at_risk(
                inverse_transform(rows.fitted + enough_from, self.transform),
                before_any_entry=bool((rows.given[few_at_risk] < earliest_entry).all()),
            )
        warn_of_uncertain_follow_up(self.source.rounding.censored_at, moved_by_convention)
        warn_of_uncertain_direction(moved_by_direction)
        return few_at_risk

    def hazard_allowance(self, rows: ModelRows, y: Floats) -> Floats:
        """Return the unseen hazard before ``y`` that the lower end of each interval allows for.

        It is at most one standard error. A larger guess is too rough to use, and `warn` reports it.
        """
        allowance = np.zeros(len(rows))
        if self.sensitivity is not None:
            checked, ranges = self._ranges(rows, y)
            unseen = self.sensitivity.unseen_hazard(ranges)
            allowance[checked] = np.minimum(unseen.hazard, unseen.std_err)
        return allowance

    def _ranges(self, rows: ModelRows, y: Floats) -> tuple[NDArray[np.intp], ResidualRanges]:
        """Find the rows whose predictions up to ``y`` use the data, and the residuals they use."""
        start = np.maximum(rows.given, self.origin)
        stop = np.broadcast_to(y, start.shape)
        checked = np.flatnonzero(np.isfinite(rows.fitted) & (stop > start))

        centred = rows.x[checked] - self.covariate_means
        variance = np.einsum("ij,ij->i", centred @ self.cov, centred)
        fitted = rows.fitted[checked]
        return checked, ResidualRanges(
            since=start[checked] - fitted,
            until=stop[checked] - fitted,
            stratum=rows.stratum[checked],
            fitted_std_err=np.sqrt(np.maximum(variance, 0.0)),
        )

    def _half_a_bin_later(self, residuals: Floats, fitted: Floats) -> Floats:
        """Move residuals as far as rounding up or down would, compared with to the nearest."""
        times = inverse_transform(residuals + fitted, self.transform)
        later = apply_transform(times + self.source.rounding.resolution / 2, self.transform)
        return np.where(np.isfinite(residuals), later - fitted, residuals)


def _sensitivity(part: FinitePart, source: Source) -> Sensitivity | None:
    """Prepare to measure the biases, or return None if there can be none."""
    other_convention = source.rounding.other_convention
    may_be_biased = (
        part.sample.design.entry is not None
        or other_convention is not None
        or source.rounding.zeros_are_ambiguous
    )
    if not may_be_biased or not math.isfinite(part.intercept):
        return None

    other_sample = None
    if other_convention is not None:
        other_sample = towards_other_convention(part.sample, other_convention)
    return Sensitivity(
        part.sample, part.slopes, intercept=part.intercept, other_sample=other_sample
    )


def _times_to_check(y: Floats) -> Floats:
    """Keep a few of each row's times, evenly spaced in rank from the first to the last."""
    n_times = y.shape[1]
    if n_times <= _MOST_TIMES_CHECKED:
        return y
    ranks = np.linspace(0, n_times - 1, _MOST_TIMES_CHECKED).round().astype(np.intp)
    return np.sort(y, axis=1)[:, ranks]

"""The confidence intervals of predictions, for any new rows.

The errors' distribution gives the intervals of the rows that can have one. This file fills in the
others, allows for hazard that delayed entry may have hidden, and returns to the scale of time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from censel._frontend.limits import check_memory
from censel._frontend.transforms import inverse_transform
from censel._residuals.distribution import Band, ErrorDistribution, ModelRows
from censel._results.prediction_bias import BiasChecks
from censel._sample.sample import Sample
from censel._types import Flags, Floats

_BYTES_PER_ROW = 400.0
_BYTES_PER_COVARIATE = 40
"""A new row takes about `_BYTES_PER_ROW` of working memory, and this much for each covariate."""

_ZERO_WIDTH = 1e-9
"""Two ends whose relative difference is less than this differ by rounding error alone."""


def why_no_intervals(sample: Sample) -> str | None:
    """Give the reason why a fit's predictions have no intervals, or None if they have."""
    if not sample.layout.isolated:
        return None
    return (
        "Each stratum is one independent unit, as a matched set or a cluster is, so the sampling "
        "error of its survival curve cannot be estimated. Fit with those groups as cluster= and "
        "without strata, or use compare for time ratios."
    )


@dataclass(frozen=True, kw_only=True)
class PredictionIntervals:
    """Finds the intervals of one fit's predictions, and gives no warnings.

    Times are passed on the scale of the model, and returned on the original scale. A row that has
    no interval gets NaN.
    """

    sample: Sample
    distribution: ErrorDistribution
    bias_checks: BiasChecks

    def of_quantile(self, rows: ModelRows, fraction: float, level: float) -> Band:
        """Find the time by which a fraction have failed."""
        usable = self._usable(rows)
        if not usable.any():
            return _no_band(len(rows))
        band = self.distribution.quantile_band(_select(rows, usable), fraction, level)
        band = _expand(band, usable)

        if self._allows_for_unseen_hazard:
            hazard = self.bias_checks.hazard_allowance(rows, band.value)
            biased = (hazard > 0) & np.isfinite(band.lower)
            lower = band.lower[biased]
            shift = self.distribution.shift_by_hazard(rows.take(biased), lower, hazard[biased])
            band.lower[biased] = np.maximum(lower + shift, rows.given[biased])

        transform = self.sample.transform
        band = band._replace(
            value=inverse_transform(band.value, transform),
            lower=inverse_transform(band.lower, transform),
            upper=inverse_transform(band.upper, transform),
        )
        return _without_intervals(band, _has_no_width(band))

    def of_survival(self, rows: ModelRows, y: Floats, level: float) -> Band:
        """Find the probability of surviving past each row's time in ``y``."""
        usable = self._usable(rows)
        if not usable.any():
            return _no_band(len(rows))
        band = self.distribution.survival_band(_select(rows, usable), y[usable], level)
        band = _expand(band, usable)

        if self._allows_for_unseen_hazard:
            hazard = self.bias_checks.hazard_allowance(rows, y)
            biased = (hazard > 0) & np.isfinite(band.lower)
            band.lower[biased] *= np.exp(-hazard[biased])

        is_uncertain = y > rows.given  # up to given, the survival is exactly 1
        return _without_intervals(band, _has_no_width(band) & is_uncertain)

    def of_restricted_mean(self, rows: ModelRows, y: Floats, level: float) -> Band:
        """Find the mean time up to each row's horizon in ``y``."""
        usable = self._usable(rows)
        if not usable.any():
            return _no_band(len(rows))
        band = self.distribution.restricted_mean_band(_select(rows, usable), y[usable], level)
        band = _expand(band, usable)

        if self._allows_for_unseen_hazard:
            hazard = self.bias_checks.hazard_allowance(rows, y)
            biased = (hazard > 0) & np.isfinite(band.lower)
            # At worst, all the unseen failures came at the start.
            start_y = np.maximum(rows.given[biased], self.bias_checks.origin)
            start = inverse_transform(start_y, self.sample.transform)
            band.lower[biased] = start + (band.lower[biased] - start) * np.exp(-hazard[biased])

        return _without_intervals(band, _has_no_width(band))

    @property
    def _allows_for_unseen_hazard(self) -> bool:
        return self.sample.design.entry is not None and not self.sample.earlier_rules

    def _usable(self, rows: ModelRows) -> Flags:
        """Flag the rows that can have an interval, once it is known that they fit in memory."""
        n_rows, n_covariates = rows.x.shape
        n_bytes = n_rows * (_BYTES_PER_ROW + _BYTES_PER_COVARIATE * n_covariates)
        check_memory(n_bytes, f"Intervals for {n_rows:,} rows")
        return np.isfinite(rows.fitted) & ~self.distribution.outlasts_data(rows)


def _select(rows: ModelRows, usable: Flags) -> ModelRows:
    """Take the usable rows, with no copy if that is all of them."""
    return rows if usable.all() else rows.take(usable)


def _no_band(n_rows: int) -> Band:
    return Band(
        value=np.full(n_rows, np.nan),
        lower=np.full(n_rows, np.nan),
        upper=np.full(n_rows, np.nan),
        below=np.zeros(n_rows, bool),
        beyond=np.zeros(n_rows, bool),
    )


def _expand(band: Band, usable: Flags) -> Band:
    """Put the band of the usable rows among the other rows, which get none."""
    expanded = _no_band(len(usable))
    for whole, part in zip(expanded, band, strict=True):
        whole[usable] = part
    return expanded


def _has_no_width(band: Band) -> Flags:
    """Flag the intervals that are a single point.

    One event, or the events of one cluster, show no variance. Such an interval means that the
    error is unknown, and not that it is zero.
    """
    is_point = np.isclose(band.lower, band.upper, rtol=_ZERO_WIDTH, atol=0)
    is_point |= band.upper < band.lower
    return is_point & ~(band.below | band.beyond)


def _without_intervals(band: Band, removed: Flags) -> Band:
    return band._replace(
        lower=np.where(removed, np.nan, band.lower),
        upper=np.where(removed, np.nan, band.upper),
    )

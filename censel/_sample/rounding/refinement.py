"""Placing rounded events where the residuals' distribution expects them, within their bins."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from censel._core.order.ordering import Ordering
from censel._core.order.steps import interpolate
from censel._frontend.transforms import apply_transform, inverse_transform
from censel._methods.base import Options
from censel._methods.rank import Gehan
from censel._sample.rounding.imputation import EventBins
from censel._sample.sample import Sample
from censel._sample.separation import events_span
from censel._types import Floats

_KNOTS = 32
_EVENTS_A_KNOT = 20


def move_events(
    sample: Sample,
    bins: EventBins,
    first_edge: float,
    unit: float,
    options: Options,
    slopes: Floats | None,
) -> Sample:
    """The sample that every method fits, from one whose events are spread evenly.

    They move first to suit the pooled times, whose distribution the ends of the bins fix exactly,
    and then to suit the residuals. Gehan's estimate gives those for all methods, unless ``slopes``
    are known already.

    ``first_edge`` is the end of the bin that starts at time zero.
    """
    if len(bins.rows) >= 3 * _EVENTS_A_KNOT and events_span(sample):
        second_bin = apply_transform(np.array([first_edge, first_edge + unit]), sample.transform)
        first_span = float(second_bin[1] - second_bin[0])
        with np.errstate(divide="ignore"):
            lower, upper = (apply_transform(t, sample.transform) for t in (bins.lower, bins.upper))
        bins = replace(bins, lower=lower, upper=upper)
        sample = replace(sample, y=_moved_events(sample, bins, np.zeros(sample.p), first_span))
        if slopes is None:
            slopes = Gehan(options).approximate(sample).point
        sample = replace(sample, y=_moved_events(sample, bins, slopes, first_span))
    return sample.in_order_of_time()


def _moved_events(sample: Sample, bins: EventBins, slopes: Floats, first_span: float) -> Floats:
    """New times. A stratum with too few events to show its own law takes the pooled one."""
    ordering, strata = sample.ordering(), sample.layout.bounds
    ordering.sort(slopes)
    clock = _Clock(sample, ordering, slopes, bins.rows)
    lower, upper = clock.residuals(bins.lower), clock.residuals(bins.upper)
    parts = bins.rows.searchsorted([0, sample.n] if strata is None else strata)
    large = np.flatnonzero(np.diff(parts) >= max(3 * _EVENTS_A_KNOT, len(bins.rows) / 100))
    groups, table = ordering.first_groups(), ordering.kaplan_meier()
    distributions = [
        (slice(*parts[s : s + 2]), [c[groups[s] : groups[s + 1]] for c in table]) for s in large
    ]
    if np.diff(parts)[large].sum() < len(bins.rows):
        ordering = sample.ordering(sample.layout.with_strata(None))
        ordering.sort(slopes)
        distributions.insert(0, (slice(None), list(ordering.kaplan_meier())))
    moved = clock.residuals(sample.y[bins.rows])
    for part, (residuals, _, hazard) in distributions:
        knots = _knots(
            upper[part], first_span * (np.isinf(lower[part]).mean() > 0.05), sample.error_scale
        )
        heights = np.r_[0.0, hazard][residuals.searchsorted(knots)]
        rising = np.diff(heights, prepend=0.0) > 0
        if rising.sum() >= 2:
            distribution = knots[rising], np.log(heights[rising])
            moved[part] = _quantiles(*distribution, lower[part], upper[part], bins.quantile[part])
    y = sample.y.copy()
    y[bins.rows] = clock.times(moved.clip(lower, upper)).clip(bins.lower, bins.upper)
    return y


class _Clock:
    """Takes some rows' transformed times to residuals, and back."""

    def __init__(self, sample: Sample, ordering: Ordering, slopes: Floats, rows: Any) -> None:
        self._fitted, self._transform = (sample.x @ slopes)[rows], sample.transform
        self._ahead: Floats | None = None
        """The time that earlier episodes would have added, at the last one's rate."""
        if sample.design.subject is not None:
            exits = ordering.exits()[rows] + self._fitted
            self._ahead = self._plain(exits) - self._plain(sample.y[rows])
            self._ahead *= np.abs(exits - sample.y[rows]) > 1e-9

    def _plain(self, y: Floats) -> Floats:
        return inverse_transform(y, self._transform)

    def _shifted(self, y: Floats, sign: int) -> Floats:
        if self._ahead is None:
            return y
        with np.errstate(divide="ignore"):
            shifted = np.maximum(self._plain(y) + sign * self._ahead, 0.0)
            return np.where(np.isinf(y), y, apply_transform(shifted, self._transform))

    def residuals(self, y: Floats) -> Floats:
        return self._shifted(y, 1) - self._fitted

    def times(self, residuals: Floats) -> Floats:
        return self._shifted(residuals + self._fitted, -1)


def _knots(upper: Floats, first_span: float, spread: float) -> Floats:
    """Residuals at which the hazard is known best: the ends of bins, at even shares of the events.

    The first bin is endless on the log scale. Its law is drawn on from the first span, which must
    reach across the next bin if the first holds more than a few events.
    """
    ends = np.sort(upper[:: 1 + len(upper) // 8192])
    count = min(_KNOTS, len(upper) // _EVENTS_A_KNOT)
    knots = ends[((np.arange(count) + 0.5) * len(ends) / count).astype(int)] + 1e-9 * spread
    knots = knots[np.diff(knots, prepend=-np.inf) > 0.05 * spread]
    return np.r_[knots[0], knots[knots > knots[0] + max(0.95 * first_span, 1e-9 * spread)]]


def _quantiles(
    knots: Floats, log_hazard: Floats, lower: Floats, upper: Floats, quantile: Floats
) -> Floats:
    """Of a law within some bins. Its log cumulative hazard is linear between and beyond the knots,
    as a Weibull law's is."""
    slopes = np.diff(log_hazard) / np.diff(knots)
    reach = 1e3 * np.ptp(knots)
    knots = np.r_[knots[0] - 60 / slopes[0], knots, knots[-1] + reach]
    log_hazard = np.r_[log_hazard[0] - 60, log_hazard, log_hazard[-1] + slopes[-1] * reach]
    start, stop = (
        np.exp(np.minimum(interpolate(end, knots, log_hazard), 50)) for end in (lower, upper)
    )
    hazard = start - np.log1p(np.minimum(quantile, 1 - 1e-12) * np.expm1(start - stop))
    return interpolate(np.log(hazard), log_hazard, knots)

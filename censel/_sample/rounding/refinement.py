"""Moving imputed events to where the residuals' distribution expects them, within their bins.

`imputation.py` lays the events of a bin about evenly over it. That is far from the truth in the
first bins, where the density changes quickly and the log scale magnifies every error. So each event
moves to the same quantile, within its bin, of a smooth estimate of the residuals' distribution.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._core.order.ordering import Ordering
from censel._core.order.steps import interpolate
from censel._frontend.transforms import apply_transform, inverse_transform
from censel._sample.rounding.imputation import EventBins
from censel._sample.sample import Sample
from censel._sample.separation import events_span
from censel._types import Floats

# The smooth distribution has a log cumulative hazard that is linear between knots.
_MOST_KNOTS = 32
"""More would follow the noise of the Kaplan-Meier estimate, and cost more."""
_EVENTS_PER_KNOT = 20
"""So many events fix the hazard between two knots to about a fifth."""
_FEWEST_EVENTS = 3 * _EVENTS_PER_KNOT
"""With fewer than three knots' worth, the distribution is too rough to improve on even spacing."""
_MOST_OWN_DISTRIBUTIONS = 100
"""A stratum has its own distribution only if it holds one part in so many of the events, which
bounds the work that is done for each stratum in Python."""
_ENDS_LOOKED_AT = 8192
"""So many ends of bins are enough to choose the knots from."""
_CLOSEST_KNOTS = 0.05
"""In standard deviations of the errors. Closer knots would give a noisy slope between them."""
_JUST_PAST = 1e-9
"""In the same terms. A knot lies this far past the end of a bin, so as to count its events."""
_CROWDED_FIRST_BIN = 0.05
"""If the first bin holds more than this share of the events, the first two knots must span the
second bin, since the whole of the first is extrapolated from them."""
_NEARLY_ALL = 0.95
"""They must span this share of it, so that a knot at its very end is not lost to roundoff."""

# Beyond the knots the line goes on, until the hazard is as good as zero or infinite.
_LOG_HAZARD_BELOW = 60
_RANGES_ABOVE = 1e3
"""In multiples of the knots' range."""
_MOST_LOG_HAZARD = 50
"""Keeps the exponential finite."""
_LAST_POSITION = 1 - 1e-12
"""Keeps the logarithm finite at the very end of a bin."""

_SAME_RESIDUAL = 1e-9
"""Residuals closer than this differ only by roundoff."""


def refine(
    sample: Sample,
    events: EventBins,
    *,
    second_bin: tuple[float, float],
    pilot_slopes: Callable[[Sample], Floats],
) -> Sample:
    """Return the sample with its events moved, and in order of time.

    They move first to suit the pooled times, whose distribution the ends of the bins fix exactly,
    and then to suit the residuals at ``pilot_slopes``. ``second_bin`` has the ends of the bin after
    the one that starts at time zero.
    """
    if len(events.rows) < _FEWEST_EVENTS or not events_span(sample):
        return sample.in_order_of_time()

    start, end = apply_transform(np.array(second_bin), sample.transform)
    second_width = float(end - start)
    with np.errstate(divide="ignore"):
        events = replace(
            events,
            lower=apply_transform(events.lower, sample.transform),
            upper=apply_transform(events.upper, sample.transform),
        )
    sample = _with_events_moved(sample, events, np.zeros(sample.p), second_width=second_width)
    sample = _with_events_moved(sample, events, pilot_slopes(sample), second_width=second_width)
    return sample.in_order_of_time()


def _with_events_moved(
    sample: Sample, events: EventBins, slopes: Floats, *, second_width: float
) -> Sample:
    ordering = sample.ordering()
    ordering.sort(slopes)
    clock = _Clock(sample, ordering, slopes, events.rows)
    lower = clock.residuals(events.lower)
    upper = clock.residuals(events.upper)
    moved = clock.residuals(sample.y[events.rows])

    for part, residuals, hazard in _hazards(sample, events, ordering, slopes):
        first_bin_is_crowded = np.isinf(lower[part]).mean() > _CROWDED_FIRST_BIN
        knots = _knots(
            upper[part],
            first_gap=second_width if first_bin_is_crowded else 0.0,
            error_scale=sample.error_scale,
        )
        hazard_at_knots = np.r_[0.0, hazard][residuals.searchsorted(knots)]
        rises = np.diff(hazard_at_knots, prepend=0.0) > 0
        if rises.sum() > 1:  # a line needs two points
            distribution = _PiecewiseWeibull(knots[rises], np.log(hazard_at_knots[rises]))
            moved[part] = distribution.quantiles(events.position[part], lower[part], upper[part])

    y = sample.y.copy()
    y[events.rows] = clock.times(moved.clip(lower, upper)).clip(events.lower, events.upper)
    return replace(sample, y=y)


class _Hazard(NamedTuple):
    """A Nelson-Aalen estimate, and the part of the events that it is for."""

    part: slice
    residuals: Floats
    cumulative_hazard: Floats


def _hazards(
    sample: Sample, events: EventBins, ordering: Ordering, slopes: Floats
) -> Iterator[_Hazard]:
    """Yield the pooled hazard if some stratum is small, and then that of each large stratum."""
    row_bounds = sample.layout.bounds
    bounds = events.rows.searchsorted([0, sample.n] if row_bounds is None else row_bounds)
    n_events = np.diff(bounds)
    is_large = n_events >= max(_FEWEST_EVENTS, len(events.rows) / _MOST_OWN_DISTRIBUTIONS)

    if n_events[~is_large].any():
        pooled = sample.ordering(sample.layout.with_strata(None))
        pooled.sort(slopes)
        residuals, _, hazard = pooled.kaplan_meier()
        yield _Hazard(slice(None), residuals, hazard)

    residuals, _, hazard = ordering.kaplan_meier()
    first_steps = ordering.first_groups()
    for stratum in np.flatnonzero(is_large):
        steps = slice(first_steps[stratum], first_steps[stratum + 1])
        yield _Hazard(slice(bounds[stratum], bounds[stratum + 1]), residuals[steps], hazard[steps])


class _Clock:
    """Takes some rows' transformed times to residuals, and back."""

    def __init__(
        self, sample: Sample, ordering: Ordering, slopes: Floats, rows: NDArray[np.intp]
    ) -> None:
        self._fitted = (sample.x @ slopes)[rows]
        self._transform = sample.transform
        self._head_start: Floats | None = None
        """With changing covariates: the time that a subject's earlier episodes gained or lost,
        against having had the last episode's covariates all along."""
        if sample.design.subject is not None:
            actual = sample.y[rows]
            equivalent = ordering.exits()[rows] + self._fitted
            head_start = self._untransformed(equivalent) - self._untransformed(actual)
            head_start[np.abs(equivalent - actual) <= _SAME_RESIDUAL] = 0.0
            self._head_start = head_start

    def residuals(self, y: Floats) -> Floats:
        if self._head_start is not None:
            y = self._shifted(y, self._head_start)
        return y - self._fitted

    def times(self, residuals: Floats) -> Floats:
        y = residuals + self._fitted
        return y if self._head_start is None else self._shifted(y, -self._head_start)

    def _untransformed(self, y: Floats) -> Floats:
        return inverse_transform(y, self._transform)

    def _shifted(self, y: Floats, shift: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            shifted = np.maximum(self._untransformed(y) + shift, 0.0)
            return np.where(np.isinf(y), y, apply_transform(shifted, self._transform))


def _knots(bin_ends: Floats, *, first_gap: float, error_scale: float) -> Floats:
    """Choose knots at even shares of the events, among the residuals of their bins' ends.

    There the hazard depends least on the imputed times. The first two are ``first_gap`` apart.
    """
    ends = np.sort(bin_ends[:: 1 + len(bin_ends) // _ENDS_LOOKED_AT])
    n_knots = min(_MOST_KNOTS, len(bin_ends) // _EVENTS_PER_KNOT)
    ranks = (np.arange(n_knots) + 0.5) * len(ends) / n_knots
    knots = ends[ranks.astype(int)] + _JUST_PAST * error_scale
    knots = knots[np.diff(knots, prepend=-np.inf) > _CLOSEST_KNOTS * error_scale]

    earliest_second = knots[0] + max(_NEARLY_ALL * first_gap, _JUST_PAST * error_scale)
    return np.r_[knots[0], knots[knots > earliest_second]]


class _PiecewiseWeibull:
    """A distribution whose log cumulative hazard is linear between the knots, and beyond them."""

    def __init__(self, knots: Floats, log_hazard: Floats) -> None:
        gradients = np.diff(log_hazard) / np.diff(knots)
        below = _LOG_HAZARD_BELOW / gradients[0]
        above = _RANGES_ABOVE * np.ptp(knots)
        self._knots = np.r_[knots[0] - below, knots, knots[-1] + above]
        self._log_hazard = np.r_[
            log_hazard[0] - _LOG_HAZARD_BELOW, log_hazard, log_hazard[-1] + gradients[-1] * above
        ]

    def quantiles(self, share: Floats, lower: Floats, upper: Floats) -> Floats:
        """Return the point with ``share`` of the probability between ``lower`` and ``upper``."""
        at_lower = self._cumulative_hazard(lower)
        at_upper = self._cumulative_hazard(upper)
        # S(point) = S(lower) - share * (S(lower) - S(upper)), in terms of the hazard -log S.
        share = np.minimum(share, _LAST_POSITION)
        hazard = at_lower - np.log1p(share * np.expm1(at_lower - at_upper))
        return interpolate(np.log(hazard), self._log_hazard, self._knots)

    def _cumulative_hazard(self, residuals: Floats) -> Floats:
        log_hazard = interpolate(residuals, self._knots, self._log_hazard)
        return np.exp(np.minimum(log_hazard, _MOST_LOG_HAZARD))

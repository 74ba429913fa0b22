"""Whether what the data leave open could visibly move a prediction.

They can leave open the hazard where few were at risk, where in their bins the censored left, and
which way the times were rounded. Each is turned into a change in the cumulative hazard that a
prediction rests on, and set beside a rough standard error, which ignores clusters and so is cheap.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from censel._core.order.ordering import Ordering
from censel._core.order.steps import running_sums
from censel._frontend.transforms import apply_transform
from censel._residuals.few_at_risk import ThinStretches, counted_at_risk
from censel._residuals.kaplan_meier import KaplanMeier, Steps
from censel._sample.sample import Sample
from censel._types import Floats

_EVENTS_FOR_A_RATE = 10  # they give the hazard after a stretch to about a third


@dataclass(frozen=True)
class Spans:
    """The range of residuals that each of some predictions rests on."""

    since: Floats
    until: Floats
    stratum: Steps
    slope_error: Floats
    """The standard error of the row's fitted value, less that of the typical event."""

    def take(self, rows: Steps) -> Spans:
        return Spans(self.since[rows], self.until[rows], self.stratum[rows], self.slope_error[rows])


class Missed(NamedTuple):
    """An entry for each prediction. Those that cross no thin stretch have zero, zero and NaN."""

    hazard: Floats
    error: Floats
    """The standard error of the cumulative hazard that was seen."""
    end: Floats
    """The residual at which the last of its thin stretches ends."""


class Doubts:
    """For one fit. ``other`` is its sample with the censored moved within their bins, if any."""

    def __init__(self, sample: Sample, slopes: Floats, level: float, other: Sample | None) -> None:
        ordering = sample.ordering()
        self._curve = curve = KaplanMeier.of_sample(sample, slopes, level, ordering)
        self._variance = running_sums(_step_variances(sample, ordering, curve), curve.first)
        self._other = None if other is None else KaplanMeier.of_sample(other, slopes, level)
        self.stretches: ThinStretches | None = None
        if sample.design.entry is not None:
            self.stretches = ThinStretches.find(sample, ordering, level, curve.roundoff)

    def shift_by_other(self, spans: Spans) -> Floats:
        """The standard errors by which each prediction differs in the other sample."""
        if self._other is None:
            return np.zeros(len(spans.since))
        other, own = (
            _hazard(curve, spans.since, spans.until, spans.stratum)
            for curve in (self._other, self._curve)
        )
        return np.abs(other - own) / np.maximum(self._error(spans), 1e-300)

    def shift_by_moving(self, spans: Spans, since: Floats, until: Floats) -> Floats:
        """The standard errors by which each prediction differs over another range of residuals."""
        own = _hazard(self._curve, spans.since, spans.until, spans.stratum)
        other = _hazard(self._curve, since, until, spans.stratum)
        return np.abs(other - own) / np.maximum(self._error(spans), 1e-300)

    def missed(self, spans: Spans) -> Missed:
        """The hazard that may have gone unseen in thin stretches, judged by the rate just after."""
        size = len(spans.since)
        result = Missed(hazard=np.zeros(size), error=np.zeros(size), end=np.full(size, np.nan))
        if (stretches := self.stretches) is None:
            return result
        curve = self._curve
        length, end_time = stretches.crossed(spans.since, spans.until, spans.stratum)
        rows = np.flatnonzero(length > 0)
        spans, length, end_time = spans.take(rows), length[rows], end_time[rows]
        end = apply_transform(end_time, stretches.transform)
        last = curve.last(spans.stratum)
        tenth_event = np.minimum(curve.step_at(end, spans.stratum) + _EVENTS_FOR_A_RATE, last)
        stop_time = np.maximum(end_time + length, stretches.times(curve.values[tenth_event]))
        stop_time = np.minimum(stop_time, stretches.times(curve.values[last]))
        stop = apply_transform(stop_time, stretches.transform)
        seen = _hazard(curve, end, stop, spans.stratum)
        hazard = np.full(len(rows), np.inf)  # unless some events show how low the rate is
        hazard[seen > 0] = (seen * length)[seen > 0] / (stop_time - end_time)[seen > 0]
        result.hazard[rows], result.error[rows], result.end[rows] = hazard, self._error(spans), end
        return result

    def _error(self, spans: Spans) -> Floats:
        """Of the cumulative hazard. One more event is allowed for, so that it is never zero."""
        curve, stratum, shift = self._curve, spans.stratum, spans.slope_error
        after = curve.step_at(spans.since, stratum)
        until = np.minimum(curve.step_at(spans.until, stratum) + 1, curve.last(stratum))
        later = _hazard(curve, spans.since + shift, spans.until + shift, stratum)
        earlier = _hazard(curve, spans.since - shift, spans.until - shift, stratum)
        own = np.maximum(self._variance[until] - self._variance[after], 0.0)
        return np.sqrt(own + ((later - earlier) / 2) ** 2)


def _hazard(curve: KaplanMeier, since: Floats, until: Floats, stratum: Steps) -> Floats:
    """The cumulative hazard between two residuals, short of a last step that nobody outlasts."""
    start, stop = (curve.alive(curve.step_at(end, stratum), stratum) for end in (since, until))
    return np.maximum(np.log(curve.survival[start] / curve.survival[stop]), 0.0)


def _step_variances(sample: Sample, ordering: Ordering, curve: KaplanMeier) -> Floats:
    """Aalen's variance of the hazard at each step of the distribution."""
    _, at_risk, events = ordering.risk_table()
    if (counted := counted_at_risk(sample, ordering, curve.roundoff)) is not None:
        at_risk = counted
    squares = events
    factors, mass, weights = ordering.factors(), sample.design.mass, sample.design.weights
    if factors is not None and mass is not None and weights is not None:
        by_row = sample.event * mass * weights
        by_place = by_row[ordering.order()] * (factors > 0)
        squares = np.add.reduceat(by_place, ordering.group_starts()[:-1].astype(np.intp))
    # The steps are the groups with events, each stratum's last group, and one before its first.
    is_step = (events > 0) & np.isfinite(at_risk)
    is_step[ordering.first_groups()[1:] - 1] = True
    variances = np.zeros(len(curve.values))
    variances[curve.values > -np.inf] = (squares / at_risk / at_risk)[is_step]
    return variances

"""How far a prediction could be moved by what the data do not show.

They may not show the hazard where few were at risk, where in their bins the censored subjects left,
or which way the times were rounded. Each of these is expressed as a change in the cumulative hazard
that a prediction uses. The change is compared with a rough standard error, which ignores clusters
and is therefore cheap.

This is a property of the data, so it is measured on the Kaplan-Meier curve of the residuals,
whichever estimate the predictions come from.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._core.order.ordering import Ordering
from censel._core.order.steps import running_sums
from censel._frontend.transforms import apply_transform
from censel._numbers import TINY
from censel._residuals.few_at_risk import SparsePeriods, effective_at_risk
from censel._residuals.kaplan_meier import KaplanMeier
from censel._sample.sample import Sample
from censel._types import Floats

_EVENTS_FOR_A_RATE = 10
"""The hazard rate after a sparse period is estimated from at least this many events, which give it
a relative standard error of about a third."""


@dataclass(frozen=True, kw_only=True)
class ResidualRanges:
    """For each of some predictions, the range of residuals whose hazard it uses."""

    since: Floats
    until: Floats
    stratum: NDArray[np.intp]
    fitted_std_err: Floats
    """The standard error of the row's fitted value less that at the mean covariates."""

    def take(self, rows: NDArray[np.intp]) -> ResidualRanges:
        """Select some of the predictions."""
        return ResidualRanges(
            since=self.since[rows],
            until=self.until[rows],
            stratum=self.stratum[rows],
            fitted_std_err=self.fitted_std_err[rows],
        )


class UnseenHazard(NamedTuple):
    """An entry for each prediction. One that crosses no sparse period has zero, zero and NaN."""

    hazard: Floats
    """The cumulative hazard that may have been missed."""
    std_err: Floats
    """The standard error of the cumulative hazard that was seen."""
    enough_from: Floats
    """The residual at which the last of its sparse periods ends."""


class Sensitivity:
    """Measures the possible biases of one fit's predictions.

    ``other_sample`` is the sample with its censored subjects moved within their bins, if the data
    allow another convention for where follow-up ends.
    """

    def __init__(
        self, sample: Sample, slopes: Floats, *, intercept: float, other_sample: Sample | None
    ) -> None:
        ordering = sample.ordering()
        curve = KaplanMeier.of_sample(sample, slopes, intercept, ordering)
        self._curve = curve
        self._variance = running_sums(_step_variances(sample, ordering, curve), curve.first)

        self._other_curve = None
        if other_sample is not None:
            self._other_curve = KaplanMeier.of_sample(other_sample, slopes, intercept)

        self._sparse = None
        if sample.design.entry is not None:
            self._sparse = SparsePeriods.find(
                sample, ordering, intercept=intercept, roundoff=curve.roundoff
            )

    def earliest_entry(self, stratum: NDArray[np.intp]) -> Floats:
        """Return the residual before which nobody in a stratum was at risk, or minus infinity."""
        if self._sparse is None:
            return np.full(len(stratum), -np.inf)
        return self._sparse.earliest_entry[stratum]

    def shift_by_convention(self, ranges: ResidualRanges) -> Floats:
        """Return the standard errors by which each prediction differs in the other sample."""
        if self._other_curve is None:
            return np.zeros(len(ranges.since))
        other_hazard = _hazard(self._other_curve, ranges.since, ranges.until, ranges.stratum)
        return self._shift_to(other_hazard, ranges)

    def shift_by_moving(self, ranges: ResidualRanges, *, since: Floats, until: Floats) -> Floats:
        """Return the standard errors by which each prediction differs over another range."""
        other_hazard = _hazard(self._curve, since, until, ranges.stratum)
        return self._shift_to(other_hazard, ranges)

    def _shift_to(self, other_hazard: Floats, ranges: ResidualRanges) -> Floats:
        hazard = _hazard(self._curve, ranges.since, ranges.until, ranges.stratum)
        return np.abs(other_hazard - hazard) / np.maximum(self._std_err(ranges), TINY)

    def unseen_hazard(self, ranges: ResidualRanges) -> UnseenHazard:
        """Estimate the hazard that went unseen in sparse periods, from the rate just after them."""
        size = len(ranges.since)
        result = UnseenHazard(
            hazard=np.zeros(size), std_err=np.zeros(size), enough_from=np.full(size, np.nan)
        )
        sparse, curve = self._sparse, self._curve
        if sparse is None:
            return result

        duration, end_time = sparse.overlap(ranges.since, ranges.until, ranges.stratum)
        crossing = np.flatnonzero(duration > 0)
        ranges = ranges.take(crossing)
        duration = duration[crossing]
        end_time = end_time[crossing]
        end = apply_transform(end_time, sparse.transform)

        # The rate comes from a window that opens where the sparse periods end. It is as long as
        # they are, or longer if it needs more events, but it closes with the follow-up.
        last = curve.last(ranges.stratum)
        enough_events = np.minimum(curve.step_at(end, ranges.stratum) + _EVENTS_FOR_A_RATE, last)
        close_time = np.maximum(end_time + duration, sparse.times(curve.values[enough_events]))
        close_time = np.minimum(close_time, sparse.times(curve.values[last]))
        close = apply_transform(close_time, sparse.transform)
        in_window = _hazard(curve, end, close, ranges.stratum)

        # With no event in the window, nothing limits the rate.
        result.hazard[crossing] = np.divide(
            in_window * duration,
            close_time - end_time,
            out=np.full(len(crossing), np.inf),
            where=in_window > 0,
        )
        result.std_err[crossing] = self._std_err(ranges)
        result.enough_from[crossing] = end
        return result

    def _std_err(self, ranges: ResidualRanges) -> Floats:
        """Return the standard error of the cumulative hazard over each range."""
        curve, stratum = self._curve, ranges.stratum

        # The slopes' part is half the change when the range moves a standard error to each side.
        shift = ranges.fitted_std_err
        later = _hazard(curve, ranges.since + shift, ranges.until + shift, stratum)
        earlier = _hazard(curve, ranges.since - shift, ranges.until - shift, stratum)

        # The curve's part includes the next event, so that a range without events has some error.
        after = curve.step_at(ranges.since, stratum)
        until = np.minimum(curve.step_at(ranges.until, stratum) + 1, curve.last(stratum))
        curve_variance = np.maximum(self._variance[until] - self._variance[after], 0.0)
        return np.sqrt(curve_variance + ((later - earlier) / 2) ** 2)


def _hazard(curve: KaplanMeier, since: Floats, until: Floats, stratum: NDArray[np.intp]) -> Floats:
    """Return the cumulative hazard between two residuals, without a step that nobody survives."""
    start = curve.with_survivors(curve.step_at(since, stratum), stratum)
    stop = curve.with_survivors(curve.step_at(until, stratum), stratum)
    return np.maximum(np.log(curve.survival[start] / curve.survival[stop]), 0.0)


def _step_variances(sample: Sample, ordering: Ordering, curve: KaplanMeier) -> Floats:
    """Return Aalen's variance of the hazard at each step: events / at_risk**2.

    With sampling weights, the events' squared weights take the place of their number.
    """
    _, at_risk, events = ordering.risk_table()
    effective = effective_at_risk(sample, ordering, curve.roundoff)
    if effective is not None:
        at_risk = effective

    squared_weights = events
    factors, design = ordering.factors(), sample.design
    if factors is not None and design.mass is not None and design.weights is not None:
        by_row = sample.event * design.mass * design.weights
        is_exit = factors > 0
        by_position = by_row[ordering.order()] * is_exit
        group_starts = ordering.group_starts()[:-1].astype(np.intp)
        squared_weights = np.add.reduceat(by_position, group_starts)

    # Apart from those at minus infinity, the steps are the tie groups that have events and the
    # last group of each stratum.
    is_step = (events > 0) & np.isfinite(at_risk)
    is_step[ordering.first_groups()[1:] - 1] = True
    variances = np.zeros(len(curve.values))
    variances[curve.values > -np.inf] = (squared_weights / at_risk / at_risk)[is_step]
    return variances

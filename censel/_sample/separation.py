"""Directions in which the data bound the slopes from one side only.

Suppose that a stratum's events share one value of x'd, and no censored subject lies below it.
Moving the slopes along d then only lengthens the times of subjects who were never seen to fail, so
nothing stops it, and the estimate is infinite. The usual cause is a factor's level without events.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.dense import weighted_moments
from censel._sample.checks import check_compared, null_directions
from censel._sample.sample import Sample
from censel._types import Flags, Floats, Index

_ZERO = 1e-7
"""A smaller value of x'd is rounding error. The covariates are standardised."""
_DIGITS_OF_A_DIRECTION = 12
"""Rows that point the same way to so many digits make one constraint of the linear programme."""

# In a large sample, a few rows nearly always show that the events vary in every direction.
_LARGE_SAMPLE = 20_000
_RUNS_LOOKED_AT = 600
_ROWS_IN_A_RUN = 8
"""The rows are taken in runs, so that some share a stratum even if the strata are small."""


@dataclass(frozen=True)
class Separation:
    """Where the estimate runs off. Vectors are (intercept, slopes) on the sample's scale."""

    direction: Floats
    """The direction along which the estimate goes to infinity."""
    unidentified: Floats
    """Its columns span the directions about which the other subjects say nothing."""
    beyond: Flags
    """Whether each record is one of the censored whose fitted times go to infinity."""
    recoded: Index
    """The fewest of those records, longest first, that would make the estimate finite as events."""

    def infinite_signs(self, combinations: Floats) -> NDArray[np.int_]:
        """Return 0 for each combination that is finite, and otherwise the sign of its infinity."""
        zero = _ZERO * np.abs(combinations).max(axis=1)
        is_finite = np.abs(combinations @ self.unidentified).max(axis=1) <= zero
        signs = np.where(combinations @ self.direction < -zero, -1, 1)
        return np.where(is_finite, 0, signs)

    def identified_columns(self) -> NDArray[np.intp]:
        """Choose as many columns as the other subjects identify, by a pivoted QR decomposition."""
        from scipy.linalg import qr

        free = self.unidentified[1:]
        _, pivots = qr(free.T, pivoting=True, mode="r")
        return np.sort(pivots[free.shape[1] :]).astype(np.intp)

    def finite_rows(self, sample: Sample) -> Sample:
        """Return the rows whose fitted times stay finite, with their records numbered afresh."""
        rows = sample.take(np.flatnonzero(~self.beyond[sample.record]))
        new_numbers = np.cumsum(~self.beyond, dtype=np.uint32) - 1
        return replace(rows, record=new_numbers[rows.record])


def events_span(sample: Sample) -> bool:
    """Say whether the events' covariates vary in every direction."""
    if not sample.event.any():
        return False
    _, flat = _flat_directions(sample, sample.event)
    return flat.size == 0


def find_separation(sample: Sample, names: Sequence[str]) -> Separation | None:
    """Return the separation in the data, or None if the estimate is finite."""
    if sample.n > _LARGE_SAMPLE:
        starts = np.arange(0, sample.n - _ROWS_IN_A_RUN, sample.n // _RUNS_LOOKED_AT)
        if events_span(sample.take((starts[:, None] + np.arange(_ROWS_IN_A_RUN)).ravel())):
            return None
    events_mean, flat = _flat_directions(sample, sample.event)
    if not flat.size:
        return None
    if sample.design.strata is not None:
        _, never_compared = _flat_directions(sample, np.ones(sample.n))
        check_compared(never_compared, names)

    # How far each row lies above the events, along each direction in which those do not vary.
    heights = sample.x @ flat - events_mean @ flat
    heights[np.abs(heights) < _ZERO] = 0.0
    combination = _widest_direction(heights[heights.any(axis=1)])
    beyond = heights @ combination > _ZERO
    if not beyond.any():
        return None

    _, unidentified = _flat_directions(sample, ~beyond)
    recoded = _rows_to_recode(sample, beyond, (sample.x - events_mean), unidentified)
    return Separation(
        direction=_with_intercept(sample, (flat @ combination)[:, None])[:, 0],
        unidentified=_with_intercept(sample, unidentified),
        beyond=sample.by_record(beyond) > 0,
        recoded=sample.record[recoded],
    )


def _flat_directions(sample: Sample, chosen: NDArray[Any]) -> tuple[Floats, Floats]:
    """Return the mean of x over the chosen rows, and the directions in which x is constant there.

    With strata each row gets its stratum's mean. In a stratum without events it gets its own x, so
    that such a stratum adds no variation.
    """
    weight = chosen.astype(float)
    bounds = sample.layout.bounds
    if bounds is None:
        moments = weighted_moments(sample.x, sample.y, weight)
        mean = moments[0, 1:-1] / moments[0, 0]
        covariance = moments[1:-1, 1:-1] / moments[0, 0] - mean * mean[:, None]
    else:
        firsts, sizes = bounds[:-1], np.diff(bounds)
        totals = np.add.reduceat(weight, firsts)[:, None]
        means = np.add.reduceat(sample.x * weight[:, None], firsts) / np.maximum(totals, 1)
        no_events = np.repeat(np.maximum.reduceat(sample.event, firsts) == 0, sizes)
        mean = np.where(no_events[:, None], sample.x, np.repeat(means, sizes, axis=0))
        moments = weighted_moments(sample.x - mean, sample.y, weight)
        covariance = moments[1:-1, 1:-1] / moments[0, 0]
    sd = np.sqrt(sample.covariance.diagonal())
    return mean, null_directions(covariance, sd) / sd[:, None]


def _widest_direction(heights: Floats) -> Floats:
    """Find a d with ``heights @ d >= 0`` that makes as many positive as can be; else zero."""
    if heights.shape[1] == 1:
        if heights.min() > 0:
            return np.array([1.0])
        if heights.max() < 0:
            return np.array([-1.0])
        return np.array([0.0])

    from scipy.optimize import linprog
    from scipy.sparse import hstack, identity

    normalised = heights / np.abs(heights).max(axis=1)[:, None]
    rays = np.unique(normalised.round(_DIGITS_OF_A_DIRECTION), axis=0)
    n_rays, n_directions = rays.shape
    # Maximise the sum of s, over d and 0 <= s <= 1, subject to rays @ d >= s.
    result = linprog(
        np.r_[np.zeros(n_directions), -np.ones(n_rays)],
        A_ub=hstack([-rays, identity(n_rays)]),
        b_ub=np.zeros(n_rays),
        bounds=[(None, None)] * n_directions + [(0, 1)] * n_rays,
    )
    if not result.success:
        raise RuntimeError(f"Could not tell whether the estimate is finite: {result.message}")
    return np.asarray(result.x[:n_directions])


def _rows_to_recode(
    sample: Sample, beyond: Flags, centred: Floats, unidentified: Floats
) -> list[int]:
    """Pick one row for each unidentified direction: the longest that points somewhere new."""
    candidates = np.flatnonzero(beyond)
    candidates = candidates[np.argsort(-sample.y[candidates], kind="stable")]
    remainder = centred[candidates] @ unidentified
    rows = []
    for _ in range(unidentified.shape[1]):
        first = int(np.argmax(np.abs(remainder).max(axis=1) > _ZERO))
        rows.append(int(candidates[first]))
        direction = remainder[first] / np.linalg.norm(remainder[first])
        remainder -= np.outer(remainder @ direction, direction)
    return rows


def _with_intercept(sample: Sample, slopes: Floats) -> Floats:
    """Give each column of ``slopes`` the intercept that keeps the events' fitted times fixed."""
    an_event = sample.x[sample.event.argmax()]
    vectors = np.vstack([-an_event @ slopes, slopes])
    return vectors / np.abs(vectors).max(axis=0)


def with_recoded(sample: Sample, separation: Separation) -> Sample:
    """Return the sample in which the longest-lived subject of each recoded record is an event."""
    longest = []
    for record in separation.recoded:
        parts = np.flatnonzero(sample.record == record)
        longest.append(parts[sample.y[parts].argmax()])
    rows = np.array(longest)
    event = sample.event.view(bool).copy()
    event[rows] = True
    sample = sample.with_events(event)
    counts = sample.design.counts
    if counts is None or sample.design.subject is not None:
        return sample

    # A counted row is split in two: one subject with the event, and the others still censored.
    shared = rows[counts[rows] > 1]
    index = np.sort(np.r_[np.arange(sample.n), shared])
    event, counts = event[index], counts[index]
    one = index.searchsorted(shared)
    others = one + 1
    event[others] = False
    counts[others] -= 1
    counts[one] = 1
    return sample.take(index).with_events(event).with_design(counts=counts)

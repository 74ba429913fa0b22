"""Directions in which the data bound a coefficient from one side only.

If a stratum's events share one value of x'd, and no censored subject lies below it, then moving the
slopes along d only lengthens the times of subjects who were never seen to fail. Nothing stops
it. The usual cause is a level of a factor without events.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.dense import weighted_moments
from censel._sample.checks import check_compared, null_directions
from censel._sample.sample import Sample
from censel._types import Floats

_ZERO = 1e-7


@dataclass(frozen=True)
class Separation:
    """Vectors here are (intercept, slopes) on the sample's own scale."""

    direction: Floats
    """Along it the estimate goes to infinity."""
    unidentified: Floats
    """Columns spanning the directions that the other subjects say nothing about."""
    beyond: NDArray[np.bool_]
    """For each record: whether it is one of the censored whose fitted times go to infinity."""
    recoded: NDArray[np.uint32]
    """The fewest of those, longest first, who would make the estimate finite as events."""

    def sides(self, combinations: Floats) -> NDArray[np.int_]:
        """For each row: 0 if that combination is finite, else the sign of its infinity."""
        zero = _ZERO * np.abs(combinations).max(axis=1)
        finite = np.abs(combinations @ self.unidentified).max(axis=1) <= zero
        return np.where(finite, 0, np.where(combinations @ self.direction < -zero, -1, 1))


def flat_directions(sample: Sample, chosen: NDArray[Any]) -> tuple[Floats, Floats]:
    """The mean of x over the chosen rows, and the directions in which x does not vary there.

    With strata, each row gets its stratum's mean; or its own x, in a stratum without events.
    """
    weight, bounds = chosen.astype(float), sample.layout.bounds
    sd = np.sqrt(sample.covariance.diagonal())
    if bounds is None:
        moments = weighted_moments(sample.x, sample.y, weight)
        mean = moments[0, 1:-1] / moments[0, 0]
        covariance = moments[1:-1, 1:-1] / moments[0, 0] - mean * mean[:, None]
    else:
        totals = np.add.reduceat(weight, bounds[:-1])[:, None]
        means = np.add.reduceat(sample.x * weight[:, None], bounds[:-1]) / np.maximum(totals, 1)
        silent = np.repeat(np.maximum.reduceat(sample.event, bounds[:-1]) == 0, np.diff(bounds))
        mean = np.where(silent[:, None], sample.x, np.repeat(means, np.diff(bounds), axis=0))
        moments = weighted_moments(sample.x - mean, sample.y, weight)
        covariance = moments[1:-1, 1:-1] / moments[0, 0]
    return mean, null_directions(covariance, sd) / sd[:, None]


def events_span(sample: Sample) -> bool:
    """Whether the events' covariates vary in every direction."""
    return bool(sample.event.any()) and not flat_directions(sample, sample.event)[1].size


def find_separation(sample: Sample, names: Sequence[str]) -> Separation | None:
    """The separation in the data, if there is one."""
    if sample.n > 20_000:  # a few rows nearly always settle it
        few = (np.arange(0, sample.n - 8, sample.n // 600)[:, None] + np.arange(8)).ravel()
        if events_span(sample.take(few)):
            return None
    mean, flat = flat_directions(sample, sample.event)
    if not flat.size:
        return None
    if sample.design.strata is not None:
        check_compared(flat_directions(sample, np.ones(sample.n))[1], names)
    heights = sample.x @ flat - mean @ flat
    heights[np.abs(heights) < _ZERO] = 0.0
    combination = _widest_direction(heights[heights.any(axis=1)])
    beyond = heights @ combination > _ZERO
    if not beyond.any():
        return None
    _, free = flat_directions(sample, ~beyond)

    candidates = np.flatnonzero(beyond)
    candidates = candidates[np.argsort(-sample.y[candidates], kind="stable")]
    remainder = (sample.x - mean)[candidates] @ free
    recoded = []
    for _ in range(free.shape[1]):
        first = int(np.argmax(np.abs(remainder).max(axis=1) > _ZERO))
        recoded.append(candidates[first])
        unit = remainder[first] / np.linalg.norm(remainder[first])
        remainder -= np.outer(remainder @ unit, unit)

    def with_intercept(slopes: Floats) -> Floats:
        vectors = np.vstack([-sample.x[sample.event.argmax()] @ slopes, slopes])
        return vectors / np.abs(vectors).max(axis=0)

    direction = with_intercept((flat @ combination)[:, None])[:, 0]
    return Separation(
        direction, with_intercept(free), sample.by_record(beyond) > 0, sample.position[recoded]
    )


def _widest_direction(heights: Floats) -> Floats:
    """A d with heights @ d >= 0 that makes as many of them positive as can be; else zero."""
    if heights.shape[1] == 1:
        return np.array([float(heights.min() > 0) - float(heights.max() < 0)])
    from scipy.optimize import linprog
    from scipy.sparse import hstack, identity

    rays = np.unique((heights / np.abs(heights).max(axis=1)[:, None]).round(12), axis=0)
    m, r = rays.shape
    result = linprog(
        np.r_[np.zeros(r), -np.ones(m)],
        A_ub=hstack([-rays, identity(m)]),
        b_ub=np.zeros(m),
        bounds=[(None, None)] * r + [(0, 1)] * m,
    )
    if not result.success:
        raise RuntimeError(f"Could not tell whether the estimate is finite: {result.message}")
    return np.asarray(result.x[:r])


def with_recoded(sample: Sample, separation: Separation) -> Sample:
    """The sample in which one subject of each recoded record, its longest, is an event."""
    parts = (np.flatnonzero(sample.position == record) for record in separation.recoded)
    rows = np.array([rows[sample.y[rows].argmax()] for rows in parts])
    event, counts = sample.event.view(bool).copy(), sample.design.counts
    event[rows] = True
    sample = sample.with_events(event)
    if counts is None or sample.design.subject is not None:
        return sample
    shared = rows[counts[rows] > 1]
    index = np.sort(np.r_[np.arange(sample.n), shared])
    first = index.searchsorted(shared)
    event, counts = event[index], counts[index]
    event[first + 1], counts[first + 1], counts[first] = False, counts[first] - 1, 1
    return sample.take(index).with_events(event).with_design(counts=counts)

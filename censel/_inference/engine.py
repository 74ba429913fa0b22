"""Tests and intervals of profiles, shared out among the workers."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from censel._core.dense import quadratic_form
from censel._core.equations.base import Equations
from censel._inference.calibration import (
    Bootstrap,
    asymptotic_distribution,
    bootstrap_distributions,
)
from censel._inference.distributions import NullDistribution, Resampled
from censel._inference.effort import BLUNT
from censel._inference.intervals import find_end
from censel._inference.profile import Profile
from censel._inference.statistics import Form, TestStatistic
from censel._inference.tasks import Workers, checkpoint
from censel._sample.sample import Sample
from censel._types import Floats

Workspaces = Callable[[TestStatistic], Equations]


@dataclass(frozen=True)
class Hypothesis:
    """Some combinations of the coefficients, ready to be tested at any value."""

    profile: Profile
    distribution: NullDistribution
    side: int
    """The sign of a single combination's infinite estimate, or 0."""


class Engine:
    """Holds the workspaces of one public call."""

    def __init__(self, sample: Sample, bootstrap: Bootstrap | None, workers: int) -> None:
        self._bootstrap, self._workers = bootstrap, workers
        self._pool: Workers[Workspaces] = Workers(
            lambda: functools.cache(TestStatistic.equations), workers, sample.n, sample.p
        )

    def distributions(self, profiles: Sequence[Profile]) -> list[NullDistribution]:
        """The law of each profile's statistic."""
        if self._bootstrap is None:
            return [asymptotic_distribution(profile) for profile in profiles]
        distributions: dict[Profile, NullDistribution] = {}
        for test in {profile.test for profile in profiles}:
            group = [profile for profile in profiles if profile.test is test]
            distributions |= bootstrap_distributions(group, self._bootstrap, self._workers)
        return [distributions[profile] for profile in profiles]

    def distribution_at(
        self, hypothesis: Hypothesis, value: Floats, statistic: float
    ) -> NullDistribution:
        """The law to which a test of ``value`` is referred: usually the hypothesis's own.

        Near the estimate, several equations can rest on so few events that resamples often lose
        one, and no joint test could reject. It is then calibrated where its hypothesis holds,
        and a finite statistic is compared with the resamples that have one.
        """
        profile, distribution = hypothesis.profile, hypothesis.distribution
        if (
            self._bootstrap is None
            or distribution.df == 1
            or not isinstance(distribution, Resampled)
        ):
            return distribution
        if np.mean(distribution.statistics > BLUNT * distribution.asymptotic.cutoff(0.99)) <= 0.01:
            return distribution
        point = profile.first_order_point(value)
        there = bootstrap_distributions([profile], self._bootstrap, self._workers, point)[profile]
        return replace(there, given_finite=math.isfinite(statistic))

    def statistics(self, asked: Sequence[tuple[Hypothesis, Floats]]) -> Floats:
        """The profiled statistic of each (hypothesis, value)."""
        return np.array(self._pool.map(_statistic, asked, 1))

    def ends(self, hypotheses: Sequence[Hypothesis], cutoffs: Sequence[float]) -> Floats:
        """Where each one-dimensional hypothesis's statistic crosses a cut-off; NaN if the set is
        empty."""
        pairs = zip(hypotheses, cutoffs, strict=True)
        tasks = [(each.profile, cutoff, side) for each, cutoff in pairs for side in (-1, 1)]
        ends = np.reshape(self._pool.map(_end, tasks, 1), (-1, 2)).tolist()
        return np.array([_interval(each, *row) for each, row in zip(hypotheses, ends, strict=True)])


def _statistic(workspaces: Workspaces, question: tuple[Hypothesis, Floats]) -> float:
    hypothesis, value = question
    profile, test = hypothesis.profile, hypothesis.profile.test
    checkpoint()
    if hypothesis.side * (value[0] - profile.centre[0]) > 0:
        return 0.0  # towards an infinite estimate, nothing is rejected
    if test.form is Form.WALD:
        return quadratic_form(profile.cov, value - profile.centre)
    if test.form is Form.WEIGHTED_RATIO and test.is_indefinite:
        return math.nan
    if profile.at_zero is not None and not value.any():
        return profile.at_zero
    return profile.descent(workspaces(test)).minimise(profile.offset(value))


def _end(workspaces: Workspaces, task: tuple[Profile, float, int]) -> float:
    profile, cutoff, side = task
    if profile.test.form is Form.WALD:
        square = profile.cov[0, 0] * cutoff
        return profile.centre[0] + side * math.sqrt(square) if square >= 0 else math.nan
    if profile.test.is_indefinite:
        return math.nan
    return find_end(profile, profile.descent(workspaces(profile.test)), cutoff, side)


def _interval(hypothesis: Hypothesis, low: float, high: float) -> tuple[float, float]:
    """From the crossings on each side."""
    profile, centre = hypothesis.profile, hypothesis.profile.centre[0]
    # Residuals tie within rounding, which gives a lone accepted point a little width.
    roundoff = 1e-8 * profile.test.sample.error_scale * np.abs(profile.constraint).max()
    if high - low < max(roundoff, 1e-5 * profile.unit) and profile.effort.roughness:
        low = high = (low + high) / 2
    if low < high and profile.df == 1 and not profile.test.published:
        low, high = min(low, centre), max(high, centre)  # where U jumps, it alone can be rejected
    if not hypothesis.side:
        return low, high
    low, high = (centre, centre) if math.isnan(low) else (low, high)
    return (low, math.inf) if hypothesis.side > 0 else (-math.inf, high)

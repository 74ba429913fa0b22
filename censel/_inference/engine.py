"""Tests and intervals of profiles, shared out among the workers."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from censel._core.dense import quadratic_form
from censel._core.equations.base import Equations
from censel._inference.calibration import (
    Bootstrap,
    asymptotic_distribution,
    bootstrap_distributions,
    has_no_power,
)
from censel._inference.distributions import NullDistribution, Resampled
from censel._inference.intervals import End, find_end
from censel._inference.profile import Profile
from censel._inference.statistics import Form, TestStatistic
from censel._inference.tasks import Workers, checkpoint
from censel._sample.sample import Sample
from censel._types import Floats

Workspaces = Callable[[TestStatistic], Equations]
"""Gives one thread its own equations for a statistic, and makes each only once."""

_TIED_RESIDUALS = 1e-8
"""Residuals tie within roundoff, which gives a lone accepted point a little width. So an interval
is a point if it is narrower than this share of the errors' scale."""
_SINGLE_POINT = 1e-5
"""It is also a point if it is narrower than this share of a standard error."""


@dataclass(frozen=True)
class Hypothesis:
    """Some combinations of the coefficients, ready to be tested at any value."""

    profile: Profile
    distribution: NullDistribution
    side: int
    """The sign of a single combination's infinite estimate, or 0 if the estimate is finite."""


class _EndTask(NamedTuple):
    profile: Profile
    cutoff: float
    side: int


class Engine:
    """Computes the tests and intervals of one public call, and holds their workspaces.

    Without a ``bootstrap``, every calibration is asymptotic.
    """

    def __init__(self, sample: Sample, bootstrap: Bootstrap | None, workers: int) -> None:
        self._bootstrap = bootstrap
        self._workers = workers
        self._pool = Workers(_new_workspaces, workers=workers, rows=sample.n, size=sample.p)
        # A summary tests zero after finding the intervals, which have often computed that already.
        self._statistics_at_zero: dict[Profile, float] = {}

    def distributions(self, profiles: Sequence[Profile]) -> list[NullDistribution]:
        """Find the null distribution of each profile's statistic."""
        if self._bootstrap is None:
            return [asymptotic_distribution(profile) for profile in profiles]
        distributions: dict[Profile, NullDistribution] = {}
        for test in {profile.test for profile in profiles}:
            group = [profile for profile in profiles if profile.test is test]
            distributions |= bootstrap_distributions(group, self._bootstrap, workers=self._workers)
        return [distributions[profile] for profile in profiles]

    def distribution_at(
        self, hypothesis: Hypothesis, value: Floats, statistic: float
    ) -> NullDistribution:
        """Find the distribution for a test of ``value``, which is usually the hypothesis's own.

        Near the estimate, several equations can rest on so few events that resamples often lose
        one, and no joint test could reject. The test is then calibrated where its hypothesis holds,
        and a finite statistic is compared only with the resamples that have one.
        """
        profile, distribution = hypothesis.profile, hypothesis.distribution
        if self._bootstrap is None or not isinstance(distribution, Resampled):
            return distribution
        if distribution.df == 1 or not has_no_power(distribution):
            return distribution
        under_hypothesis = bootstrap_distributions(
            [profile], self._bootstrap, workers=self._workers, at=profile.first_order_point(value)
        )
        return replace(under_hypothesis[profile], given_finite=math.isfinite(statistic))

    def statistics(self, asked: Sequence[tuple[Hypothesis, Floats]]) -> Floats:
        """Compute the profiled statistic of each pair of a hypothesis and a value."""
        return np.array(self._pool.map(self._statistic, asked, evaluations=1))

    def ends(self, hypotheses: Sequence[Hypothesis], cutoffs: Sequence[float]) -> Floats:
        """Find the interval of each single combination, as a row. An empty one is NaN."""
        tasks = [
            _EndTask(hypothesis.profile, cutoff, side)
            for hypothesis, cutoff in zip(hypotheses, cutoffs, strict=True)
            for side in (-1, 1)
        ]
        ends = self._pool.map(_find_end, tasks, evaluations=1)
        for task, end in zip(tasks, ends, strict=True):
            if end.statistic_at_zero is not None:
                self._statistics_at_zero[task.profile] = end.statistic_at_zero

        lows, highs = ends[::2], ends[1::2]
        intervals = [
            _interval(hypothesis, low.value, high.value)
            for hypothesis, low, high in zip(hypotheses, lows, highs, strict=True)
        ]
        return np.array(intervals)

    def _statistic(self, workspaces: Workspaces, asked: tuple[Hypothesis, Floats]) -> float:
        hypothesis, value = asked
        profile = hypothesis.profile
        test = profile.test
        checkpoint()

        if hypothesis.side * (value[0] - profile.centre[0]) > 0:
            return 0.0  # towards an infinite estimate, nothing is rejected
        if test.form is Form.WALD:
            return quadratic_form(profile.cov, value - profile.centre)
        if test.form is Form.WEIGHTED_RATIO and test.is_indefinite:
            return math.nan
        if profile in self._statistics_at_zero and not value.any():
            return self._statistics_at_zero[profile]
        return profile.descent(workspaces(test)).minimise(profile.offset(value))


def _new_workspaces() -> Workspaces:
    return functools.cache(TestStatistic.equations)


def _find_end(workspaces: Workspaces, task: _EndTask) -> End:
    profile, cutoff, side = task
    if profile.test.form is Form.WALD:
        squared_half_width = profile.cov[0, 0] * cutoff
        if squared_half_width >= 0:
            return End(float(profile.centre[0]) + side * math.sqrt(squared_half_width))
        return End(math.nan)
    if profile.test.is_indefinite:
        return End(math.nan)
    descent = profile.descent(workspaces(profile.test))
    return find_end(profile, descent, cutoff=cutoff, side=side)


def _interval(hypothesis: Hypothesis, low: float, high: float) -> tuple[float, float]:
    """Turn the crossings on each side into the interval that is reported."""
    profile = hypothesis.profile
    estimate = profile.centre[0]

    tie_width = _TIED_RESIDUALS * profile.test.sample.error_scale * np.abs(profile.constraint).max()
    is_point = high - low < max(tie_width, _SINGLE_POINT * profile.std_err)
    if profile.effort.roughness != 0 and is_point:
        low = high = (low + high) / 2

    # Where U jumps, the estimate alone can be rejected. The interval is extended to hold it.
    if low < high and profile.df == 1 and not profile.test.published:
        low = min(low, estimate)
        high = max(high, estimate)

    if hypothesis.side == 0:
        return low, high
    if math.isnan(low):
        low = high = estimate
    if hypothesis.side > 0:
        return low, math.inf
    return -math.inf, high

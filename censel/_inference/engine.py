"""Tests and intervals for one statistic of one fit."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from censel._core.likelihoods.statistic import Statistic
from censel._inference.calibration import Bootstrap, asymptotic_law, bootstrap_laws
from censel._inference.intervals import find_end, find_inside
from censel._inference.laws import Law
from censel._inference.profile import Profile
from censel._inference.statistics import Form, TestStatistic
from censel._inference.tasks import Workers
from censel._types import Floats


class Engine:
    """Holds the workspaces of one public call."""

    def __init__(self, test: TestStatistic, bootstrap: Bootstrap | None, workers: int) -> None:
        self.test, self._bootstrap, self._workers = test, bootstrap, workers
        work = test.linear.n * len(test.linear.mean)
        self._pool = Workers(test.statistic, workers, work)

    def laws(self, profiles: Sequence[Profile]) -> list[Law]:
        """The law of each profile's statistic. They must have equal degrees of freedom."""
        if self._bootstrap is None:
            return [asymptotic_law(profile) for profile in profiles]
        return bootstrap_laws(self.test, profiles, self._bootstrap, self._workers)

    def statistics(self, inference: Sequence[tuple[Profile, Floats]]) -> list[float]:
        """The profiled statistic of each (hypothesis, value)."""
        if self.test.form is Form.WALD:
            return [profile.wald(value) for profile, value in inference]
        if self.test.form is Form.WEIGHTED_RATIO and self.test.is_indefinite:
            return [math.nan] * len(inference)

        def answer(statistic: Statistic, question: tuple[Profile, Floats]) -> float:
            profile, value = question
            return profile.evaluator(statistic)(value - profile.centre, 0.0)

        return self._pool.map(answer, inference)

    def intervals(self, profiles: Sequence[Profile], cutoffs: Sequence[float]) -> Floats:
        """One interval for each one-dimensional profile; NaN where the set is empty."""
        if self.test.form is Form.WALD:
            ends = []
            for profile, cutoff in zip(profiles, cutoffs, strict=True):
                variance = profile.cov[0, 0]
                half = math.sqrt(cutoff * variance) if variance >= 0 else math.nan
                ends.append([profile.centre[0] - half, profile.centre[0] + half])
            return np.array(ends)
        if self.test.is_indefinite:
            return np.full((len(profiles), 2), np.nan)

        def inside_of(statistic: Statistic, i: int) -> tuple[float, float]:
            return find_inside(profiles[i], statistic, cutoffs[i])

        def end_of(statistic: Statistic, task: tuple[int, int]) -> float:
            i, side = task
            return find_end(profiles[i], statistic, cutoffs[i], inside[i], side)

        inside = self._pool.map(inside_of, range(len(profiles)))
        tasks = [(i, side) for i in range(len(profiles)) for side in (-1, 1)]
        return np.array(self._pool.map(end_of, tasks)).reshape(-1, 2)

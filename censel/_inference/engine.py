"""Tests and intervals for one statistic of one fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censel._core.equations.base import Equations
from censel._inference.calibration import Bootstrap, asymptotic_law, bootstrap_laws
from censel._inference.effort import BLUNT
from censel._inference.intervals import find_end
from censel._inference.laws import Law, Resampled
from censel._inference.profile import Profile
from censel._inference.statistics import Form, TestStatistic
from censel._inference.tasks import Workers, checkpoint
from censel._types import Floats


class Engine:
    """Holds the workspaces of one public call."""

    def __init__(self, test: TestStatistic, bootstrap: Bootstrap | None, workers: int) -> None:
        self.test, self._bootstrap, self._workers = test, bootstrap, workers
        self._pool = Workers(test.equations, workers, test.sample.n, test.sample.p)

    def laws(self, profiles: Sequence[Profile]) -> list[Law]:
        """The law of each profile's statistic."""
        if self._bootstrap is None:
            return [asymptotic_law(profile) for profile in profiles]
        return [*bootstrap_laws(self.test, profiles, self._bootstrap, self._workers)]

    def law_at(self, profile: Profile, value: Floats, law: Law, statistic: float) -> Law:
        """The law to which a test of ``value`` is referred: usually the one given.

        Near the estimate, several equations can rest on so few events that resamples often lose
        one, and no joint test could reject. It is then calibrated where its hypothesis holds,
        and a finite statistic is compared with the resamples that have one.
        """
        if self._bootstrap is None or law.df == 1 or not isinstance(law, Resampled):
            return law
        if np.mean(law.statistics > BLUNT * law.asymptotic.cutoff(0.99)) <= 0.01:
            return law
        point = profile.first_order_point(value)
        (there,) = bootstrap_laws(self.test, [profile], self._bootstrap, self._workers, point)
        return replace(there, given_finite=math.isfinite(statistic))

    def statistics(self, asked: Sequence[tuple[Profile, Floats]]) -> list[float]:
        """The profiled statistic of each (hypothesis, value)."""
        if self.test.form is Form.WALD:
            return [profile.wald(value) for profile, value in asked]
        if self.test.form is Form.WEIGHTED_RATIO and self.test.is_indefinite:
            return [math.nan] * len(asked)

        def answer(equations: Equations, question: tuple[Profile, Floats]) -> float:
            checkpoint()
            profile, value = question
            return profile.descent(equations).minimise(profile.offset(value))

        return self._pool.map(answer, asked, 1)

    def intervals(self, profiles: Sequence[Profile], cutoffs: Sequence[float]) -> Floats:
        """One interval for each one-dimensional profile; NaN where the set is empty."""
        if self.test.form is Form.WALD:
            variances = np.array([profile.cov[0] for profile in profiles])
            half = np.sqrt(np.where(variances >= 0, variances, np.nan) * np.c_[cutoffs])
            return np.array([profile.centre for profile in profiles]) + half * [-1, 1]
        if self.test.is_indefinite:
            return np.full((len(profiles), 2), np.nan)

        def end_of(equations: Equations, task: tuple[int, int]) -> float:
            i, side = task
            return find_end(profiles[i], profiles[i].descent(equations), cutoffs[i], side)

        tasks = [(i, side) for i in range(len(profiles)) for side in (-1, 1)]
        return np.array(self._pool.map(end_of, tasks, 1)).reshape(-1, 2)

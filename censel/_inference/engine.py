"""Tests and intervals for one statistic of one fit."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from censel._core.statistic import Statistic
from censel._inference.calibration import Bootstrap, asymptotic_law, bootstrap_laws
from censel._inference.intervals import find_end, find_inside
from censel._inference.laws import Law
from censel._inference.profile import Profile
from censel._inference.statistics import Form, Procedure
from censel._inference.tasks import Crew
from censel._types import Floats


class Engine:
    """Holds the workspaces of one public call."""

    def __init__(self, procedure: Procedure, bootstrap: Bootstrap | None, workers: int) -> None:
        self.procedure, self._bootstrap, self._workers = procedure, bootstrap, workers
        work = procedure.linear.n * len(procedure.linear.mean)
        self._crew = Crew(procedure.statistic, workers, work)

    def laws(self, profiles: Sequence[Profile]) -> list[Law]:
        """The law of each profile's statistic. They must have equal degrees of freedom."""
        if self._bootstrap is None:
            return [asymptotic_law(profile) for profile in profiles]
        return bootstrap_laws(self.procedure, profiles, self._bootstrap, self._workers)

    def statistics(self, questions: Sequence[tuple[Profile, Floats]]) -> list[float]:
        """The profiled statistic of each (hypothesis, value)."""
        if self.procedure.form is Form.WALD:
            return [profile.wald(value) for profile, value in questions]
        if self.procedure.form is Form.WEIGHTED_RATIO and self.procedure.is_indefinite:
            return [math.nan] * len(questions)

        def answer(statistic: Statistic, question: tuple[Profile, Floats]) -> float:
            profile, value = question
            return profile.evaluator(statistic)(value - profile.centre, 0.0)

        return self._crew.map(answer, questions)

    def intervals(self, profiles: Sequence[Profile], cutoffs: Sequence[float]) -> Floats:
        """One interval for each one-dimensional profile; NaN where the set is empty."""
        if self.procedure.form is Form.WALD:
            ends = []
            for profile, cutoff in zip(profiles, cutoffs, strict=True):
                variance = profile.cov[0, 0]
                half = math.sqrt(cutoff * variance) if variance >= 0 else math.nan
                ends.append([profile.centre[0] - half, profile.centre[0] + half])
            return np.array(ends)
        if self.procedure.is_indefinite:
            return np.full((len(profiles), 2), np.nan)

        def inside_of(statistic: Statistic, i: int) -> tuple[float, float]:
            return find_inside(profiles[i], statistic, cutoffs[i])

        def end_of(statistic: Statistic, task: tuple[int, int]) -> float:
            i, side = task
            return find_end(profiles[i], statistic, cutoffs[i], inside[i], side)

        inside = self._crew.map(inside_of, range(len(profiles)))
        tasks = [(i, side) for i in range(len(profiles)) for side in (-1, 1)]
        return np.array(self._crew.map(end_of, tasks)).reshape(-1, 2)

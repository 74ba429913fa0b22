"""A solved method whose coefficients are all finite."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._inference.statistics import TestStatistic
from censel._methods import Method, Solution
from censel._models.base import (
    FinitePart,
    Model,
    RecordResiduals,
    reportable,
    residuals_of_records,
)
from censel._sample.sample import Sample
from censel._types import Floats


class RegularModel(Model):
    """Takes a solution from the standardised covariates back to the user's."""

    def __init__(self, method: Method, solution: Solution) -> None:
        self._method = method
        self._solution = solution
        self._test_statistics: dict[str, TestStatistic] = {}

    @classmethod
    def fit(cls, method: Method, sample: Sample) -> RegularModel:
        return cls(method, method.solve(*method.warm_start(sample)))

    @property
    def method(self) -> Method:
        return self._method

    @property
    def solution(self) -> Solution:
        return self._solution

    @property
    def full_solution(self) -> Solution:
        return self._solution

    @property
    def is_finite(self) -> bool:
        return True

    def on_periods(self, periods: Sample) -> RegularModel:
        """Carry this fit over to the same subjects, cut into the rows that the user gave.

        The result has the residuals and the influence of each of those rows.
        """
        whole = self.sample
        if periods.design.weights is not None:  # each sample's weights were scaled on their own
            factor = whole.event_mass / periods.event_mass
            periods = periods.with_design(weights=periods.design.weights * factor)
        assert whole.layout.scale is not None
        periods = replace(periods, stratum_totals=whole.n_units / whole.layout.scale)
        return RegularModel(self.method, replace(self.solution, sample=periods))

    def observed_sample(self) -> Sample:
        return self.sample

    def unchecked_coefficients(self) -> tuple[Floats, Floats]:
        """Return the user's slopes and their covariance, even if the solver failed."""
        p, scale = self.sample.p, self.sample.scale
        cov = self.solution.linear.reported_cov[-p:, -p:] * scale * scale[:, None]
        return self.solution.slopes * scale, cov

    def coefficients(self) -> tuple[Floats, Floats]:
        return reportable(*self.unchecked_coefficients(), exists=self.solution.exists)

    def infinite_signs(self, combinations: Floats) -> NDArray[np.int_]:
        return np.zeros(len(combinations), int)

    def test_statistic(self, name: str) -> TestStatistic:
        # Threads that race here build equal statistics, so no lock is needed.
        if name not in self._test_statistics:
            self._test_statistics[name] = self.method.test_statistic(name, self.solution)
        return self._test_statistics[name]

    def test_of(self, name: str, combinations: Floats) -> tuple[TestStatistic, Floats]:
        return self.test_statistic(name), combinations @ self.sample.to_user

    @cached_property
    def _intercept_at_mean(self) -> float:
        return self.method.intercept(self.solution) if self.solution.exists else np.nan

    def fitted(self, x: Floats) -> Floats:
        fitted = (x - self.sample.shift) @ (self.solution.slopes * self.sample.scale)
        fitted += self._intercept_at_mean
        return fitted

    def finite_part(self) -> FinitePart:
        return FinitePart(
            sample=self.sample,
            slopes=self.solution.slopes,
            intercept=self._intercept_at_mean,
            columns=slice(None),
        )

    def finite_influence(self) -> Floats:
        return self.method.influence(self.solution)

    def residuals(self) -> RecordResiduals:
        return residuals_of_records(self.finite_part())

    def influence(self) -> Floats:
        to_user = self.sample.scale if self.solution.exists else np.nan
        return self.sample.by_record(self.finite_influence() * to_user)

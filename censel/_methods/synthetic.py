"""Least squares corrected by the censoring law: synthetic responses, and Stute's weights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from censel._cached import cached_property
from censel._core.dense import weighted_moments
from censel._core.equations.base import Equations
from censel._core.equations.events import WeightedEventEquations
from censel._core.equations.synthetic import SyntheticEquations
from censel._core.order.ordering import Ordering
from censel._inference.linear import Linear, is_variance
from censel._inference.statistics import Form, TestStatistic, censored_variance
from censel._methods.assumptions import dependent_censoring, short_follow_up
from censel._methods.base import Method, Solution
from censel._sample.sample import Sample
from censel._types import Floats


def _by_time(sample: Sample) -> Ordering:
    return sample.ordering(sample.layout.with_strata(sample.design.censoring_strata))


class _LeastSquares(Method):
    accepts = ("censoring_strata", "censoring_ties")
    weighs_by_censoring = True

    def _corrected(
        self, sample: Sample, *, intercept: bool = True, by_influence: bool = False
    ) -> SyntheticEquations:
        simultaneous = self.options.censoring_ties == "simultaneous"
        return SyntheticEquations(
            _by_time(sample), self.name, simultaneous, intercept, by_influence
        )

    def kernel(self, sample: Sample) -> Equations:
        return self._corrected(sample, by_influence=self.solution.by_influence)

    def doubts(self, names: Sequence[str]) -> list[str]:
        sample, title = self.sample, self.title
        found = short_follow_up(sample, title), dependent_censoring(sample, title, names)
        return [doubt for doubt in found if doubt]

    def _moments(self, y: Floats, weights: Floats | None = None) -> Floats:
        """The mean over subjects of weight * v v', where v = (1, x, y)."""
        sample, counts = self.sample, self.sample.design.counts
        if counts is not None:
            weights = counts if weights is None else counts * weights
        return weighted_moments(sample.x, y, weights) * (sample.n / sample.n_counted)


class Synthetic(_LeastSquares):
    """Least squares on responses whose mean, given x, is that of the uncensored time."""

    def responses(self) -> Floats:
        return self._corrected(self.sample).synthetic()

    def solve(self) -> Solution:
        equations = self._corrected(self.sample)
        moments = self._moments(equations.synthetic())
        point = np.linalg.solve(moments[:-1, :-1], moments[:-1, -1])
        equations.move(point)
        variance = equations.variance()
        linear = Linear(point, equations.mean(), -moments[:-1, :-1], variance, equations.n, 0.0)
        if is_variance(variance) or self.sample.event.all():
            return Solution(linear)
        equations = self._corrected(self.sample, by_influence=True)
        equations.move(point)
        return Solution(
            replace(linear, variance=equations.variance()),
            by_influence=True,
            note="Li and Wang's variance estimate is not positive definite here, so that of the "
            "subjects' influences takes its place. A rank method is likely to be more precise.",
        )

    def build(self, statistic: str) -> TestStatistic:
        forms = {
            "adjusted-el": Form.ADJUSTED_RATIO,
            "el": Form.WEIGHTED_RATIO,
            "score": Form.SCORE,
            "wald": Form.WALD,
        }
        return self.plain(forms[statistic])


class Koul(Synthetic):
    """Koul, Susarla and Van Ryzin (1981), with the EL of Li and Wang (2003)."""

    name, title = "koul", "Koul-Susarla-Van Ryzin"
    statistics = ("adjusted-el", "elsd", "el", "score", "wald")

    def build(self, statistic: str) -> TestStatistic:
        if statistic != "elsd":
            return super().build(statistic)
        # The sample's x is centred, so the slopes are the same without the intercept.
        kernel = partial(self._corrected, intercept=False)
        equations = kernel(self.sample)
        equations.move(self.slopes)
        linear = replace(
            self.solution.linear,
            point=self.slopes,
            mean=equations.mean(),
            slope=-self.sample.covariance,
            variance=equations.variance(),
        )
        return TestStatistic(Form.ADJUSTED_RATIO, kernel, self.sample, linear, published=True)


class Leurgans(Synthetic):
    """Leurgans (1987): the gaps between times are stretched by 1 / G."""

    name, title = "leurgans", "Leurgans"
    statistics = ("adjusted-el", "el", "score", "wald")


class Stute(_LeastSquares):
    """Stute (1993): least squares weighted by the Kaplan-Meier jumps of the times."""

    name, title = "stute", "Stute"
    statistics = ("adjusted-el", "censored-el", "wald")

    @cached_property
    def _weights(self) -> Floats:
        return self._corrected(self.sample).synthetic()

    def _events(self, sample: Sample) -> Equations:
        return WeightedEventEquations(_by_time(sample), self._weights)

    def solve(self) -> Solution:
        moments = self._moments(self.sample.y, self._weights)
        design = moments[:-1, :-1]
        if not is_variance(design):
            raise ValueError(
                "The covariates are collinear among the events, and only events have weight in "
                "Stute's method. Remove a covariate, or use a rank method."
            )
        point = np.linalg.solve(design, moments[:-1, -1])
        equations = self._events(self.sample)
        equations.move(point)
        return Solution(
            Linear(point, equations.mean(), -design, censored_variance(equations), equations.n, 0.0)
        )

    def build(self, statistic: str) -> TestStatistic:
        if statistic == "adjusted-el":
            kernel = partial(self._corrected, by_influence=True)
            equations = kernel(self.sample)
            equations.move(self.solution.linear.point)
            linear = replace(self.solution.linear, variance=equations.variance())
            return TestStatistic(Form.ADJUSTED_RATIO, kernel, self.sample, linear)
        form = Form.WALD if statistic == "wald" else Form.CENSORED_RATIO
        return self.plain(form, self._events)

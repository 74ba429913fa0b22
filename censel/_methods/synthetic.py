"""Least squares that is corrected by the distribution of the censoring times.

Koul's and Leurgans's methods replace each time by a synthetic response, and Stute's weights the
events. All three have a closed form, and an intercept among their parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from censel._core.dense import weighted_moments
from censel._core.equations.base import Equations
from censel._core.equations.events import WeightedEventEquations
from censel._core.equations.synthetic import SyntheticEquations
from censel._core.order.ordering import Ordering
from censel._inference.linear import Linear, is_variance
from censel._inference.statistics import Form, TestStatistic, censored_variance
from censel._methods.assumptions import dependent_censoring, short_follow_up
from censel._methods.base import Kernel, Method, Solution
from censel._sample.sample import Sample
from censel._types import Floats


class _LeastSquares(Method):
    supports = ("censoring_strata", "censoring_ties")
    weighs_by_censoring = True

    def kernel(
        self, sample: Sample, *, intercept: bool = True, by_influence: bool = False
    ) -> SyntheticEquations:
        return SyntheticEquations(
            _by_censoring_strata(sample),
            self.name,
            simultaneous=self.options.censoring_ties == "simultaneous",
            intercept=intercept,
            by_influence=by_influence,
        )

    def fitted_kernel(self, solution: Solution) -> Kernel:
        return partial(self.kernel, by_influence=solution.by_influence)

    def violations(self, solution: Solution, names: Sequence[str]) -> list[str]:
        sample = solution.sample
        return short_follow_up(sample, self.title) + dependent_censoring(sample, self.title, names)


class Synthetic(_LeastSquares):
    """Least squares on responses whose mean, given x, is that of the uncensored time."""

    def responses(self, sample: Sample) -> Floats:
        return self.kernel(sample).synthetic()

    def solve(self, sample: Sample, pilot: Linear | None) -> Solution:
        equations = self.kernel(sample)
        gram, cross_products = _normal_equations(sample, equations.synthetic())
        point = np.linalg.solve(gram, cross_products)
        equations.move(point)
        variance = equations.variance()
        linear = _exactly_linear(equations, point, gram=gram, variance=variance)
        if is_variance(variance) or sample.event.all():
            return Solution(sample, linear)

        equations = self.kernel(sample, by_influence=True)
        equations.move(point)
        return Solution(
            sample,
            replace(linear, variance=equations.variance()),
            by_influence=True,
            note="Li and Wang's variance estimate is not positive definite here, so that of the "
            "subjects' influences takes its place. A rank method is likely to be more precise.",
        )

    def test_statistic(self, name: str, solution: Solution) -> TestStatistic:
        forms = {
            "adjusted-el": Form.ADJUSTED_RATIO,
            "el": Form.WEIGHTED_RATIO,
            "score": Form.SCORE,
            "wald": Form.WALD,
        }
        return self.statistic_of_terms(forms[name], solution)


class Koul(Synthetic):
    """Koul, Susarla and Van Ryzin (1981), with the empirical likelihood of Li and Wang (2003)."""

    name = "koul"
    title = "Koul-Susarla-Van Ryzin"
    statistics = ("adjusted-el", "elsd", "el", "score", "wald")

    def test_statistic(self, name: str, solution: Solution) -> TestStatistic:
        if name != "elsd":
            return super().test_statistic(name, solution)
        # Fang et al. (2013) leave out the intercept. x is centred, so the slopes stay the same.
        sample = solution.sample
        kernel = partial(self.kernel, intercept=False)
        equations = kernel(sample)
        equations.move(solution.slopes)
        linear = replace(
            solution.linear,
            point=solution.slopes,
            mean=equations.mean(),
            slope=-sample.covariance,
            variance=equations.variance(),
        )
        return TestStatistic(
            form=Form.ADJUSTED_RATIO, kernel=kernel, sample=sample, linear=linear, published=True
        )


class Leurgans(Synthetic):
    """Leurgans (1987): each gap between times is divided by the share not yet censored."""

    name = "leurgans"
    title = "Leurgans"
    statistics = ("adjusted-el", "el", "score", "wald")


class Stute(_LeastSquares):
    """Stute (1993): least squares, weighted by the Kaplan-Meier jumps of the times."""

    name = "stute"
    title = "Stute"
    statistics = ("adjusted-el", "censored-el", "wald")

    def _jumps(self, sample: Sample) -> Floats:
        return self.kernel(sample).synthetic()

    def solve(self, sample: Sample, pilot: Linear | None) -> Solution:
        jumps = self._jumps(sample)
        gram, cross_products = _normal_equations(sample, sample.y, weights=jumps)
        if not is_variance(gram):
            raise ValueError(
                "The covariates are collinear among the events, and only events have weight in "
                "Stute's method. Remove a covariate, or use a rank method."
            )
        point = np.linalg.solve(gram, cross_products)
        equations = _event_terms(sample, jumps=jumps)
        equations.move(point)
        variance = censored_variance(equations)
        return Solution(sample, _exactly_linear(equations, point, gram=gram, variance=variance))

    def test_statistic(self, name: str, solution: Solution) -> TestStatistic:
        sample = solution.sample
        if name == "adjusted-el":
            kernel = partial(self.kernel, by_influence=True)
            equations = kernel(sample)
            equations.move(solution.linear.point)
            linear = replace(solution.linear, variance=equations.variance())
            return TestStatistic(
                form=Form.ADJUSTED_RATIO, kernel=kernel, sample=sample, linear=linear
            )
        form = Form.WALD if name == "wald" else Form.CENSORED_RATIO
        event_terms = partial(_event_terms, jumps=self._jumps(sample))
        return self.statistic_of_terms(form, solution, event_terms)


def _by_censoring_strata(sample: Sample) -> Ordering:
    return sample.ordering(sample.layout.with_strata(sample.design.censoring_strata))


def _event_terms(sample: Sample, *, jumps: Floats) -> Equations:
    return WeightedEventEquations(_by_censoring_strata(sample), jumps)


def _normal_equations(
    sample: Sample, response: Floats, *, weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the means over subjects of weight * z z' and of weight * z * response; z is (1, x)."""
    counts = sample.design.counts
    if counts is not None:
        weights = counts if weights is None else counts * weights
    moments = weighted_moments(sample.x, response, weights) * (sample.n / sample.n_counted)
    return moments[:-1, :-1], moments[:-1, -1]


def _exactly_linear(
    equations: Equations, point: Floats, *, gram: Floats, variance: Floats
) -> Linear:
    """Describe equations that have been moved to ``point``, and whose slope is minus ``gram``."""
    return Linear(
        point=point,
        mean=equations.mean(),
        slope=-gram,
        variance=variance,
        n=equations.n,
        roughness=0.0,
    )

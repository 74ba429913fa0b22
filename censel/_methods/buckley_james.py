"""Least squares on imputed residuals (Buckley and James 1979; Fang, Li, Lu and Qin 2013).

The classical iteration replaces each censored residual by its Kaplan-Meier expectation, and refits
by least squares. It often ends in a cycle, whose mean is then the estimate. It is used while it
costs little. In a larger sample its cycles are far narrower than a standard error, and Newton's
method reaches them in a few steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from censel._core.equations.base import Equations
from censel._core.equations.events import ImputedEventEquations
from censel._core.equations.risk_sets import ImputedEquations, InfluenceEquations
from censel._inference.effort import spare_evaluations
from censel._inference.linear import Linear, invert, length, mean_at
from censel._inference.slope import linearise
from censel._inference.statistics import Form, TestStatistic, censored_variance
from censel._methods.assumptions import small_strata
from censel._methods.base import DESIGNS, Solution, factor_with_intercept, slope_differences
from censel._methods.iterative import Guess, Iterative
from censel._methods.rank import gehan_guess
from censel._sample.sample import Sample
from censel._types import Floats

_STAGES = (8, 16, 32, 64, 128, 256)
"""Brent's search for a cycle compares each step with the start of its stage, and doubles the
stages. So it finds a cycle that is no longer than the last stage for which there is time."""
_SAME_POINT = 1e-7
"""Two points of the iteration are one if they lie within so many rough standard errors."""
_IRREGULAR_CYCLE = 128
"""A path that has not closed counts as a cycle only if it has been followed for so many steps,"""
_DRIFT = 0.01
"""and if U averages less than so many standard deviations along it."""
_NARROW_CYCLE = 0.5
"""A cycle has converged if it stays within so many standard errors of its mean."""

_EVALUATIONS_FOR_FRESH_SLOPE = 4
"""With so many evaluations to spare for each covariate, the equations with an intercept are
differenced afresh. Otherwise the slope that is already known is extended."""
_INTERCEPT_DIFFERENCE = 4
"""The width of those extra differences, in standard errors: enough to average over U's steps."""


class _Orbit(NamedTuple):
    """Where the classical iteration ended."""

    points: Floats
    """A fixed point, a cycle, or else the last stage of the path."""
    closed: bool


class BuckleyJames(Iterative):
    name = "buckley-james"
    title = "Buckley-James"
    statistics = ("influence-el", "adjusted-el", "elee", "censored-el", "score", "wald")
    supports = ("auxiliary", *DESIGNS)

    def kernel(self, sample: Sample) -> Equations:
        return InfluenceEquations(sample.ordering())

    def default_statistic(self, sample: Sample) -> str:
        return "influence-el" if sample.design.auxiliary is None else "adjusted-el"

    def violations(self, solution: Solution, names: Sequence[str]) -> list[str]:
        largest_effect = float(np.abs(solution.slopes / solution.std_err).max())
        return super().violations(solution, names) + small_strata(solution.sample, largest_effect)

    def guess(self, sample: Sample) -> Guess:
        if sample.design.entry is None:
            return super().guess(sample)
        return gehan_guess(sample, self.options)

    def warm_start(self, sample: Sample) -> tuple[Sample, Linear | None]:
        if _classical_stages(sample):
            return sample, None
        return super().warm_start(sample)

    def search(self, sample: Sample, start: Guess | Linear) -> Solution:
        stages = _classical_stages(sample)
        if not stages:
            return super().search(sample, start)
        pool = self.pool(sample)
        curvature = _uncensored_curvature(sample)
        points, closed = _iterate(pool.state(), curvature, start, stages)
        differences = slope_differences(sample, sample.p)
        linear = linearise(pool, points.mean(axis=0), start.cov_factor, differences=differences)
        if len(points) == 1:
            return Solution(sample, linear)

        # The steps around a cycle cancel, and those of a slow drift do not.
        drift = linear.whitener @ curvature @ (points[-1] - points[0]) / len(points)
        if not closed and (length(drift) > _DRIFT or len(points) < _IRREGULAR_CYCLE):
            return self.refine(sample, pool, linear)
        return _cycle_solution(sample, linear, _Orbit(points, closed))

    def test_statistic(self, name: str, solution: Solution) -> TestStatistic:
        if name in ("adjusted-el", "elee") or solution.sample.design.auxiliary is not None:
            return self._statistic_of_imputed_terms(name, solution)
        if name == "censored-el":
            return self._censored_likelihood_with_intercept(solution)
        forms = {"influence-el": Form.RATIO, "score": Form.SCORE, "wald": Form.WALD}
        return self.statistic_of_terms(forms[name], solution)

    def _statistic_of_imputed_terms(self, name: str, solution: Solution) -> TestStatistic:
        """Make a statistic of Fang et al. (2013): their Theorem 1, or 3 with auxiliary means."""
        forms = {
            "adjusted-el": Form.ADJUSTED_RATIO,
            "elee": Form.ADJUSTED_RATIO,
            "score": Form.SCORE,
        }
        if name not in forms:
            raise ValueError(
                f"statistic={name!r} cannot use auxiliary information. Choose one of "
                f"{', '.join(map(repr, forms))}, or fit without auxiliary."
            )
        sample, linear = solution.sample, solution.linear
        self.refuse_designs(name, sample)
        published = name == "elee"
        kernel = partial(_imputed_terms, published=published)
        equations = kernel(sample)
        equations.move(linear.point)
        # The auxiliary equations come first, and do not depend on the slopes.
        auxiliary_slope = np.zeros((equations.width - equations.size, equations.size))
        linear = replace(
            linear,
            variance=equations.variance(),
            mean=equations.mean(),
            slope=np.vstack([auxiliary_slope, linear.slope]),
        )
        return TestStatistic(
            form=forms[name], kernel=kernel, sample=sample, linear=linear, published=published
        )

    def _censored_likelihood_with_intercept(self, solution: Solution) -> TestStatistic:
        """Make the statistic of Zhou and Li (2008), in which the intercept is a parameter."""
        sample = solution.sample
        self.refuse_designs("censored-el", sample)
        point = np.concatenate([[self.intercept(solution)], solution.slopes])
        if spare_evaluations(sample.n, sample.p) >= _EVALUATIONS_FOR_FRESH_SLOPE * sample.p:
            cov_factor = factor_with_intercept(sample, solution.linear.cov_factor)
            pool = self.pool(sample, _event_terms)
            linear = linearise(pool, point, cov_factor, variance_of=censored_variance)
        else:
            slope = _slope_with_intercept(solution, intercept=point[0])
            equations = _event_terms(sample)
            equations.move(point)
            linear = replace(
                solution.linear,
                point=point,
                mean=equations.mean(),
                slope=slope,
                variance=censored_variance(equations),
            )
        return TestStatistic(
            form=Form.CENSORED_RATIO, kernel=_event_terms, sample=sample, linear=linear
        )


def _classical_stages(sample: Sample) -> list[int]:
    """Return the stages of the classical iteration that cost little; none if it is not to be used.

    Without censoring it ends at once, in a sample of any size.
    """
    if sample.design.entry is not None:
        return []
    budget = spare_evaluations(sample.n, sample.p)
    if sample.event.all():
        budget = max(budget, _STAGES[0])
    stages = []
    for stage in _STAGES:
        budget -= stage
        if budget < 0:
            break
        stages.append(stage)
    return stages


def _uncensored_curvature(sample: Sample) -> Floats:
    """Return minus the slope that U / n would have if nothing were censored."""
    return sample.covariance * sample.mass_per_unit


def _iterate(
    equations: Equations, curvature: Floats, start: Guess | Linear, stages: Sequence[int]
) -> _Orbit:
    """Run the classical iteration. Its position is measured in rough standard errors."""
    cov_factor = start.cov_factor
    to_std_errs = invert(cov_factor)
    update = to_std_errs @ invert(curvature)
    position = to_std_errs @ start.point
    path: list[Floats] = []
    for stage in stages:
        stage_start = position
        path = []
        for _ in range(stage):
            step = update @ mean_at(equations, cov_factor @ position)
            position = position + step
            path.append(position)
            if step @ step < _SAME_POINT**2:
                return _Orbit((cov_factor @ position)[None], closed=True)
            gap = position - stage_start
            if gap @ gap < _SAME_POINT**2:
                return _Orbit(np.array(path) @ cov_factor.T, closed=True)
    return _Orbit(np.array(path) @ cov_factor.T, closed=False)


def _cycle_solution(sample: Sample, linear: Linear, orbit: _Orbit) -> Solution:
    """Report the mean of a cycle, which has converged if the cycle is narrow."""
    offsets = np.linalg.solve(linear.cov_factor, (orbit.points - linear.point).T)
    width = float(np.sqrt((offsets**2).sum(axis=0)).max())
    cycle = f"a cycle of {len(orbit.points)} points" if orbit.closed else "an irregular cycle"
    note = (
        f"The iteration ended in {cycle}, within {width:.2g} standard errors of their mean, "
        "which is the estimate."
    )
    if width > _NARROW_CYCLE:
        note += ' That is too wide to call converged: compare method="gehan".'
    return Solution(sample, linear, converged=width <= _NARROW_CYCLE, note=note)


def _slope_with_intercept(solution: Solution, *, intercept: float) -> Floats:
    """Extend U's slope by the intercept's equation, which sets it to the residuals' mean.

    The covariates are centred, so the other equations do not depend on the intercept.
    """
    sample, linear = solution.sample, solution.linear
    slope = np.zeros((sample.p + 1, sample.p + 1))
    slope[0, 0] = -1.0
    slope[1:, 1:] = linear.slope
    steps = _INTERCEPT_DIFFERENCE * linear.cov_factor
    ordering = sample.ordering()
    for step, per_slope in zip(steps.T, invert(steps), strict=True):
        ordering.sort(linear.point + step)
        slope[0, 1:] += (ordering.mean() - intercept) * per_slope
    return slope


def _event_terms(sample: Sample) -> Equations:
    return ImputedEventEquations(sample.ordering())


def _imputed_terms(sample: Sample, *, published: bool) -> Equations:
    return ImputedEquations(
        sample.ordering(), sample.origin, published=published, auxiliary=sample.design.auxiliary
    )

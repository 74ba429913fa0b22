"""The solver of the methods whose U is a step function of the residuals' order.

It starts from a pilot estimate: that of a subsample if the sample is large, and otherwise a guess
improved by Newton's method. It then refines the pilot to a root, and measures U's slope there.
"""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar, NamedTuple

from censel._core.equations.base import Equations
from censel._inference.effort import LARGE_STEPS
from censel._inference.linear import Linear, mean_at, symmetric_power
from censel._inference.newton import damped_newton
from censel._inference.roots import find_root
from censel._inference.slope import linearise, with_checked_std_errs
from censel._inference.tasks import Workers
from censel._methods.assumptions import POOR_OVERLAP, overlap
from censel._methods.base import Method, Solution, slope_differences
from censel._methods.pilot import pilot_subsample
from censel._sample.sample import Sample
from censel._sample.separation import events_span
from censel._types import Floats

# Improving a guess. Each round is a run of Newton steps, after which the slope is measured again.
# More or finer rounds would only do work that the refinement does anyway.
_GUESS_ROUNDS = 4
_STEPS_IN_A_ROUND = 20
_LAST_STEP_IN_A_ROUND = 0.5
"""A round ends at a step of so many standard errors."""
_WIDTHS_OF_TRUST = 5
"""A slope holds well enough within so many of the widths over which it was measured."""

_APPROXIMATE_STEPS = 10
"""The most Newton steps towards a pilot estimate. A few suffice where U looks smooth."""
_LAST_APPROXIMATE_STEP = 0.05
"""They stop at a step of so many standard errors, since a pilot estimate is only a start."""
_APPROXIMATE_MISFIT = 0.5
"""If those steps leave each equation so many standard deviations from zero, U has large steps,
and the pilot needs the full search."""

_REJECTED = 1.96
"""With U so many standard deviations from zero, the best point would fail a test of itself. There
is then no estimate to report."""

_VACUOUS = 1e-3
"""A standard error is suspect below this share of what as many uncensored subjects would give."""
_EVENTS_FOR_PRECISION = 10
"""With more events than this for each covariate, so small a standard error is believed: the errors
are then small, or tied."""


class Guess(NamedTuple):
    """Rough parameters, with rough standard errors in the form of `Linear.cov_factor`."""

    point: Floats
    cov_factor: Floats


class Iterative(Method):
    """A method that is solved by a search. A subclass defines `kernel` and `test_statistic`.

    `solve` calls `search`, which goes from `guess` to a point near the root, and then calls
    `refine`. A subclass may replace any of those three.
    """

    trusts_guess: ClassVar[bool] = False
    """Whether the standard errors of `guess` are those of a consistent estimate."""
    simpler: ClassVar[str] = "fewer covariates"
    """What a message suggests when no root is found."""

    def guess(self, sample: Sample) -> Guess:
        """Guess the parameters, by default by least squares that ignores censoring."""
        inverse_sd = symmetric_power(sample.covariance, -0.5)
        return Guess(sample.least_squares, inverse_sd * sample.error_scale / sample.n_events**0.5)

    def warm_start(self, sample: Sample) -> tuple[Sample, Linear | None]:
        pilot = self._pilot_from_subsample(sample)
        if pilot is None:
            return sample, None
        slopes = pilot.point[-sample.p :]  # an intercept, if there is one, comes first
        return sample.take(sample.local_order(slopes)), pilot

    def solve(self, sample: Sample, pilot: Linear | None) -> Solution:
        solution = self.search(sample, self.guess(sample) if pilot is None else pilot)
        if solution.linear.roughness > LARGE_STEPS:
            checked = with_checked_std_errs(self.kernel(sample), solution.linear)
            solution = replace(solution, linear=checked)
        return unless_vacuous(solution)

    def search(self, sample: Sample, start: Guess | Linear) -> Solution:
        """Find a root, from a guess or from the pilot estimate of a subsample."""
        pool = self.pool(sample)
        return self.refine(sample, pool, self._near_solution(sample, pool, start))

    def refine(self, sample: Sample, pool: Workers[Equations], pilot: Linear) -> Solution:
        """Go from a linear approximation near the root to the root itself."""
        differences = slope_differences(sample, len(pilot.point))
        linear, solved = find_root(pool, pilot, differences=differences)
        if solved:
            return Solution(sample, linear)
        if sample.design.entry is None:
            remedy = f'Try {self.simpler}, or method="gehan", which always has a solution.'
        else:
            remedy = (
                "Try fewer covariates, and check that the groups are at risk at the same times."
            )
        return Solution(
            sample,
            linear,
            converged=False,
            exists=linear.misfit < _REJECTED,
            note=f"No root of the {self.title} equations was found: at the best point they are "
            f"{linear.misfit:.2g} standard deviations from zero. {remedy}",
        )

    def approximate(self, sample: Sample) -> Linear:
        """Find the estimate to a fraction of a standard error, with a rough slope of U."""
        start: Guess | Linear | None = self._pilot_from_subsample(sample)
        if start is None:
            start = self.guess(sample)
        pool = self.pool(sample)
        pilot = self._near_solution(sample, pool, start)
        point, misfit = damped_newton(
            pool.state(), pilot, tolerance=_LAST_APPROXIMATE_STEP, max_steps=_APPROXIMATE_STEPS
        )
        if misfit > _APPROXIMATE_MISFIT * len(point) ** 0.5:
            return self.refine(sample, pool, pilot).linear
        return replace(pilot, point=point, mean=mean_at(pool.state(), point))

    def _near_solution(
        self, sample: Sample, pool: Workers[Equations], start: Guess | Linear
    ) -> Linear:
        """Return a linear approximation of the whole sample's U that holds near its root."""
        if isinstance(start, Linear):
            return replace(start, mean=mean_at(pool.state(), start.point))
        trusted = self.trusts_guess or sample.design.entry is not None
        differences = slope_differences(sample, len(start.point))
        pilot = linearise(
            pool, start.point, start.cov_factor, differences=differences, trusted=trusted
        )
        for _ in range(_GUESS_ROUNDS):
            if pilot.misfit < _WIDTHS_OF_TRUST * differences.widths.min():
                break
            point, _ = damped_newton(
                pool.state(),
                pilot,
                tolerance=_LAST_STEP_IN_A_ROUND,
                max_steps=_STEPS_IN_A_ROUND,
            )
            pilot = linearise(
                pool, point, pilot.cov_factor, differences=differences, trusted=trusted
            )
        return pilot

    def _pilot_from_subsample(self, sample: Sample) -> Linear | None:
        """Fit a subsample, and rescale its slope and variance to the whole sample's."""
        subsample = pilot_subsample(sample)
        if subsample is None or not events_span(subsample):
            return None
        pilot = self.approximate(subsample)
        is_solved = pilot.misfit < len(pilot.point) ** 0.5  # one standard deviation an equation
        if not is_solved:
            return None
        scale = sample.mass_per_unit / subsample.mass_per_unit
        return replace(
            pilot, slope=pilot.slope * scale, variance=pilot.variance * scale, n=sample.n_units
        )


def unless_vacuous(solution: Solution) -> Solution:
    """Mark a solution as failed if it lies where there are no subjects to compare.

    Strata and entry times can leave none. U and its variance are then both zero, which would pass
    for a root of perfect precision.
    """
    sample = solution.sample
    has_entry = sample.design.entry is not None
    if not has_entry and sample.design.strata is None:
        return solution
    variances = solution.linear.cov.diagonal() * sample.covariance.diagonal()
    if variances.min() * sample.n_events > (_VACUOUS * sample.error_scale) ** 2:
        return solution

    problem = (
        "Too few subjects are at risk together where the equations vanish, so they have no "
        "variance there and the standard errors mean nothing. Try fewer covariates or strata"
    )
    if has_entry and overlap(sample, [solution.linear.point]).min() < POOR_OVERLAP:
        note = f"{problem}, or keep to the times at which all groups are observed."
        return replace(solution, converged=False, exists=False, note=note)
    if sample.n_events > _EVENTS_FOR_PRECISION * sample.p:
        return solution
    return replace(solution, converged=False, note=f"{problem}.")

"""Rank methods: Gehan's and Kendall's sums over pairs, and the log-rank function."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from censel._core.equations.base import Equations
from censel._core.equations.events import RankEventEquations
from censel._core.equations.kendall import KendallEquations
from censel._core.equations.pairs import GehanEquations, gehan_loss
from censel._core.equations.risk_sets import LogRankEquations
from censel._inference.convex import minimise_convex
from censel._inference.effort import MINIMUM_TOLERANCE, cutting_budget
from censel._inference.linear import Linear
from censel._inference.newton import damped_newton
from censel._inference.slope import linearise
from censel._inference.statistics import Form, TestStatistic
from censel._inference.tasks import Workers
from censel._methods.base import (
    DESIGNS,
    MOST_SEARCH_ALLOWANCE,
    Kernel,
    Options,
    Solution,
    slope_differences,
)
from censel._methods.iterative import Guess, Iterative
from censel._sample.sample import Sample, WithinUnits
from censel._types import Floats

_ALLOWANCE_PER_ROUGHNESS = 0.5
"""The share of U's roughness that the search over nuisance coefficients takes off a statistic,
where small strata are the units. `benchmarks/run_designs.py` measures the coverage there."""

_NEGLIGIBLE_PAIRS = 1e-4
"""If a smaller share of the pairs lies within clusters, the jackknife need not set them apart. That
saves a second sort in each evaluation."""

_STEERING_STEPS = 60
"""The most Newton steps from zero under delayed entry. They use another function's slope, so they
need more than usual."""
_LAST_STEERING_STEP = 0.3
"""They stop at a step of so many standard errors, which is near enough for a guess."""

_NEWTON_STEPS = 15
"""The most Newton steps on Gehan's loss. More would only bounce between its kinks."""
_SMALLEST_RADIUS = 1e-4
_LARGEST_RADIUS = 1.0
"""The cutting planes first look as far as Newton's method missed by, within these bounds, in
standard errors."""


class _Ranks(Iterative):
    supports = DESIGNS

    def statistic_of_terms(
        self, form: Form, solution: Solution, kernel: Kernel | None = None
    ) -> TestStatistic:
        test = super().statistic_of_terms(form, solution, kernel)
        if not solution.sample.design.strata_are_units:
            return test
        # Within small strata U is a sum of signs, whose steps are as large as the median's.
        allowance = min(MOST_SEARCH_ALLOWANCE, _ALLOWANCE_PER_ROUGHNESS * test.roughness)
        return replace(test, search_allowance=allowance)


class _Pairs(_Ranks):
    """A U-statistic over pairs of subjects (Fygenson and Ritov 1994; Bouadoumou 2011)."""

    @abstractmethod
    def pairs(
        self, rows: Sample | WithinUnits, *, jackknife: bool, within: Equations | None
    ) -> Equations:
        """Make the kernel. ``within`` sums the pairs within clusters, if they are needed apart."""

    def kernel(self, sample: Sample, *, jackknife: bool = False) -> Equations:
        """With ``jackknife`` the terms are pseudo-values, and otherwise each subject's pairs."""
        within = None
        if sample.share_of_pairs_within_units > _NEGLIGIBLE_PAIRS:
            within = self.pairs(sample.within_units, jackknife=False, within=None)
        return self.pairs(sample, jackknife=jackknife, within=within)

    def test_statistic(self, name: str, solution: Solution) -> TestStatistic:
        if name == "jel":
            pseudo_values = partial(self.kernel, jackknife=True)
            return self.statistic_of_terms(Form.RATIO, solution, pseudo_values)
        forms = {"el": Form.WEIGHTED_RATIO, "score": Form.SCORE, "wald": Form.WALD}
        return self.statistic_of_terms(forms[name], solution)


class Gehan(_Pairs):
    """The minimum of a convex loss: the sum over pairs of event_i * max(e_j - e_i, 0)."""

    name = "gehan"
    title = "Gehan"
    statistics = ("jel", "el", "censored-el", "score", "wald")

    def pairs(
        self, rows: Sample | WithinUnits, *, jackknife: bool, within: Equations | None
    ) -> Equations:
        return GehanEquations(rows.ordering(), jackknife=jackknife, within=within)

    def test_statistic(self, name: str, solution: Solution) -> TestStatistic:
        if name == "censored-el":
            return self.censored_likelihood(solution, partial(_event_terms, gehan=True))
        return super().test_statistic(name, solution)

    def guess(self, sample: Sample) -> Guess:
        """Under delayed entry, walk from zero to the nearest root.

        U then need not be monotone, and falls to zero again where the groups' risk sets stop
        overlapping. Its sign still leads from zero to the true root. The steps use the slope that
        U would have without the entry times.
        """
        guess = super().guess(sample)
        if sample.design.entry is None:
            return guess
        zero = np.zeros(sample.p)
        without_entry = self.pool(sample, _gehan_without_entry)
        steering = linearise(without_entry, zero, guess.cov_factor, trusted=True)
        point, _ = damped_newton(
            self.kernel(sample),
            steering,
            start=zero,
            tolerance=_LAST_STEERING_STEP,
            max_steps=_STEERING_STEPS,
        )
        return Guess(point, guess.cov_factor)

    def refine(self, sample: Sample, pool: Workers[Equations], pilot: Linear) -> Solution:
        """Use Newton's method while the loss looks smooth, then cutting planes to its minimum."""
        if sample.design.entry is not None:  # U is then the gradient of no convex loss
            return super().refine(sample, pool, pilot)
        differences = slope_differences(sample, sample.p)
        budget = cutting_budget(sample.n, sample.p)
        point, misfit = damped_newton(
            pool.state(),
            pilot,
            tolerance=MINIMUM_TOLERANCE if budget.n_cuts else budget.tolerance,
            max_steps=_NEWTON_STEPS,
        )
        # A misfit of exactly zero may be a flat stretch, whose centre the planes find.
        if not budget.n_cuts and 0 < misfit < budget.tolerance:
            linear = linearise(pool, point, pilot.cov_factor, differences=differences)
            return Solution(sample, linear)

        loss = _StandardisedLoss(sample, pilot, origin=point)
        radius = min(max(misfit, _SMALLEST_RADIUS), _LARGEST_RADIUS)
        offset, proved = minimise_convex(loss, size=sample.p, radius=radius, budget=budget)
        linear = linearise(pool, loss.slopes_at(offset), pilot.cov_factor, differences=differences)
        if proved:
            return Solution(sample, linear)
        note = "The search for the minimum of Gehan's loss did not finish. Try fewer covariates."
        return Solution(sample, linear, converged=False, note=note)


class _StandardisedLoss:
    """Gehan's loss and its gradient, at an offset from ``origin`` in standard errors.

    It is scaled to rise by about half the squared distance from its minimum.
    """

    def __init__(self, sample: Sample, pilot: Linear, *, origin: Floats) -> None:
        self._ordering = sample.ordering(strict=True)
        self._origin = origin
        self._cov_factor = pilot.cov_factor
        curvature = np.trace(pilot.cov_factor.T @ pilot.slope @ pilot.cov_factor) / sample.p
        self._scale = 2 / (pilot.n * (pilot.n - 1) * curvature)

    def slopes_at(self, offset: Floats) -> Floats:
        return self._origin + self._cov_factor @ offset

    def __call__(self, offset: Floats) -> tuple[float, Floats]:
        loss, gradient = gehan_loss(self._ordering, self.slopes_at(offset))
        return self._scale * loss, self._scale * (gradient @ self._cov_factor)


def _gehan_without_entry(sample: Sample) -> Equations:
    layout = sample.layout._replace(entry=None, episodes=None)
    return GehanEquations(sample.ordering(layout), jackknife=False)


def _event_terms(sample: Sample, *, gehan: bool) -> Equations:
    return RankEventEquations(sample.ordering(), gehan=gehan)


def gehan_guess(sample: Sample, options: Options) -> Guess:
    """Approximate Gehan's estimate. It always exists and is consistent, so others start there."""
    pilot = Gehan(options).approximate(sample)
    return Guess(pilot.point, pilot.cov_factor)


class _FromGehan(_Ranks):
    """A rank method whose U need not be monotone, and which is solved from Gehan's estimate."""

    trusts_guess = True

    def guess(self, sample: Sample) -> Guess:
        return gehan_guess(sample, self.options)


class Kendall(_Pairs, _FromGehan):
    """Gehan's pairs, with the sign of each covariate's difference in place of the difference."""

    name = "kendall"
    title = "Kendall"
    statistics = ("jel", "el", "score", "wald")

    def pairs(
        self, rows: Sample | WithinUnits, *, jackknife: bool, within: Equations | None
    ) -> Equations:
        return KendallEquations(rows.ordering(), jackknife, *rows.ranks, within=within)


class LogRank(_FromGehan):
    """The sum over events of x less its mean over the risk set (Tsiatis 1990)."""

    name = "logrank"
    title = "log-rank"
    statistics = ("influence-el", "censored-el", "score", "wald")

    def kernel(self, sample: Sample) -> Equations:
        return LogRankEquations(sample.ordering())

    def test_statistic(self, name: str, solution: Solution) -> TestStatistic:
        if name == "censored-el":
            return self.censored_likelihood(solution, partial(_event_terms, gehan=False))
        forms = {"influence-el": Form.RATIO, "score": Form.SCORE, "wald": Form.WALD}
        return self.statistic_of_terms(forms[name], solution)

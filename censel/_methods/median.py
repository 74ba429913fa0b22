"""Censored quantile regression by weighted hazards (Yang 1999; Zhao and Yang 2008)."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from censel._core.equations.base import Equations
from censel._core.equations.quantile import QuantileEquations
from censel._inference.linear import Linear, invert, length
from censel._inference.slope import linearise
from censel._inference.statistics import Form, TestStatistic
from censel._methods.base import MOST_SEARCH_ALLOWANCE, Solution, factor_with_intercept
from censel._methods.iterative import Guess, Iterative
from censel._methods.rank import gehan_guess
from censel._sample.sample import Sample
from censel._types import Floats

_RELATIVE_STD_ERR = 1.25
"""A median's standard error over a mean's, for normal errors. It widens Gehan's into a guess."""
_ROWS_PER_STD_DEV = 30
"""A row whose residual crosses zero moves U by its count over the square root of the number of
subjects. Counted rows are cut until so many crossings make one standard deviation of U."""
_FAR_FROM_GEHAN = 4.0
"""A root is suspect from so many of Gehan's standard errors from Gehan's estimate,"""
_FEW_ABOVE = 0.05
"""if it also leaves less than this share of the subjects above the fitted quantile."""


class Median(Iterative):
    """Each weighted cumulative hazard of the residuals reaches -log(1 - quantile) at zero."""

    name = "median"
    title = "weighted-hazard quantile"
    statistics = ("el", "adjusted-el", "score", "wald")
    supports = ("quantile",)
    trusts_guess = True
    simpler = "a lower quantile, fewer covariates"

    def kernel(self, sample: Sample) -> Equations:
        return QuantileEquations(sample.ordering(), sample.lowest, quantile=self.options.quantile)

    def rows_for_imputation(self, n_subjects: float) -> float:
        return max(super().rows_for_imputation(n_subjects), _ROWS_PER_STD_DEV * n_subjects**0.5)

    def test_statistic(self, name: str, solution: Solution) -> TestStatistic:
        forms = {
            "el": Form.WEIGHTED_RATIO,
            "adjusted-el": Form.ADJUSTED_RATIO,
            "score": Form.FIXED_SCORE,
            "wald": Form.WALD,
        }
        # Within a standard error, U strays from a plane by about events^(-1/4) standard deviations.
        n_steps = min(solution.sample.n_events, solution.sample.n)
        allowance = min(MOST_SEARCH_ALLOWANCE, n_steps**-0.25)
        return replace(self.statistic_of_terms(forms[name], solution), search_allowance=allowance)

    def guess(self, sample: Sample) -> Guess:
        """Take Gehan's slopes, and the intercept at which their residuals reach the quantile."""
        gehan = gehan_guess(sample, self.options)
        residuals, hazard = _cumulative_hazard(sample, gehan.point)
        target = min(-math.log1p(-self.options.quantile), hazard[-1])
        intercept = residuals[hazard.searchsorted(target)]
        return Guess(
            point=np.concatenate([[intercept], gehan.point]),
            cov_factor=_RELATIVE_STD_ERR * factor_with_intercept(sample, gehan.cov_factor),
        )

    def search(self, sample: Sample, start: Guess | Linear) -> Solution:
        """Find a root, and check that the data reach the quantile at all."""
        solution = super().search(sample, start)
        if isinstance(start, Guess):
            guess = start
        elif solution.converged:
            return solution  # a subsample has reached the quantile already
        else:
            guess = self.guess(sample)

        _, hazard = _cumulative_hazard(sample, guess.point[1:])
        highest_quantile = -math.expm1(-hazard[-1])
        if highest_quantile >= self.options.quantile:
            return solution
        if solution.converged and not _is_spurious(solution, guess):
            return solution
        return Solution(
            sample,
            linearise(self.pool(sample), guess.point, guess.cov_factor),
            converged=False,
            exists=False,
            note=f"Censoring hides the {self.options.quantile:g} quantile, so the equations have "
            "no root: the residuals' distribution is seen only up to about "
            f"{highest_quantile:.2f}. Choose a lower quantile.",
        )


def _cumulative_hazard(sample: Sample, slopes: Floats) -> tuple[Floats, Floats]:
    """Return the distinct residuals in order, and the Nelson-Aalen estimate at each."""
    ordering = sample.ordering()
    ordering.sort(slopes)
    residuals, _, hazard = ordering.kaplan_meier()
    return residuals, hazard


def _is_spurious(solution: Solution, guess: Guess) -> bool:
    """Say whether a root tells nothing of the quantile.

    A slope far from Gehan's can lift a few events above all the censored residuals. Their hazards
    then reach any target.
    """
    sample = solution.sample
    distance = length(invert(guess.cov_factor[1:, 1:]) @ (solution.slopes - guess.point[1:]))
    if distance < _FAR_FROM_GEHAN:
        return False
    is_above = sample.y - sample.x @ solution.slopes > solution.linear.point[0]
    return bool(np.average(is_above, weights=sample.design.counts) < _FEW_ABOVE)

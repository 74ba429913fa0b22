"""Censored quantile regression by weighted hazards (Yang 1999; Zhao and Yang 2008)."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from censel._cached import cached_property
from censel._core.equations.base import Equations
from censel._core.equations.quantile import QuantileEquations
from censel._inference.linear import invert, length, linearise
from censel._inference.statistics import Form, TestStatistic
from censel._methods.base import Solution
from censel._methods.iterative import Iterative
from censel._methods.rank import gehan_start
from censel._sample.sample import Sample
from censel._types import Floats

_NEAR = 4.0  # standard errors


class Median(Iterative):
    """Each weighted cumulative hazard of the residuals reaches -log(1 - quantile) at 0."""

    name, title = "median", "weighted-hazard quantile"
    statistics = ("el", "adjusted-el", "score", "wald")
    accepts = ("quantile",)
    trusts_start = True
    simpler = "a lower quantile, fewer covariates"

    @staticmethod
    def parts(subjects: float) -> float:
        """One row crossing zero moves U by its count over the root of the subjects."""
        return max(Iterative.parts(subjects), 30 * subjects**0.5)

    def kernel(self, sample: Sample) -> Equations:
        return QuantileEquations(sample.ordering(), sample.lowest, self.options.quantile)

    def build(self, statistic: str) -> TestStatistic:
        forms = {
            "el": Form.WEIGHTED_RATIO,
            "adjusted-el": Form.ADJUSTED_RATIO,
            "score": Form.FIXED_SCORE,
            "wald": Form.WALD,
        }
        # U's steps shrink as the fourth root; the constant is measured in docs/calibration.md.
        gain = min(0.25, min(self.sample.n_events, self.sample.n) ** -0.25)
        return replace(self.plain(forms[statistic]), search_gain=gain)

    def _quantile_of_residuals(self, slopes: Floats) -> tuple[float, float]:
        """Where the unweighted hazard reaches its target, or else the last event; and the largest
        quantile that the residuals show."""
        ordering = self.sample.ordering()
        ordering.sort(slopes)
        residuals, _, hazard = ordering.kaplan_meier()
        target = min(-math.log1p(-self.options.quantile), hazard[-1])
        return float(residuals[hazard.searchsorted(target)]), -math.expm1(-hazard[-1])

    @cached_property
    def _anchor(self) -> tuple[Floats, Floats, float]:
        """Gehan's slopes with the intercept that suits them, rough standard errors, and the
        largest quantile that the residuals show there."""
        sample = self.sample
        slopes, slopes_root = gehan_start(self)
        root = np.zeros((sample.p + 1, sample.p + 1))
        root[0, 0], root[1:, 1:] = sample.error_scale / sample.n_events**0.5, slopes_root
        intercept, visible = self._quantile_of_residuals(slopes)
        return np.concatenate([[intercept], slopes]), 1.25 * root, visible

    def start(self) -> tuple[Floats, Floats]:
        return self._anchor[:2]

    def _is_spurious(self, point: Floats) -> bool:
        """A slope far from Gehan's can lift a few events above all censored residuals, and their
        hazards then reach any target. Such a root says nothing of the quantile."""
        start, root, _ = self._anchor
        if length(invert(root[1:, 1:]) @ (point - start)[1:]) < _NEAR:
            return False
        beyond = self.sample.y - self.sample.x @ point[1:] > point[0]
        return bool(np.average(beyond, weights=self.sample.design.counts) < 0.05)

    def solve(self) -> Solution:
        solution = super().solve()
        if solution.converged and "_anchor" not in vars(self):  # a subsample has shown the quantile
            return solution
        start, root, visible = self._anchor
        if visible >= self.options.quantile:
            return solution
        if solution.converged and not self._is_spurious(solution.linear.point):
            return solution
        return Solution(
            linearise(self.pool(), start, root),
            converged=False,
            exists=False,
            note=f"Censoring hides the {self.options.quantile:g} quantile, so the equations have "
            f"no root: the residuals' distribution is seen only up to about {visible:.2f}. "
            "Choose a lower quantile.",
        )

"""Censored quantile regression by weighted hazards (Yang 1999; Zhao and Yang 2008)."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from censel._core.risk_sets import QuantileRows
from censel._core.rows import Rows
from censel._data.sample import Floats
from censel._inference.linear import Linear
from censel._inference.statistics import Form, Procedure
from censel._inference.tasks import Crew
from censel._methods.base import Iterative, Solution
from censel._methods.rank import Gehan


class Median(Iterative):
    """Each weighted cumulative hazard of the residuals reaches -log(1 - quantile) at 0."""

    name, title = "median", "weighted-hazard quantile"
    statistics = ("el", "adjusted-el", "score", "wald")
    accepts = ("quantile",)

    def kernel(self) -> Rows:
        return QuantileRows(self.sample.ordering(), self.sample.lowest, self.options.quantile)

    def build(self, statistic: str) -> Procedure:
        forms = {
            "el": Form.WEIGHTED_RATIO,
            "adjusted-el": Form.ADJUSTED_RATIO,
            "score": Form.FIXED_SCORE,
            "wald": Form.WALD,
        }
        return self.plain(forms[statistic])

    def _quantile_of_residuals(self, slopes: Floats) -> tuple[float, float]:
        """Where the unweighted hazard reaches its target, or else the last event; and the largest
        quantile that the residuals show."""
        ordering = self.sample.ordering()
        ordering.sort(slopes)
        residuals, _, hazard = ordering.kaplan_meier()
        target = min(-math.log1p(-self.options.quantile), hazard[-1])
        return float(residuals[hazard.searchsorted(target)]), -math.expm1(-hazard[-1])

    def start(self) -> tuple[Floats, Floats]:
        sample = self.sample
        gehan = Gehan(sample, self.options).solve().linear
        root = np.zeros((sample.p + 1, sample.p + 1))
        root[0, 0], root[1:, 1:] = sample.spread / sample.n_events**0.5, gehan.root
        intercept, _ = self._quantile_of_residuals(gehan.point)
        return np.concatenate([[intercept], gehan.point]), 1.25 * root

    def refine(self, crew: Crew[Rows], guide: Linear) -> Solution:
        solution = super().refine(crew, guide)
        if solution.converged:
            return solution
        _, visible = self._quantile_of_residuals(guide.point[1:])
        if visible >= self.options.quantile:
            return solution
        return replace(
            solution,
            exists=False,
            note=f"Censoring hides the {self.options.quantile:g} quantile, so the equations have "
            f"no root: the residuals' distribution is seen only up to about {visible:.2f}. "
            "Choose a lower quantile.",
        )

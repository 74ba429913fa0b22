"""Compare the ends of the median method's intervals with those of a profile on a fine grid.

    python benchmarks/run_median_profile.py

The median's statistic is a step function, and censel's bounded search over the nuisance
coefficients can miss its lowest step. This script searches a grid instead, on the Veterans'
Administration lung cancer trial, which it takes from scikit-survival. A grid can miss a step too,
so each shortfall is a lower bound. It saves benchmarks/results/median_profile_veteran.csv.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from cell_runner import run_study
from result_tables import Row
from sksurv.datasets import load_veterans_lung_cancer

import censel

MODELS = (["trt"], ["karno"], ["age"], ["trt", "karno"], ["karno", "age"], ["trt", "karno", "age"])

SHORTFALLS = np.linspace(0.3, 0.02, 15)
"""How far beyond each end the grid is tried, as shares of the width, from the outside in."""

NUISANCE_STEPS = np.linspace(-2.5, 2.5, 31)
"""The values of another slope, in standard errors from its estimate."""

TESTED_POINTS = 15
"""A test at every point of the grid would take hours. So the points are ranked by a quadratic
approximation to the statistic, and only this many of the best are tested."""


def veteran() -> pd.DataFrame:
    """Load the trial, with the names and the coding of R's ``veteran``."""
    covariates, outcome = load_veterans_lung_cancer()
    return pd.DataFrame(
        {
            "trt": np.where(covariates["Treatment"] == "test", 2.0, 1.0),
            "karno": covariates["Karnofsky_score"],
            "age": covariates["Age_in_years"],
            "time": outcome["Survival_in_days"],
            "event": outcome["Status"],
        }
    )


class GridProfile:
    """The profile of one slope, found by searching a grid of the other coefficients."""

    def __init__(self, fit: censel.Fit, data: pd.DataFrame, term: str) -> None:
        self.fit = fit
        self.term = term
        self.cutoff = fit.profile(term, calibration="asymptotic").cutoff
        self.X = data[list(fit.names)].to_numpy()
        self.log_time = np.log(data["time"].to_numpy())
        self.event = data["event"].to_numpy()
        self.weights = np.column_stack([np.ones(len(data)), self.X - self.X.min(axis=0)])

        residuals, jumps = self._hazard_jumps(fit.coef)
        below_median = jumps[residuals <= fit.intercept]
        self.precision = np.linalg.inv(below_median.T @ below_median)

    def _hazard_jumps(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sorted residuals, and the jump of each weighted hazard at each of them."""
        residuals = self.log_time - self.X @ slopes
        order = np.argsort(residuals)
        weights = self.weights[order]
        at_risk = np.cumsum(weights[::-1], axis=0)[::-1]
        jumps = np.divide(weights, at_risk, out=np.zeros_like(weights), where=at_risk > 0)
        return residuals[order], jumps * self.event[order, None]

    def _best_intercept(self, slopes: np.ndarray) -> tuple[float, list[float]]:
        """Try an intercept on every step. Return the least approximate statistic, and its point."""
        residuals, jumps = self._hazard_jumps(slopes)
        equations = np.cumsum(jumps[:-1], axis=0) - np.log(2)
        approximate = np.sum(equations @ self.precision * equations, axis=1)
        best = approximate.argmin()
        return approximate[best], [(residuals[best] + residuals[best + 1]) / 2, *slopes]

    def accepts(self, value: float) -> bool:
        """Tell whether censel's own statistic is within the cut-off at a point with this slope."""
        fit = self.fit
        axes = [
            [value] if name == self.term else estimate + std_err * NUISANCE_STEPS
            for name, estimate, std_err in zip(fit.names, fit.coef, fit.std_err, strict=True)
        ]
        ranked = sorted(self._best_intercept(np.array(slopes)) for slopes in product(*axes))
        terms = ["Intercept", *fit.names]
        return any(
            fit.test(point, terms=terms, calibration="asymptotic").statistic <= self.cutoff
            for _, point in ranked[:TESTED_POINTS]
        )

    def shortfall(self, end: float, signed_width: float) -> float:
        """Find how far past an end the furthest accepted slope lies, as a share of the width."""
        for share in SHORTFALLS:
            if self.accepts(end + share * signed_width):
                return round(float(share), 2)
        return 0.0


def shortfalls() -> Iterator[Row]:
    """Asymptotic 95% intervals, and each end's shortfall as a share of the interval's width"""
    data = veteran()
    for covariates in MODELS:
        fit = censel.fit(
            covariates, "time", "event", data=data, method="median", resolution=0, workers=1
        )
        intervals = fit.conf_int(calibration="asymptotic")
        for term, (low, high) in zip(covariates, intervals, strict=True):
            grid = GridProfile(fit, data, term)
            yield {
                "model": " + ".join(covariates),
                "term": term,
                "lower end": low,
                "upper end": high,
                "lower shortfall": grid.shortfall(low, signed_width=low - high),
                "upper shortfall": grid.shortfall(high, signed_width=high - low),
            }


PARTS = {"veteran": shortfalls}

if __name__ == "__main__":
    run_study("median_profile", __doc__, PARTS)

"""Compare the ends of the median method's intervals with those of a profile on a fine grid.

    python benchmarks/run_median_profile.py

The median's statistic is a step function, and censel's bounded search over the nuisance
coefficients can miss its lowest step. This script searches a grid instead, on the Veterans'
Administration lung cancer trial, which it takes from scikit-survival. A grid can miss a step too,
so each shortfall is a lower bound. It saves benchmarks/results/median_profile_veteran.csv.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from cell_runner import run_study
from result_tables import Row
from sksurv.datasets import load_veterans_lung_cancer

import censel

MODELS = (["karno"], ["trt", "karno"])

SHORTFALLS = np.linspace(0.24, 0.02, 12)
"""How far beyond each end the grid is tried, as shares of the width, from the outside in."""

NUISANCE_STEPS = np.linspace(-2.5, 2.5, 41)
"""The values of another slope, in standard errors from its estimate."""

INTERCEPT_QUANTILES = (0.35, 0.65)
"""The intercept is tried on every step between these quantiles of the events' residuals. With
137 subjects, a median outside them is far beyond the cut-off."""


def veteran() -> pd.DataFrame:
    """Load the trial, with the names and the coding of R's ``veteran``."""
    covariates, outcome = load_veterans_lung_cancer()
    return pd.DataFrame(
        {
            "trt": np.where(covariates["Treatment"] == "test", 2.0, 1.0),
            "karno": covariates["Karnofsky_score"],
            "time": outcome["Survival_in_days"],
            "event": outcome["Status"],
        }
    )


@dataclass(frozen=True)
class GridProfile:
    """The profile of one slope, found by trying every point of a grid."""

    fit: censel.Fit
    events: pd.DataFrame
    term: str
    cutoff: float

    def _intercepts(self, slopes: tuple[float, ...]) -> np.ndarray:
        """List one intercept on each step. The steps are at the events' residuals."""
        fitted = self.events[list(self.fit.names)].to_numpy() @ slopes
        residuals = np.log(self.events["time"].to_numpy()) - fitted
        low, high = np.quantile(residuals, INTERCEPT_QUANTILES)
        steps = np.unique(residuals[(low <= residuals) & (residuals <= high)])
        return (steps[1:] + steps[:-1]) / 2

    def accepts(self, value: float) -> bool:
        """Tell whether any point of the grid with this slope is within the cut-off."""
        fit = self.fit
        axes = [
            [value] if name == self.term else estimate + std_err * NUISANCE_STEPS
            for name, estimate, std_err in zip(fit.names, fit.coef, fit.std_err, strict=True)
        ]
        terms = ["Intercept", *fit.names]
        for slopes in product(*axes):
            for intercept in self._intercepts(slopes):
                test = fit.test([intercept, *slopes], terms=terms, calibration="asymptotic")
                if test.statistic <= self.cutoff:
                    return True
        return False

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
            cutoff = fit.profile(term, calibration="asymptotic").cutoff
            grid = GridProfile(fit=fit, events=data[data["event"]], term=term, cutoff=cutoff)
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

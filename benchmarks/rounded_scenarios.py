"""Studies whose times are in months.

Each generator returns the exact times, before any rounding. Its ``beta`` is the first slope.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.random import Generator
from speed_tools import Data

from censel.simulate import SCENARIOS

ROUNDINGS = {"up": np.ceil, "down": np.floor, "nearest": np.rint}


def _observed(X: np.ndarray, time: np.ndarray, limit: np.ndarray | float) -> Data:
    return X, np.minimum(time, limit), time <= limit


def _patients(rng: Generator, n: int, beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Draw the covariates and the uncensored times of the registry's patients."""
    slopes = np.array([beta, *SCENARIOS["registry"].coef[1:]])
    X = rng.integers(0, 2, (n, len(slopes))).astype(float)
    return X, np.exp(2.5 + X @ slopes + 0.9 * rng.normal(size=n))


def _scenario(name: str, rng: Generator, n: int, beta: float) -> Data:
    scenario = SCENARIOS[name]
    data = scenario.draw(rng, n, np.array([beta, *scenario.coef[1:]]))
    return data["X"], data["time"], data["event"]


registry = partial(_scenario, "registry")
churn = partial(_scenario, "churn")


def log_logistic(rng: Generator, n: int, beta: float) -> Data:
    """Draw log-logistic times, with two binary covariates."""
    X = rng.integers(0, 2, (n, 2)).astype(float)
    time = np.exp(2.2 + X @ [beta, -0.3] + 0.6 * rng.logistic(size=n))
    return _observed(X, time, rng.uniform(0, 48, n))


def idle_covariate(rng: Generator, n: int, beta: float) -> Data:
    """Add to the registry a continuous covariate that has no effect."""
    X, time, event = registry(rng, n, beta)
    return np.column_stack([X, rng.normal(size=n)]), time, event


def edge(rng: Generator, n: int, beta: float) -> Data:
    """End all follow-up at exactly 12 months."""
    return _observed(*_patients(rng, n, beta), 12.0)


def two_cohorts(rng: Generator, n: int, beta: float) -> Data:
    """End follow-up at exactly 12 or 24 months."""
    return _observed(*_patients(rng, n, beta), rng.choice([12.0, 24.0], n))


def monthly_cohorts(rng: Generator, n: int, beta: float) -> Data:
    """End follow-up at exactly 1, 2, ... or 24 months."""
    return _observed(*_patients(rng, n, beta), rng.integers(1, 25, n))


STUDIES = {
    "registry": registry,
    "churn": churn,
    "log-logistic": log_logistic,
    "idle covariate": idle_covariate,
    "edge": edge,
    "two cohorts": two_cohorts,
    "monthly cohorts": monthly_cohorts,
}

"""Studies whose times are in months. Each gives exact times; `beta` is its first slope."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.random import Generator
from speed_tools import Data

from censel.simulate import SCENARIOS
from censel.simulate._collected import registry_patients

ROUNDINGS = {"up": np.ceil, "down": np.floor, "nearest": np.rint}


def _observed(X: np.ndarray, time: np.ndarray, limit: np.ndarray | float) -> Data:
    return X, np.minimum(time, limit), time <= limit


def _patients(rng: Generator, n: int, beta: float) -> tuple[np.ndarray, np.ndarray]:
    return registry_patients(rng, n, np.array([beta, *SCENARIOS["registry"].coef[1:]]))


def _scenario(name: str, rng: Generator, n: int, beta: float) -> Data:
    data = SCENARIOS[name].draw(rng, n, np.array([beta, *SCENARIOS[name].coef[1:]]))
    return data["X"], data["time"], data["event"]


registry, churn = partial(_scenario, "registry"), partial(_scenario, "churn")


def log_logistic(rng: Generator, n: int, beta: float) -> Data:
    X = rng.integers(0, 2, (n, 2)).astype(float)
    time = np.exp(2.2 + X @ [beta, -0.3] + 0.6 * rng.logistic(size=n))
    return _observed(X, time, rng.uniform(0, 48, n))


def idle_covariate(rng: Generator, n: int, beta: float) -> Data:
    """The registry, with a continuous covariate that has no effect."""
    X, time, event = registry(rng, n, beta)
    return np.column_stack([X, rng.normal(size=n)]), time, event


def edge(rng: Generator, n: int, beta: float) -> Data:
    """All follow-up ends at exactly 12 months."""
    return _observed(*_patients(rng, n, beta), 12.0)


def two_cohorts(rng: Generator, n: int, beta: float) -> Data:
    """Follow-up ends at exactly 12 or 24 months."""
    return _observed(*_patients(rng, n, beta), rng.choice([12.0, 24.0], n))


def monthly_cohorts(rng: Generator, n: int, beta: float) -> Data:
    """Follow-up ends at exactly 1, 2, ... or 24 months."""
    return _observed(*_patients(rng, n, beta), rng.integers(1, 25, n))


def skewed(rng: Generator, n: int, beta: float) -> Data:
    """A covariate like a laboratory value. These times are never rounded."""
    X = np.exp(1.5 * rng.normal(size=(n, 1)))
    y, limit = beta * X[:, 0] + rng.normal(size=n), rng.normal(0.5, 1.5, n)
    return X, np.exp(np.minimum(y, limit)), y <= limit


DESIGNS = {
    "registry": registry,
    "churn": churn,
    "log-logistic": log_logistic,
    "idle covariate": idle_covariate,
    "edge": edge,
    "two cohorts": two_cohorts,
    "monthly cohorts": monthly_cohorts,
}

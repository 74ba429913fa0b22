"""Studies whose times are in months. Each gives exact times; `beta` is its first slope."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from speed_tools import Data

ROUNDINGS = {"up": np.ceil, "down": np.floor, "nearest": np.rint}


def _observed(X: np.ndarray, time: np.ndarray, limit: np.ndarray | float) -> Data:
    return X, np.minimum(time, limit), time <= limit


def _binary(rng: Generator, n: int, p: int) -> np.ndarray:
    return rng.integers(0, 2, (n, p)).astype(float)


def _patients(rng: Generator, n: int, beta: float) -> tuple[np.ndarray, np.ndarray]:
    X = _binary(rng, n, 3)
    return X, np.exp(2.5 + X @ [beta, 0.1, -0.4] + 0.9 * rng.normal(size=n))


def _follow_up(rng: Generator, n: int) -> np.ndarray:
    return np.minimum(36, rng.exponential(80, n))


def registry(rng: Generator, n: int, beta: float) -> Data:
    """Log-normal times with a median near a year, followed for up to three years."""
    return _observed(*_patients(rng, n, beta), _follow_up(rng, n))


def churn(rng: Generator, n: int, beta: float) -> Data:
    """Weibull times followed for up to a year, so that most are censored."""
    X = _binary(rng, n, 1)
    time = np.exp(3.8 + beta * X[:, 0]) * rng.weibull(0.85, n)
    return _observed(X, time, rng.uniform(0, 12, n))


def log_logistic(rng: Generator, n: int, beta: float) -> Data:
    X = _binary(rng, n, 2)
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

"""Studies whose predictions are known, and studies that depart from the model in one way."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import integrate, optimize, special, stats

LEVEL, SLOPES = 2.5, np.array([0.5, -0.4])
NEW = np.array([[0.5, 1.0]])
LAWS = {"normal": stats.norm(scale=0.8), "extreme": stats.gumbel_l(loc=0.3, scale=0.7)}
"""Of the errors: log-normal and Weibull times, with a median near a year if time is in months."""


def _covariates(rng: Generator, n: int) -> np.ndarray:
    return np.column_stack([rng.normal(size=n), rng.integers(0, 2, n)])


def _observe(rng: Generator, X: np.ndarray, y: np.ndarray, design: str) -> dict[str, Any]:
    """About 30% are censored."""
    time, limit = np.exp(y), rng.uniform(0, 50, len(y))
    observed = np.minimum(time, limit)
    return {
        "X": X,
        "time": np.ceil(observed) if design == "monthly" else observed,
        "event": time <= limit,
    } | ({"cluster": np.arange(len(y)) // 4} if design == "clusters" else {})


def study(rng: Generator, n: int, law: str, design: str) -> dict[str, Any]:
    """Clusters are of four, which share the binary covariate and half their errors' variance."""
    X, normal = _covariates(rng, n), rng.normal(size=n)
    if design == "clusters":
        first = np.arange(n) // 4 * 4
        X[:, 1], normal = X[first, 1], (normal + rng.normal(size=n)[first]) / 2**0.5
    return _observe(rng, X, LEVEL + X @ SLOPES + LAWS[law].ppf(special.ndtr(normal)), design)


def departure(rng: Generator, n: int, kind: str) -> dict[str, Any]:
    X = _covariates(rng, n)
    line, errors = X @ SLOPES, 0.8 * rng.normal(size=n)
    if kind == "form":
        line += 0.3 * (X[:, 0] ** 2 - 1)
    elif kind == "link":
        line += 1.2 * line**2 - 0.4
    else:
        errors *= np.where(X[:, 1], 2**0.5, 0.5**0.5)
    return _observe(rng, X, LEVEL + line + errors, "plain")


def questions(given: float) -> dict[str, dict[str, float]]:
    asked: dict[str, dict[str, float]] = {
        "10% quantile": {"quantile": 0.1},
        "median": {"quantile": 0.5},
        "survival": {"survival_at": 12.0},
        "restricted mean": {"mean_to": 24.0},
    }
    return {name: question | {"given": given} for name, question in asked.items()}


def answers(law: str, centre: float, scale: float, given: float) -> np.ndarray:
    """To `questions`, if log time is centre + scale * error."""
    errors, times = LAWS[law], np.linspace(max(given, 1e-9), 24, 2001)
    alive = errors.sf((np.log(times) - centre) / scale)
    quantiles = np.exp(centre + scale * errors.isf(alive[0] * np.array([0.9, 0.5])))
    survival = errors.sf((np.log(12) - centre) / scale) / alive[0]
    return np.r_[quantiles, survival, given + integrate.simpson(alive, x=times) / alive[0]]


def parametric_widths(data: dict[str, Any], law: str, given: float) -> np.ndarray:
    """Of 95% delta-method intervals from the correct likelihood, with a sandwich over clusters."""
    errors, event = LAWS[law], data["event"]
    z = np.column_stack([np.ones(len(event)), data["X"]])
    y = np.log(data["time"])

    def terms(theta: np.ndarray) -> np.ndarray:
        e = (y - z @ theta[:3]) / np.exp(theta[3])
        return np.where(event, errors.logpdf(e) - theta[3], errors.logsf(e))

    def derivative(function: Any, theta: np.ndarray) -> np.ndarray:
        steps = 1e-4 * np.eye(4)
        return np.array([function(theta + h) - function(theta - h) for h in steps]).T / 2e-4

    def total_score(theta: np.ndarray) -> np.ndarray:
        return derivative(terms, theta).sum(axis=0)

    theta = optimize.root(total_score, np.r_[LEVEL, SLOPES, 0.0], tol=1e-4).x
    cov = -np.linalg.inv(derivative(total_score, theta))
    if "cluster" in data:
        scores = np.array([np.bincount(data["cluster"], s) for s in derivative(terms, theta).T])
        cov = cov @ scores @ scores.T @ cov
    gradient = derivative(
        lambda t: answers(law, t[0] + NEW[0] @ t[1:3], np.exp(t[3]), given), theta
    )
    return 2 * 1.959964 * np.sqrt(np.diag(gradient @ cov @ gradient.T))

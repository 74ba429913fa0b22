"""Studies whose true predictions are known, and studies that depart from the model in one way.

Log time is ``INTERCEPT + x @ SLOPES`` plus an error. One covariate is normal and one is binary.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from interval_tally import Arguments
from numpy.random import Generator
from scipy import integrate, optimize, special, stats

INTERCEPT = 2.5
SLOPES = np.array([0.5, -0.4])
NEW_ROW = np.array([0.5, 1.0])

ERRORS = {"log-normal": stats.norm(scale=0.8), "Weibull": stats.gumbel_l(loc=0.3, scale=0.7)}
"""The errors' distribution, by that of the times. In months, the median time is near a year."""

LONGEST_FOLLOW_UP = 50
"""Censoring is uniform up to this time, which censors about 30%."""

CLUSTER_SIZE = 4
SURVIVAL_TIME = 12.0
HORIZON = 24.0

QUESTIONS = {
    "10% quantile": {"quantile": 0.1},
    "median": {"quantile": 0.5},
    "survival": {"survival_at": SURVIVAL_TIME},
    "restricted mean": {"mean_to": HORIZON},
}
"""The arguments of `censel.Fit.estimate` for each quantity that is predicted."""

DERIVATIVE_STEP = 1e-4


def _covariates(rng: Generator, n: int) -> np.ndarray:
    return np.column_stack([rng.normal(size=n), rng.integers(0, 2, n)])


def _censor(rng: Generator, X: np.ndarray, log_time: np.ndarray) -> Arguments:
    time = np.exp(log_time)
    limit = rng.uniform(0, LONGEST_FOLLOW_UP, len(time))
    return {"X": X, "time": np.minimum(time, limit), "event": time <= limit}


def draw_study(rng: Generator, n: int, *, times: str, scenario: str) -> Arguments:
    """Draw a sample in which the model holds.

    The subjects of a cluster share the binary covariate and half of their errors' variance.
    """
    X = _covariates(rng, n)
    score = rng.normal(size=n)
    cluster = np.arange(n) // CLUSTER_SIZE
    if scenario == "clusters":
        first_member = cluster * CLUSTER_SIZE
        X[:, 1] = X[first_member, 1]
        score = (score + rng.normal(size=n)[first_member]) / np.sqrt(2)
    errors = ERRORS[times].ppf(special.ndtr(score))

    data = _censor(rng, X, INTERCEPT + X @ SLOPES + errors)
    if scenario == "clusters":
        data["cluster"] = cluster
    if scenario == "whole months":
        data["time"] = np.ceil(data["time"])
    return data


def draw_departure(rng: Generator, n: int, departure: str) -> Arguments:
    """Draw a sample with normal errors, in which the form, the link or the spread is wrong."""
    X = _covariates(rng, n)
    predictor = X @ SLOPES
    errors = 0.8 * rng.normal(size=n)
    if departure == "form":
        predictor += 0.3 * (X[:, 0] ** 2 - 1)
    elif departure == "link":
        predictor += 1.2 * predictor**2 - 0.4
    else:
        errors *= np.where(X[:, 1], np.sqrt(2), np.sqrt(0.5))
    return _censor(rng, X, INTERCEPT + predictor + errors)


def predictions(parameters: np.ndarray, *, times: str, given: float) -> np.ndarray:
    """Compute `QUESTIONS` for the new row, given survival to ``given``, in the parametric model.

    The parameters are the intercept, the slopes, and the logarithm of a factor on the errors.
    """
    intercept, *slopes, log_scale = parameters
    centre = intercept + NEW_ROW @ slopes
    scale = np.exp(log_scale)
    errors = ERRORS[times]

    grid = np.linspace(max(given, 1e-9), HORIZON, 2001)  # It avoids the logarithm of zero.
    curve = errors.sf((np.log(grid) - centre) / scale)
    at_given = curve[0]
    quantiles = np.exp(centre + scale * errors.isf(at_given * np.array([0.9, 0.5])))
    survival = errors.sf((np.log(SURVIVAL_TIME) - centre) / scale) / at_given
    mean = given + integrate.simpson(curve, x=grid) / at_given
    return np.array([*quantiles, survival, mean])


TRUE_PARAMETERS = np.array([INTERCEPT, *SLOPES, 0.0])


def _derivative(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """Take central differences, with a column for each parameter."""
    steps = DERIVATIVE_STEP * np.eye(len(point))
    differences = [function(point + step) - function(point - step) for step in steps]
    return np.transpose(differences) / (2 * DERIVATIVE_STEP)


def parametric_widths(data: Arguments, *, times: str, given: float) -> np.ndarray:
    """Compute the widths of 95% delta-method intervals from the correct likelihood.

    With clusters, the covariance is the sandwich estimate.
    """
    errors = ERRORS[times]
    model_matrix = np.column_stack([np.ones(len(data["X"])), data["X"]])
    log_time = np.log(data["time"])

    def log_likelihoods(parameters: np.ndarray) -> np.ndarray:
        *coef, log_scale = parameters
        residuals = (log_time - model_matrix @ coef) / np.exp(log_scale)
        log_density = errors.logpdf(residuals) - log_scale
        return np.where(data["event"], log_density, errors.logsf(residuals))

    def total_score(parameters: np.ndarray) -> np.ndarray:
        return _derivative(log_likelihoods, parameters).sum(axis=0)

    estimate = optimize.root(total_score, TRUE_PARAMETERS, tol=1e-4).x
    cov = -np.linalg.inv(_derivative(total_score, estimate))
    if "cluster" in data:
        scores = _derivative(log_likelihoods, estimate)
        cluster_scores = np.array([np.bincount(data["cluster"], column) for column in scores.T])
        cov = cov @ cluster_scores @ cluster_scores.T @ cov

    gradient = _derivative(lambda point: predictions(point, times=times, given=given), estimate)
    std_err = np.sqrt(np.diag(gradient @ cov @ gradient.T))
    return 2 * stats.norm.ppf(0.975) * std_err

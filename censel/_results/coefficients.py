"""The point estimates of a fit, as the user sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from censel._models.base import Model
from censel._types import Floats


class Coefficients(NamedTuple):
    """The slopes and their covariance, in arrays that cannot be written to."""

    coef: Floats
    std_err: Floats
    cov: Floats


def coefficients_of(model: Model) -> Coefficients:
    """Compute the slopes, their standard errors and their covariance."""
    coef, cov = model.coefficients()
    coefficients = Coefficients(coef=coef, std_err=np.sqrt(cov.diagonal()), cov=cov)
    for array in coefficients:
        array.flags.writeable = False
    return coefficients


def intercept_of(model: Model) -> float:
    """Compute the fitted value at which every column of the model matrix is zero."""
    origin = np.zeros((1, model.sample.p))
    return float(model.fitted(origin)[0])


def estimate_of(model: Model, combination: Floats) -> float:
    """Look up the one coefficient, perhaps the intercept, that a row of a `Selection` picks."""
    position = int(combination.argmax())
    if position == 0:
        return intercept_of(model)
    coef, _ = model.coefficients()
    return float(coef[position - 1])


def has_converged(model: Model) -> bool:
    """Say whether there is a finite estimate and the solver found it."""
    return model.solution.converged and model.is_finite

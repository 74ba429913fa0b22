"""Local minimisation of a statistic, in coordinates where it is about ``constant + |z - z0|^2``."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from censel._data.sample import Floats
from censel._inference.linear import length

Objective = Callable[[Floats], float]


def _around(objective: Objective, z: Floats, radius: float) -> tuple[Floats, Floats]:
    """The points at +radius and then -radius along each axis, and the objective there."""
    steps = radius * np.eye(len(z))
    points = np.concatenate([z + steps, z - steps])
    return points, np.array([objective(point) for point in points])


def descend_steps(
    objective: Objective, z: Floats, value: float, radii: Sequence[float], enough: float = 0.0
) -> tuple[Floats, float]:
    """A bounded pattern search for a step function. It stops once at or below ``enough``."""
    size = len(z)
    for radius in radii:
        if value <= enough:
            break
        points, values = _around(objective, z, radius)
        if values.max() < math.inf:
            # The differences average over many steps, so they give a usable gradient.
            step = (values[size:] - values[:size]) / (4 * radius)
            trial = z + step * min(1.0, 2 * radius / max(length(step), 1e-300))
            if (found := objective(trial)) < value:
                z, value = trial, found
        lowest = values.min()
        # Rounding must not choose between equal steps, or the units of the data would.
        tied = np.flatnonzero(values <= lowest * (1 + 1e-9))
        if lowest < value * (1 - 1e-9):
            z, value = points[tied[np.argmin(tied % size)]], float(lowest)
    return z, value


def descend_smoothly(objective: Objective, z: Floats, value: float) -> tuple[Floats, float]:
    """BFGS with central differences, from the Hessian's diagonal."""
    size, radius = len(z), 1e-3
    inverse = previous = step = np.empty(0)
    for iteration in range(50):
        _, values = _around(objective, z, radius)
        if not values.max() < math.inf:
            return descend_steps(objective, z, value, [radius * 2.0**-k for k in range(8)])
        gradient = (values[:size] - values[size:]) / (2 * radius)
        if iteration == 0:
            curvature = (values[:size] + values[size:] - 2 * value) / radius**2
            inverse = np.diag(1 / curvature.clip(0.1))
        elif (agreement := step @ (change := gradient - previous)) > 0:
            turn = np.eye(size) - np.outer(step, change) / agreement
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / agreement
        step, previous = -inverse @ gradient, gradient
        expected = -step @ gradient / 2
        if expected <= 1e-9 * value + 1e-14:
            break
        for _ in range(20):
            if (found := objective(z + step)) < value:
                break
            step = step / 2
        else:
            break
        z, value = z + step, found
        if expected <= 1e-6 * value:  # what is left is smaller again by far
            break
    return z, value


def find_finite(objective: Objective, z: Floats) -> tuple[Floats, float]:
    """Look ever further around a point where the objective is infinite."""
    for radius in (0.25, 0.5, 1.0, 2.0, 4.0):
        points, values = _around(objective, z, radius)
        if values.min() < math.inf:
            return points[values.argmin()], float(values.min())
    return z, math.inf

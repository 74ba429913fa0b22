"""The linear approximation of an estimating function, which sets the scale of every search."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from censel._cached import cached_property
from censel._core.rows import Rows
from censel._data.sample import Floats
from censel._inference.tasks import Crew, checkpoint


def symmetric_power(matrix: Floats, power: float) -> Floats:
    """F with F F' equal to a variance matrix (power 1/2) or to its inverse (power -1/2).

    It comes from the correlation matrix, so it follows a change of units or of column order.
    Directions without variance are given a very small one.
    """
    if len(matrix) == 1:
        return np.maximum(matrix, 1e-200) ** power
    sd = np.sqrt(np.maximum(matrix.diagonal(), 1e-200))
    values, vectors = np.linalg.eigh(matrix / sd / sd[:, None])
    return (sd ** (2 * power))[:, None] * (vectors * np.maximum(values, 1e-13) ** power) @ vectors.T


def is_variance(matrix: Floats) -> bool:
    """Whether a symmetric matrix is positive definite, beyond rounding."""
    diagonal = matrix.diagonal()
    if not diagonal.min() > 0:
        return False
    sd = np.sqrt(diagonal)
    return len(sd) == 1 or bool(np.linalg.eigvalsh(matrix / sd / sd[:, None])[0] > 1e-12)


@dataclass(frozen=True)
class Linear:
    """U/n near ``point``: about ``mean + slope @ (parameters - point)``."""

    point: Floats
    mean: Floats
    slope: Floats
    variance: Floats
    """V, the variance of U / sqrt(n)."""
    n: int
    roughness: float
    """How far U strays from that plane within a standard error, in its own standard deviations.
    Zero for a smooth function."""

    @cached_property
    def whitener(self) -> Floats:
        """Takes U/n to a vector whose variance is the identity."""
        return symmetric_power(self.variance / self.n, -0.5).T

    @cached_property
    def cov(self) -> Floats:
        """The sandwich A^-1 V A^-T / n; with more equations than parameters, (A'V^-1 A)^-1 / n."""
        if self.slope.shape[0] == self.slope.shape[1]:
            inverse = np.linalg.inv(self.slope)
            return inverse @ self.variance @ inverse.T / self.n
        whitened = self.whitener @ self.slope
        return np.linalg.inv(whitened.T @ whitened)

    @cached_property
    def root(self) -> Floats:
        """Its columns are steps of one standard error, in uncorrelated directions."""
        return symmetric_power(self.cov, 0.5)

    @property
    def misfit(self) -> float:
        """How far U is from zero at the point, in standard deviations."""
        return length(self.whitener @ self.mean)


def length(vector: Floats) -> float:
    return float(vector @ vector) ** 0.5


def mean_at(rows: Rows, parameters: Floats) -> Floats:
    checkpoint()
    rows.move(parameters)
    return rows.mean()


def linearise(
    crew: Crew[Rows],
    point: Floats,
    root: Floats,
    *,
    variance_of: Callable[[Rows], Floats] = Rows.variance,
    reach: float = 1.0,
) -> Linear:
    """Estimate the slope by central differences, ``reach`` standard errors to each side.

    ``root`` is a guess at the standard errors. It is corrected until the slope that it gives
    agrees with it to a factor of two.
    """
    rows = crew.state()
    rows.move(point)
    variance, mean = variance_of(rows), rows.mean()
    n, size = rows.n, len(point)
    if not is_variance(variance):  # all residuals tie at the point; look beside it
        for step in root.T:
            rows.move(point + step)
            variance = variance + variance_of(rows) / size
    whitener = symmetric_power(variance / n, -0.5).T
    shrinkings = 0
    for attempt in range(12):
        steps = reach * root.T
        means = np.array(crew.map(mean_at, list(np.concatenate([point + steps, point - steps]))))
        change = whitener @ (means[:size] - means[size:]).T / (2 * reach)
        left, gains, right = np.linalg.svd(change, full_matrices=False)
        # Across a jump U changes alike however short the step, so shortening has to stop.
        too_long = gains[0] > 2 and shrinkings < (2 if gains[0] < 30 else 3)
        if attempt == 11 or not (too_long or gains[-1] < 0.5):
            break
        shrinkings += bool(too_long)
        root = root @ (right.T / gains.clip(0.25, 50 if too_long else 1)) @ right
    bend = (means[:size] + means[size:] - 2 * mean) @ whitener.T / 2
    # A direction in which U does not move at all has an enormous standard error.
    change = (left * gains.clip(1e-3)) @ right
    slope = np.linalg.solve(whitener, change) @ np.linalg.inv(root)
    return Linear(point, mean, slope, variance, n, max(length(bend.ravel()) / size**0.5, 1e-9))

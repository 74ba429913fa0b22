"""The linear approximation of an estimating function, which sets the scale of every search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from censel._cached import cached_property
from censel._core.equations.base import Equations
from censel._inference.tasks import checkpoint
from censel._types import Floats

_LEAST_VARIANCE = 1e-200
"""Stands in for a variance of zero. Its inverse leaves room for products that do not overflow."""
_LEAST_EIGENVALUE = 1e-13
"""Stands in for a smaller eigenvalue of a correlation matrix, which would be mostly roundoff."""
_DEFINITE_EIGENVALUE = 1e-12
"""A correlation matrix is positive definite if its eigenvalues are safely above that floor."""


@dataclass(frozen=True)
class Linear:
    """The approximation ``U / n = mean + slope @ (parameters - point)``, with U's variance.

    The names of the fields are keys in saved fits.
    """

    point: Floats
    mean: Floats
    """U / n at the point."""
    slope: Floats
    """A, the derivative of U / n, with a row for each equation."""
    variance: Floats
    """V, the variance of U / sqrt(n)."""
    n: float
    """The number of independent units."""
    roughness: float
    """How far U strays from the plane within a standard error, in its own standard deviations.
    It is zero for a smooth function."""
    stretch: Floats | None = None
    """A factor for each reported standard error, where the plane describes U poorly."""

    @cached_property
    def whitener(self) -> Floats:
        """The matrix that takes U / n to a vector whose variance is the identity."""
        return symmetric_power(self.variance / self.n, -0.5).T

    @cached_property
    def cov(self) -> Floats:
        """The sandwich A^-1 V A^-T / n; with more equations than parameters, (A'V^-1 A)^-1 / n."""
        n_equations, n_parameters = self.slope.shape
        if n_equations == n_parameters:
            inverse = invert(self.slope)
            return inverse @ self.variance @ inverse.T / self.n
        whitened = self.whitener @ self.slope
        return np.linalg.inv(whitened.T @ whitened)

    @property
    def reported_cov(self) -> Floats:
        """The covariance that users see: the sandwich, corrected by `stretch`."""
        if self.stretch is None:
            return self.cov
        return self.cov * np.outer(self.stretch, self.stretch)

    @cached_property
    def cov_factor(self) -> Floats:
        """F with F F' = `cov`. Its columns are uncorrelated steps of one standard error."""
        return symmetric_power(self.cov, 0.5)

    @cached_property
    def whitened_slope(self) -> Floats:
        """How whitened U moves along the columns of `cov_factor`. Its columns are orthonormal."""
        return self.whitener @ self.slope @ self.cov_factor

    @property
    def misfit(self) -> float:
        """How far U is from zero at the point, in standard deviations."""
        return length(self.whitener @ self.mean)


def mean_at(equations: Equations, parameters: Floats) -> Floats:
    """Evaluate U / n at one parameter value, and leave the equations there."""
    return means_at(equations, np.array([parameters], float))[0]


def means_at(equations: Equations, points: Floats) -> Floats:
    """Evaluate U / n at each row of ``points``."""
    checkpoint(len(points))
    return equations.means(points)


def length(vector: Floats) -> float:
    """Return a vector's Euclidean length, with less overhead than ``np.linalg.norm``."""
    return float(vector @ vector) ** 0.5


def symmetric_power(matrix: Floats, power: float) -> Floats:
    """Return F with F F' equal to a variance matrix (power 1/2) or to its inverse (power -1/2).

    F comes from the correlation matrix, so it follows a change in the scale or order of the
    columns. A direction without variance is given a very small one.
    """
    if len(matrix) == 1:
        return np.maximum(matrix, _LEAST_VARIANCE) ** power
    std_dev = np.sqrt(np.maximum(matrix.diagonal(), _LEAST_VARIANCE))
    values, vectors = np.linalg.eigh(matrix / std_dev / std_dev[:, None])
    scaled_vectors = vectors * np.maximum(values, _LEAST_EIGENVALUE) ** power
    return (std_dev ** (2 * power))[:, None] * scaled_vectors @ vectors.T


def invert(matrix: Floats) -> Floats:
    """Invert a matrix. If it is singular, nothing moves in the directions that it leaves out."""
    # With one covariate, calls to LAPACK would cost more than the whole fit's arithmetic.
    if matrix.shape == (1, 1) and matrix[0, 0]:
        return 1 / matrix
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrix)


def is_variance(matrix: Floats) -> bool:
    """Say whether a symmetric matrix is positive definite, beyond roundoff."""
    diagonal = matrix.diagonal()
    if not diagonal.min() > 0:  # NaN fails too
        return False
    if len(diagonal) == 1:
        return True
    std_dev = np.sqrt(diagonal)
    smallest = np.linalg.eigvalsh(matrix / std_dev / std_dev[:, None])[0]
    return bool(smallest > _DEFINITE_EIGENVALUE)

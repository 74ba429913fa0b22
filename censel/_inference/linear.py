"""The linear approximation of an estimating function, which sets the scale of every search."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from censel._cached import cached_property
from censel._core.equations.base import Equations
from censel._inference.effort import ROUGH, STRETCHED, spare
from censel._inference.tasks import Workers, checkpoint
from censel._types import Floats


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


def invert(matrix: Floats) -> Floats:
    """With one covariate, calls to LAPACK would cost more than the whole fit's arithmetic."""
    try:
        return 1 / matrix if matrix.shape == (1, 1) and matrix[0, 0] else np.linalg.inv(matrix)
    except np.linalg.LinAlgError:  # the data say nothing in some direction, so nothing moves in it
        return np.linalg.pinv(matrix)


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
    n: float
    roughness: float
    """How far U strays from that plane within a standard error, in its own standard deviations.
    Zero for a smooth function."""
    stretch: Floats | None = None
    """What to multiply the standard errors by, where the plane does not describe U."""

    @cached_property
    def whitener(self) -> Floats:
        """Takes U/n to a vector whose variance is the identity."""
        return symmetric_power(self.variance / self.n, -0.5).T

    @cached_property
    def cov(self) -> Floats:
        """The sandwich A^-1 V A^-T / n; with more equations than parameters, (A'V^-1 A)^-1 / n."""
        if self.slope.shape[0] == self.slope.shape[1]:
            inverse = invert(self.slope)
            return inverse @ self.variance @ inverse.T / self.n
        whitened = self.whitener @ self.slope
        return np.linalg.inv(whitened.T @ whitened)

    @property
    def reported_cov(self) -> Floats:
        return self.cov if self.stretch is None else self.cov * np.outer(self.stretch, self.stretch)

    @cached_property
    def cov_factor(self) -> Floats:
        """Its columns are steps of one standard error, in uncorrelated directions."""
        return symmetric_power(self.cov, 0.5)

    @cached_property
    def whitened_slope(self) -> Floats:
        """How whitened U moves along `cov_factor`. Its columns are orthonormal."""
        return self.whitener @ self.slope @ self.cov_factor

    @property
    def misfit(self) -> float:
        """How far U is from zero at the point, in standard deviations."""
        return length(self.whitener @ self.mean)


def length(vector: Floats) -> float:
    return float(vector @ vector) ** 0.5


def mean_at(equations: Equations, parameters: Floats) -> Floats:
    return _means_at(equations, np.array([parameters], float))[0]


def _means_at(equations: Equations, points: Floats) -> Floats:
    checkpoint(len(points))
    return equations.means(points)


def linearise(
    pool: Workers[Equations],
    point: Floats,
    root: Floats,
    *,
    variance_of: Callable[[Equations], Floats] = Equations.variance,
    reach: Floats | float = 1.0,
    trusted: bool = False,
) -> Linear:
    """Estimate the slope by differences, ``reach`` standard errors to each side; or if that is
    negative, to one side.

    ``root`` is a guess at the standard errors. It is corrected until the slope that it gives
    agrees with it to a factor of two. A ``trusted`` guess is exceeded at most fourfold, which
    keeps a solver from leaping along a stretch where U is flat.

    Where U has large steps, differences are also taken twice as wide, and in more directions.
    """
    equations = pool.state()
    equations.move(point)
    variance, mean = variance_of(equations), equations.mean()
    n, size = equations.n, len(point)
    if not is_variance(variance):  # all residuals tie at the point; look beside it
        for step in root.T:
            equations.move(point + step)
            variance = variance + variance_of(equations) / size
    if not is_variance(variance):  # the data say nothing in some direction
        variance = variance + np.diag(1e-12 * variance.diagonal() + 1e-30)
    whitener = symmetric_power(variance / n, -0.5).T
    shrinkings, allowance = 0, spare(equations.ordering.places, size)

    def changes(directions: Floats) -> Floats:
        """Of whitened U, along rows in standard errors."""
        points, batch = point + directions @ root.T, 1 + allowance // 4
        batches = [points[first : first + batch] for first in range(0, len(points), batch)]
        return (np.vstack(pool.map(_means_at, batches, batch)) - mean) @ whitener.T

    axes, flatter = np.diag(reach * np.ones(size)), None
    wide = axes if axes.min() < 0 else np.vstack([axes, -axes])
    # Over a wide span U's curve would pass for roughness, which one more point then measures.
    directions = np.vstack([wide, np.full(size, size**-0.5)]) if abs(axes).max() > 1.5 else wide
    for attempt in range(12):
        found = changes(directions)
        sums, squares = found[: len(wide)].T @ wide, (wide**2).sum(axis=0)
        misses = (found - directions @ (sums / squares).T)[len(wide) % len(directions) :]
        roughness = max(length(misses.ravel()) / misses.size**0.5, 1e-9)
        if roughness > ROUGH and allowance >= 2 * size**2:
            star = 2 * np.vstack([_star(size), -_star(size)]) @ axes
            sums, squares = sums + changes(star).T @ star, squares + (star**2).sum(axis=0)
        change = sums / squares
        left, gains, right = np.linalg.svd(change, full_matrices=False)
        # Across a jump U changes alike however short the step, so shortening has to stop.
        too_long = gains[0] > 2 and shrinkings < (2 if gains[0] < 30 else 3)
        if flatter is not None and gains[-1] < 1.5 * flatter[2][-1]:
            root, left, gains, right, roughness = flatter  # U is bounded: wider is no better
            break
        if attempt == 11 or not (too_long or (gains[-1] < 0.5 and not trusted)):
            break
        widening = not too_long and gains[-1] > 0.02
        flatter = (root, left, gains, right, roughness) if widening else None
        shrinkings, ceiling = shrinkings + bool(too_long), 50 if too_long else 1
        root = root @ (right.T / np.minimum(np.maximum(gains, 0.25), ceiling)) @ right
    # A direction in which U does not move at all has an enormous standard error.
    change = (left * np.maximum(gains, 0.25 if trusted else 1e-3)) @ right
    return Linear(point, mean, invert(whitener) @ change @ invert(root), variance, n, roughness)


def stretched(equations: Equations, linear: Linear) -> Linear:
    """With standard errors from how far U must go to reach 1.5 of its own standard deviations.

    A slope taken across one large step of U, where its variance is least, can be far too steep.
    """
    size = len(linear.point)
    if linear.roughness <= ROUGH or spare(equations.ordering.places, size**2) < 16 * size:
        return linear
    errors, distances = np.sqrt(linear.cov.diagonal()), 1.5 * 1.2 ** np.arange(11)
    stretch, effects = np.ones(size), invert(linear.slope)

    def reached(j: int, distance: float) -> bool:
        change = effects[j] @ mean_at(
            equations, linear.point + distance * linear.cov[j] / errors[j]
        )
        return change**2 * linear.n >= 1.5**2 * effects[j] @ equations.variance() @ effects[j]

    for j in np.flatnonzero(errors > 0).tolist():
        ends = [next((t for t in distances if reached(j, side * t)), None) for side in (-1, 1)]
        found = np.mean([end for end in ends if end] or [0]) / 1.5 / 1.1  # mid-step, not its end
        stretch[j] = found if found > STRETCHED else 1.0
    return replace(linear, stretch=stretch)


@functools.cache
def _star(size: int) -> Floats:
    """Unit vectors along the axes and the diagonals of each pair, which favour no column."""
    axes = np.eye(size)
    pairs = [axes[i] + sign * axes[j] for i in range(size) for j in range(i) for sign in (1, -1)]
    return np.vstack([axes, *(pair / 2**0.5 for pair in pairs)])

"""Measuring the slope of an estimating function that may be a step function.

A step function has no useful derivative, so the slope comes from differences about a standard
error wide. But the standard errors come from the slope. The circle is broken by starting from a
guess at them, and correcting it until the two agree.

A *gain* is the change in U, in standard deviations, over one guessed standard error. It is 1 in
every direction if the guess is right.

The measurements below are those of ``benchmarks/run_effort.py``. See `effort` for how to read them.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from censel._core.equations.base import Equations
from censel._inference.effort import (
    Differences,
    needs_diagonal_differences,
    needs_std_err_check,
    spare_evaluations,
)
from censel._inference.linear import (
    Linear,
    invert,
    is_variance,
    length,
    mean_at,
    means_at,
    symmetric_power,
)
from censel._inference.tasks import Workers
from censel._types import Floats

_RELATIVE_RIDGE = 1e-12
_ABSOLUTE_RIDGE = 1e-30
"""These are added to the diagonal of a singular variance, so that it can be inverted."""

_LEAST_ROUGHNESS = 1e-9
"""A measured roughness is kept positive, since zero marks a U that is known to be smooth."""
_WIDE = 1.5
"""Over differences wider than this, U's curvature would pass for roughness. One more point, a
standard error away, then measures the roughness."""
_BATCHES_IN_SPARE_WORK = 4
"""Points are evaluated in batches of half a millisecond, between which Ctrl-C is noticed."""

_LEAST_GAIN = 0.5
_MOST_GAIN = 2
"""The guess is accepted if all gains lie between these: it is then right to a factor of two."""
_MOST_CORRECTIONS = 11
"""A bound on the loop. So many can widen a guess four million times. Correcting the guess changes
the results of many hard samples, but leaves their standard errors no better on average ("guess
never corrected")."""
_SLOWEST_GAIN = 0.25
_FASTEST_GAIN = 50
"""One correction divides the guess by its gain, kept within these bounds. Widening is the more
cautious, since far from the point U is flat and says nothing of its slope."""
_MOST_SHORTENINGS = 2
"""Across a jump U changes as much however short the difference is, so shortening has to stop."""
_GAIN_BEYOND_ANY_JUMP = 30
"""A gain this large suggests a wrong guess and not a jump, and earns one more shortening. That
changes nothing in the benchmark's samples ("no extra shortening"). Once hard samples are given very
unequal weights or counts, it changes the results of about one in forty."""
_FLAT_GAIN = 0.02
"""With a smaller gain the differences may all lie on one step, so widening goes on regardless."""
_GAIN_FROM_WIDENING = 1.5
"""Otherwise widening must multiply the least gain by this. If not, U is bounded in that direction,
and wider differences would only flatten the slope. Giving up saves 7% of the evaluations in hard
and wide samples ("widening never undone")."""
_GAIN_OF_NO_INFORMATION = 1e-3
"""A direction in which U does not move gets this gain, and so an enormous standard error."""

_CHECK_DEVIATE = 1.5
"""A standard error is checked by how far U must go to reach so many standard deviations."""
_CHECK_DISTANCES = _CHECK_DEVIATE * 1.2 ** np.arange(11)
"""The distances tried, in steps of a fifth, up to six times the expected one."""
_HALF_A_CHECK_STEP = 1.1
"""The true distance lies on average half such a step before the first one that suffices."""
_LEAST_STRETCH = 1.3
"""A standard error is corrected only if it is so many times too small. A smaller discrepancy is
within the coarseness of the check."""


class _Slope(NamedTuple):
    """Whitened U's slope along the columns of ``cov_factor``: ``left @ diag(gains) @ right``."""

    cov_factor: Floats
    left: Floats
    gains: Floats
    """The singular values, from the largest to the smallest."""
    right: Floats
    roughness: float


class _Differencer:
    """Takes differences of whitened U around one point."""

    def __init__(
        self,
        pool: Workers[Equations],
        *,
        point: Floats,
        mean: Floats,
        whitener: Floats,
        differences: Differences,
    ) -> None:
        self._pool = pool
        self._point = point
        self._mean = mean
        self._whitener = whitener
        size = len(point)
        self._spare = spare_evaluations(pool.state().ordering.n_positions, size)

        # Each row of these is a step from the point, in guessed standard errors.
        if differences.one_sided:
            self._axes = np.diag(-differences.widths)
            self._steps = self._axes
        else:
            self._axes = np.diag(differences.widths)
            self._steps = np.concatenate([self._axes, -self._axes])

        # The roughness is measured at the steps from this position on.
        if differences.widths.max() > _WIDE:
            self._all_steps = np.vstack([self._steps, np.full(size, size**-0.5)])
            self._first_probe = len(self._steps)
        else:
            self._all_steps = self._steps
            self._first_probe = 0

    def measure(self, cov_factor: Floats) -> _Slope:
        """Fit a plane through the point by least squares. The steps' columns are orthogonal."""
        steps = self._steps
        changes = self._changes(self._all_steps, cov_factor)
        products = changes[: len(steps)].T @ steps
        squares = (steps**2).sum(axis=0)

        on_plane = self._all_steps @ (products / squares).T
        misses = (changes - on_plane)[self._first_probe :]
        roughness = max(length(misses.ravel()) / misses.size**0.5, _LEAST_ROUGHNESS)

        size = len(self._point)
        if needs_diagonal_differences(roughness, spare=self._spare, size=size):
            more_steps = 2 * _axes_and_diagonals(size) @ self._axes
            products = products + self._changes(more_steps, cov_factor).T @ more_steps
            squares = squares + (more_steps**2).sum(axis=0)

        left, gains, right = np.linalg.svd(products / squares, full_matrices=False)
        return _Slope(cov_factor, left=left, gains=gains, right=right, roughness=roughness)

    def _changes(self, steps: Floats, cov_factor: Floats) -> Floats:
        """Return the change in whitened U over each step."""
        points = self._point + steps @ cov_factor.T
        per_batch = 1 + self._spare // _BATCHES_IN_SPARE_WORK
        batches = [points[first : first + per_batch] for first in range(0, len(points), per_batch)]
        means = np.concatenate(self._pool.map(means_at, batches, evaluations=per_batch))
        return (means - self._mean) @ self._whitener.T


def linearise(
    pool: Workers[Equations],
    point: Floats,
    cov_factor: Floats,
    *,
    variance_of: Callable[[Equations], Floats] = Equations.variance,
    differences: Differences | None = None,
    trusted: bool = False,
) -> Linear:
    """Measure U's value, variance and slope at a point.

    Parameters
    ----------
    pool
        The equations, on each thread's workspace.
    point
        The parameter value.
    cov_factor
        A guess at the standard errors, in the form of `Linear.cov_factor`.
    variance_of
        Computes V from the equations.
    differences
        Where to evaluate U. The default is one standard error to each side.
    trusted
        Whether the guess is believed not to be far too small. The result's standard errors are
        then at most four times as large, so that a solver does not leap where U is flat.
    """
    if differences is None:
        differences = Differences(np.ones(len(point)))
    equations = pool.state()
    equations.move(point)
    variance = variance_of(equations)
    mean = equations.mean()
    n_units = equations.n

    if not is_variance(variance):  # all the residuals may tie at the point, so look beside it
        for step in cov_factor.T:
            equations.move(point + step)
            variance = variance + variance_of(equations) / len(point)
        if not is_variance(variance):  # the data say nothing in some direction
            variance = variance + np.diag(_RELATIVE_RIDGE * variance.diagonal() + _ABSOLUTE_RIDGE)
    whitener = symmetric_power(variance / n_units, -0.5).T

    differencer = _Differencer(
        pool, point=point, mean=mean, whitener=whitener, differences=differences
    )
    found = _consistent_slope(differencer, cov_factor, trusted=trusted)
    least_gain = _SLOWEST_GAIN if trusted else _GAIN_OF_NO_INFORMATION
    whitened_slope = (found.left * np.maximum(found.gains, least_gain)) @ found.right
    return Linear(
        point=point,
        mean=mean,
        slope=invert(whitener) @ whitened_slope @ invert(found.cov_factor),
        variance=variance,
        n=n_units,
        roughness=found.roughness,
    )


def _consistent_slope(differencer: _Differencer, cov_factor: Floats, *, trusted: bool) -> _Slope:
    """Correct the guessed standard errors until the slope that they give agrees with them."""
    slope = differencer.measure(cov_factor)
    n_shortenings = 0
    for _ in range(_MOST_CORRECTIONS):
        if _is_too_wide(slope, n_shortenings):
            n_shortenings += 1
            slope = differencer.measure(_corrected(slope, most_gain=_FASTEST_GAIN))
            continue

        least_gain = slope.gains[-1]
        if trusted or least_gain >= _LEAST_GAIN:
            break
        wider = differencer.measure(_corrected(slope, most_gain=1))
        if least_gain > _FLAT_GAIN and wider.gains[-1] < _GAIN_FROM_WIDENING * least_gain:
            break
        slope = wider
    return slope


def _is_too_wide(slope: _Slope, n_shortenings: int) -> bool:
    largest_gain = slope.gains[0]
    if largest_gain >= _GAIN_BEYOND_ANY_JUMP:
        return n_shortenings <= _MOST_SHORTENINGS
    return largest_gain > _MOST_GAIN and n_shortenings < _MOST_SHORTENINGS


def _corrected(slope: _Slope, *, most_gain: float) -> Floats:
    """Divide the guess by its gain in each direction. A ``most_gain`` of 1 shortens none."""
    gains = np.minimum(np.maximum(slope.gains, _SLOWEST_GAIN), most_gain)
    return slope.cov_factor @ (slope.right.T / gains) @ slope.right


@functools.cache
def _axes_and_diagonals(size: int) -> Floats:
    """Return vectors of length one, both ways along each axis and each pair's two diagonals.

    The set does not depend on the order of the columns.
    """
    axes = np.eye(size)
    directions = list(axes)
    for i in range(size):
        for j in range(i):
            directions.append((axes[i] + axes[j]) / 2**0.5)
            directions.append((axes[i] - axes[j]) / 2**0.5)
    one_way = np.array(directions)
    return np.vstack([one_way, -one_way])


def with_checked_std_errs(equations: Equations, linear: Linear) -> Linear:
    """Enlarge any standard error that U itself shows to be far too small.

    A slope taken across one large step of U, where its variance is least, can be far too steep.
    The check is to walk away from the estimate until a score test reaches `_CHECK_DEVIATE`.
    """
    size = len(linear.point)
    if not needs_std_err_check(linear.roughness, rows=equations.ordering.n_positions, size=size):
        return linear

    inverse_slope = invert(linear.slope)
    stretch = np.ones(size)
    for j in np.flatnonzero(linear.cov.diagonal() > 0).tolist():
        distances = _distances_to_rejection(equations, linear, j, weights=inverse_slope[j])
        if not distances:
            continue
        factor = np.mean(distances) / _CHECK_DEVIATE / _HALF_A_CHECK_STEP
        if factor > _LEAST_STRETCH:
            stretch[j] = factor
    return replace(linear, stretch=stretch)


def _distances_to_rejection(
    equations: Equations, linear: Linear, j: int, *, weights: Floats
) -> list[float]:
    """Find how far parameter j must move, on each side that has such a distance.

    The other parameters follow it by their regression on it. ``weights @ U`` is its own score.
    """
    std_err = np.sqrt(linear.cov[j, j])
    found = []
    for side in (-1, 1):
        for distance in _CHECK_DISTANCES:
            point = linear.point + side * distance * linear.cov[j] / std_err
            score = weights @ mean_at(equations, point)
            threshold = _CHECK_DEVIATE**2 * weights @ equations.variance() @ weights
            if score**2 * linear.n >= threshold:
                found.append(distance)
                break
    return found

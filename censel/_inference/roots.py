"""Solving U = 0 when U is a step function, and need not be monotone.

A solution is a point where U is within a tenth of a standard deviation of zero, or jumps across
zero: zero is that close to the convex hull of U's values nearby.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from censel._core.equations.base import Equations
from censel._inference.effort import AT_ZERO, FAR, NEARBY, SOLVED, near_zero, spare
from censel._inference.linear import Linear, invert, length, linearise, mean_at
from censel._inference.tasks import Workers
from censel._types import Floats

_ROUNDING = 1e-10


def settle(
    equations: Equations, linear: Linear, start: Floats, tolerance: float, max_steps: int
) -> tuple[Floats, float]:
    """Newton's method with a given slope. A step that overshoots shortens the later ones.

    Stops when a step is under ``tolerance`` standard errors. Returns the point with the least
    misfit, and that misfit.
    """
    whitener, root = linear.whitener, linear.cov_factor
    newton = -invert(linear.whitened_slope)
    point = best = start
    residual = whitener @ (linear.mean if start is linear.point else mean_at(equations, start))
    size = least = length(residual)
    gain, growth, reach = 1.0, 2.0, max(4.0, 0.5 * math.sqrt(equations.n))
    for _ in range(max_steps):
        step = gain * (newton @ residual)
        distance = length(step)
        if distance < tolerance:
            break
        if distance > reach:
            step, distance, reach = step * (reach / distance), reach, 2 * reach
        point = point + root @ step
        previous, previous_size = residual, size
        residual = whitener @ mean_at(equations, point)
        size = length(residual)
        if size < least * (1 + 1e-9):
            best, least = point, size
        kept = residual @ previous / previous_size**2
        if distance > 2 and size < 0.7 * previous_size:
            # Far out the steps of U do not matter, and Broyden's update mends the slope.
            image = newton @ (residual - previous)
            if step @ image < -0.1 * distance * length(image):
                newton = newton - np.outer(step + image, step @ newton) / (step @ image)
                gain = 1.0
        elif kept < -0.3 or size > 1.5 * previous_size:
            gain, growth, reach = gain / 2, 1.2, distance
        elif kept > 0.6:
            gain *= growth
    return best, least


def _enough(equations: Equations, size: int) -> float:
    """The misfit at which a search may stop: less, the more evaluations there are to spare."""
    share = 40 * size / (spare(equations.ordering.places, size) + 1)
    return max(near_zero(size) * min(share, 1.0), AT_ZERO)


def _nearest_average(residuals: Floats) -> Floats:
    """The point of some vectors' convex hull that is nearest zero."""
    from scipy.optimize import nnls

    table = np.vstack([residuals.T / max(np.abs(residuals).max(), 1.0), np.ones(len(residuals))])
    weights = nnls(table, np.eye(len(table))[-1], maxiter=50 * len(residuals))[0]
    return weights @ residuals / weights.sum()


def _slide(equations: Equations, linear: Linear, start: Floats) -> tuple[Floats, float, bool]:
    """Newton steps of a fixed gain bounce across U's jumps, and so slide along them to a root.

    The gain falls whenever the values met in one stage surround zero. The search ends if it drifts
    far off and gains nothing. Returns a point, its misfit, and whether it is a solution.
    """
    root, whitener, newton = linear.cov_factor, linear.whitener, -invert(linear.whitened_slope)
    steps, near = 8 + 4 * len(start), near_zero(len(start))
    enough = _enough(equations, len(start))
    z = answer = np.zeros(len(start))
    gain, push, least, solved = 1.0, 1.0, math.inf, False
    for _ in range(20):
        path, residuals = np.empty((2, steps, len(start)))
        for k in range(steps):
            path[k], residuals[k] = z, whitener @ mean_at(equations, start + root @ z)
            if (misfit := length(residuals[k])) <= enough:
                return start + root @ z, misfit, True
            step = newton @ residuals[k]
            z = z + gain * step / max(length(step) / 2, 1.0)
        path, residuals = path[steps // 4 :], residuals[steps // 4 :]
        sizes, centre = np.sqrt((residuals**2).sum(axis=1)), path.mean(axis=0)
        best = np.argmax(sizes <= sizes.min() * (1 + 1e-9))  # rounding must not break a tie
        radius = ((path - centre) ** 2).sum(axis=1).max() ** 0.5
        nearest = _nearest_average(residuals)
        surrounded = length(nearest) <= near
        better = sizes[best] < least * (1 - 1e-9)
        if not surrounded and (solved or (not better and length(centre) > FAR)):
            break
        success = bool(sizes[best] <= near or (surrounded and radius <= NEARBY))
        if (success and not least <= near) or (better and (success or not solved)):
            answer, least, solved = path[best], float(sizes[best]), success
        if not surrounded:
            step = push * newton @ nearest
            z, push = path[-1] + step / max(length(step) / 2, 1.0), 2 * push
        elif radius <= NEARBY / 8:
            break
        else:
            z, gain, push = centre, gain / 3, push / 2
    return start + root @ answer, least, solved


def _crossing(equations: Equations, linear: Linear, start: Floats) -> Floats | None:
    """For one parameter: where U changes sign, or the middle of a stretch where it is zero."""
    unit, whitener = linear.cov_factor[0] * np.sign(linear.slope[0]), float(linear.whitener[0, 0])
    precision = max(AT_ZERO * 0.5 ** spare(equations.ordering.places, 1), 1e-11)

    @functools.cache
    def at(t: float) -> float:
        return whitener * float(mean_at(equations, start + t * unit)[0])

    def edge(low: float, high: float, threshold: float) -> float:
        """Bisect for where U comes to exceed ``threshold``."""
        while high - low > precision:
            middle = (low + high) / 2
            # Within one jump, a third value of U means that the residuals tie: the very point.
            one_jump = high - low < (0.03 if at(high) - at(low) > 1 else 1e-7)
            if one_jump and at(low) + _ROUNDING < at(middle) < at(high) - _ROUNDING:
                return middle
            low, high = (low, middle) if at(middle) > threshold else (middle, high)
        return (low + high) / 2

    distances = [0.01 * 4**k for k in range(9)]
    low = next((-t for t in distances if at(-t) < -_ROUNDING), None)
    high = next((t for t in distances if at(t) > _ROUNDING), None)
    if low is None or high is None:
        return None
    found = edge(low, high, -_ROUNDING)
    if abs(at(found + 1e-6)) <= _ROUNDING:
        found = (found + edge(found + 1e-6, high, _ROUNDING)) / 2
    return start + found * unit


def _attempt(equations: Equations, linear: Linear, start: Floats) -> tuple[Floats, float, bool]:
    """One search from a start: the point found, its misfit, and whether it is a solution."""
    size = len(start)
    point, misfit = settle(equations, linear, start, SOLVED, 20)
    if size == 1 and (misfit > AT_ZERO or spare(equations.ordering.places, 1) > 4):
        crossing = _crossing(equations, linear, point)
        return (point, math.inf, False) if crossing is None else (crossing, 0.0, True)
    if misfit <= _enough(equations, size):
        return point, misfit, True
    found = _slide(equations, linear, point)
    settled = point, misfit, misfit <= near_zero(size)
    return min(settled, found, key=lambda answer: (not answer[2], answer[1]))


def find_root(
    pool: Workers[Equations], pilot: Linear, start: Floats, reach: Floats
) -> tuple[Linear, bool]:
    """Solve from ``start``, steering by ``pilot``'s slope at first.

    Returns the linear approximation at the answer, and whether that is a solution. After a
    failure it tries a fresh slope, wider differences, and then other starting points.
    """
    equations, root = pool.state(), pilot.cov_factor
    point, least, solved = _attempt(equations, pilot, start)
    offsets = [*np.concatenate([root.T, -root.T])[:20]]
    offsets += [2.5 * offset for offset in offsets]
    for attempt in range(3 + min(len(offsets), spare(equations.ordering.places, len(start)))):
        if solved:
            break
        if attempt < 3:
            fresh = linearise(pool, point, root, reach=reach * 2**attempt, trusted=True)
            found, _, solved = _attempt(equations, fresh, point)
        else:
            found, _, solved = _attempt(equations, pilot, start + offsets[attempt - 3])
        misfit = length(pilot.whitener @ mean_at(equations, found))
        if solved or misfit < 0.9 * least:
            point, least = found, misfit
    return linearise(pool, point, root, reach=reach), solved

"""Solving U = 0 when U is a step function, and need not be monotone.

A solution is a point where U is within a tenth of a standard deviation of zero, or jumps across
zero: zero is that close to the convex hull of U's values nearby.
"""

from __future__ import annotations

import math

import numpy as np

from censel._core.descent import Descent
from censel._core.rows import Rows
from censel._core.statistic import Score
from censel._data.sample import Floats
from censel._inference.linear import Linear, length, linearise, mean_at
from censel._inference.tasks import Crew, checkpoint

NEAR_ZERO = 0.1  # standard deviations of U
_NEARBY = 0.25  # standard errors
SMALL_SAMPLE = 5_000  # up to here, extra evaluations cost next to nothing


def settle(
    rows: Rows, linear: Linear, start: Floats, tolerance: float, max_steps: int = 60
) -> tuple[Floats, float, Floats]:
    """Newton's method with a given slope. A step that overshoots shortens the later ones.

    Stops when a step is under ``tolerance`` standard errors. Returns the point with the least
    misfit, that misfit, and the last point, which closes in on a jump if there is one.
    """
    whitener, root = linear.whitener, linear.root
    newton = -np.linalg.inv(whitener @ linear.slope @ root)
    point = best = start
    residual = whitener @ (linear.mean if start is linear.point else mean_at(rows, start))
    size = least = length(residual)
    gain, growth, reach = 1.0, 2.0, max(4.0, 0.5 * math.sqrt(rows.n))
    for _ in range(max_steps):
        step = gain * (newton @ residual)
        distance = length(step)
        if distance < tolerance:
            break
        if distance > reach:
            step, distance, reach = step * (reach / distance), reach, 2 * reach
        point = point + root @ step
        previous, previous_size = residual, size
        residual = whitener @ mean_at(rows, point)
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
    return best, least, point


def jumps_across_zero(rows: Rows, linear: Linear, point: Floats) -> bool:
    """Whether zero is among the averages of U's values near a point."""
    from scipy.optimize import nnls

    axes = np.concatenate([np.eye(len(point)), -np.eye(len(point))])
    values = [linear.whitener @ mean_at(rows, point)]
    values += [linear.whitener @ mean_at(rows, point + _NEARBY * linear.root @ z) for z in axes]
    newton = -np.linalg.inv(linear.whitener @ linear.slope)
    for _ in range(2 * len(point) + 1):
        # Non-negative least squares with a row of ones gives the hull's point nearest zero.
        table = np.array(values).T
        weights = nnls(np.vstack([table, np.ones(len(values))]), np.eye(len(table) + 1)[-1])[0]
        nearest = table @ weights / weights.sum()
        if length(nearest) <= NEAR_ZERO:
            return True
        step = newton @ nearest * (_NEARBY / length(nearest))
        values.append(linear.whitener @ mean_at(rows, point + step))
    return False


def _crossing(rows: Rows, linear: Linear, start: Floats) -> Floats | None:
    """For one parameter: where U changes sign, or the middle of a stretch where it is zero."""
    unit = linear.root[0] * np.sign(linear.slope[0])

    def sign(t: float) -> int:
        residual = linear.whitener[0, 0] * mean_at(rows, start + t * unit)[0]
        return int(residual > 1e-10) - int(residual < -1e-10)

    def edge(low: float, high: float, threshold: int) -> tuple[float, bool]:
        """Bisect for where the sign comes to exceed ``threshold``; also, was it ever zero?"""
        flat = False
        while high - low > 1e-11:
            middle = (low + high) / 2
            found = sign(middle)
            flat |= found == 0
            low, high = (low, middle) if found > threshold else (middle, high)
        return (low + high) / 2, flat

    distances = [0.01 * 4**k for k in range(9)]
    low = next((-t for t in distances if sign(-t) < 0), None)
    high = next((t for t in distances if sign(t) > 0), None)
    if low is None or high is None:
        return None
    found, flat = edge(low, high, -1)
    if flat:
        found = (found + edge(found, high, 0)[0]) / 2
    return start + found * unit


def _polish(rows: Rows, linear: Linear, point: Floats, misfit: float) -> tuple[Floats, float]:
    """Look over the neighbouring steps of U for one that is nearer zero."""
    root, whitener = np.ascontiguousarray(linear.root), np.ascontiguousarray(linear.whitener)
    radii = np.array([0.25, 0.25, 0.12, 0.06])
    score, no_newton = Score(rows, linear.variance), np.zeros_like(root)
    descent = Descent(score, root, no_newton, whitener, math.inf, radii, False, checkpoint)
    found = descent.minimise(point, 0.0, 1e-3) ** 0.5
    return (point + root @ descent.position(), found) if found < misfit else (point, misfit)


def _attempt(rows: Rows, linear: Linear, start: Floats) -> tuple[Floats, float, bool]:
    """One search from a start: the point found, its misfit, and whether it is a solution."""
    small = rows.n <= SMALL_SAMPLE
    best, misfit, last = settle(rows, linear, start, 1e-3 if small else 2e-3, 60 if small else 20)
    if len(start) == 1 and (small or misfit > 0.01):
        crossing = _crossing(rows, linear, last)
        return (best, misfit, False) if crossing is None else (crossing, 0.0, True)
    if small and misfit > 0.3 * NEAR_ZERO:
        best, misfit = _polish(rows, linear, best, misfit)
    if misfit <= NEAR_ZERO or jumps_across_zero(rows, linear, best):
        return best, misfit, True
    if jumps_across_zero(rows, linear, last):
        return last, misfit, True
    return best, misfit, False


def find_root(crew: Crew[Rows], guide: Linear, start: Floats) -> tuple[Linear, bool]:
    """Solve from ``start``, steering by ``guide``'s slope at first.

    Returns the linear approximation at the answer, and whether that is a solution. After a
    failure it tries a fresh slope, wider differences, and then other starting points.
    """
    rows = crew.state()
    point, least, solved = _attempt(rows, guide, start)
    root = guide.root
    for reach in (1.0, 2.0, 4.0):
        if solved:
            break
        fresh = linearise(crew, point, root, reach=reach)
        found, _, solved = _attempt(rows, fresh, point)
        misfit = length(guide.whitener @ mean_at(rows, found))
        if solved or misfit < least:
            point, least = found, misfit
    if not solved and rows.n <= SMALL_SAMPLE:
        axes = np.concatenate([root.T, -root.T])[:20]
        for offset in (*axes, *(2.5 * axes)):
            found, misfit, solved = _attempt(rows, guide, start + offset)
            if solved or misfit < least:
                point, least = found, misfit
            if solved:
                break
    return linearise(crew, point, root), solved

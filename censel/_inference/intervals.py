"""The ends of a confidence interval: where a profiled statistic crosses its cut-off.

Distances are in standard errors from the estimate, in which the root of the statistic is
nearly the identity.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from censel._core.likelihoods.statistic import Statistic
from censel._inference.linear import SMALL_SAMPLE
from censel._inference.profile import Profile

_ENDLESS = 1e5  # an interval that reaches this far has no end
_FAR = 30.0  # from here on, the search over the nuisance parameters can miss a narrow minimum

# The root of the statistic at a distance. With a second argument, any value at or below that
# will do.
Height = Callable[[float, float], float]


def _height(profile: Profile, statistic: Statistic, origin: float, side: int) -> Height:
    unit, evaluate = profile.unit, profile.evaluator(statistic)

    def height(distance: float, enough: float) -> float:
        found = evaluate(np.array([(origin + side * distance) * unit]), enough * enough)
        return math.sqrt(found) if found >= 0 else math.inf

    return height


def find_inside(profile: Profile, statistic: Statistic, cutoff: float) -> tuple[float, float]:
    """An accepted distance from the estimate and the height there; NaN if none is found."""
    target = math.sqrt(cutoff)
    if profile.metric.misfit < 0.1 * target:
        return 0.0, 0.0
    height = _height(profile, statistic, 0.0, 1)
    if (at_estimate := height(0.0, 0.0)) <= target:
        return 0.0, at_estimate
    distances = [2.0**k for k in range(-4, 3)]
    if profile.metric.n <= SMALL_SAMPLE:
        distances = [*np.arange(1, 32) / 8, *np.arange(8, 32) / 2, *range(16, 64, 2)]
    lowest, distance = min((height(s * t, 0.0), s * t) for t in distances for s in (-1, 1))
    return (float(distance), lowest) if lowest <= target else (math.nan, math.nan)


def find_end(
    profile: Profile, statistic: Statistic, cutoff: float, inside: tuple[float, float], side: int
) -> float:
    """The interval's end on one side of an accepted point."""
    origin, floor = inside
    if math.isnan(origin):
        return math.nan
    if cutoff == math.inf:
        return side * math.inf
    height, target = _height(profile, statistic, origin, side), math.sqrt(cutoff)
    if profile.is_rough:
        cheap = not profile.nuisance.size and profile.metric.n <= SMALL_SAMPLE
        margin = min(max(2 * profile.metric.roughness, 0.1), 0.5)
        cell, passes = (1 / 32, 5) if cheap else (1 / 16, 1 if profile.is_costly else 3)
        distance = _outermost(height, target, floor, cell, passes, margin)
    else:
        exact = profile.is_smooth and profile.metric.n <= SMALL_SAMPLE
        tolerance = 1e-5 if exact else min(max(0.02, profile.metric.roughness / 2), 0.15)
        distance = _secant(height, target, floor, tolerance)
    if _FAR < distance < math.inf and any(
        height(factor * distance, target) <= target for factor in (1.5, 2, 3)
    ):
        distance = math.inf
    return float(profile.centre[0]) + (origin + side * distance) * profile.unit


def _next_distance(
    target: float, older: tuple[float, float], newer: tuple[float, float], low: float, high: float
) -> float:
    """A secant step through two (distance, height) points, kept inside the bracket."""
    rise = (newer[1] - older[1]) / (newer[0] - older[0])
    guess = newer[0] + (target - newer[1]) / rise if 0 < rise < math.inf else math.inf
    if high == math.inf:  # a long leap could pass over the crossing, to where a statistic falls
        return min(guess, 2 * low + 0.5)
    return guess if low <= guess <= high else (low + high) / 2


def _secant(height: Height, target: float, floor: float, tolerance: float) -> float:
    """The crossing of a smooth height. The last step, under ``tolerance``, is not checked."""
    low, high, older = 0.0, math.inf, (0.0, floor)
    distance = math.sqrt(max(target**2 - floor**2, 1e-4))
    for iteration in range(200):
        newer = (distance, height(distance, 0.0))
        low, high = (distance, high) if newer[1] <= target else (low, distance)
        if low > _ENDLESS:
            return math.inf
        distance = _next_distance(target, older, newer, low, high)
        if iteration >= 8 and iteration % 2 and high < math.inf:
            distance = (low + high) / 2
        converged = abs(distance - newer[0]) < tolerance and abs(newer[1] - target) < 5 * tolerance
        if converged or high - low < 1e-3 * tolerance or distance == newer[0]:
            break
        older = newer
    return distance


def _outermost(
    height: Height, target: float, floor: float, cell: float, passes: int, margin: float
) -> float:
    """The outermost crossing nearby of a step function.

    The points tried lie on a lattice that does not depend on the level, so intervals nest.
    """
    known = {0: floor}

    def at(point: int) -> float:
        if point not in known:
            known[point] = height(point * cell, 0.9 * target)
        return known[point]

    low, high, older = 0, math.inf, (0.0, floor)
    point, steps = max(round(target / cell), 1), 0
    while True:
        newer = (point * cell, at(point))
        low, high = (point, high) if newer[1] <= target else (low, point)
        if low * cell > _ENDLESS:
            return math.inf
        if high - low > 1:
            steps += 1
            guess = _next_distance(target, older, newer, low * cell, high * cell) / cell
            if steps > 3:  # secants crawl on a staircase
                guess = (low + high) / 2 if high < math.inf else max(guess, low + 2 ** (steps - 3))
            point, older = int(min(max(round(guess), low + 1), high - 1)), newer
            continue
        # Look on, until the height is clear of the target, for a stretch that is accepted again.
        for ahead in (1, 2, 3, 4, 5, 6, 8, 10, 12, 16):
            if at(low + ahead) <= target:
                point, high, older, steps = low + ahead, math.inf, (0.0, floor), 0
                break
            if at(low + ahead) > target + margin:
                ahead = 16
            if ahead == 16:
                return _narrow(height, target, low * cell, cell, passes)


def _narrow(height: Height, target: float, accepted: float, width: float, passes: int) -> float:
    """Each pass keeps the outermost quarter that starts at an accepted point."""
    for _ in range(passes):
        width /= 4
        for point in (accepted + 3 * width, accepted + 2 * width, accepted + width):
            if height(point, target) <= target:
                accepted = point
                break
    return accepted

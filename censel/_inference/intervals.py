"""The ends of a confidence interval: where a profiled statistic crosses its cut-off.

Distances are in standard errors from the estimate, in which the root of the statistic, its
deviate, is nearly the identity.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from censel._core.searches.descent import Descent
from censel._inference.effort import ENDLESS, FAR, INVISIBLE, LATTICE, Effort
from censel._inference.profile import Profile
from censel._inference.tasks import checkpoint

# The deviate at a distance. With a second argument, any value at or below that will do.
Deviate = Callable[[float, float], float]


def _root(statistic: float) -> float:
    return math.sqrt(statistic) if statistic >= 0 else math.inf


def _deviate(descent: Descent, origin: float, side: int) -> Deviate:
    def deviate(distance: float, enough: float) -> float:
        checkpoint()
        return _root(descent.minimise(np.array([origin + side * distance]), enough * enough))

    return deviate


def find_end(profile: Profile, descent: Descent, cutoff: float, side: int) -> float:
    """The interval's end on one side; NaN if no value is accepted."""
    target, effort = math.sqrt(cutoff), profile.effort
    origin, floor = 0.0, 0.0
    if profile.metric.misfit >= 0.1 * target:
        origin, floor = _find_inside(_deviate(descent, 0.0, 1), target, effort)
    if math.isnan(origin) or cutoff == math.inf:
        return origin + side * math.inf
    deviate = _deviate(descent, origin, side)
    distance = _crossing(deviate, target, floor, effort)
    # Where the statistic crosses more than once, the interval must agree with the test of zero.
    zero = side * (-float(profile.centre[0]) / profile.unit - origin)
    rough = effort.roughness > INVISIBLE or effort.narrowings
    if zero > 0 and (rough or abs(zero - distance) < 0.1):
        profile.at_zero = descent.minimise(profile.offset(np.zeros(1)))
        at_zero = _root(profile.at_zero)
        if at_zero <= target and distance <= zero:
            onwards = _deviate(descent, origin + side * zero, side)
            distance = zero + max(_crossing(onwards, target, at_zero, effort), 1e-6)
        elif at_zero > target and distance >= zero >= min(distance, target) / 2:
            distance = zero - 1e-6
    return float(profile.centre[0]) + (origin + side * distance) * profile.unit


def _find_inside(deviate: Deviate, target: float, effort: Effort) -> tuple[float, float]:
    """An accepted distance from the estimate and the deviate there; NaN if none is found."""
    if (at_estimate := deviate(0.0, 0.0)) <= target:
        return 0.0, at_estimate
    distances = [2.0**k for k in range(-4, 3)]
    if effort.narrowings:
        distances = [*np.arange(1, 32) / 8, *np.arange(8, 32) / 2, *range(16, 64, 2)]
    lowest, distance = min((deviate(s * t, 0.0), s * t) for t in distances for s in (-1, 1))
    return (float(distance), lowest) if lowest <= target else (math.nan, math.nan)


def _crossing(deviate: Deviate, target: float, floor: float, effort: Effort) -> float:
    distance = _secant(deviate, target, floor, effort.tolerance)
    if effort.narrowings and distance < math.inf:
        distance = _outermost(deviate, target, distance, effort)
    if FAR < distance < math.inf and any(
        deviate(factor * distance, target) <= target for factor in (1.5, 2, 3, 10, 100)
    ):
        return math.inf
    return distance


def _secant(deviate: Deviate, target: float, floor: float, tolerance: float) -> float:
    """A crossing, by secants in a bracket. The last step, under ``tolerance``, is unchecked."""
    low, high, older = 0.0, math.inf, (0.0, floor)
    distance = math.sqrt(max(target**2 - floor**2, 1e-4))
    for iteration in range(200):
        newer = (distance, deviate(distance, 0.0))
        low, high = (distance, high) if newer[1] <= target else (low, distance)
        if low > ENDLESS:
            return math.inf
        rise = (newer[1] - older[1]) / (newer[0] - older[0])
        distance += (target - newer[1]) / rise if 0 < rise < math.inf else math.inf
        if high == math.inf:  # a long leap could pass over the crossing, to where a statistic falls
            distance = min(distance, 2 * low + 0.5)
        elif not low <= distance <= high or (iteration >= 4 and iteration % 2):
            distance = (low + high) / 2  # secants crawl on a staircase
        converged = abs(distance - newer[0]) < tolerance and abs(newer[1] - target) < 5 * tolerance
        if converged or high - low < tolerance * min(low + 1e-6, 0.5) or distance == newer[0]:
            break
        older = newer
    return distance


def _outermost(deviate: Deviate, target: float, start: float, effort: Effort) -> float:
    """The outermost crossing of a step function near ``start``.

    The points tried lie on a lattice that does not depend on the level, so intervals nest.
    """
    width = LATTICE if effort.nuisance or effort.narrowings < 3 else LATTICE / 2
    at = functools.cache(lambda point: deviate(point * width, 0.9 * target) if point else 0.0)
    low, stride = int(start / width), 1
    while at(low) > target:
        low, stride = max(low - stride, 0), 2 * stride
    ahead, stride, first = 1, 1, low
    while ahead <= 16:  # look on, until clear of the target, for a stretch that is accepted again
        if at(low + ahead * stride) <= target:
            low, ahead = low + ahead * stride, 1
            if low * width > ENDLESS:
                return math.inf
            stride *= 4 if low - first > 64 * stride else 1  # a long stretch takes longer strides
        elif at(low + ahead * stride) > target + effort.margin:
            break
        else:
            ahead += 1 + ahead // 6
    accepted, width = low * width, width * stride
    for _ in range(effort.narrowings + stride.bit_length() // 2):
        width /= 4  # keep the outermost quarter that starts at an accepted point
        quarters = (accepted + k * width for k in (3, 2, 1))
        accepted = next((point for point in quarters if deviate(point, target) <= target), accepted)
    return accepted

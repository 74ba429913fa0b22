"""The ends of a confidence interval: where a profiled statistic crosses its cut-off.

The search works with the statistic's square root, called its *deviate*, as a function of the
distance from the estimate in standard errors. That function is nearly the identity, so secant steps
find a crossing quickly. A step function can cross several times, and a search on a lattice then
looks for the outermost crossing nearby.

The measurements below are those of ``benchmarks/run_effort.py``. See `effort` for how to read them.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censel._core.searches.descent import Descent
from censel._inference.effort import FAR
from censel._inference.interval_effort import ProfileEffort
from censel._inference.profile import Profile
from censel._inference.tasks import checkpoint

_ENDLESS = 1e5
"""An interval that reaches so many standard errors from the estimate has no end."""
_BEYOND_A_FAR_END = (1.5, 2, 3, 10, 100)
"""A far end may only be where the nuisance parameters were lost. It is taken as infinite if a value
at one of these multiples of its distance is accepted. That happened in 2 of 195 hard samples ("no
look beyond a far end")."""

# Finding an accepted value to start from.
_NEGLIGIBLE_AT_ESTIMATE = 0.1
"""If the estimate's misfit is under this share of the target, its deviate is taken to be zero."""
_FEW_DISTANCES = tuple(2.0**k for k in range(-4, 3))
_MANY_DISTANCES = (*np.arange(1, 32) / 8, *np.arange(8, 32) / 2, *range(16, 64, 2))
"""Where to look if the estimate itself is rejected. The many are for samples that can afford a
lattice, whose accepted stretches can be short. They changed 2 intervals in a further 2,090 hard
samples, one of which would have been empty ("few starting distances")."""

# Agreeing with the test of zero.
_NEAR_AN_END = 0.1
"""Without visible steps, the two can disagree only if zero lies this near the end."""
_JUST_PAST = 1e-6
"""The distance by which an end is put on the right side of zero."""

# The secant search.
_SHORTEST_FIRST_STEP = 0.01
"""The first point differs from the origin even if that is barely accepted, to give a secant."""
_MOST_SECANT_STEPS = 200
"""A bound on the loop. Doubling reaches `_ENDLESS` in 20 steps, and halving a bracket takes 60."""
_PURE_SECANT_STEPS = 4
"""Secants crawl on a staircase, so after so many every second step bisects the bracket. That saved
no evaluations on average, but changed 17 intervals in a further 2,090 hard samples ("no forced
bisection")."""
_LONGEST_LEAP = 0.5
"""Until a rejected value is seen, a step may double the distance and add this. A longer one could
pass over the crossing, to where a statistic that is not monotone has fallen again. The limit
changed 4 of 195 hard samples' intervals ("no limit on leaps")."""
_DEVIATE_TOLERANCE = 5
"""A short step ends the search only if the deviate is within so many tolerances of its target.
Beside a jump the secant is steep, and its steps are short however far off it is. A lattice nearly
always corrects that anyway ("no check of the deviate"). Without one, the check moves an end in 13
of 269 further hard samples, by up to 0.1."""
_BRACKET_TOLERANCE = 0.5
"""A bracket is narrow enough at this share of the tolerance. Nearer the origin than half a standard
error the share is the distance itself, so that a short interval keeps its relative accuracy."""
_LEAST_DISTANCE = 1e-6
"""This is added to that distance, so that a bracket at the origin can be narrow enough too."""

# The lattice.
_SPACING = 1 / 16
"""The lattice's spacing in standard errors. An accepted stretch that is shorter can be missed."""
_REFINEMENTS_FOR_HALF_SPACING = 3
"""With no nuisance parameters a point costs little, so from this many refinements on the spacing is
halved. That buys only a last digit: no end moved by 0.001 ("no half spacing")."""
_CLEARLY_ACCEPTED = 0.9
"""The search over nuisance parameters stops once the deviate is under this share of the target.
That saves about 1% of the evaluations in hard samples, and changes no end ("no early
acceptance")."""
_LOOK_AHEAD = 16
"""The most lattice points by which to look past the last accepted one."""
_CLOSE_LOOKS = 6
"""The gaps between those looks grow by one point for every so many. That saves 7% of the
evaluations, and changed no end ("every point ahead")."""
_POINTS_PER_STRIDE = 64
"""After so many accepted points, strides become four times longer. Without that, one small fit in
ten thousand crawls along the lattice for a minute."""
_SUBDIVISIONS = 4
"""A refinement cuts the last gap into so many parts."""


class End(NamedTuple):
    """One end of an interval."""

    value: float
    """It is NaN if no value at all is accepted."""
    statistic_at_zero: float | None = None
    """The profiled statistic of zero, if the search needed it. A summary's test can reuse it."""


class _Ray(NamedTuple):
    """The values on one side of an origin, which is in standard errors from the estimate."""

    descent: Descent
    origin: float
    side: int

    def deviate(self, distance: float, enough: float = 0.0) -> float:
        """Compute the deviate at a distance. Any value at or below ``enough`` will do."""
        checkpoint()
        offset = np.array([self.origin + self.side * distance])
        return _deviate_of(self.descent.minimise(offset, enough * enough))

    def accepts(self, distance: float, target: float) -> bool:
        return self.deviate(distance, enough=target) <= target


class _Accepted(NamedTuple):
    """A value inside the interval."""

    offset: float
    deviate: float


def _deviate_of(statistic: float) -> float:
    """Take a statistic's square root. One that could not be computed counts as rejected."""
    return math.sqrt(statistic) if statistic >= 0 else math.inf


def find_end(profile: Profile, descent: Descent, *, cutoff: float, side: int) -> End:
    """Find the interval's end below the estimate (``side`` -1) or above it (1)."""
    effort = profile.effort
    target = math.sqrt(cutoff)
    inside = _find_accepted(profile, descent, target)
    if inside is None:
        return End(math.nan)
    if cutoff == math.inf:
        return End(side * math.inf)

    ray = _Ray(descent, origin=inside.offset, side=side)
    distance = _find_crossing(ray, target, effort, at_origin=inside.deviate)

    # Where the statistic crosses more than once, the interval must agree with the test of zero.
    estimate = float(profile.centre[0])
    to_zero = side * (-estimate / profile.std_err - ray.origin)
    at_zero = None
    could_disagree = effort.is_visibly_rough or abs(to_zero - distance) < _NEAR_AN_END
    if to_zero > 0 and could_disagree:
        at_zero = descent.minimise(profile.offset(np.zeros(1)))
        deviate = _deviate_of(at_zero)
        # A rejected zero short of halfway is a hole in the interval, and is left in. Halfway is to
        # the end that was found, or to where a straight U would put it if that is nearer.
        halfway = min(distance, target) / 2
        if deviate <= target and distance <= to_zero:  # zero is accepted, so go on past it
            onwards = _Ray(descent, origin=ray.origin + side * to_zero, side=side)
            beyond_zero = _find_crossing(onwards, target, effort, at_origin=deviate)
            distance = to_zero + max(beyond_zero, _JUST_PAST)
        elif deviate > target and halfway <= to_zero <= distance:  # it is rejected, so stop short
            distance = to_zero - _JUST_PAST
    return End(estimate + (ray.origin + side * distance) * profile.std_err, at_zero)


def _find_accepted(profile: Profile, descent: Descent, target: float) -> _Accepted | None:
    """Find a value inside the interval. That is the estimate, unless U jumps across zero there."""
    if profile.metric.misfit < _NEGLIGIBLE_AT_ESTIMATE * target:
        return _Accepted(offset=0.0, deviate=0.0)

    ray = _Ray(descent, origin=0.0, side=1)
    at_estimate = ray.deviate(0.0)
    if at_estimate <= target:
        return _Accepted(offset=0.0, deviate=at_estimate)

    distances = _MANY_DISTANCES if profile.effort.n_refinements else _FEW_DISTANCES
    offsets = [side * distance for distance in distances for side in (-1, 1)]
    lowest, offset = min((ray.deviate(offset), offset) for offset in offsets)
    if lowest <= target:
        return _Accepted(offset=float(offset), deviate=lowest)
    return None


def _find_crossing(ray: _Ray, target: float, effort: ProfileEffort, *, at_origin: float) -> float:
    """Find the distance at which the deviate passes its target. It can be infinite."""
    distance = _secant_crossing(ray, target, at_origin=at_origin, tolerance=effort.end_tolerance)
    if effort.n_refinements and distance < math.inf:
        distance = _outermost_crossing(ray, target, effort, start=distance)

    is_far = FAR < distance < math.inf
    if is_far and any(ray.accepts(factor * distance, target) for factor in _BEYOND_A_FAR_END):
        return math.inf
    return distance


def _secant_crossing(ray: _Ray, target: float, *, at_origin: float, tolerance: float) -> float:
    """Find some crossing, by secant steps within a bracket. The last, short step is not checked."""
    accepted, rejected = 0.0, math.inf
    last_distance, last_deviate = 0.0, at_origin
    # To first order, the statistic is its value at the origin plus the squared distance.
    proposal = math.sqrt(max(target**2 - at_origin**2, _SHORTEST_FIRST_STEP**2))

    for iteration in range(_MOST_SECANT_STEPS):
        distance = proposal
        deviate = ray.deviate(distance)
        if deviate <= target:
            accepted = distance
        else:
            rejected = distance
        if accepted > _ENDLESS:
            return math.inf

        slope = (deviate - last_deviate) / (distance - last_distance)
        proposal = math.inf  # without a usable secant, the limits below choose the next point
        if 0 < slope < math.inf:
            proposal = distance + (target - deviate) / slope
        is_time_to_bisect = iteration >= _PURE_SECANT_STEPS and iteration % 2 == 1
        if rejected == math.inf:
            proposal = min(proposal, 2 * accepted + _LONGEST_LEAP)
        elif is_time_to_bisect or not accepted <= proposal <= rejected:
            proposal = (accepted + rejected) / 2

        is_on_target = abs(deviate - target) < _DEVIATE_TOLERANCE * tolerance
        has_converged = is_on_target and abs(proposal - distance) < tolerance
        narrow = tolerance * min(accepted + _LEAST_DISTANCE, _BRACKET_TOLERANCE)
        if has_converged or rejected - accepted < narrow or proposal == distance:
            break
        last_distance, last_deviate = distance, deviate
    return proposal


def _outermost_crossing(ray: _Ray, target: float, effort: ProfileEffort, *, start: float) -> float:
    """Find the outermost crossing of a step function near ``start``.

    The points tried lie on a lattice that does not depend on the level, so that intervals nest.
    """
    spacing = _SPACING
    if not effort.n_nuisance and effort.n_refinements >= _REFINEMENTS_FOR_HALF_SPACING:
        spacing /= 2

    @functools.cache
    def deviate_at(index: int) -> float:
        if index == 0:  # the origin is known to be accepted
            return 0.0
        return ray.deviate(index * spacing, enough=_CLEARLY_ACCEPTED * target)

    index = int(start / spacing)
    stride = 1
    while deviate_at(index) > target:
        index = max(index - stride, 0)
        stride *= 2

    walk = _walk_outwards(deviate_at, index, target=target, margin=effort.margin, spacing=spacing)
    if walk is None:
        return math.inf
    return _refine(
        ray,
        target,
        accepted=walk.last_accepted * spacing,
        gap=spacing * _SUBDIVISIONS**walk.n_coarsenings,
        n_refinements=effort.n_refinements + walk.n_coarsenings,
    )


class _Walk(NamedTuple):
    """Where a walk along the lattice ended."""

    last_accepted: int
    n_coarsenings: int
    """How often its strides were lengthened. Each takes one more refinement to undo."""


def _walk_outwards(
    deviate_at: Callable[[int], float], first: int, *, target: float, margin: float, spacing: float
) -> _Walk | None:
    """Walk on from an accepted point until the deviate is clear of the target; None if it never is.

    A rejected point does not end the walk, since the next step of U may be accepted again.
    """
    index = first
    n_coarsenings = 0
    stride = 1
    ahead = 1
    while ahead <= _LOOK_AHEAD:
        candidate = index + ahead * stride
        deviate = deviate_at(candidate)
        if deviate > target + margin:
            break
        if deviate > target:
            ahead += 1 + ahead // _CLOSE_LOOKS
            continue

        index = candidate
        ahead = 1
        if index * spacing > _ENDLESS:
            return None
        if index - first > _POINTS_PER_STRIDE * stride:
            stride *= _SUBDIVISIONS
            n_coarsenings += 1
    return _Walk(index, n_coarsenings)


def _refine(ray: _Ray, target: float, *, accepted: float, gap: float, n_refinements: int) -> float:
    """Cut the gap beyond an accepted distance into parts, keep the outermost, and repeat."""
    for _ in range(n_refinements):
        gap /= _SUBDIVISIONS
        for part in reversed(range(1, _SUBDIVISIONS)):
            candidate = accepted + part * gap
            if ray.accepts(candidate, target):
                accepted = candidate
                break
    return accepted

"""Solving U = 0 when U is a step function, and need not be monotone.

Such a function seldom equals zero. A point counts as a root if U is near zero there (see
`effort.root_misfit`), or if U jumps across zero: its values close by surround zero.

Newton's method comes first. If it stalls, one parameter is found by bisection, and several by
sliding along U's jumps. If that fails too, the search starts again from elsewhere.

The measurements below are those of ``benchmarks/run_effort.py``. See `effort` for how to read them.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censel._core.equations.base import Equations
from censel._inference import effort
from censel._inference.linear import Linear, invert, length, mean_at
from censel._inference.newton import TIE, damped_newton
from censel._inference.slope import linearise
from censel._inference.tasks import Workers
from censel._types import Floats

_NEWTON_STEPS = 20
"""The most steps of Newton's method. If it needs more, it is bouncing across a jump."""

# Starting again.
_FRESH_SLOPES = 3
"""How often to measure the slope again at the best point, each time over twice the width. That
solves 3 more of 400 hard samples, and 2 more of 15 wide ones ("no fresh slopes")."""
_OTHER_START_DISTANCES = (1.0, 2.5)
_MOST_DIRECTIONS = 20
"""Then the search starts from so many standard errors away, in at most so many directions. This
last resort buys little: it changed the result of 1 of 400 hard samples, and left as many unsolved
("no other starts")."""
_REAL_IMPROVEMENT = 0.9
"""A failed attempt replaces the best point only if it cuts the misfit to this share."""

# Sliding.
_MOST_STAGES = 20
_STEPS_IN_A_STAGE = 8
_MORE_STEPS_PER_PARAMETER = 4
"""A stage needs several times size + 1 values of U, the fewest that can surround zero."""
_TRANSIENT_PART = 4
"""The first quarter of a stage is ignored, since it is spent on reaching the jumps."""
_LONGEST_SLIDE = 2
"""A Newton step is cut to so many standard errors, since the slope holds only nearby. The limit
changes which root is found in one hard sample in twenty, but hardly whether one is found ("no limit
on a slide's steps")."""
_DAMPING_DIVISOR = 3
"""Once a stage's values surround zero, the next one takes steps so many times shorter."""
_JUMP_RADIUS = 0.25
"""If U's values within so many standard errors surround zero, it jumps across zero there."""
_FINAL_RADIUS = _JUMP_RADIUS / 8
"""A jump is located no more finely than this, about 0.03 standard errors."""
_NNLS_ITERATIONS = 50
"""The iterations allowed to SciPy for each vector. Its default of 3 raises an error if exceeded."""

# Bisection.
_ZERO = 1e-10
"""A value of whitened U below this is zero, apart from roundoff."""
_BRACKET_DISTANCES = tuple(0.01 * 4**k for k in range(9))
"""Where to look for each sign of U: from 0.01 standard errors away to over 600."""
_BESIDE = 1e-6
"""A distance that leaves a jump behind, and is too short to reach the next."""
_ONE_JUMP = 1e-7
"""A bracket of this width holds a single jump."""
_ONE_LARGE_JUMP = 0.03
"""So does one of this width, if U changes over it by more than a standard deviation, as it does
with heavy ties. Within a single jump, bisection stops where the residuals tie. That
changes the results of one hard sample in forty, by up to 0.3 ("no stop at tied residuals")."""


class Root(NamedTuple):
    """The outcome of a whole search."""

    linear: Linear
    """The approximation at the best point."""
    solved: bool


class _Attempt(NamedTuple):
    """The best point of a search from one start."""

    point: Floats
    misfit: float
    solved: bool


def find_root(pool: Workers[Equations], pilot: Linear, *, differences: effort.Differences) -> Root:
    """Solve U = 0 from a pilot estimate, and measure U's slope at the solution."""
    best = _attempt(pool.state(), pilot)
    if not best.solved:
        best = _retry_with_fresh_slopes(pool, pilot, best, differences=differences)
    if not best.solved:
        best = _retry_from_other_starts(pool.state(), pilot, best)
    linear = linearise(pool, best.point, pilot.cov_factor, differences=differences)
    return Root(linear, best.solved)


def _attempt(equations: Equations, linear: Linear, start: Floats | None = None) -> _Attempt:
    """Search from one start, which by default is the approximation's own point."""
    rows, size = equations.ordering.n_positions, len(linear.point)
    point, misfit = damped_newton(
        equations, linear, start=start, tolerance=effort.ROOT_TOLERANCE, max_steps=_NEWTON_STEPS
    )
    if size == 1 and effort.needs_bisection(misfit, rows=rows):
        return _bisect(equations, linear, point)
    if misfit <= effort.target_misfit(rows, size):
        return _Attempt(point, misfit, solved=True)

    by_newton = _Attempt(point, misfit, solved=misfit <= effort.root_misfit(size))
    by_sliding = _slide(equations, linear, point)
    return min(by_newton, by_sliding, key=lambda attempt: (not attempt.solved, attempt.misfit))


def _retry_with_fresh_slopes(
    pool: Workers[Equations], pilot: Linear, best: _Attempt, *, differences: effort.Differences
) -> _Attempt:
    """Search on from the best point, in case the pilot's slope was misleading."""
    equations = pool.state()
    for doublings in range(_FRESH_SLOPES):
        wider = differences._replace(widths=differences.widths * 2**doublings)
        fresh = linearise(pool, best.point, pilot.cov_factor, differences=wider, trusted=True)
        best = _better(equations, pilot, best=best, new=_attempt(equations, fresh))
        if best.solved:
            break
    return best


def _retry_from_other_starts(equations: Equations, pilot: Linear, best: _Attempt) -> _Attempt:
    """Search from points around the pilot estimate. A large sample can afford few or none."""
    axes = pilot.cov_factor.T
    directions = np.concatenate([axes, -axes])[:_MOST_DIRECTIONS]
    starts = [
        pilot.point + distance * direction
        for distance in _OTHER_START_DISTANCES
        for direction in directions
    ]
    n_affordable = effort.spare_evaluations(equations.ordering.n_positions, len(pilot.point))
    for start in starts[:n_affordable]:
        best = _better(equations, pilot, best=best, new=_attempt(equations, pilot, start))
        if best.solved:
            break
    return best


def _better(equations: Equations, pilot: Linear, *, best: _Attempt, new: _Attempt) -> _Attempt:
    """Choose between two attempts, with the misfit measured on the pilot's scale."""
    misfit = length(pilot.whitener @ mean_at(equations, new.point))
    if new.solved or misfit < _REAL_IMPROVEMENT * best.misfit:
        return new._replace(misfit=misfit)
    return best


class _Stage(NamedTuple):
    """Some consecutive steps of a slide. Offsets are in standard errors from its start."""

    offsets: Floats
    scores: Floats
    """Whitened U at each offset."""
    reached_target: bool
    """Whether it stopped early, because the last point is good enough."""


def _slide(equations: Equations, linear: Linear, start: Floats) -> _Attempt:
    """Take Newton steps of a fixed damping, which bounce across U's jumps and slide along them.

    The steps come in stages. If a stage's values of U surround zero, a root is among its points,
    and the next stage takes shorter steps from their centre. If not, the next one starts with a
    push in the direction that they share, which doubles for as long as that goes on.

    Without this, 104 of 400 hard samples are left unsolved in place of 17, and 22 of 150 small ones
    in place of none ("no sliding").
    """
    size = len(start)
    to_step = -invert(linear.whitened_slope)
    root_misfit = effort.root_misfit(size)
    offset = np.zeros(size)
    best = _Attempt(start, math.inf, solved=False)
    damping = push = 1.0

    for _ in range(_MOST_STAGES):
        offsets, scores, reached_target = _run_stage(
            equations, linear, start=start, offset=offset, to_step=to_step, damping=damping
        )
        if reached_target:
            point = start + linear.cov_factor @ offsets[-1]
            return _Attempt(point, length(scores[-1]), solved=True)

        centre = offsets.mean(axis=0)
        radius = ((offsets - centre) ** 2).sum(axis=1).max() ** 0.5
        nearest = _nearest_to_zero(scores)
        surrounds_zero = length(nearest) <= root_misfit

        misfits = np.sqrt((scores**2).sum(axis=1))
        lowest = np.argmax(misfits <= misfits.min() * (1 + TIE))  # the first of those that tie
        found = _Attempt(
            point=start + linear.cov_factor @ offsets[lowest],
            misfit=float(misfits[lowest]),
            solved=bool(
                misfits[lowest] <= root_misfit or (surrounds_zero and radius <= _JUMP_RADIUS)
            ),
        )
        is_adrift = not _is_lower(found, best) and length(centre) > effort.FAR
        if not surrounds_zero and (best.solved or is_adrift):
            break
        if _replaces(found, best, root_misfit=root_misfit):
            best = found

        if not surrounds_zero:
            step = push * to_step @ nearest
            offset = offsets[-1] + step / _excess_length(step)
            push *= 2
        elif radius > _FINAL_RADIUS:
            offset = centre
            damping /= _DAMPING_DIVISOR
            push /= 2
        else:
            break
    return best


def _run_stage(
    equations: Equations,
    linear: Linear,
    *,
    start: Floats,
    offset: Floats,
    to_step: Floats,
    damping: float,
) -> _Stage:
    """Take one stage's steps from ``offset``, and return those after the transient."""
    size = len(start)
    n_steps = _STEPS_IN_A_STAGE + _MORE_STEPS_PER_PARAMETER * size
    target = effort.target_misfit(equations.ordering.n_positions, size)
    offsets, scores = np.empty((2, n_steps, size))
    for k in range(n_steps):
        offsets[k] = offset
        scores[k] = linear.whitener @ mean_at(equations, start + linear.cov_factor @ offset)
        if length(scores[k]) <= target:
            return _Stage(offsets[: k + 1], scores[: k + 1], reached_target=True)
        step = to_step @ scores[k]
        offset = offset + damping * step / _excess_length(step)
    first = n_steps // _TRANSIENT_PART
    return _Stage(offsets[first:], scores[first:], reached_target=False)


def _excess_length(step: Floats) -> float:
    """Return what to divide a step by, so that it is no longer than `_LONGEST_SLIDE`."""
    return max(length(step) / _LONGEST_SLIDE, 1.0)


def _is_lower(found: _Attempt, best: _Attempt) -> bool:
    return found.misfit < best.misfit * (1 - TIE)


def _replaces(found: _Attempt, best: _Attempt, *, root_misfit: float) -> bool:
    """Say whether a stage's best point replaces the slide's.

    A root beats a point that is none. A later root also beats an earlier jump across zero, which
    it locates more finely. Otherwise the lower misfit wins.
    """
    if found.solved:
        return best.misfit > root_misfit or _is_lower(found, best)
    return not best.solved and _is_lower(found, best)


def _nearest_to_zero(vectors: Floats) -> Floats:
    """Find the point of some vectors' convex hull that is nearest zero.

    Non-negative least squares finds weights whose combination is near zero and whose sum is near
    one. Rescaling them to sum to exactly one gives that point (Lawson and Hanson 1974).
    """
    from scipy.optimize import nnls

    scale = max(np.abs(vectors).max(), 1.0)
    matrix = np.vstack([vectors.T / scale, np.ones(len(vectors))])
    wanted = np.zeros(len(matrix))
    wanted[-1] = 1.0
    weights, _ = nnls(matrix, wanted, maxiter=_NNLS_ITERATIONS * len(vectors))
    return weights @ vectors / weights.sum()


def _bisect(equations: Equations, linear: Linear, start: Floats) -> _Attempt:
    """Find where a single equation changes sign, or the middle of a stretch where it is zero."""
    uphill = linear.cov_factor[0] * np.sign(linear.slope[0])
    whitener = float(linear.whitener[0, 0])
    tolerance = effort.bisection_tolerance(equations.ordering.n_positions)

    @functools.cache
    def score_at(distance: float) -> float:
        return whitener * float(mean_at(equations, start + distance * uphill)[0])

    low = next((-away for away in _BRACKET_DISTANCES if score_at(-away) < -_ZERO), None)
    high = next((away for away in _BRACKET_DISTANCES if score_at(away) > _ZERO), None)
    if low is None or high is None:
        return _Attempt(start, math.inf, solved=False)

    found = _first_above(score_at, -_ZERO, low=low, high=high, tolerance=tolerance)
    beside = found + _BESIDE
    if abs(score_at(beside)) <= _ZERO:
        end_of_zero = _first_above(score_at, _ZERO, low=beside, high=high, tolerance=tolerance)
        found = (found + end_of_zero) / 2
    return _Attempt(start + found * uphill, 0.0, solved=True)


def _first_above(
    score_at: Callable[[float], float],
    threshold: float,
    *,
    low: float,
    high: float,
    tolerance: float,
) -> float:
    """Bisect for the distance at which U comes to exceed a threshold."""
    while high - low > tolerance:
        middle = (low + high) / 2
        is_large = score_at(high) - score_at(low) > 1
        is_one_jump = high - low < (_ONE_LARGE_JUMP if is_large else _ONE_JUMP)
        # Within one jump, a third value of U means that the residuals tie: this is the very point.
        if is_one_jump and score_at(low) + _ZERO < score_at(middle) < score_at(high) - _ZERO:
            return middle
        if score_at(middle) > threshold:
            high = middle
        else:
            low = middle
    return (low + high) / 2

"""Newton's method with a slope that is given, for an estimating function that has steps.

The measurements below are those of ``benchmarks/run_effort.py``. See `effort` for how to read them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from censel._core.equations.base import Equations
from censel._inference.linear import Linear, invert, length, mean_at
from censel._types import Floats

TIE = 1e-9
"""Misfits this close, relatively, are equal. Otherwise roundoff would choose between two points on
one step of U, and a change in the scale of the data could change the estimate."""

_STEP_LIMIT_PER_ROOT_N = 0.5
"""The first step is cut to this many standard errors times sqrt(n). That is about half a standard
deviation of the errors, over which U bends. The limit doubles each time it binds. It changed the
results of 5 of 400 hard samples, and of no others ("no first step limit")."""
_LEAST_STEP_LIMIT = 4.0
"""However small the sample, the first step may be so many standard errors long."""

_LONG_STEP = 2
"""A step of more standard errors than this spans many of U's own steps."""
_GOOD_PROGRESS = 0.7
"""If a long step cuts the misfit to this share, it says something of the slope, and is used to
correct it. The correction changes where the search ends in some samples, but was not measured to
save evaluations ("no Broyden update")."""
_LEAST_COSINE = 0.1
"""Broyden's update divides by the cosine between the step and its effect, so a small one is
skipped. This only guards the division, and changed no result ("no check of Broyden's cosine")."""

_OVERSHOT = -0.3
"""A perfect step leaves none of U. One that leaves a share below this halves the later steps, which
saves up to a sixth of a fit's evaluations ("no halving after overshooting")."""
_UNDERSHOT = 0.6
"""One that leaves a share above this lengthens them. That saves no evaluations, but changes the
point that is reached in a quarter of small samples ("steps never lengthened")."""
_WORSENED = 1.5
"""A step that multiplies the misfit by this also halves the later ones. That saves up to 3% of the
evaluations ("no halving after worsening")."""
_FIRST_GROWTH = 2.0
"""The factor by which steps are lengthened, until one overshoots."""
_LATER_GROWTH = 1.2
"""They then grow more slowly than they are halved, so that they cannot cycle across a jump."""


class NewtonResult(NamedTuple):
    """The best point that was visited."""

    point: Floats
    misfit: float


def damped_newton(
    equations: Equations,
    linear: Linear,
    *,
    tolerance: float,
    max_steps: int,
    start: Floats | None = None,
) -> NewtonResult:
    """Take Newton steps with the slope of ``linear``, until one is under ``tolerance``.

    The search begins at ``start``, or by default at the approximation's own point, where U is
    known already. Steps are in standard errors, and their length adapts to how well they work.
    """
    if start is None:
        point, mean = linear.point, linear.mean
    else:
        point, mean = start, mean_at(equations, start)
    whitener, cov_factor = linear.whitener, linear.cov_factor
    to_step = -invert(linear.whitened_slope)

    score = whitener @ mean
    misfit = length(score)
    best = NewtonResult(point, misfit)
    damping = 1.0
    growth = _FIRST_GROWTH
    step_limit = max(_LEAST_STEP_LIMIT, _STEP_LIMIT_PER_ROOT_N * math.sqrt(equations.n))

    for _ in range(max_steps):
        step = damping * (to_step @ score)
        distance = length(step)
        if distance < tolerance:
            break
        if distance > step_limit:
            step = step * (step_limit / distance)
            distance = step_limit
            step_limit *= 2

        last_score, last_misfit = score, misfit
        point = point + cov_factor @ step
        score = whitener @ mean_at(equations, point)
        misfit = length(score)
        if misfit < best.misfit * (1 + TIE):
            best = NewtonResult(point, misfit)

        share_left = score @ last_score / last_misfit**2
        if distance > _LONG_STEP and misfit < _GOOD_PROGRESS * last_misfit:
            corrected = _broyden_update(to_step, step, change=score - last_score)
            if corrected is not None:
                to_step = corrected
                damping = 1.0
        elif share_left < _OVERSHOT or misfit > _WORSENED * last_misfit:
            damping /= 2
            growth = _LATER_GROWTH
            step_limit = distance
        elif share_left > _UNDERSHOT:
            damping *= growth
    return best


def _broyden_update(to_step: Floats, step: Floats, *, change: Floats) -> Floats | None:
    """Correct the inverse slope so that it predicts this change of U (Broyden 1965), if it can."""
    image = to_step @ change  # this is minus the step, if the slope was right
    agreement = step @ image
    if agreement < -_LEAST_COSINE * length(step) * length(image):
        return to_step - np.outer(step + image, step @ to_step) / agreement
    return None

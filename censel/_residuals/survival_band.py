"""The confidence interval of a predicted survival probability.

It is symmetric in log(-log S), the logarithm of the cumulative hazard. Where the slopes' error can
carry the time to before the first event or past the follow-up, that end is 1 or 0.
"""

from __future__ import annotations

import numpy as np

from censel._numbers import TINY
from censel._residuals.band_workspace import (
    DISPLACEMENT,
    LARGEST_EXPONENT,
    SMALLEST_OFFSET,
    BandWorkspace,
    central_difference,
)
from censel._residuals.distribution import Band
from censel._residuals.kaplan_meier import KaplanMeier, Steps
from censel._types import Flags, Floats


def survival_band(work: BandWorkspace, y: Floats) -> Band:
    """Find each row's probability of surviving from ``given`` to its time in ``y``."""
    curve, rows = work.curve, work.rows
    step = np.maximum(curve.step_at(y - rows.fitted, rows.stratum), work.given_step)
    value = curve.survival[step] / curve.survival[work.given_step]

    # Before any event, or after all have failed, the nearest informative step gives a bound.
    until = work.nearest_informative(step)
    error = work.error_of_hazard(until)
    hazard = work.hazard_until(until)
    has_no_hazard = hazard <= 0
    hazard[has_no_hazard] = 1.0  # any value will do, since these rows get the widest interval

    # A displaced curve may have no event in the range, so half of one is added to its hazard.
    half_an_event = np.maximum(error.variance / hazard / 2, SMALLEST_OFFSET)
    log_hazards, overruns = _displace(
        work, y, informative_y=_time_of(work, until, y=y, step=step), offset=half_an_event
    )
    gradient = central_difference(log_hazards) * (hazard + half_an_event)[:, None]
    half_width = np.minimum(error.half_width(gradient) / hazard, LARGEST_EXPONENT)
    lower = np.exp(-hazard * np.exp(half_width))
    upper = np.exp(-hazard * np.exp(-half_width))

    below = work.may_precede_events(y, error.critical) | (value == 1)
    beyond = _may_pass_follow_up(work, y, error.critical, overruns) | (value == 0) | has_no_hazard
    is_early = below & (rows.given == -np.inf)
    if is_early.any():
        lower = np.maximum(lower, is_early * _least_survival(work, y, error.critical))
    lower[beyond] = 0.0
    upper[below | has_no_hazard] = 1.0

    is_certain = y <= rows.given
    return Band(
        value=value,
        lower=np.where(is_certain, 1.0, error.where_known(lower)),
        upper=np.where(is_certain, 1.0, error.where_known(upper)),
        below=below & ~is_certain,
        beyond=beyond & ~is_certain,
    )


def _time_of(work: BandWorkspace, until: Steps, *, y: Floats, step: Steps) -> Floats:
    """Move each time, which lies at ``step``, to the step ``until`` if that is another."""
    rows = work.rows
    moved = np.maximum(rows.fitted + work.curve.values[until], rows.given)
    moved = np.where(step < until, np.maximum(moved, y), moved)
    return np.where(step == until, y, moved)


def _displace(work: BandWorkspace, y: Floats, *, informative_y: Floats, offset: Floats) -> Floats:
    """Evaluate two quantities at the displaced slopes, so that one set of sorts serves both.

    The first is log(hazard + offset) up to ``informative_y``. The second is the overrun: how far
    the residual of ``y`` lies past the largest one.
    """
    rows = work.rows

    def survival_at(time: Floats, curve: KaplanMeier, fitted: Floats) -> Floats:
        step = curve.step_at(time - fitted, rows.stratum)
        return curve.survival[curve.with_survivors(step, rows.stratum)]

    def log_hazard_and_overrun(curve: KaplanMeier, fitted: Floats) -> Floats:
        at_start = survival_at(rows.given, curve, fitted)
        at_end = survival_at(informative_y, curve, fitted)
        hazard = np.log(at_start / at_end)
        overrun = y - fitted - curve.values[curve.last(rows.stratum)]
        return np.array([np.log(hazard + offset), overrun])

    return work.displaced(log_hazard_and_overrun, n_values=2)


def _may_pass_follow_up(
    work: BandWorkspace, y: Floats, critical: Floats, displaced_overruns: Floats
) -> Flags:
    """Tell whether the slopes' error can carry a time past the follow-up, where some survive."""
    curve, rows = work.curve, work.rows
    last = curve.last(rows.stratum)
    overrun = y - rows.fitted - curve.values[last]

    # The overrun does not rise if the largest residual belongs to subjects like the row, who move
    # with it. So the bound from the covariates is cut to the rise that the displacements show.
    rise = work.largest_shift(critical)
    if not work.sample.earlier_rules:
        with np.errstate(invalid="ignore"):  # at time zero, both overruns are minus infinity
            rises = np.fmax(displaced_overruns.max(axis=0) - overrun[:, None], 0.0) / DISPLACEMENT
        rise = np.minimum(rise, critical * np.linalg.norm(rises, axis=1))
    return (overrun + rise > curve.roundoff) & (curve.survival[last] > 0)


def _least_survival(work: BandWorkspace, y: Floats, critical: Floats) -> Floats:
    """Return the curve's own lower end at the latest residual that the slopes' error allows.

    That is conservative. But before the first event a derivative in the slopes means little, and
    this end can be higher than the usual one.
    """
    curve, rows = work.curve, work.rows
    latest = y - rows.fitted + work.largest_shift(critical)
    until = work.nearest_informative(curve.step_at(latest, rows.stratum))

    hazard = np.maximum(-np.log(curve.survival[until]), TINY)
    std_err = np.sqrt(work.error_of_hazard(until).variance)
    half_width = np.minimum(critical * std_err / hazard, LARGEST_EXPONENT)
    return np.exp(-hazard * np.exp(half_width))

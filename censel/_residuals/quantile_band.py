"""The confidence interval of a predicted quantile, on the scale of the model.

The curve's part of each end inverts an interval for the fraction that have failed (Woodruff 1952),
which needs no density. The slopes' part is a shift, however far the row is from the data. The two
are added as correlated errors, on each side separately.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from censel._numbers import TINY
from censel._residuals.band_workspace import BandWorkspace, SumError
from censel._residuals.distribution import Band
from censel._residuals.kaplan_meier import KaplanMeier, Steps
from censel._types import Flags, Floats

_WINDOW = np.array([-1, -0.5, 0, 0.5, 1])
"""The derivative of one order statistic is mostly noise. It is averaged over the quantiles at these
positions across the interval for the fraction."""

_WIDEST_WINDOW = 0.9
"""That window's half-width is at most this share of the fraction, so that it stays above zero."""


class _FractionInterval(NamedTuple):
    """An interval for the fraction that have failed at the true quantile."""

    lower: Floats
    upper: Floats
    half_width: Floats
    may_have_no_event: Flags
    """Whether a sample could well have had no event before the true quantile."""


def quantile_band(work: BandWorkspace, fraction: float) -> Band:
    """Find the time by which a fraction of those who survive ``given`` have failed."""
    curve, rows = work.curve, work.rows
    step, reached = curve.quantile_step(fraction, work.given_step, rows.stratum)
    until = work.nearest_informative(step)
    error = work.error_of_hazard(until)

    # The curve's part.
    fractions = _fraction_interval(fraction, work.hazard_until(until), error, work.level)
    low_step, _ = curve.quantile_step(fractions.lower, work.given_step, rows.stratum)
    high_step, high_reached = curve.quantile_step(fractions.upper, work.given_step, rows.stratum)

    # The slopes' part. More hazard means an earlier quantile, hence the correlation's sign.
    gradient = _gradient(work, fraction, np.where(high_reached, fractions.half_width, 0.0))
    slopes_std_err = np.linalg.norm(gradient, axis=1)
    from_slopes = error.critical * slopes_std_err
    covariance = -(gradient * error.with_slopes).sum(axis=1)
    correlation = (covariance / (slopes_std_err * np.sqrt(error.variance) + TINY)).clip(-1, 1)

    def distance_to(end: Steps) -> Floats:
        from_curve = np.abs(curve.values[end] - curve.values[step])
        cross_term = 2 * correlation * from_curve * from_slopes
        return np.sqrt(np.maximum(from_curve**2 + from_slopes**2 + cross_term, 0.0))

    centre = rows.fitted + curve.values[step]
    lower = centre - distance_to(np.minimum(low_step, step))
    upper = centre + distance_to(np.maximum(high_step, step))

    beyond = ~(high_reached & reached)
    lower[fractions.may_have_no_event] = -np.inf
    upper[beyond] = np.inf
    return Band(
        value=np.where(reached, centre, np.nan),
        lower=error.where_known(np.maximum(lower, rows.given)),
        upper=error.where_known(upper),
        below=fractions.may_have_no_event & (rows.given == -np.inf),
        beyond=beyond,
    )


def _fraction_interval(
    fraction: float, hazard: Floats, error: SumError, level: float
) -> _FractionInterval:
    """Find the interval from the cumulative hazard near the quantile, and its error."""
    # If all the hazard's jumps had one size, its variance would be that size times the hazard.
    with np.errstate(divide="ignore", invalid="ignore"):
        jump = np.where(error.variance > 0, error.variance / hazard, 1.0)
    true_hazard = -np.log1p(-fraction)
    half_width = error.critical * (1 - fraction) * np.sqrt(jump * true_hazard)

    # This is the Cornish-Fisher term for a binomial proportion, with 1 / n = (1 - fraction) * jump.
    skew = (error.critical**2 - 1) / 6 * (1 - 2 * fraction) * (1 - fraction) * jump

    # The number of events before the true quantile is about Poisson.
    chance_of_no_event = np.exp(-true_hazard / jump)
    return _FractionInterval(
        lower=fraction - half_width + skew,
        upper=fraction + half_width + skew,
        half_width=half_width,
        may_have_no_event=chance_of_no_event > (1 - level) / 2,
    )


def _gradient(work: BandWorkspace, fraction: float, half_width: Floats) -> Floats:
    """Differentiate in the slopes the mean of the quantiles within ``half_width`` of a fraction."""
    rows = work.rows
    offsets = half_width.clip(0, _WIDEST_WINDOW * fraction) * _WINDOW[:, None]
    fractions = fraction + np.nan_to_num(offsets)

    def mean_quantile(curve: KaplanMeier, fitted: Floats) -> Floats:
        given_step = curve.step_at(rows.given - fitted, rows.stratum)
        steps, _ = curve.quantile_step(fractions, given_step, rows.stratum)
        return fitted + curve.values[steps].mean(axis=0)

    return work.gradient(mean_quantile)

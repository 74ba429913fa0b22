"""The confidence interval of a restricted mean, E[min(T, horizon) | T > given].

The work is done on the time lost, which is the horizon less the mean. The interval is symmetric in
the logit of its share of the time from ``given`` to the horizon. For times that have no origin, it
is symmetric in the logarithm of the time lost. Past the largest residual, the last survival is
carried forward.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censel._core.order.steps import running_sums
from censel._frontend.transforms import inverse_transform
from censel._numbers import TINY
from censel._residuals.band_workspace import (
    LARGEST_EXPONENT,
    SMALLEST_OFFSET,
    BandWorkspace,
    SumError,
)
from censel._residuals.distribution import Band, ModelRows
from censel._residuals.few_at_risk import LONGEST_TIME
from censel._residuals.kaplan_meier import KaplanMeier, Steps
from censel._residuals.survival_band import survival_band
from censel._types import Floats

_LONGEST_OVERRUN = 7
"""Once all have failed, a later horizon leaves the mean as it is and only costs digits. So on a
logarithmic scale it is cut to this much past the follow-up, a thousand times as long or more."""

_LARGEST_SHARE = 1 - 1e-12
"""The share of time lost is kept below one, so that its odds are finite."""


class _TimeLost(NamedTuple):
    """E[max(horizon - T, 0) | T > given] for each row, and how it depends on the hazards.

    More hazard at step k adds to it at the rate ``scale * (height - area[k])``. That is the area
    under the row's survival curve from that step to the horizon.
    """

    value: Floats
    until: Steps
    """The last step before each row's horizon."""
    area: Floats
    """The area under the residuals' curve up to each step, at a fitted value of zero."""
    height: Floats
    """That area up to each row's horizon."""
    scale: Floats
    """What turns such an area into the row's own, conditional on ``given``."""


def mean_band(
    make_workspace: Callable[[ModelRows], BandWorkspace],
    rows: ModelRows,
    y: Floats,
    *,
    curve: KaplanMeier,
    transform: str,
) -> Band:
    """Find each row's mean up to its horizon in ``y``, on the original scale of time.

    Where the horizon is past the follow-up, the lower end is that of the mean up to the end of the
    follow-up, as if all who are left failed there.
    """
    n_rows = len(rows)
    last = curve.last(rows.stratum)
    end_of_follow_up = rows.fitted + curve.values[last]
    beyond = (y > end_of_follow_up + curve.roundoff) & (curve.survival[last] > 0)
    if transform != "identity":
        y = np.where(beyond, y, np.minimum(y, end_of_follow_up + _LONGEST_OVERRUN))

    # Those rows are entered again with the earlier horizon, so that one set of sorts serves both.
    with_repeats = rows.take(np.r_[np.arange(n_rows), np.flatnonzero(beyond)])
    band = _band(make_workspace(with_repeats), np.r_[y, end_of_follow_up[beyond]])

    lower = band.lower[:n_rows].copy()
    lower[beyond] = band.lower[n_rows:]
    return Band(
        value=band.value[:n_rows],
        lower=lower,
        upper=band.upper[:n_rows],
        below=band.below[:n_rows],
        beyond=beyond,
    )


def _band(work: BandWorkspace, y: Floats) -> Band:
    """Find the intervals as if the curve were known up to every horizon."""
    rows, transform = work.rows, work.sample.transform
    horizon = inverse_transform(y, transform)
    duration = horizon - inverse_transform(rows.given, transform)

    lost = _time_lost(work.curve, rows.fitted, rows=rows, y=y, transform=transform)
    error = work.error_of_sums(lost.until, height=lost.height, drop=lost.area).scaled(lost.scale)

    # A row that loses no time has no logit. It gets a stand-in, and both its ends are replaced.
    loses_none = lost.value <= 0
    centre = np.where(loses_none, np.minimum(duration / 2, 1.0), lost.value)
    least, most = _logit_interval(work, y, lost=centre, duration=duration, error=error)

    if loses_none.any():
        # No more is lost than if all who fail by the horizon did so at once.
        most_failing = np.maximum(1 - survival_band(work, y).lower, TINY)
        most = np.where(loses_none, duration * most_failing, most)
    below = loses_none | work.may_precede_events(y, error.critical)
    least[below] = 0.0

    return Band(
        value=horizon - lost.value,
        lower=error.where_known(horizon - np.minimum(most, duration)),
        upper=error.where_known(horizon - least),
        below=below,
        beyond=np.zeros_like(below),
    )


def _logit_interval(
    work: BandWorkspace, y: Floats, *, lost: Floats, duration: Floats, error: SumError
) -> tuple[Floats, Floats]:
    """Return the least and the most time lost. ``duration`` is infinite if time has no origin."""
    # A displaced curve may lose no time or all of it, so half an event's worth is added to each.
    half_an_event = np.maximum(error.variance / lost / 2, SMALLEST_OFFSET * lost)

    def logit(curve: KaplanMeier, fitted: Floats) -> Floats:
        moved = _time_lost(curve, fitted, rows=work.rows, y=y, transform=work.sample.transform)
        kept = np.maximum(duration - moved.value, 0.0) + half_an_event
        kept = np.where(np.isfinite(duration), kept, 1.0)
        return np.log((moved.value + half_an_event) / kept)

    # The differences are taken in the logit, and then brought back to the scale of time.
    logit_per_time = 1 / (lost + half_an_event) + 1 / (duration - lost + half_an_event)
    gradient = work.gradient(logit)
    gradient /= logit_per_time[:, None]

    share = np.minimum(lost / duration, _LARGEST_SHARE)
    half_width = error.half_width(gradient) / (lost * (1 - share))
    odds_ratio = np.exp(np.minimum(half_width, LARGEST_EXPONENT))

    def with_odds_times(factor: Floats) -> Floats:
        return lost * factor / (1 - share + share * factor)

    return with_odds_times(1 / odds_ratio), with_odds_times(odds_ratio)


def _time_lost(
    curve: KaplanMeier, fitted: Floats, *, rows: ModelRows, y: Floats, transform: str
) -> _TimeLost:
    """Compute the time lost before ``y``, with ``fitted`` in place of the rows' own values."""
    after = curve.step_at(rows.given - fitted, rows.stratum)
    until = np.maximum(curve.step_at(y - fitted, rows.stratum), after)

    # Times are those of a row whose fitted value is zero, so that all rows share the running sums.
    horizon = np.minimum(inverse_transform(y - fitted, transform), LONGEST_TIME)
    times = np.minimum(inverse_transform(curve.values, transform), LONGEST_TIME)
    starts = curve.first[:-1]
    times[starts] = times[starts + 1]  # a stratum's step at minus infinity adds nothing

    survival_before = np.roll(curve.survival, 1)
    widths = np.diff(times, prepend=0.0)
    widths[starts] = 0.0
    area = running_sums(survival_before * widths, curve.first)
    falls = survival_before - curve.survival
    falls[starts] = 0.0
    partial_means = running_sums(falls * times, curve.first)

    # Under a logarithm the fitted value stretches time. Without one it only shifts it.
    stretch: Floats = np.ones(len(y))
    if transform != "identity":
        stretch = np.minimum(inverse_transform(fitted, transform), LONGEST_TIME)
    at_given = curve.survival[after]
    scale = stretch / np.where(at_given > 0, at_given, np.inf)

    # Each fall of the curve between given and the horizon loses the time that remains.
    failed = at_given - curve.survival[until]
    lost = failed * horizon - (partial_means[until] - partial_means[after])
    return _TimeLost(
        value=scale * np.maximum(lost, 0),
        until=until,
        area=area,
        height=area[until] + curve.survival[until] * (horizon - times[until]),
        scale=scale,
    )

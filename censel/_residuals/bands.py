"""Intervals for a quantile, a survival probability and a restricted mean at new covariates.

Each has two errors: that of the residuals' law at fixed slopes, and that of the slopes, which move
both the new row and the law. The derivative in the slopes is taken by central differences, with
one displaced law in memory for each thread.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._core.order.ordering import Ordering
from censel._core.order.sorting import group_rows
from censel._core.order.steps import running_sums
from censel._frontend.transforms import inverse_transform
from censel._inference.tasks import Workers, checkpoint
from censel._residuals.distribution import Band, ModelRows
from censel._residuals.hazard_variance import HazardError
from censel._residuals.influence import Influence
from censel._residuals.kaplan_meier import KaplanMeier, Steps
from censel._study_design import bounds_of
from censel._types import Floats

Flags = NDArray[np.bool_]
REACH = 2.0
"""Standard errors to each side. Shorter differences are noisy, which widens the intervals."""


class _Errors(NamedTuple):
    variance: Floats
    """Of a sum of hazards, at fixed slopes."""
    with_slopes: Floats
    critical: Floats
    """Student's cut-off for so many units; NaN for a stratum that is one unit."""

    def total(self, gradient: Floats) -> Floats:
        """The half-width for that sum plus ``gradient`` times the slopes' error."""
        variance = self.variance + (gradient * (gradient + 2 * self.with_slopes)).sum(axis=1)
        return self.critical * np.sqrt(np.maximum(variance, 0.0))


def restricted_means(
    influence: Influence,
    intercept: float,
    distribution: KaplanMeier,
    rows: ModelRows,
    y: Floats,
    level: float,
) -> Band:
    """As `Bands.restricted_mean`. Past the follow-up, the lower end is that of the mean up to where
    the follow-up ends, as if all who are left failed there."""
    last, size = distribution.last(rows.stratum), len(y)
    followed = rows.fitted + distribution.values[last]
    beyond = (y > followed + distribution.roundoff) & (distribution.survival[last] > 0)
    if influence.sample.transform != "identity":  # a needlessly long horizon costs digits
        y = np.where(beyond, y, np.minimum(y, followed + 7))
    both = rows.take(np.r_[np.arange(size), np.flatnonzero(beyond)])
    band = Bands(influence, intercept, both, level).restricted_mean(np.r_[y, followed[beyond]])
    lower = band.lower[:size].copy()
    lower[beyond] = band.lower[size:]
    return Band(band.value[:size], lower, band.upper[:size], band.below[:size], beyond)


class Bands:
    """One call's workspace."""

    def __init__(
        self, influence: Influence, intercept: float, rows: ModelRows, level: float
    ) -> None:
        sample = influence.sample
        self._influence, self._intercept = influence, intercept
        self._rows, self._level = rows, level
        self._pool = Workers(sample.ordering, influence.workers, sample.n, sample.p)
        ordering = self._pool.state()
        self._distribution = distribution = KaplanMeier.of_sample(
            sample, influence.slopes, intercept, ordering
        )
        self._hazards = HazardError(influence, ordering, distribution)
        self._after = distribution.step_at(rows.given - rows.fitted, rows.stratum)
        self._first, self._last = distribution.first[rows.stratum], distribution.last(rows.stratum)

    def _displaced(self, quantity: Callable[[KaplanMeier, Floats], Floats], size: int) -> Floats:
        """A function of the distribution and the fitted values, with the slopes moved by `REACH`.

        It gives ``size`` numbers for each row. The result's axes are that number, the side (plus
        and then minus), the row, and the direction.
        """
        influence, rows = self._influence, self._rows

        def at(ordering: Ordering, step: Floats) -> Floats:
            checkpoint()
            slopes = influence.slopes + step
            distribution = KaplanMeier.of_sample(
                influence.sample, slopes, self._intercept, ordering
            )
            return quantity(distribution, rows.fitted + rows.x @ step)

        steps = [sign * REACH * step for sign in (1, -1) for step in influence.cov_factor.T]
        values = np.reshape(self._pool.map(at, steps, 2), (2, -1, size, len(rows.fitted)))
        return values.transpose(2, 0, 3, 1)

    def _gradient(self, quantity: Callable[[KaplanMeier, Floats], Floats]) -> Floats:
        """Of such a function with one number a row, for each standard error of the slopes."""
        plus, minus = self._displaced(quantity, size=1)[0]
        return (plus - minus) / (2 * REACH)

    def _errors(self, until: Steps, height: Floats, drop: Floats | None = None) -> _Errors:
        """Of each row's hazards from ``given`` on, weighted as in `StratumError.of_sums`."""
        from scipy.special import stdtrit

        stratum, first = self._rows.stratum, self._distribution.first
        variance, units = np.empty((2, len(stratum)))
        with_slopes = np.empty((len(stratum), self._influence.cov_factor.shape[1]))
        order = group_rows(stratum.astype(np.int32), len(first) - 1)
        bounds = bounds_of(stratum[order])
        assert bounds is not None
        for rows in np.split(order, bounds[1:-1]):
            checkpoint()
            s = stratum[rows[0]]
            error, own = self._hazards.stratum(s), slice(first[s], first[s + 1])
            variance[rows], with_slopes[rows] = error.of_sums(
                self._after[rows] - own.start, until[rows] - own.start, height[rows],
                None if drop is None else drop[own],
            )  # fmt: skip
            units[rows] = error.n_units if error.n_units > 1.5 else np.nan
        sizes, which = np.unique(units, return_inverse=True)
        critical = stdtrit(sizes - 1, (1 + self._level) / 2) * np.sqrt(sizes / (sizes - 1))
        return _Errors(variance, with_slopes, critical[which])

    def _telling(self, until: Steps) -> Steps:
        """The nearest steps at which the hazard since ``given`` is neither zero nor infinite."""
        return self._distribution.with_survivors(
            np.maximum(until, self._after + 1), self._rows.stratum
        )

    def _shift(self, critical: Floats) -> Floats:
        """How far the slopes' error can move each row against the law."""
        sample = self._influence.sample
        mass = sample.event if sample.design.mass is None else sample.event * sample.design.mass
        offsets = (self._rows.x - mass @ sample.x / mass.sum()) @ self._influence.cov_factor
        return critical * np.linalg.norm(offsets, axis=1)

    def _least_survival(self, y: Floats, critical: Floats) -> Floats:
        """A cautious lower end: the law's own, at the worst of the slopes. Before the first event
        a derivative in the slopes is of no use, and this is the higher."""
        distribution, rows = self._distribution, self._rows
        until = self._telling(
            distribution.step_at(y - rows.fitted + self._shift(critical), rows.stratum)
        )
        hazard = np.maximum(-np.log(distribution.survival[until]), 1e-300)
        half = critical * np.sqrt(self._errors(until, np.ones(len(y))).variance.clip(0)) / hazard
        return np.exp(-hazard * np.exp(np.minimum(half, 50)))

    def _reaches_below(self, y: Floats, critical: Floats) -> Flags:
        """Whether the slopes' error can carry a time to before the first event."""
        distribution, residuals = self._distribution, y - self._rows.fitted
        return (
            residuals - self._shift(critical) + distribution.roundoff
            < distribution.values[self._first + 1]
        )

    def _reaches_beyond(self, y: Floats, critical: Floats, displaced: Floats) -> Flags:
        """Whether it can carry a time past the largest residual, while some survive there.

        ``displaced`` is the time's residual less the largest, as `_displaced` gives it. That does
        not rise if the largest belongs to subjects like the row, who move with it.
        """
        distribution = self._distribution
        excess = y - self._rows.fitted - distribution.values[self._last]
        with np.errstate(invalid="ignore"):  # time zero has no logarithm
            rises = np.fmax(displaced.max(axis=0) - excess[:, None], 0.0) / REACH
        rise = self._shift(critical)
        if not self._influence.sample.earlier_rules:
            rise = np.minimum(rise, critical * np.linalg.norm(rises, axis=1))
        return (excess + rise > distribution.roundoff) & (distribution.survival[self._last] > 0)

    def quantile(self, fraction: float) -> Band:
        """On the scale of the model.

        The law's part of each end inverts a band for the fraction failed (Woodruff 1952), which
        needs no density. The slopes' part is a shift, however far the row is from the data. The
        two are added as correlated errors, on each side separately.
        """
        distribution, rows, after = self._distribution, self._rows, self._after

        step, reached = distribution.quantile_step(fraction, after, rows.stratum)
        until = self._telling(step)
        variance, with_slopes, critical = self._errors(until, np.ones(len(step)))
        hazard = np.log(distribution.survival[after] / distribution.survival[until])
        with np.errstate(divide="ignore", invalid="ignore"):
            jump = np.where(variance > 0, variance / hazard, 1.0)  # as if all were of one size
        expected = -np.log1p(-fraction)
        half = critical * (1 - fraction) * np.sqrt(jump * expected)
        skew = (critical**2 - 1) / 6 * (1 - 2 * fraction) * (1 - fraction) * jump
        low, _ = distribution.quantile_step(fraction - half + skew, after, rows.stratum)
        high, bounded = distribution.quantile_step(fraction + half + skew, after, rows.stratum)
        unbounded = np.exp(-expected / jump) > (1 - self._level) / 2  # no event need come so soon

        window = np.where(bounded, half, 0.0).clip(0, 0.9 * fraction) * np.c_[[-1, -0.5, 0, 0.5, 1]]

        def quantile(distribution: KaplanMeier, fitted: Floats) -> Floats:
            """Averaged across the band, since one order statistic's derivative is mostly noise."""
            after = distribution.step_at(rows.given - fitted, rows.stratum)
            steps, _ = distribution.quantile_step(
                fraction + np.nan_to_num(window), after, rows.stratum
            )
            return fitted + distribution.values[steps].mean(axis=0)

        gradient = self._gradient(quantile)
        spread = np.linalg.norm(gradient, axis=1)
        shift = critical * spread
        correlation = -(gradient * with_slopes).sum(axis=1) / (spread * np.sqrt(variance) + 1e-300)

        def distance(end: Steps) -> Floats:
            own = np.abs(distribution.values[end] - distribution.values[step])
            cross = 2 * correlation.clip(-1, 1) * own * shift
            return np.sqrt(np.maximum(own**2 + shift**2 + cross, 0.0))

        centre, beyond = rows.fitted + distribution.values[step], ~(bounded & reached)
        lower = np.where(unbounded, -np.inf, centre - distance(np.minimum(low, step)))
        upper = np.where(beyond, np.inf, centre + distance(np.maximum(high, step)))
        lower, upper = (end + 0 * critical for end in (np.maximum(lower, rows.given), upper))
        value = np.where(reached, centre, np.nan)
        return Band(value, lower, upper, unbounded & (rows.given == -np.inf), beyond)

    def survival(self, y: Floats) -> Band:
        """Of outlasting ``y``. The interval is symmetric in log(-log S)."""
        distribution, rows, after = self._distribution, self._rows, self._after
        step = np.maximum(distribution.step_at(y - rows.fitted, rows.stratum), after)
        until = self._telling(step)
        errors = self._errors(until, np.ones(len(step)))
        hazard = np.log(distribution.survival[after] / distribution.survival[until])
        blind = hazard <= 0
        hazard[blind] = 1.0
        offset = np.maximum(errors.variance / hazard / 2, 1e-12)  # half an event
        # Before any event, or after all, the nearest step gives a bound.
        at = np.where(
            step == until, y, np.maximum(rows.fitted + distribution.values[until], rows.given)
        )
        at = np.where(step < until, np.maximum(at, y), at)

        def log_hazard_and_excess(distribution: KaplanMeier, fitted: Floats) -> Floats:
            steps = (distribution.step_at(time - fitted, rows.stratum) for time in (rows.given, at))
            start, end = (
                distribution.survival[distribution.with_survivors(k, rows.stratum)] for k in steps
            )
            excess = y - fitted - distribution.values[distribution.last(rows.stratum)]
            return np.array([np.log(np.log(start / end) + offset), excess])

        (plus, minus), excess = self._displaced(log_hazard_and_excess, size=2)
        gradient = (plus - minus) / (2 * REACH)
        half = errors.total(gradient * (hazard + offset)[:, None]) / hazard
        lower, upper = (np.exp(-hazard * np.exp(s * np.minimum(half, 50))) for s in (1, -1))
        value, certain = distribution.survival[step] / distribution.survival[after], y <= rows.given
        below = self._reaches_below(y, errors.critical) | (value == 1)
        beyond = self._reaches_beyond(y, errors.critical, excess) | (value == 0) | blind
        if (early := below & (rows.given == -np.inf)).any():
            lower = np.maximum(lower, early * self._least_survival(y, errors.critical))
        lower, upper = np.where(beyond, 0.0, lower), np.where(below | blind, 1.0, upper)
        lower, upper = (np.where(certain, 1.0, end + 0 * errors.critical) for end in (lower, upper))
        return Band(value, lower, upper, below & ~certain, beyond & ~certain)

    def restricted_mean(self, y: Floats) -> Band:
        """E min(T, horizon), on the scale of time, for horizons ``y`` later than ``given``.

        The interval is symmetric in the logit of its share of the time from ``given`` to the
        horizon; for times that have no origin, in the logarithm of the time lost. Past the
        largest residual the last survival is carried on.
        """
        distribution, rows, transform = (
            self._distribution,
            self._rows,
            self._influence.sample.transform,
        )
        horizon, origin = (inverse_transform(time, transform) for time in (y, rows.given))
        lost = _TimeLost(distribution, rows.fitted, rows, y, transform)

        errors = self._errors(lost.until, lost.height, lost.area)
        errors = _Errors(
            errors.variance * lost.scale**2,
            errors.with_slopes * lost.scale[:, None],
            errors.critical,
        )
        span, below = horizon - origin, lost.value <= 0
        value = np.where(below, np.minimum(span / 2, 1.0), lost.value)
        offset = np.maximum(errors.variance / value / 2, 1e-12 * value)  # half an event

        def logit(time: Floats) -> Floats:
            kept = np.where(np.isfinite(span), np.maximum(span - time, 0.0) + offset, 1.0)
            return np.log((time + offset) / kept)

        gradient = self._gradient(
            lambda distribution, fitted: logit(
                _TimeLost(distribution, fitted, rows, y, transform).value
            )
        )
        gradient /= (1 / (value + offset) + 1 / (span - value + offset))[:, None]
        share = np.minimum(value / span, 1 - 1e-12)
        odds = np.exp(np.minimum(errors.total(gradient) / (value * (1 - share)), 50))
        most, least = (value * k / (1 - share + share * k) for k in (odds, 1 / odds))

        early = self._reaches_below(y, errors.critical)
        if below.any():  # no more is lost than if all who fail by the horizon did so at once
            failing = np.maximum(1 - self.survival(y).lower, 1e-300)
            most = np.where(below, span * failing, most)
        below |= early
        least = np.where(below, 0.0, least)
        most = np.minimum(most, span)
        ends = (horizon - end + 0 * errors.critical for end in (most, least))
        return Band(horizon - lost.value, next(ends), next(ends), below, np.zeros_like(below))


class _TimeLost:
    """E[max(horizon - T, 0) | T > given], for each row.

    A hazard at step k takes ``scale * (height - area[k])`` from the mean: the area under the row's
    survival curve from there to the horizon.
    """

    def __init__(
        self, distribution: KaplanMeier, fitted: Floats, rows: ModelRows, y: Floats, transform: str
    ) -> None:
        after = distribution.step_at(rows.given - fitted, rows.stratum)
        self.until = until = np.maximum(distribution.step_at(y - fitted, rows.stratum), after)
        # Times are those of a row whose fitted value is zero, then stretched or shifted to each.
        times, horizon = (
            inverse_transform(v, transform) for v in (distribution.values, y - fitted)
        )
        times, horizon = np.minimum(times, 1e100), np.minimum(horizon, 1e100)
        times[distribution.first[:-1]] = times[distribution.first[:-1] + 1]
        before = np.roll(distribution.survival, 1)
        widths, falls = np.diff(times, prepend=0.0), before - distribution.survival
        widths[distribution.first[:-1]] = falls[distribution.first[:-1]] = 0.0
        self.area = running_sums(before * widths, distribution.first)
        self.height = self.area[until] + distribution.survival[until] * (horizon - times[until])
        stretch = (
            np.ones(len(y)) if transform == "identity" else inverse_transform(fitted, transform)
        )
        stretch = np.minimum(stretch, 1e100)
        self.scale = stretch / np.where(
            distribution.survival[after] > 0, distribution.survival[after], np.inf
        )
        moments = running_sums(falls * times, distribution.first)
        failed = distribution.survival[after] - distribution.survival[until]
        self.value = self.scale * np.maximum(
            failed * horizon - (moments[until] - moments[after]), 0
        )

"""The sampling errors from which every interval on a prediction is made.

A prediction has two errors. One is that of the residuals' Kaplan-Meier curve at fixed slopes. The
other is that of the slopes, which move both the new row and the curve. Derivatives in the slopes
are central differences, with one displaced curve in memory for each thread.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censel._core.order.ordering import Ordering
from censel._core.order.sorting import group_rows
from censel._inference.tasks import Workers, checkpoint
from censel._residuals.distribution import ModelRows
from censel._residuals.hazard_variance import HazardError
from censel._residuals.influence import Influence
from censel._residuals.kaplan_meier import KaplanMeier, Steps
from censel._study_design import bounds_of
from censel._types import Flags, Floats

DISPLACEMENT = 2.0
"""The standard errors by which the slopes move to each side, for a derivative. The curve is a step
function, so shorter differences are noisy, and that noise widens the intervals."""

LARGEST_EXPONENT = 50
"""A half-width on a logarithmic scale is capped here, so that its exponential cannot overflow. An
interval that wide already covers the whole range."""

SMALLEST_OFFSET = 1e-12
"""The least that is added to a quantity before its logarithm is taken. It keeps the logarithm
finite where there is no variance from which to judge the size of an event."""

_MORE_THAN_ONE_UNIT = 1.5
"""A variance needs two units. Their number is a floating-point sum, so it is compared with this."""

_EVALUATIONS_PER_CURVE = 2
"""A displaced curve takes a sort and then searches, which is rated as two evaluations of U."""

Quantity = Callable[[KaplanMeier, Floats], Floats]
"""A function of the residuals' curve and of the new rows' fitted values."""


class SumError(NamedTuple):
    """The sampling error of a weighted sum of hazards, for each new row."""

    variance: Floats
    """The variance at fixed slopes."""
    with_slopes: Floats
    """The covariance with the slopes, in their standard errors, with a column for each."""
    critical: Floats
    """The standard errors in half an interval. It is NaN in a stratum that is one unit."""

    def scaled(self, factor: Floats) -> SumError:
        """Return the error of each sum multiplied by a factor."""
        return SumError(
            variance=self.variance * factor**2,
            with_slopes=self.with_slopes * factor[:, None],
            critical=self.critical,
        )

    def half_width(self, gradient: Floats) -> Floats:
        """Return the half-width for each sum, if it changes with the slopes by ``gradient``."""
        from_slopes = (gradient * (gradient + 2 * self.with_slopes)).sum(axis=1)
        return self.critical * np.sqrt(np.maximum(self.variance + from_slopes, 0.0))

    def where_known(self, end: Floats) -> Floats:
        """Replace an end of the intervals by NaN in the rows whose error cannot be estimated."""
        return np.where(np.isfinite(self.critical), end, np.nan)


class BandWorkspace:
    """What one call's intervals share. The rows' covariates are on the sample's scale."""

    def __init__(
        self, influence: Influence, rows: ModelRows, *, intercept: float, level: float
    ) -> None:
        sample = influence.sample
        self.sample = sample
        self.rows = rows
        self.level = level
        self._influence = influence
        self._intercept = intercept
        self._pool = Workers(
            sample.ordering, workers=influence.workers, rows=sample.n, size=sample.p
        )

        ordering = self._pool.state()
        self.curve = KaplanMeier.of_sample(sample, influence.slopes, intercept, ordering)
        self._hazard_error = HazardError(influence, ordering, self.curve)

        self.given_step = self.curve.step_at(rows.given - rows.fitted, rows.stratum)
        """The last step that each row is known to have survived."""

    # The curve's error

    def nearest_informative(self, steps: Steps) -> Steps:
        """Find the nearest steps where the hazard since ``given`` is neither zero nor infinite."""
        past_an_event = np.maximum(steps, self.given_step + 1)
        return self.curve.with_survivors(past_an_event, self.rows.stratum)

    def hazard_until(self, until: Steps) -> Floats:
        """Return each row's cumulative hazard, -log S, from ``given`` to a step."""
        return np.log(self.curve.survival[self.given_step] / self.curve.survival[until])

    def error_of_hazard(self, until: Steps) -> SumError:
        """Return the error of `hazard_until`."""
        return self.error_of_sums(until, height=np.ones(len(until)), drop=None)

    def error_of_sums(self, until: Steps, *, height: Floats, drop: Floats | None) -> SumError:
        """Return the error of a weighted sum of each row's hazards, from ``given`` to a step.

        In row i, the hazard at step k has the weight ``height[i] - drop[k]``.
        """
        n_rows = len(self.rows)
        variance = np.empty(n_rows)
        n_units = np.empty(n_rows)
        with_slopes = np.empty((n_rows, self._influence.cov_factor.shape[1]))

        for members in self._rows_by_stratum():
            checkpoint()
            stratum = self.rows.stratum[members[0]]
            first, stop = self.curve.first[stratum : stratum + 2]
            error = self._hazard_error.stratum(stratum)
            variance[members], with_slopes[members] = error.of_sums(
                after=self.given_step[members] - first,
                until=until[members] - first,
                height=height[members],
                drop=None if drop is None else drop[first:stop],
            )
            n_units[members] = error.n_units if error.n_units > _MORE_THAN_ONE_UNIT else np.nan

        critical = _critical_values(n_units, self.level)
        return SumError(variance=variance, with_slopes=with_slopes, critical=critical)

    def _rows_by_stratum(self) -> list[np.ndarray]:
        """Return the positions of the new rows, in one array for each stratum that has any."""
        stratum = self.rows.stratum
        order = group_rows(stratum.astype(np.int32), len(self.curve.first) - 1)
        bounds = bounds_of(stratum[order])
        assert bounds is not None
        return np.split(order, bounds[1:-1])

    # The slopes' error

    def displaced(self, quantity: Quantity, *, n_values: int) -> Floats:
        """Evaluate a quantity with the slopes moved by `DISPLACEMENT` in each direction.

        The quantity has ``n_values`` numbers for each row. The result's axes are that number, the
        side (plus and then minus), the row, and the direction.
        """
        influence, rows = self._influence, self.rows

        def evaluate(ordering: Ordering, move: Floats) -> Floats:
            checkpoint()
            slopes = influence.slopes + move
            curve = KaplanMeier.of_sample(self.sample, slopes, self._intercept, ordering)
            return quantity(curve, rows.fitted + rows.x @ move)

        directions = influence.cov_factor.T
        moves = [sign * DISPLACEMENT * direction for sign in (1, -1) for direction in directions]
        values = self._pool.map(evaluate, moves, evaluations=_EVALUATIONS_PER_CURVE)
        by_side_and_direction = np.reshape(values, (2, len(directions), n_values, len(rows)))
        return by_side_and_direction.transpose(2, 0, 3, 1)

    def gradient(self, quantity: Quantity) -> Floats:
        """Differentiate a quantity that has one number for each row."""
        return central_difference(self.displaced(quantity, n_values=1)[0])

    def largest_shift(self, critical: Floats) -> Floats:
        """Return how far the slopes' error can move each row's residual against the curve.

        The curve is taken to move with the events' mean covariates.
        """
        sample = self.sample
        mass = sample.event if sample.design.mass is None else sample.event * sample.design.mass
        centre = mass @ sample.x / mass.sum()
        shifts = (self.rows.x - centre) @ self._influence.cov_factor
        return critical * np.linalg.norm(shifts, axis=1)

    def may_precede_events(self, y: Floats, critical: Floats) -> Flags:
        """Tell whether the slopes' error can carry each time to before the earliest event."""
        curve = self.curve
        earliest = y - self.rows.fitted - self.largest_shift(critical)
        return earliest + curve.roundoff < curve.values[curve.first_event(self.rows.stratum)]


def central_difference(sides: Floats) -> Floats:
    """Turn one number of `BandWorkspace.displaced` into its change for each standard error."""
    plus, minus = sides
    return (plus - minus) / (2 * DISPLACEMENT)


def _critical_values(n_units: Floats, level: float) -> Floats:
    """Return Student's quantiles, enlarged because the variances divide by n and not by n - 1."""
    from scipy.special import stdtrit

    sizes, which = np.unique(n_units, return_inverse=True)
    critical = stdtrit(sizes - 1, (1 + level) / 2) * np.sqrt(sizes / (sizes - 1))
    return critical[which]

"""Checked data in the one form that every method works on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from censel._cached import cached_property
from censel._core.dense import standardise
from censel._core.order.ordering import Ordering
from censel._core.order.sorting import dense_ranks, group_rows
from censel._numbers import EPSILON
from censel._sample.checks import check_columns, check_counts, check_strata
from censel._sample.episodes import chain_episodes, in_sequence
from censel._sample.layout import Layout, totals_by_stratum
from censel._sample.records import Records
from censel._study_design import bounds_of, crossed
from censel._types import Flags, Floats, Index

ENOUGH_AT_RISK = 30.0
"""Under delayed entry, a risk set of this size is large enough in any sample, since an event then
moves the Kaplan-Meier curve by about 3%. `benchmarks/run_entry.py` measures the rule."""

_ROWS_FOR_QUARTILES = 1024
"""The quartiles of the times only set a rough scale, so about this many rows are enough."""
_NORMAL_IQR = 1.349
"""The interquartile range of the standard normal distribution."""
_LEAST_ERROR_VARIANCE = 1e-14
"""The share of the times' variance that is left to the errors even if the covariates fit exactly,
so that tolerances measured in the errors' scale stay positive."""

# A residual's rounding error, in multiples of EPSILON. Residuals closer than that are tied. Too
# small a multiple would let a change of units part a tie, and too large a one would make ties.
_ROUNDOFF_OF_SPREAD = 256
"""The multiple of a column's standard deviation, or of the errors' scale."""
_ROUNDOFF_OF_MEAN = 4
"""The multiple of a column's mean, whose digits were lost when it was centred."""
_ROUNDOFF_OF_MEDIAN_TIME = 16
"""The multiple of the median of the transformed times."""

_SOLVER_SLACK = 2e-10
"""The share of the errors' scale by which a solver may miss the point at which residuals tie."""
_ROWS_WITH_FULL_SLACK = 300
"""One pair of residuals matters only in a small sample. Beyond this many rows the slack shrinks,
so that it does not tie residuals that are merely close."""

_EVENTS_FOR_KURTOSIS = 4096
"""The kurtosis only sets the length of steps, so about this many events are enough."""
_NO_VARIANCE = 1e-20
"""A standardised column with a smaller variance among the events is constant there."""
_LEAST_SQUARED_VARIANCE = 1e-99
"""Keeps such a column from being divided by."""


@dataclass(frozen=True)
class Sample(Records):
    """Records grouped by stratum, with transformed times and standardised covariates.

    ``x`` is ``(user's x - shift) * scale``, so a slope on ``x`` times ``scale`` is the user's
    slope. The summaries below remain those of the whole sample when some rows are taken.
    """

    transform: str
    shift: Floats
    scale: Floats
    lowest: Floats
    """The minimum of each column of ``x``."""
    covariance: Floats
    """The covariance of ``x`` within strata."""
    least_squares: Floats
    """The slopes of ``y`` on ``x``, ignoring censoring."""
    error_scale: float
    """A rough standard deviation of the errors."""
    roundoff: Floats
    """The rounding error of a residual: its part for a slope of 1 on each column, and then that
    of ``y``."""
    earlier_rules: bool = False
    """Whether the sample comes from a fit that was stored as version 1 or 2. Such a fit keeps its
    predictions and their intervals: it shrinks no hazard where few are at risk, and its intervals
    are open wherever the slopes' error could move a row past the follow-up."""
    stratum_totals: Floats | None = None
    """The mass of each stratum's subjects, if the rows are periods that do not show it."""

    @classmethod
    def build(cls, records: Records, transform: str, names: Sequence[str]) -> Sample:
        """Standardise the records in place, and check that the slopes are identified."""
        p = records.p
        check_counts(records)
        # ``joint`` is the covariance of (x, y).
        shift, scale, lowest, joint = standardise(records.x, records.y, records.design.mass)
        if not (np.isfinite(joint).all() and joint[p, p] > 0):
            raise ValueError(
                "The squares of the times or covariates overflow or vanish in double precision. "
                "Rescale them to moderate sizes."
            )
        sd = np.sqrt(joint.diagonal()[:p])
        check_columns(joint[:p, :p], mean=shift * scale, names=names)
        time_variance = float(joint[p, p])
        if records.design.strata is not None:
            joint = joint - _covariance_between_strata(records)
            check_strata(joint[:p, :p], sd=sd, names=names)

        covariance = joint[:p, :p].copy()
        slopes = np.linalg.solve(covariance, joint[:p, p])
        unexplained = float(joint[p, p] - slopes @ joint[:p, p])
        error_scale = math.sqrt(max(unexplained, _LEAST_ERROR_VARIANCE * time_variance))
        median, robust_sd = _median_and_robust_sd(records.y)
        if robust_sd > 0:  # heavy tails inflate the variance, but not the quartiles
            error_scale = min(error_scale, robust_sd)

        roundoff_of_x = _ROUNDOFF_OF_SPREAD * sd + _ROUNDOFF_OF_MEAN * np.abs(shift * scale)
        roundoff_of_y = _ROUNDOFF_OF_SPREAD * max(error_scale, robust_sd)
        roundoff_of_y += _ROUNDOFF_OF_MEDIAN_TIME * abs(median)
        return cls(
            x=records.x,
            y=records.y,
            event=records.event,
            record=records.record,
            design=records.design,
            transform=transform,
            shift=shift,
            scale=scale,
            lowest=lowest,
            covariance=covariance,
            least_squares=slopes,
            error_scale=error_scale,
            roundoff=EPSILON * np.append(roundoff_of_x, roundoff_of_y),
        )

    @property
    def origin(self) -> Floats:
        """What to add to ``x`` to measure it from the user's zero, on the scale of ``x``."""
        return self.shift * self.scale

    @cached_property
    def to_user(self) -> Floats:
        """The matrix that takes (intercept, slopes) from this sample's scale to the user's."""
        matrix = np.eye(self.p + 1)
        matrix[1:, 1:] *= self.scale
        matrix[0, 1:] = -self.origin
        return matrix

    @property
    def mass_per_unit(self) -> float:
        mass = self.design.mass
        return float(self.n if mass is None else mass.sum()) / self.n_units

    @cached_property
    def kurtosis(self) -> Floats:
        """Each column's kurtosis among the events. A rare level's is about one over its share."""
        row_step = 1 + int(self.n_events) // _EVENTS_FOR_KURTOSIS
        events = np.flatnonzero(self.event[::row_step]) * row_step
        events = events[:: 1 + len(events) // _EVENTS_FOR_KURTOSIS]
        if len(events) <= 1:
            return np.full(self.p, self.n_events)
        mass = self.design.mass
        weights = None if mass is None else mass[events]
        squares = (self.x[events] - np.average(self.x[events], axis=0, weights=weights)) ** 2
        second = np.average(squares, axis=0, weights=weights)
        fourth = np.average(squares**2, axis=0, weights=weights)
        kurtosis = fourth / (second**2 + _LEAST_SQUARED_VARIANCE)
        return np.where(second > _NO_VARIANCE, kurtosis, self.n_events)

    @cached_property
    def layout(self) -> Layout:
        """The study's design, as the kernels take it."""
        return Layout.of(self, transform=self.transform, stratum_totals=self.stratum_totals)

    def ordering(self, layout: Layout | None = None, *, strict: bool = False) -> Ordering:
        """Make a workspace for sorting the residuals, by default under this sample's layout.

        A rank estimate lies where some residuals tie. Unless ``strict``, the workspace also
        allows for a solver's error in finding that point, so that they tie in any units.
        """
        if layout is None:
            layout = self.layout
        slack = 0.0 if strict else self.slack
        return Ordering(self.x, self.y, self.event, self.roundoff, slack=slack, **layout._asdict())

    @property
    def slack(self) -> float:
        """The distance within which residuals tie, beyond their rounding error."""
        return _SOLVER_SLACK * self.error_scale * min(1.0, _ROWS_WITH_FULL_SLACK / self.n)

    def local_order(self, slopes: Floats) -> Index:
        """Return an order of the rows in which evaluations near ``slopes`` read memory in sequence.

        That is the order of the residuals or, if there are episodes, subject by subject.
        """
        design = self.design
        if design.subject is not None and design.entry is not None:
            order, _ = in_sequence(design.subject, design.entry, self.y, self.event)
            if design.strata is None:
                return order
            return order[group_rows(design.strata.take(order), int(design.strata.max()) + 1)]
        bounds = bounds_of(design.strata)
        ordering = Ordering(self.x, self.y, self.event, self.roundoff, bounds=bounds)
        ordering.sort(slopes)
        return ordering.order()

    @cached_property
    def share_of_pairs_within_units(self) -> float:
        """An upper bound on the weight of the pairs whose two subjects lie in one cluster."""
        unit, layout = self.design.unit, self.layout
        if unit is None or not self.design.pools_subjects or layout.isolated:
            return 0.0
        assert layout.scale is not None
        sizes = np.bincount(unit, self.design.mass).astype(float)
        return float(sizes @ sizes / sizes.sum() * layout.scale.max() / self.n_units)

    @cached_property
    def within_units(self) -> WithinUnits:
        return WithinUnits.of(self)

    @cached_property
    def ranks(self) -> tuple[Index, Index]:
        """Each column's ranks within the strata, as `dense_ranks` gives them."""
        return dense_ranks(self.x, self.layout.bounds)

    def with_events(self, event: Flags) -> Sample:
        """Return the same rows with other event flags."""
        return replace(self, event=event.view(np.uint8))


@dataclass(frozen=True)
class WithinUnits:
    """A sample's rows, laid out so that only rows of one unit and one stratum are compared.

    Leaving a cluster out of a sum over pairs takes away the pairs within it once, and its other
    pairs twice. The jackknife therefore needs the first kind apart.
    """

    rows: Sample
    layout: Layout

    @classmethod
    def of(cls, sample: Sample) -> WithinUnits:
        whole, strata = sample.layout, sample.design.strata
        assert whole.unit is not None
        assert whole.scale is not None
        order = group_rows(whole.unit, int(sample.n_units))
        rows = sample.take(order)
        unit = whole.unit.take(order)
        bounds = bounds_of(unit if strata is None else crossed(unit, strata.take(order)))
        assert bounds is not None

        # Each group's pairs keep the weight that they have in their stratum of the whole sample.
        if whole.bounds is None:
            stratum_of_group = np.zeros(len(bounds) - 1, np.intp)
        else:
            stratum_of_group = whole.bounds.searchsorted(order[bounds[:-1]], side="right") - 1
        episodes = None
        if rows.design.subject is not None:
            episodes, _, _ = chain_episodes(rows, rows.transform)
        layout = whole._replace(
            weight=rows.design.mass,
            bounds=bounds,
            scale=whole.scale[stratum_of_group],
            unit=unit,
            entry=rows.design.entry,
            episodes=episodes,
        )
        return cls(rows, layout)

    def ordering(self) -> Ordering:
        return self.rows.ordering(self.layout)

    @cached_property
    def ranks(self) -> tuple[Index, Index]:
        return dense_ranks(self.rows.x, self.layout.bounds)


def _median_and_robust_sd(y: Floats) -> tuple[float, float]:
    """Estimate the median, and the standard deviation that the quartiles would imply if normal."""
    some = np.sort(y[:: 1 + len(y) // _ROWS_FOR_QUARTILES])
    lower, median, upper = some[np.arange(1, 4) * len(some) // 4].tolist()
    return median, (upper - lower) / _NORMAL_IQR


def _covariance_between_strata(records: Records) -> Floats:
    """Return the covariance of the strata's means of (x, y)."""
    bounds, mass = bounds_of(records.design.strata), records.design.mass
    assert bounds is not None
    totals = totals_by_stratum(mass, bounds, n_rows=records.n)
    sums = [
        np.add.reduceat(column if mass is None else column * mass, bounds[:-1])
        for column in (*records.x.T, records.y)
    ]
    means = np.array(sums) / totals
    return np.atleast_2d(np.cov(means, aweights=totals, bias=True))

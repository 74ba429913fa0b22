"""The sampling error of the residuals' cumulative hazard, -log S, at fixed slopes.

A row's influence on the hazard at a residual u is its martingale increment dM(u), divided by the
mass that survives u. A unit's influence is the sum of its rows'. For independent subjects those
increments are uncorrelated, and give Greenwood's formula.

Clusters and weights correlate them. The extra variance changes smoothly along the curve, so the
events are grouped into a few *spans*, and it is computed between the spans' total hazards. No
unit's influence is ever formed at every residual. With no more events than spans, this is exact.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._core.order.ordering import Ordering
from censel._residuals.few_at_risk import effective_at_risk, negligible_mass
from censel._residuals.influence import Influence
from censel._residuals.kaplan_meier import KaplanMeier, Steps
from censel._types import Floats

SPANS = 64
"""The most spans in a stratum. A new row costs their number squared. With 700 subjects in clusters,
the tests find the variance within 2% of the exact one."""

_DENSE_UNITS = 512
"""With more units than this, a sparse product is quicker than a dense one."""

_ROWS_PER_BLOCK = 4096
"""New rows are taken this many at a time, so that an array of rows by spans takes 2 MB."""

_SMALL_STRATUM = 8
"""If the sample has over this many units for each position in a stratum, the stratum's units are
numbered afresh. That takes a sort, but many small strata then do not each pass over all units."""


@dataclass(frozen=True, kw_only=True)
class StratumError:
    """The error of one stratum's hazards. Steps are counted from the stratum's first."""

    greenwood: Floats
    """The variance of each step's hazard."""
    edges: Steps
    """Span k has the steps after ``edges[k]``, up to and including ``edges[k + 1]``."""
    excess: Floats
    """The covariance of the spans' hazards, less their sums of ``greenwood`` on its diagonal."""
    with_slopes: Floats
    """The covariance of each span's hazard with the slopes, in their standard errors."""
    n_units: float

    def of_sums(
        self, *, after: Steps, until: Steps, height: Floats, drop: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the variances of weighted sums of hazards, and their covariances with the slopes.

        Sum i is over the steps k in (after[i], until[i]], with the weights height[i] - drop[k].
        """
        if drop is None:
            drop = np.zeros(len(self.greenwood))

        # Greenwood's part is the sum of greenwood * (height - drop)**2. With the square expanded,
        # three running sums serve every row.
        plain = np.cumsum(self.greenwood)
        linear = np.cumsum(self.greenwood * drop)
        square = np.cumsum(self.greenwood * drop**2)
        variance = height**2 * (plain[until] - plain[after]) + (square[until] - square[after])
        variance -= 2 * height * (linear[until] - linear[after])

        # For the rest, a span has the mean weight of its steps, each counted by its variance.
        span_variances = np.diff(plain[self.edges])
        divisors = np.where(span_variances > 0, span_variances, np.inf)
        covariance = np.empty((len(after), self.with_slopes.shape[1]))
        for start in range(0, len(after), _ROWS_PER_BLOCK):
            block = slice(start, start + _ROWS_PER_BLOCK)
            ends = self.edges.clip(after[block, None], until[block, None])
            weights = height[block, None] * np.diff(plain[ends]) - np.diff(linear[ends])
            weights /= divisors
            variance[block] += ((weights @ self.excess) * weights).sum(axis=1)
            covariance[block] = weights @ self.with_slopes
        return np.maximum(variance, 0.0), covariance


@dataclass(frozen=True, kw_only=True)
class _SpanInfluences:
    """The influences on the spans' hazards, with an entry for each position in a stratum's order.

    A position has the influence ``own`` on its own span. On each earlier span it has ``-factor``
    times that span's compensator, and on later ones none.
    """

    unit: NDArray[np.intp]
    span: NDArray[np.intp]
    own: Floats
    factor: Floats
    """The row's mass at its exit, and minus that at a delayed entry."""
    compensators: Floats
    """This has an entry for each span."""


class _Products(NamedTuple):
    """Sums over the units. P has a unit's total ``own`` in each span, and then its ``factor``."""

    with_itself: Floats
    """P'P."""
    with_slopes: Floats
    """P' times the units' influences on the slopes."""


class HazardError:
    """Finds the error of a curve, one stratum at a time.

    ``ordering`` is sorted at the estimate, where ``curve`` was taken. What is needed of it is
    copied, so it may be sorted again afterwards.
    """

    def __init__(self, influence: Influence, ordering: Ordering, curve: KaplanMeier) -> None:
        self._influence = influence
        self._n_steps = np.diff(curve.first)
        self._negligible_mass = negligible_mass(influence.sample)
        self._order = ordering.order()
        self._factors = ordering.factors()
        self._group_starts = ordering.group_starts().astype(np.intp)
        self._first_groups = ordering.first_groups()

        _, at_risk, self._events = ordering.risk_table()
        effective = effective_at_risk(influence.sample, ordering, curve.roundoff)
        self._at_risk = at_risk if effective is None else effective

    def stratum(self, stratum: int) -> StratumError:
        """Compute the error of one stratum's hazards."""
        influence = self._influence

        # The stratum's tie groups, and the positions in them.
        first_group, stop_group = self._first_groups[stratum : stratum + 2]
        at_risk = self._at_risk[first_group:stop_group]
        events = self._events[first_group:stop_group]
        starts = self._group_starts[first_group : stop_group + 1]
        group_sizes = np.diff(starts)
        positions = slice(starts[0], starts[-1])
        rows = self._order[positions]
        unit = influence.unit[rows]
        factor = np.ones(len(rows)) if self._factors is None else self._factors[positions]

        # The influence of a subject at risk on a group's hazard is its jump, if it fails there,
        # less the compensator's increment. There is none where the survival falls to zero.
        is_step = (events > 0) & np.isfinite(at_risk)
        n_events = int(is_step.sum())
        survivors = at_risk - events
        per_survivor = is_step / np.where(survivors > self._negligible_mass, survivors, np.inf)
        compensator = np.cumsum(per_survivor * events / at_risk)
        is_failure = influence.sample.event[rows] & (factor > 0)
        jumps = np.repeat(per_survivor, group_sizes) * is_failure

        # Without weights, this is events / (at_risk * survivors).
        squares = influence.copies[unit] * (factor * jumps) ** 2
        by_group = np.add.reduceat(squares, starts[:-1] - starts[0]) * (1 - events / at_risk)
        greenwood = np.zeros(self._n_steps[stratum])
        greenwood[1 : n_events + 1] = by_group[is_step]

        # The spans have equal numbers of steps. A stratum without events has one, which is empty.
        edges = np.unique(np.linspace(0, max(n_events, 1), SPANS + 1).round().astype(np.intp))
        span_of_group = np.maximum(edges.searchsorted(np.cumsum(is_step)) - 1, 0)
        span = np.repeat(span_of_group, group_sizes)
        at_edges = np.r_[0.0, compensator[is_step], 0.0][edges]
        within_span = np.repeat(compensator, group_sizes) - at_edges[span]
        on_spans = _SpanInfluences(
            unit=unit,
            span=span,
            own=factor * (jumps - within_span),
            factor=factor,
            compensators=np.diff(at_edges),
        )

        covariance, with_slopes, n_units = _span_covariances(on_spans, influence)
        span_variances = np.diff(np.cumsum(greenwood)[edges])
        return StratumError(
            greenwood=greenwood,
            edges=edges,
            excess=covariance - np.diag(span_variances),
            with_slopes=with_slopes,
            n_units=n_units,
        )


def _span_covariances(
    on_spans: _SpanInfluences, influence: Influence
) -> tuple[Floats, Floats, float]:
    """Return the spans' covariances with each other and the slopes, and the number of units."""
    copies, effects = influence.copies, influence.effects
    if _SMALL_STRATUM * len(on_spans.unit) < len(copies):
        present, unit = np.unique(on_spans.unit, return_inverse=True)
        on_spans = replace(on_spans, unit=unit)
        copies = copies[present]
        effects = effects[present]

    positions_per_unit = np.bincount(on_spans.unit, minlength=len(copies))
    if positions_per_unit.max() == 1:
        products = _products_of_single_positions(on_spans, copies, effects)
    else:
        products = _products(on_spans, copies, effects)

    # A unit's influences on the spans are its row of P times this matrix.
    n_spans = len(on_spans.compensators)
    on_earlier_spans = -np.tri(n_spans, k=-1) * on_spans.compensators
    to_spans = np.vstack([np.eye(n_spans), on_earlier_spans])

    covariance = to_spans.T @ products.with_itself @ to_spans
    n_units = float(copies @ (positions_per_unit > 0))
    return covariance, to_spans.T @ products.with_slopes, n_units


def _products(on_spans: _SpanInfluences, copies: Floats, effects: Floats) -> _Products:
    """Form P, and multiply. Each row is scaled so that its products count once for each copy."""
    n_units, n_spans = len(copies), len(on_spans.compensators)
    n_columns = 2 * n_spans
    scale = np.sqrt(copies)
    entries = np.tile(scale[on_spans.unit], 2) * np.concatenate([on_spans.own, on_spans.factor])
    rows = np.tile(on_spans.unit, 2)
    columns = np.concatenate([on_spans.span, on_spans.span + n_spans])

    totals: Any  # a dense or a sparse array
    if n_units <= _DENSE_UNITS:
        totals = np.bincount(rows * n_columns + columns, entries, minlength=n_units * n_columns)
        totals = totals.reshape(n_units, n_columns)
        with_itself = totals.T @ totals
    else:
        from scipy import sparse

        totals = sparse.csr_array((entries, (rows, columns)), shape=(n_units, n_columns))
        with_itself = sparse.csr_array(totals.T @ totals).toarray()
    return _Products(with_itself=with_itself, with_slopes=totals.T @ (effects * scale[:, None]))


def _products_of_single_positions(
    on_spans: _SpanInfluences, copies: Floats, effects: Floats
) -> _Products:
    """Multiply span by span, which serves if each unit has one position and so lies in one span."""
    n_spans = len(on_spans.compensators)
    parts = np.array([on_spans.own, on_spans.factor])
    all_copies = parts * copies[on_spans.unit]

    with_itself = np.zeros((2, n_spans, 2, n_spans))
    with_slopes = np.zeros((2, n_spans, effects.shape[1]))
    bounds = on_spans.span.searchsorted(np.arange(n_spans + 1))
    for span, (first, stop) in enumerate(pairwise(bounds.tolist())):
        in_span = all_copies[:, first:stop]
        with_itself[:, span, :, span] = in_span @ parts[:, first:stop].T
        with_slopes[:, span] = in_span @ effects.take(on_spans.unit[first:stop], axis=0)

    return _Products(
        with_itself=with_itself.reshape(2 * n_spans, 2 * n_spans),
        with_slopes=with_slopes.reshape(2 * n_spans, effects.shape[1]),
    )

"""The sampling error of the residuals' cumulative hazard, -log S, at fixed slopes.

A row's influence on the hazard at u is dM(u) / (mass that outlasts u), and a unit's is the sum of
its rows'. For independent subjects those increments are uncorrelated, and give Greenwood's formula.
Clusters and weights correlate them. That part is smooth, so it is taken between a few spans of
residuals, and no unit's influence is ever formed at every residual. With no more events than spans
the result is exact.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.order.ordering import Ordering
from censel._residuals.few_at_risk import effective_at_risk, negligible_mass
from censel._residuals.influence import Influence
from censel._residuals.kaplan_meier import KaplanMeier, Steps
from censel._types import Floats

SPANS = 64
_DENSE_UNITS = 512  # with more, a sparse product is quicker
_BLOCK = 4096  # new rows at a time


@dataclass(frozen=True)
class StratumError:
    """For one stratum. Steps count from its first, and span k ends with step ``edges[k + 1]``."""

    greenwood: Floats
    """The variance of each step's hazard."""
    edges: Steps
    excess: Floats
    """The covariance of the spans' hazards, less their sums of ``greenwood`` on its diagonal."""
    with_slopes: Floats
    """The covariance of each span's hazard with the slopes, in their standard errors."""
    n_units: float

    def of_sums(
        self, after: Steps, until: Steps, height: Floats, drop: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The variance of some weighted sums of hazards, and their covariances with the slopes.

        Sum i is over the steps k in (after[i], until[i]], with weights height[i] - drop[k].
        """
        drop = np.zeros(len(self.greenwood)) if drop is None else drop
        zeroth, first, second = (np.cumsum(self.greenwood * drop**power) for power in range(3))
        variance = height**2 * (zeroth[until] - zeroth[after]) + (second[until] - second[after])
        variance -= 2 * height * (first[until] - first[after])
        totals = np.diff(zeroth[self.edges])
        covariance = np.empty((len(after), self.with_slopes.shape[1]))
        for start in range(0, len(after), _BLOCK):
            part = slice(start, start + _BLOCK)
            ends = self.edges.clip(after[part, None], until[part, None])
            means = height[part, None] * np.diff(zeroth[ends]) - np.diff(first[ends])
            means /= np.where(totals > 0, totals, np.inf)
            variance[part] += ((means @ self.excess) * means).sum(axis=1)
            covariance[part] = means @ self.with_slopes
        return np.maximum(variance, 0.0), covariance


class HazardError:
    """Holds the places of an ordering that is sorted at the estimate, where ``law`` was taken."""

    def __init__(self, influence: Influence, ordering: Ordering, distribution: KaplanMeier) -> None:
        self._influence = influence
        self._sizes, self._nobody = np.diff(distribution.first), negligible_mass(influence.sample)
        self._order, self._factors = ordering.order(), ordering.factors()
        self._starts, self._groups = (
            ordering.group_starts().astype(np.intp),
            ordering.first_groups(),
        )
        _, at_risk, self._events = ordering.risk_table()
        counted = effective_at_risk(influence.sample, ordering, distribution.roundoff)
        self._at_risk = at_risk if counted is None else counted

    def stratum(self, s: int) -> StratumError:
        groups = slice(*self._groups[s : s + 2])
        at_risk, events = self._at_risk[groups], self._events[groups]
        starts = self._starts[groups.start : groups.stop + 1]
        places, sizes = slice(starts[0], starts[-1]), np.diff(starts)
        rows = self._order[places]
        unit = self._influence.unit[rows]
        factor = np.ones(len(rows)) if self._factors is None else self._factors[places]

        struck = (events > 0) & np.isfinite(at_risk)
        left = at_risk - events
        share = struck / np.where(left > self._nobody, left, np.inf)  # none where survival ends
        compensator = np.cumsum(share * events / at_risk)
        jumps = np.repeat(share, sizes) * (self._influence.sample.event[rows] & (factor > 0))
        squares = self._influence.copies[unit] * (factor * jumps) ** 2
        greenwood, n_events = np.zeros(self._sizes[s]), int(struck.sum())
        by_group = np.add.reduceat(squares, starts[:-1] - starts[0]) * (1 - events / at_risk)
        greenwood[1 : n_events + 1] = by_group[struck]

        edges = np.unique(np.linspace(0, max(n_events, 1), SPANS + 1).round().astype(np.intp))
        span = np.repeat(np.maximum(edges.searchsorted(np.cumsum(struck)) - 1, 0), sizes)
        at_edges = np.r_[0.0, compensator[struck], 0.0][edges]
        own = jumps - (np.repeat(compensator, sizes) - at_edges[span])
        covariance, with_slopes, n_units = self._between_spans(
            unit, span, factor, factor * own, np.diff(at_edges)
        )
        excess = covariance - np.diag(np.diff(np.cumsum(greenwood)[edges]))
        return StratumError(greenwood, edges, excess, with_slopes, n_units)

    def _between_spans(
        self, unit: NDArray[np.intp], span: Steps, factor: Floats, own: Floats, rises: Floats
    ) -> tuple[Floats, Floats, float]:
        """A place's influence is ``own`` on its span, and -factor * rise on each earlier one."""
        influence, size = self._influence, len(rises)
        copies, effects = influence.copies, influence.effects
        if 8 * len(unit) < len(copies):  # a small stratum must not cost a pass over all units
            present, unit = np.unique(unit, return_inverse=True)
            copies, effects = copies[present], effects[present]
        appearances = np.bincount(unit, minlength=len(copies))
        sums = _lone_products if appearances.max() == 1 else _products
        products, with_slopes = sums(unit, span, size, own, factor, copies, effects)
        to_spans = np.vstack([np.eye(size), -np.tri(size, k=-1) * rises])
        n_units = float(copies @ (appearances > 0))
        return to_spans.T @ products @ to_spans, to_spans.T @ with_slopes, n_units


def _products(
    unit: NDArray[np.intp], span: Steps, size: int, own: Floats, factor: Floats, copies: Floats,
    effects: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """P'P and P'effects over the units, where P sums ``own`` and then ``factor`` in each span."""
    root = np.sqrt(copies)
    entries = np.tile(root[unit], 2) * np.concatenate([own, factor])
    rows, columns = np.tile(unit, 2), np.concatenate([span, span + size])
    if len(copies) <= _DENSE_UNITS:
        parts: Any = np.bincount(rows * 2 * size + columns, entries, 2 * size * len(copies))
        parts = parts.reshape(-1, 2 * size)
        products = parts.T @ parts
    else:
        from scipy import sparse

        parts = sparse.csr_array((entries, (rows, columns)), shape=(len(copies), 2 * size))
        products = sparse.csr_array(parts.T @ parts).toarray()
    return products, parts.T @ (effects * root[:, None])


def _lone_products(
    unit: NDArray[np.intp], span: Steps, size: int, own: Floats, factor: Floats, copies: Floats,
    effects: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """The same if each unit has one place, so that different spans share none."""
    edges = span.searchsorted(np.arange(size + 1))
    products, with_slopes = np.zeros((2, size, 2, size)), np.zeros((2, size, effects.shape[1]))
    parts = np.array([own, factor])
    counted = parts * copies[unit]
    for k, (first, end) in enumerate(pairwise(edges.tolist())):
        products[:, k, :, k] = counted[:, first:end] @ parts[:, first:end].T
        with_slopes[:, k] = counted[:, first:end] @ effects.take(unit[first:end], axis=0)
    return products.reshape(2 * size, 2 * size), np.vstack(list(with_slopes))

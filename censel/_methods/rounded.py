"""Placing rounded events where the fitted law of the residuals expects them, within their bins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censel._core.order.sorting import canonical_order
from censel._inference.roots import settle
from censel._input.transforms import apply_transform
from censel._methods.base import Options
from censel._methods.rank import Gehan
from censel._sample.bins import Bins, spread
from censel._sample.grid import Grid
from censel._sample.records import Records
from censel._sample.sample import Sample
from censel._sample.separation import events_span
from censel._sample.study import bounds_of
from censel._types import Floats

_ROUNDS = 2
_KNOTS = 32
_EVENTS_A_KNOT = 20


def place_in_bins(
    records: Records, grid: Grid, recorded: float, transform: str, names: Sequence[str],
    options: Options, rows: float,
) -> Sample:  # fmt: skip
    """The sample that every method fits. Gehan's estimate gives the residuals for all of them."""
    records, bins = spread(records, grid, recorded, rows)
    sample = Sample.build(records.transformed(transform), transform, names)
    with np.errstate(divide="ignore"):
        lower, upper = (apply_transform(end, transform) for end in (bins.lower, bins.upper))
    bins = replace(bins, lower=lower, upper=upper)
    if len(bins.rows) >= 3 * _EVENTS_A_KNOT and events_span(sample):
        gehan = Gehan(sample, options)
        pilot = gehan.approximate()
        slopes = pilot.point
        for done in range(_ROUNDS):
            if done:
                slopes, _ = settle(gehan.equations(), pilot, slopes.copy(), 0.2, 2)
            _move_events(sample, bins, slopes)
    no_columns = np.empty((sample.n, 0))
    return sample.take(canonical_order(sample.y, sample.event, no_columns)[0]).by_stratum()


def _move_events(sample: Sample, bins: Bins, slopes: Floats) -> None:
    """Overwrite the events' times, in each stratum that has enough of them to show its law."""
    ordering = sample.ordering()
    ordering.sort(slopes)
    residuals, _, hazard = ordering.kaplan_meier()
    groups, strata = ordering.first_groups(), bounds_of(sample.study.stratum)
    parts = bins.rows.searchsorted([0, sample.n] if strata is None else strata)
    fitted = (sample.x @ slopes)[bins.rows]
    doubling = math.log(2) if sample.transform == "log" else math.log10(2)
    for s in np.flatnonzero(np.diff(parts) >= max(3 * _EVENTS_A_KNOT, len(bins.rows) / 100)):
        part, table = slice(*parts[s : s + 2]), slice(*groups[s : s + 2])
        lower, upper = bins.lower[part] - fitted[part], bins.upper[part] - fitted[part]
        knots = _knots(upper, doubling if np.isinf(lower).any() else 0.0, sample.spread)
        heights = np.r_[0.0, hazard[table]][residuals[table].searchsorted(knots)]
        rising = np.diff(heights, prepend=0.0) > 0
        if rising.sum() >= 2:
            law = knots[rising], np.log(heights[rising])
            moved = _quantiles(*law, lower, upper, bins.quantile[part]) + fitted[part]
            sample.y[bins.rows[part]] = moved.clip(bins.lower[part], bins.upper[part])


def _knots(upper: Floats, first_span: float, spread: float) -> Floats:
    """Residuals at which the hazard is known best: the ends of bins, at even shares of the events.

    The first bin is endless on the log scale. Its law is drawn on from the first span, which must
    then reach across the next bin.
    """
    ends = np.sort(upper[:: 1 + len(upper) // 8192])
    count = min(_KNOTS, len(upper) // _EVENTS_A_KNOT)
    knots = ends[((np.arange(count) + 0.5) * len(ends) / count).astype(int)] + 1e-9 * spread
    knots = knots[np.diff(knots, prepend=-np.inf) > 0.05 * spread]
    return np.r_[knots[0], knots[knots > knots[0] + max(0.95 * first_span, 1e-9 * spread)]]


def _quantiles(
    knots: Floats, log_hazard: Floats, lower: Floats, upper: Floats, quantile: Floats
) -> Floats:
    """Of a law within some bins. Its log cumulative hazard is linear between and beyond the knots,
    as a Weibull law's is."""
    slopes = np.diff(log_hazard) / np.diff(knots)
    reach = 1e3 * np.ptp(knots)
    knots = np.r_[knots[0] - 60 / slopes[0], knots, knots[-1] + reach]
    log_hazard = np.r_[log_hazard[0] - 60, log_hazard, log_hazard[-1] + slopes[-1] * reach]
    start, stop = (
        np.exp(np.minimum(np.interp(end, knots, log_hazard), 50)) for end in (lower, upper)
    )
    hazard = start - np.log1p(np.minimum(quantile, 1 - 1e-12) * np.expm1(start - stop))
    return np.interp(np.log(hazard), log_hazard, knots)

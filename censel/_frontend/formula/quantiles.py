"""The quantiles of a numeric variable, from which `effect` takes its default values."""

from dataclasses import dataclass

import numpy as np

from censel._types import Floats

FEW_VALUES = 6  # With no more than this, an effect is shown at each value and not as a curve.
_TAIL = 0.025  # Of the data on each side, where a curve is left undrawn.
_SHARE_ERROR = 1e-9  # So that rounding in a sum of weights does not pick the next value.
_BINS = 4096  # Enough to leave few rows in each, and few enough to stay in the cache.


@dataclass(frozen=True)
class Quantiles:
    """`low` and `high` bound the middle 95% of the data."""

    minimum: float
    low: float
    median: float
    high: float
    maximum: float
    few_values: tuple[float, ...]  # All of its values if it has few, and otherwise none.


def quantiles_of(values: Floats, mass: Floats | None) -> Quantiles | None:
    """Those of the finite values, each counted as `mass` says; None if there are none."""
    if not (finite := np.isfinite(values)).all():
        values = values[finite]
        mass = None if mass is None else mass[finite]
    if not len(values):
        return None
    minimum, maximum = float(values.min()), float(values.max())
    # Sorting a million rows would slow the fit, so only the bins that hold a quantile are sorted.
    shares = values / 2 - minimum / 2  # A difference of halves cannot overflow.
    shares /= maximum / 2 - minimum / 2 or 1.0
    shares *= _BINS
    bins = shares.astype(np.intp)
    in_bin = np.bincount(bins, mass)
    totals = np.cumsum(in_bin)

    def quantile(fraction: float) -> float:
        target = (fraction - _SHARE_ERROR) * totals[-1]
        k = totals.searchsorted(target)
        rows = np.flatnonzero(bins == k)
        rows = rows[np.argsort(values[rows])]
        so_far = np.cumsum(np.ones(len(rows)) if mass is None else mass[rows])
        place = so_far[:-1].searchsorted(target - (totals[k] - in_bin[k]))
        return float(values[rows[place]])

    few_values: tuple[float, ...] = ()
    if np.count_nonzero(in_bin) <= FEW_VALUES and len(distinct := np.unique(values)) <= FEW_VALUES:
        few_values = tuple(distinct.tolist())
    return Quantiles(
        minimum=minimum,
        low=quantile(_TAIL),
        median=quantile(0.5),
        high=quantile(1 - _TAIL),
        maximum=maximum,
        few_values=few_values,
    )

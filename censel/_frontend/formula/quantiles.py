"""The quantiles of a numeric input, from which `Fit.effect` takes its default values.

NumPy's ``quantile`` takes weights only from version 2.0, and then sorts all the rows.
"""

from dataclasses import dataclass

import numpy as np

from censel._types import Floats

FEW_VALUES = 6
"""With no more distinct values than this, an effect is shown at each one, and not as a curve."""

_TAIL = 0.025
"""The share of the data on each side over which a curve is not drawn by default."""

_SHARE_ERROR = 1e-9
"""It is taken off each probability, so that rounding in a sum of weights cannot skip a value."""

_N_BINS = 4096
"""The number of bins: enough to leave few rows in each, and few enough to stay in the cache."""


@dataclass(frozen=True)
class Quantiles:
    """A summary of a numeric variable, in which `low` and `high` bound the middle 95%."""

    minimum: float
    low: float
    median: float
    high: float
    maximum: float
    few_values: tuple[float, ...]
    """All its distinct values if it has no more than `FEW_VALUES`, and otherwise none."""


def quantiles_of(values: Floats, mass: Floats | None) -> Quantiles | None:
    """Summarise the finite values, weighted by `mass`, or return None if there are none.

    A quantile is the least value at which the distribution function reaches its probability.
    Sorting a million rows would slow the fit, so the values are put in bins of equal width, and
    only the bins that hold a quantile are sorted.
    """
    is_finite = np.isfinite(values)
    if not is_finite.all():
        values = values[is_finite]
        mass = None if mass is None else mass[is_finite]
    if not len(values):
        return None

    minimum = float(values.min())
    maximum = float(values.max())
    half_range = maximum / 2 - minimum / 2  # A difference of halves cannot overflow.
    scaled = values / 2 - minimum / 2
    if half_range > 0:
        scaled /= half_range
    scaled *= _N_BINS
    bins = scaled.astype(np.intp)

    bin_mass = np.bincount(bins, weights=mass)
    cumulative_mass = np.cumsum(bin_mass)

    def quantile(probability: float) -> float:
        target = (probability - _SHARE_ERROR) * cumulative_mass[-1]
        own_bin = cumulative_mass.searchsorted(target)
        mass_below = cumulative_mass[own_bin] - bin_mass[own_bin]

        rows = np.flatnonzero(bins == own_bin)
        rows = rows[np.argsort(values[rows])]
        within_bin = np.cumsum(np.ones(len(rows)) if mass is None else mass[rows])
        position = within_bin[:-1].searchsorted(target - mass_below)
        return float(values[rows[position]])

    few_values: tuple[float, ...] = ()
    if np.count_nonzero(bin_mass) <= FEW_VALUES:  # Otherwise there is no need to sort.
        distinct = np.unique(values)
        if len(distinct) <= FEW_VALUES:
            few_values = tuple(distinct.tolist())

    return Quantiles(
        minimum=minimum,
        low=quantile(_TAIL),
        median=quantile(0.5),
        high=quantile(1 - _TAIL),
        maximum=maximum,
        few_values=few_values,
    )

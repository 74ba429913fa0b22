"""How well a smooth hazard fits a life table, under each way of counting the time at risk.

The events of each bin are Poisson, with a mean of the hazard times the time at risk. The log hazard
is a natural cubic spline in log time, with as many knots as the data repay. The deviance is divided
by the overdispersion, so that a ragged hazard counts as weak evidence.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._numbers import TINY
from censel._sample.rounding.life_table import LifeTable
from censel._types import Floats

_FEWEST_COEFFICIENTS = 2
"""A straight line, which is a Weibull hazard."""
_MOST_COEFFICIENTS = 6
"""Four cannot follow a mixture of early and late failures in a large sample."""
_PENALTY = 2.0
"""The log likelihood that a further coefficient must gain. With Akaike's 1 the spline more often
bends to follow a wrong convention, and with Schwarz's a true bend is taken for one."""
_GROUPS = 32
"""Neighbouring bins are pooled until they hold one part in so many of the events, or lose as large
a share of those at risk. Daily bins then cost no more than monthly ones."""

_MOST_STEPS = 12
"""Newton's method needs about five."""
_SETTLED = 0.01
"""A change in deviance too small to decide anything."""
_STARTING_EVENTS = 0.1
"""Added to each count for the first step, so that a count of zero has a logarithm."""
_RIDGE = 1e-9
"""Holds at zero the coefficients that a smaller spline lacks."""
_LEAST_EXPOSURE = 1e-9
"""Stands for no time at risk, which has no logarithm."""


class _Groups(NamedTuple):
    """Pooled bins."""

    log_time: Floats
    events: Floats
    exposure: Floats
    """The time at risk, with a row for each convention."""


def shortfalls(table: LifeTable, time_unseen: Floats) -> Floats:
    """Return how far each convention's log likelihood falls short of the best one's.

    A convention is a row of ``time_unseen``, as `LifeTable.time_unseen` gives it.
    """
    no_evidence = np.zeros(len(time_unseen))
    if len(table) == 1 or not np.ptp(time_unseen, axis=0).any():
        return no_evidence
    log_time, events, exposure = _pooled(table, table.exposure(time_unseen))
    if len(events) <= _FEWEST_COEFFICIENTS or not events.any():  # every convention then fits
        return no_evidence

    sizes = np.arange(_FEWEST_COEFFICIENTS, min(_MOST_COEFFICIENTS, len(events) - 1) + 1)
    deviance = _deviances(log_time, events, exposure, sizes)
    penalty = _PENALTY * sizes[:, None]
    best_size, best_convention = np.unravel_index((deviance / 2 + penalty).argmin(), deviance.shape)
    residual_df = len(events) - sizes[best_size]
    overdispersion = max(deviance[best_size, best_convention] / residual_df, 1.0)

    misfit = (deviance / overdispersion / 2 + penalty).min(axis=0)
    return misfit - misfit.min()


def _pooled(table: LifeTable, exposure: Floats) -> _Groups:
    """Pool the bins after the first, whose hazard is too far from constant to have one time."""
    events = table.events[1:]
    middles = (table.lower[1:] + table.upper[1:]) / 2
    log_time = np.log(middles) if middles[0] > 0 else middles

    shares = _GROUPS * (events / max(events.sum(), TINY) + table.censoring_chance[1:])
    cumulative = np.cumsum(shares)
    # A bin that completes a group's share stands alone, so a large one is never pooled.
    group = np.floor(cumulative) + np.floor(cumulative - shares)
    first = np.flatnonzero(np.diff(group, prepend=-np.inf))

    weights = np.maximum(table.at_risk[1:] * (1 + table.empty_before[1:]), TINY)
    return _Groups(
        log_time=np.add.reduceat(log_time * weights, first) / np.add.reduceat(weights, first),
        events=np.add.reduceat(events, first),
        exposure=np.add.reduceat(exposure[:, 1:], first, axis=1),
    )


def _deviances(times: Floats, events: Floats, exposure: Floats, sizes: NDArray[np.intp]) -> Floats:
    """Fit a Poisson regression for each size of spline (rows) and each convention (columns).

    All are fitted at once, by iteratively reweighted least squares.
    """
    largest = sizes[-1]
    scaled = (times - times[0]) / (times[-1] - times[0])
    bases = np.zeros((len(sizes), len(times), largest))
    for basis, size in zip(bases, sizes, strict=True):
        basis[:, :size] = _natural_spline(scaled, size)
    products = (bases[..., None] * bases[..., None, :]).reshape(len(sizes), len(times), -1)
    ridge = _RIDGE * np.eye(largest)
    log_exposure = np.log(np.maximum(exposure, _LEAST_EXPOSURE))
    log_events = np.log(np.maximum(events, TINY))

    fits = (len(sizes), len(exposure))
    log_mean = np.broadcast_to(np.log(events + _STARTING_EVENTS), (*fits, len(events)))
    mean = np.exp(log_mean)
    lowest = np.full(fits, np.inf)
    for _ in range(_MOST_STEPS):
        information = (mean @ products).reshape(*fits, largest, largest) + ridge
        target = (mean * (log_mean - log_exposure) + events - mean) @ bases
        coefficients = np.linalg.solve(information, target[..., None])[..., 0]

        log_mean = coefficients @ bases.transpose(0, 2, 1) + log_exposure
        # No fit worth keeping expects more events in one bin than there are in all.
        log_mean = np.minimum(log_mean, np.log1p(events.sum()))
        mean = np.exp(log_mean)

        deviance = 2 * (events * (log_events - log_mean) - events + mean).sum(axis=2)
        gain = (lowest - deviance).max()
        lowest = np.minimum(lowest, deviance)
        if gain < _SETTLED:
            break
    return lowest


def _natural_spline(x: Floats, size: int) -> Floats:
    """Make a basis of cubic splines on (0, 1) that are straight beyond evenly spaced knots."""
    knots = (np.arange(size) + 0.5) / size
    cubes = np.maximum(x[:, None] - knots, 0.0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([np.ones(len(x)), x, bends[:, :-1] - bends[:, -1:]])

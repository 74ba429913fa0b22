"""How well a smooth hazard fits a life table, under each way of counting the time at risk.

The events of each bin are Poisson, with a mean of the hazard times the time at risk. The log hazard
is a natural cubic spline in log time, with as many knots as the data repay. The deviance is divided
by the overdispersion, so that a ragged hazard counts as weak evidence.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from censel._sample.rounding.life_table import LifeTable
from censel._types import Floats

_MOST_COEFFICIENTS = 6
"""Of the spline. Four cannot follow a mixture of early and late failures in a large sample."""
_PENALTY = 2.0
"""The log likelihood that a further coefficient must gain. With Akaike's 1 the spline more often
bends to follow a wrong reading, and with Schwarz's a true bend is taken for one."""
_GROUPS = 32
"""Neighbouring bins are pooled until they hold one part in so many of the events, or lose as large
a share of those at risk. Daily bins then cost no more than monthly ones."""
_MOST_STEPS = 12  # of Newton's method, which needs about five
_SETTLED = 0.01  # a change in deviance too small to decide anything


def shortfalls(table: LifeTable, unseen: Floats) -> Floats:
    """How far each reading's log likelihood falls short of the best one's.

    A reading is a row of ``unseen``, as `LifeTable.time_unseen` gives it.
    """
    if not np.ptp(unseen, axis=0).any():
        return np.zeros(len(unseen))
    times, events, exposure = _pooled(table, table.exposure(unseen))
    if len(events) <= 2 or not events.any():  # a straight line fits any reading
        return np.zeros(len(unseen))
    sizes = np.arange(2, min(_MOST_COEFFICIENTS, len(events) - 1) + 1)
    deviance, penalty = _deviances(times, events, exposure, sizes), _PENALTY * sizes[:, None]
    best = np.unravel_index((deviance / 2 + penalty).argmin(), deviance.shape)
    dispersion = max(deviance[best] / (len(events) - sizes[best[0]]), 1.0)
    misfit = (deviance / dispersion / 2 + penalty).min(axis=0)
    return misfit - misfit.min()


def _pooled(table: LifeTable, exposure: Floats) -> tuple[Floats, Floats, Floats]:
    """For groups of bins: the log time, the events, and each reading's time at risk.

    The first bin is left out. Its hazard is far from constant, and no one time stands for it.
    """
    if len(table.events) < 2:
        return np.empty(0), np.empty(0), exposure[:, :0]
    events, middles = table.events[1:], (table.lower[1:] + table.upper[1:]) / 2
    times = np.log(middles) if middles[0] > 0 else middles
    shares = _GROUPS * (events / max(events.sum(), 1e-300) + table.censoring_chance[1:])
    passed = np.cumsum(shares)
    # A bin that completes a group's share stands alone, so a large one is never pooled.
    group = np.floor(passed) + np.floor(passed - shares)
    first = np.flatnonzero(np.diff(group, prepend=-np.inf))
    at_risk = np.maximum(table.at_risk[1:] * (1 + table.empty_before[1:]), 1e-300)
    return (
        np.add.reduceat(times * at_risk, first) / np.add.reduceat(at_risk, first),
        np.add.reduceat(events, first),
        np.add.reduceat(exposure[:, 1:], first, axis=1),
    )


def _deviances(times: Floats, events: Floats, exposure: Floats, sizes: NDArray[np.intp]) -> Floats:
    """Of a Poisson regression for each number of coefficients (rows) and reading (columns).

    All are fitted at once, by iteratively reweighted least squares.
    """
    scaled = (times - times[0]) / (times[-1] - times[0])
    bases = np.zeros((len(sizes), len(times), sizes[-1]))
    for basis, size in zip(bases, sizes, strict=True):
        basis[:, :size] = _natural_spline(scaled, size)
    products = (bases[..., None] * bases[..., None, :]).reshape(len(sizes), len(times), -1)
    ridge = 1e-9 * np.eye(sizes[-1])  # holds at zero the coefficients that a smaller spline lacks
    log_exposure = np.log(np.maximum(exposure, 1e-9))
    log_events = np.log(np.maximum(events, 1e-300))
    shape = (len(sizes), len(exposure))

    log_mean = np.broadcast_to(np.log(events + 0.1), (*shape, len(events)))  # the usual start
    mean, lowest = np.exp(log_mean), np.full(shape, np.inf)
    for _ in range(_MOST_STEPS):
        information = (mean @ products).reshape(*shape, sizes[-1], sizes[-1]) + ridge
        target = (mean * (log_mean - log_exposure) + events - mean) @ bases
        coefficients = np.linalg.solve(information, target[..., None])[..., 0]
        # No fit worth keeping expects more events in one bin than there are in all.
        log_mean = coefficients @ bases.transpose(0, 2, 1) + log_exposure
        log_mean = np.minimum(log_mean, np.log1p(events.sum()))
        mean = np.exp(log_mean)
        deviance = 2 * (events * (log_events - log_mean) - events + mean).sum(axis=2)
        gain, lowest = (lowest - deviance).max(), np.minimum(lowest, deviance)
        if gain < _SETTLED:
            break
    return lowest


def _natural_spline(x: Floats, size: int) -> Floats:
    """A basis of cubic splines on (0, 1) that are straight beyond their evenly spaced knots."""
    knots = (np.arange(size) + 0.5) / size
    cubes = np.maximum(x[:, None] - knots, 0.0) ** 3
    bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([np.ones(len(x)), x, bends[:, :-1] - bends[:, -1:]])

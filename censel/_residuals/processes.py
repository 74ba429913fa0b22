"""Tests of the model by the largest excursion of a sum of martingale residuals.

Lin, Wei and Ying (1993), and Novák (2013) for this model. With normal multipliers on the units'
influences, a process on a grid is a normal vector whose covariance is those influences' sum of
products. So that is formed once, and a draw then costs nothing that grows with the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from censel._core.order.martingales import (
    add_bin_influences,
    add_score_influences,
    martingale_sums,
    score_sums,
    sums_by_bin,
)
from censel._core.order.ordering import Ordering
from censel._inference.tasks import checkpoint
from censel._residuals.influence import Influence
from censel._types import Codes, Floats

GRID = 48
"""Points at which a process is looked at."""
MOST_UNITS = 20_000
"""With more, a sample of about so many gives the covariance, to 1% or so."""
_SHOWN = 30  # simulated processes that are kept for a plot
_LOOKED_AT = 2**16  # rows that place a grid


@dataclass(frozen=True)
class Process:
    """In units of its largest standard deviation under the model."""

    grid: Floats
    observed: Floats
    simulated: Floats
    """A few draws, one in each row."""
    statistic: float
    pvalue: float


def reach(n_events: float) -> float:
    """Standard errors to each side, for a process's derivative in the slopes.

    Noise in it widens the simulated processes and so costs power, which calls for long steps. They
    must still move the residuals by well under their spread.
    """
    return min(max(0.5 * n_events**0.5, 2.0), 5.0)


def _grid(values: Floats, mass: Floats | None) -> Floats:
    """Increasing values that cut the mass into even shares, the last being the largest."""
    some = slice(None, None, 1 + len(values) // _LOOKED_AT)
    distinct, which = np.unique(values[some], return_inverse=True)
    if len(distinct) > GRID:
        shares = np.cumsum(np.bincount(which, None if mass is None else mass[some]))
        # Shares that no count of rows can equal, so that rounding never decides.
        marks = (np.arange(1, GRID) - 1e-7) / GRID * shares[-1]
        distinct = distinct[shares.searchsorted(marks)]
    return np.unique(np.r_[distinct[: GRID - 1], values.max()])


def _knots(ordering: Ordering) -> Floats:
    """Residuals that cut the events into even shares. Each lies between two events."""
    values, _, events = ordering.risk_table()
    values, events = values[events > 0], events[events > 0]
    ends = _grid(values, events)[:-1]
    ordered = np.sort(values)
    return (ends + ordered[ordered.searchsorted(ends, "right")]) / 2


def _sample_units(influence: Influence, martingales: Floats) -> tuple[NDArray[np.intp], Floats]:
    """A systematic sample that favours influential units, and how many each then stands for."""
    copies = influence.copies
    if len(copies) <= MOST_UNITS:
        return np.arange(len(copies)), copies
    squares = np.bincount(influence.unit, martingales) ** 2 / copies
    leverage = copies * np.einsum("ij,ij->i", influence.effects, influence.effects)
    # Where the units are strata, each one's martingale residuals sum to zero.
    shares = [part / part.sum() for part in (copies, squares, leverage) if part.any()]
    size = sum(shares) / len(shares)
    chance = np.minimum(MOST_UNITS * size, 1.0)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0.0))
    return chosen, copies[chosen] / chance[chosen]


def _student(seed: int, n_draws: int, n_units: float) -> Floats:
    """Normal vectors, scaled as Student's t is, since the covariance comes from so many units."""
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((n_draws, GRID))
    return normals * np.sqrt(n_units / rng.chisquare(n_units - 1, (n_draws, 1)))


def _simulate(grid: Floats, observed: Floats, covariance: Floats, normals: Floats) -> Process:
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    scale = float(np.sqrt(covariance.diagonal().max()))
    if not scale > 1e-9:  # nothing varies within any risk set
        return Process(grid, observed * np.nan, normals[:0, : len(grid)], np.nan, np.nan)
    draws, observed = normals[:, : len(grid)] @ (root / scale), observed / scale
    statistic = float(np.abs(observed).max())
    as_large = np.count_nonzero(np.abs(draws).max(axis=1) >= statistic)
    return Process(
        grid, observed, draws[:_SHOWN].copy(), statistic, (as_large + 1) / (len(draws) + 1)
    )


def examine(
    influence: Influence, keys: Sequence[Floats], covariates: Floats, seed: int, n_draws: int
) -> tuple[list[Process], list[Process]]:
    """The sums of martingale residuals in the order of each key, and each covariate's log-rank
    score in the order of the residuals."""
    sample, ordering = influence.sample, influence.sample.ordering()
    grids = [_grid(key, sample.design.mass) for key in keys]
    bins = np.empty((len(keys), sample.n), np.uint8)
    for row, grid, key in zip(bins, grids, keys, strict=True):
        row[:] = grid.searchsorted(key)
    ordering.sort(influence.slopes)
    knots = _knots(ordering)

    def processes(slopes: Floats) -> Floats:
        checkpoint()
        ordering.sort(slopes)
        increments = np.zeros((len(keys) + covariates.shape[1], GRID))
        increments[: len(keys)] = sums_by_bin(martingale_sums(ordering), bins)[:, :GRID]
        increments[len(keys) :, : len(knots) + 1] = score_sums(ordering, covariates, knots)
        return increments.cumsum(axis=1)

    length = reach(sample.n_events)
    steps = length * influence.cov_factor.T
    rises = [processes(influence.slopes + s) - processes(influence.slopes - s) for s in steps]
    derivatives = np.stack(rises, axis=1) / (2 * length)
    observed = processes(influence.slopes)

    chosen, stands_for = _sample_units(influence, martingale_sums(ordering))
    slots: Codes = np.full(len(influence.copies), -1, np.int32)
    slots[chosen] = np.arange(len(chosen))
    slots, effects = slots[influence.unit], influence.effects[chosen]
    normals = _student(seed, n_draws, max(sample.n_units, 2.0))
    grids += [np.r_[knots, np.inf]] * covariates.shape[1]
    results = []
    for j, grid in enumerate(grids):
        checkpoint()
        terms = np.zeros((len(chosen), len(grid)))
        if j < len(keys):
            add_bin_influences(ordering, bins[j], slots, terms)
        else:
            add_score_influences(ordering, covariates[:, j - len(keys)].copy(), knots, slots, terms)
        terms = terms.cumsum(axis=1) + effects @ derivatives[j, :, : len(grid)]
        covariance = terms.T @ (terms * stands_for[:, None])
        results.append(_simulate(grid, observed[j, : len(grid)], covariance, normals))
    return results[: len(keys)], results[len(keys) :]

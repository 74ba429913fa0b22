"""Tests of the model by the largest excursion of a cumulative sum of martingale residuals.

The tests are those of Lin, Wei and Ying (1993), which Novák (2013) adapted to this model. They
simulate the sum under the model by multiplying each unit's influence by a normal variable. On a
grid, the result is a normal vector whose covariance is the influences' sum of squares and products.
So that matrix is formed once, and the cost of a draw does not grow with the number of rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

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

GRID_POINTS = 48
"""The most points at which a process is evaluated. Its covariance costs their number squared for
each unit. Simulated and observed processes share the grid, so a coarse one can cost only power."""

MOST_UNITS = 20_000
"""With more units, the covariance comes from a sample of about this many, which gives it to about
1%."""

_DRAWS_KEPT = 30
"""This many simulated processes are kept, which a plot can show without becoming a solid band."""

_ROWS_FOR_A_GRID = 2**16
"""A grid's shares need only be roughly even, so at most this many rows are sorted to choose it."""

_SHARE_OFFSET = 1e-7
"""A grid's shares are lowered by this part of one share. A cumulative count of rows then does not
equal one, so rounding error does not decide where a point falls."""

_NO_VARIATION = 1e-9
"""A process whose standard deviation is below this is only rounding error. Its terms are martingale
residuals, at most multiplied by covariates of order one, so no scale is needed."""

_REACH_PER_ROOT_EVENT = 0.5
"""A standard error of the slopes moves the residuals by about their standard deviation over the
square root of the events. So this keeps the move to about half of that deviation."""
_SHORTEST_REACH = 2.0
"""With few events the step stays this long, because a shorter difference is mostly noise."""
_LONGEST_REACH = 5.0
"""With many events the noise is small by this length, and a longer step only adds curvature."""

_FEWEST_UNITS = 2.0
"""Student's distribution needs at least one degree of freedom."""


@dataclass(frozen=True)
class Process:
    """A cumulative sum and its test, in multiples of its largest standard deviation."""

    grid: Floats
    observed: Floats
    simulated: Floats
    """A few draws under the model, one in each row."""
    statistic: float
    """The largest absolute value of ``observed``, or NaN if the sum cannot vary."""
    pvalue: float


def reach(n_events: float) -> float:
    """Return the standard errors by which the slopes move to each side, for a derivative.

    Noise in the derivative widens the simulated processes and so costs power, which calls for long
    steps. They must still move the residuals by well under their standard deviation.
    """
    return min(max(_REACH_PER_ROOT_EVENT * n_events**0.5, _SHORTEST_REACH), _LONGEST_REACH)


def examine(
    influence: Influence, keys: Sequence[Floats], covariates: Floats, seed: int, n_draws: int
) -> tuple[list[Process], list[Process]]:
    """Test two kinds of process, and return a list of each.

    The first kind sums the martingale residuals in the order of one of the ``keys``. The second
    sums the log-rank score of one column of ``covariates`` in the order of the residuals.
    """
    sample = influence.sample
    ordering = sample.ordering()
    ordering.sort(influence.slopes)
    sums = _CumulativeSums(
        keys=keys, covariates=covariates, knots=_knots(ordering), mass=sample.design.mass
    )
    derivatives = _derivatives(sums, ordering, influence)

    # From here on, the ordering stays sorted at the estimate.
    observed = sums.evaluate(ordering, influence.slopes)
    units = _sample_units(influence, martingale_sums(ordering))
    draws = _student_vectors(seed, n_draws=n_draws, n_units=max(sample.n_units, _FEWEST_UNITS))

    processes = []
    for k, grid in enumerate(sums.grids):
        checkpoint()
        through_slopes = units.effects @ derivatives[k, :, : len(grid)]
        terms = sums.influences(k, ordering, units) + through_slopes
        covariance = terms.T @ (terms * units.stands_for[:, None])
        processes.append(_test(grid, observed[k, : len(grid)], covariance=covariance, draws=draws))
    return processes[: len(keys)], processes[len(keys) :]


# The grids


def _grid(values: Floats, mass: Floats | None) -> Floats:
    """Choose increasing values that cut the mass into even shares. The last is the largest."""
    some = slice(None, None, 1 + len(values) // _ROWS_FOR_A_GRID)
    points, which = np.unique(values[some], return_inverse=True)
    if len(points) > GRID_POINTS:
        cumulative = np.cumsum(np.bincount(which, None if mass is None else mass[some]))
        shares = (np.arange(1, GRID_POINTS) - _SHARE_OFFSET) / GRID_POINTS
        points = points[cumulative.searchsorted(shares * cumulative[-1])]
    return np.unique(np.r_[points[: GRID_POINTS - 1], values.max()])


def _knots(ordering: Ordering) -> Floats:
    """Choose residuals that cut the events into even shares. Each is midway between two events."""
    residuals, _, events = ordering.risk_table()
    has_events = events > 0
    residuals = residuals[has_events]
    before = _grid(residuals, events[has_events])[:-1]

    ordered = np.sort(residuals)  # the table is in order only within each stratum
    after = ordered[ordered.searchsorted(before, "right")]
    return (before + after) / 2


# The units that give the covariance


class _Units(NamedTuple):
    """The units whose influences are computed."""

    slot_of_row: Codes
    """The position of each row's unit among these, or -1 if it is not one of them."""
    stands_for: Floats
    """How many of the sample's units each one represents."""
    effects: Floats
    """Their influences on the slopes."""


def _sample_units(influence: Influence, martingales: Floats) -> _Units:
    """Take all the units, or a systematic sample if there are more than `MOST_UNITS`."""
    copies = influence.copies
    chosen: NDArray[np.intp]
    if len(copies) <= MOST_UNITS:
        chosen = np.arange(len(copies))
        stands_for = copies
    else:
        chance = _chances(influence, martingales)
        number_chosen_so_far = np.floor(np.cumsum(chance) + 0.5)
        chosen = np.flatnonzero(np.diff(number_chosen_so_far, prepend=0.0))
        stands_for = copies[chosen] / chance[chosen]

    slot_of_unit = np.full(len(copies), -1, np.int32)
    slot_of_unit[chosen] = np.arange(len(chosen))
    return _Units(
        slot_of_row=slot_of_unit[influence.unit],
        stands_for=stands_for,
        effects=influence.effects[chosen],
    )


def _chances(influence: Influence, martingales: Floats) -> Floats:
    """Return each unit's chance of being sampled, which is greater if it is influential.

    It follows the mean of three shares: of the copies, of the squared martingale residuals, and of
    the squared influences on the slopes.
    """
    copies = influence.copies
    squares = np.bincount(influence.unit, martingales) ** 2 / copies
    leverage = copies * np.einsum("ij,ij->i", influence.effects, influence.effects)

    # A measure can be zero throughout. If the units are strata, each one's residuals sum to zero.
    shares = [measure / measure.sum() for measure in (copies, squares, leverage) if measure.any()]
    mean_share = sum(shares) / len(shares)
    return np.minimum(MOST_UNITS * mean_share, 1.0)


# The sums


class _CumulativeSums:
    """All the processes of one check: first one for each key, and then one for each covariate."""

    def __init__(
        self, *, keys: Sequence[Floats], covariates: Floats, knots: Floats, mass: Floats | None
    ) -> None:
        self._n_keys = len(keys)
        self._covariates = covariates
        self._knots = knots

        key_grids = [_grid(key, mass) for key in keys]
        self._bins = np.empty((len(keys), len(covariates)), np.uint8)
        for k, grid in enumerate(key_grids):
            self._bins[k] = grid.searchsorted(keys[k])

        score_grid = np.r_[knots, np.inf]
        self.grids: list[Floats] = key_grids + [score_grid] * covariates.shape[1]

    def evaluate(self, ordering: Ordering, slopes: Floats) -> Floats:
        """Sort at these slopes, and return each process in a row of `GRID_POINTS` values."""
        checkpoint()
        ordering.sort(slopes)
        by_bin = sums_by_bin(martingale_sums(ordering), self._bins)
        scores = score_sums(ordering, self._covariates, self._knots)

        increments = np.zeros((len(self.grids), GRID_POINTS))
        increments[: self._n_keys] = by_bin[:, :GRID_POINTS]
        increments[self._n_keys :, : len(self._knots) + 1] = scores
        return increments.cumsum(axis=1)

    def influences(self, k: int, ordering: Ordering, units: _Units) -> Floats:
        """Return each unit's influence on process k along its grid, at fixed slopes."""
        increments = np.zeros((len(units.stands_for), len(self.grids[k])))
        if k < self._n_keys:
            add_bin_influences(ordering, self._bins[k], units.slot_of_row, increments)
        else:
            covariate = np.ascontiguousarray(self._covariates[:, k - self._n_keys])
            add_score_influences(ordering, covariate, self._knots, units.slot_of_row, increments)
        return increments.cumsum(axis=1)


def _derivatives(sums: _CumulativeSums, ordering: Ordering, influence: Influence) -> Floats:
    """Return the change for each standard error of the slopes, by process, direction and point."""
    length = reach(influence.sample.n_events)
    differences = []
    for move in length * influence.cov_factor.T:
        plus = sums.evaluate(ordering, influence.slopes + move)
        minus = sums.evaluate(ordering, influence.slopes - move)
        differences.append(plus - minus)
    return np.stack(differences, axis=1) / (2 * length)


# The simulation


def _student_vectors(seed: int, *, n_draws: int, n_units: float) -> Floats:
    """Draw normal vectors scaled as Student's t is, since the covariance is itself estimated."""
    rng = np.random.default_rng(seed)
    normals = rng.standard_normal((n_draws, GRID_POINTS))
    return normals * np.sqrt(n_units / rng.chisquare(n_units - 1, (n_draws, 1)))


def _test(grid: Floats, observed: Floats, *, covariance: Floats, draws: Floats) -> Process:
    """Compare a process with uncorrelated ``draws``, once they are given its covariance."""
    largest_std_dev = float(np.sqrt(covariance.diagonal().max()))
    if not largest_std_dev > _NO_VARIATION:  # nothing varies within any risk set
        return Process(
            grid=grid,
            observed=np.full(len(grid), np.nan),
            simulated=np.empty((0, len(grid))),
            statistic=np.nan,
            pvalue=np.nan,
        )

    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    cov_factor = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0.0))) @ eigenvectors.T
    simulated = draws[:, : len(grid)] @ (cov_factor / largest_std_dev)
    observed = observed / largest_std_dev

    statistic = float(np.abs(observed).max())
    n_as_large = np.count_nonzero(np.abs(simulated).max(axis=1) >= statistic)
    return Process(
        grid=grid,
        observed=observed,
        simulated=simulated[:_DRAWS_KEPT].copy(),
        statistic=statistic,
        pvalue=(n_as_large + 1) / (len(simulated) + 1),
    )

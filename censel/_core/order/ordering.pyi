"""Residuals in increasing order, with their tie groups, risk sets and Kaplan-Meier curves."""

import numpy as np
from numpy.typing import NDArray

from censel._core.order.episodes import Episodes
from censel._types import Floats

class Ordering:
    """One thread's workspace for sorting the residuals y - x @ slopes within strata.

    A position is an index into the sorted residuals, with the strata laid end to end. Each row has
    a position for its exit. A row that enters late has a second, censored one just above its entry
    residual, with the opposite mass. Call `sort` before any other method. They all return copies.

    Parameters
    ----------
    x, y, event
        The (n, p) covariates, transformed times and event flags, with each stratum's rows together.
    roundoff, slack
        Neighbouring residuals tie if they differ by no more than
        roundoff[:p] @ abs(slopes) + roundoff[p] + slack.
    copies
        The number of identical units that each unit stands for.
    weight
        Each row's weight. Its mass is this times its unit's copies.
    bounds
        Stratum s has the rows from bounds[s] up to bounds[s + 1].
    scale
        In Gehan's and Kendall's functions, a pair in stratum s counts scale[s] times.
    unit
        Each row's independent unit, numbered from 0. By default each row is a unit.
    isolated
        Whether every stratum lies within one unit.
    entry
        Each row's transformed entry time, or minus infinity if it is observed from the start.
    episodes
        The rows of subjects whose covariates change. It needs `entry`.
    """

    n: int
    """The number of rows."""
    p: int
    """The number of covariates."""
    n_positions: int
    """The number of positions: the rows, plus those that enter late."""
    n_groups: int
    """The number of tie groups in all strata, or 0 before the first sort."""
    n_strata: int
    """The number of strata."""
    n_units: int
    """The number of distinct units."""
    total_units: float
    """The number of units, counting their copies."""
    isolated: bool
    """Whether every stratum lies within one unit."""
    def __init__(
        self,
        x: Floats,
        y: Floats,
        event: NDArray[np.uint8],
        roundoff: Floats,
        slack: float = 0.0,
        *,
        copies: Floats | None = None,
        weight: Floats | None = None,
        bounds: NDArray[np.intp] | None = None,
        scale: Floats | None = None,
        unit: NDArray[np.int32] | None = None,
        isolated: bool = False,
        entry: Floats | None = None,
        episodes: Episodes | None = None,
    ) -> None: ...
    def sort(self, slopes: Floats) -> None:
        """Sort the residuals at these slopes."""

    def order(self) -> NDArray[np.uint32]:
        """Return the row at each position."""

    def residuals(self) -> Floats:
        """Return the residual at each position, whether of an exit or of an entry."""

    def by_row(self, values: Floats) -> Floats:
        """Return, for each row, the value at its exit's position less any at its entry's.

        The first axis of `values` runs over the positions.
        """

    def exits(self) -> Floats:
        """Return each row's residual at its exit, in the order of the rows."""

    def factors(self) -> Floats | None:
        """Return each position's weight, negated at an entry; None without weights or entries."""

    def group_starts(self) -> NDArray[np.uint32]:
        """Return the first position of each tie group, and then the number of positions."""

    def first_groups(self) -> NDArray[np.intp]:
        """Return the first tie group of each stratum, and then the number of groups."""

    def mean(self) -> float:
        """Return the mean of the Kaplan-Meier distribution, counting the largest as events.

        The strata's means are averaged in proportion to their events.
        """

    def risk_table(self) -> tuple[Floats, Floats, Floats]:
        """Return each tie group's residual, the mass at risk there, and the mass of its events."""

    def kaplan_meier(self) -> tuple[Floats, Floats, Floats]:
        """Return each tie group's residual, the survival beyond it, and the hazard up to it.

        These are its stratum's Kaplan-Meier and Nelson-Aalen estimates.
        """

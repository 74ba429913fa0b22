"""Kaplan-Meier curves as step functions, one for each stratum, laid end to end.

Stratum s has the steps from first[s] up to first[s + 1].
"""

import numpy as np
from numpy.typing import NDArray

from censel._core.order.ordering import Ordering
from censel._types import Floats

_Positions = NDArray[np.intp]

def survival_steps(
    ordering: Ordering, negligible: float, divisors: Floats | None = None
) -> tuple[Floats, Floats, _Positions]:
    """Return the steps' residuals, the survival beyond each, and `first`, for a sorted ordering.

    A stratum has a step at minus infinity, one at each event, and one at its largest residual.
    Survival falls to zero at an event that leaves a mass of no more than `negligible`.
    If given, `divisors` replaces each tie group's mass at risk, and a group's events are left
    out where it is infinite.
    """

def locate(
    table: Floats, first: _Positions, stratum: _Positions, keys: Floats, falling: bool = False
) -> _Positions:
    """Return, for each key, the last step of its stratum with table <= key.

    The table must increase within each stratum. With `falling` it must decrease, and the result is
    the last step with table > key. If there is none, or the key is NaN, it is the stratum's first.
    """

def running_sums(terms: Floats, first: _Positions) -> Floats:
    """Return cumulative sums that start afresh in each stratum."""

def interpolate(keys: Floats, knots: Floats, heights: Floats) -> Floats:
    """Interpolate linearly between increasing knots, as np.interp does, for keys in no order."""

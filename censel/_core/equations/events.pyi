"""Estimating functions with a term for each event, for the censored-data likelihood.

Their orderings must have no weights, units or entry times. Only Stute's may have strata.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class EventEquations(Equations):
    """An estimating function with one term for each of `count` distinct events, in order.

    The largest residuals of a stratum count as events, and are marked so in the ordering.
    """

class RankEventEquations(EventEquations):
    """Gehan's function, or if not `gehan` the log-rank function (Zhou 2005)."""

    def __init__(self, ordering: Ordering, gehan: bool) -> None: ...

class ImputedEventEquations(EventEquations):
    """Buckley and James's function, with the intercept as a parameter (Zhou and Li 2008)."""

    def __init__(self, ordering: Ordering) -> None: ...

class WeightedEventEquations(EventEquations):
    """Stute's normal equations with an intercept, and with the given weight for each row.

    The rows must be sorted by stratum and then by y. Nothing else can use the ordering afterwards.
    """

    def __init__(self, ordering: Ordering, weight: NDArray[np.floating[Any]]) -> None: ...

"""Least squares corrected by the Kaplan-Meier distribution of the censoring times."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class SyntheticEquations(Equations):
    """The normal equations of least squares on synthetic responses, or with Stute's weights.

    Parameters
    ----------
    ordering
        Its strata are those of the censoring, and its rows must be sorted by y within them. It must
        have no weights, units or entry times, and nothing else may sort it.
    kind
        "koul", "leurgans" or "stute".
    simultaneous
        Whether events are still at risk of the censorings that they tie with.
    intercept
        Whether there is an intercept, with its own equation.
    by_influence
        Whether V is the mean outer product of the influences, which is never indefinite, rather
        than the terms' second moment less a correction.
    """

    def __init__(
        self,
        ordering: Ordering,
        kind: str,
        simultaneous: bool,
        intercept: bool,
        by_influence: bool = False,
    ) -> None: ...
    def synthetic(self) -> NDArray[np.floating[Any]]:
        """Return each row's synthetic response, or for Stute n times its Kaplan-Meier weight."""

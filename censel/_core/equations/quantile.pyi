"""The estimating function of Yang's (1999) censored quantile regression."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class QuantileEquations(Equations):
    """Weighted cumulative hazards of the residuals at zero, each set to -log(1 - quantile).

    The intercept is the first parameter. The weights are 1, and each covariate less its minimum,
    which is given in `lowest`. The ordering must have one stratum, and no weights, units or entry
    times.
    """

    def __init__(
        self, ordering: Ordering, lowest: NDArray[np.floating[Any]], quantile: float
    ) -> None: ...

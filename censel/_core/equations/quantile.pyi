from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class QuantileEquations(Equations):
    def __init__(
        self, ordering: Ordering, lowest: NDArray[np.floating[Any]], quantile: float
    ) -> None: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .ordering import Ordering
from .rows import Rows

class QuantileRows(Rows):
    def __init__(
        self, ordering: Ordering, lowest: NDArray[np.floating[Any]], quantile: float
    ) -> None: ...

import numpy as np
from numpy.typing import NDArray

from .ordering import Ordering
from .rows import Rows

class LogRankRows(Rows):
    def __init__(self, ordering: Ordering) -> None: ...

class InfluenceRows(LogRankRows): ...

class ImputedRows(InfluenceRows):
    def __init__(
        self,
        ordering: Ordering,
        origin: NDArray[np.float64],
        published: bool,
        auxiliary: NDArray[np.float64] | None = None,
    ) -> None: ...

class QuantileRows(Rows):
    def __init__(
        self, ordering: Ordering, lowest: NDArray[np.float64], quantile: float
    ) -> None: ...

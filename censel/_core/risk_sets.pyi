from typing import Any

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
        origin: NDArray[np.floating[Any]],
        published: bool,
        auxiliary: NDArray[np.floating[Any]] | None = None,
    ) -> None: ...

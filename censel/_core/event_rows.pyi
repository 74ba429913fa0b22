from typing import Any

import numpy as np
from numpy.typing import NDArray

from .ordering import Ordering
from .rows import Rows

class EventRows(Rows): ...

class RankEventRows(EventRows):
    def __init__(self, ordering: Ordering, gehan: bool) -> None: ...

class ImputedEventRows(EventRows):
    def __init__(self, ordering: Ordering) -> None: ...

class WeightedEventRows(EventRows):
    def __init__(
        self, ordering: Ordering, stratum: NDArray[np.int32], weight: NDArray[np.floating[Any]]
    ) -> None: ...

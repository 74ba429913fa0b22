import numpy as np
from numpy.typing import NDArray

from .ordering import Ordering
from .rows import Rows

class KendallRows(Rows):
    def __init__(
        self,
        ordering: Ordering,
        jackknife: bool,
        ranks: NDArray[np.uint32],
        top_rank: NDArray[np.uint32],
    ) -> None: ...

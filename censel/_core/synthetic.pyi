from typing import Any

import numpy as np
from numpy.typing import NDArray

from .ordering import Ordering
from .rows import Rows

class SyntheticRows(Rows):
    def __init__(
        self,
        ordering: Ordering,
        stratum: NDArray[np.int32],
        kind: str,
        simultaneous: bool,
        intercept: bool,
        by_influence: bool = False,
    ) -> None: ...
    def synthetic(self) -> NDArray[np.floating[Any]]: ...

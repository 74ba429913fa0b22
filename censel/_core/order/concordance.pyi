from typing import Any

import numpy as np
from numpy.typing import NDArray

def count_pairs(
    time: NDArray[np.floating[Any]], event: NDArray[np.uint8], rank: NDArray[np.uint32]
) -> tuple[int, int, int]: ...

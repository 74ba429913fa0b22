import numpy as np
from numpy.typing import NDArray

from censel._types import Floats

def count_pairs(
    time: Floats, event: NDArray[np.uint8], rank: NDArray[np.uint32], weight: Floats | None = None
) -> tuple[float, float, float]: ...

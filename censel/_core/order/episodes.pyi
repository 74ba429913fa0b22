import numpy as np
from numpy.typing import NDArray

from censel._types import Floats

class Episodes:
    def __init__(
        self,
        chain: NDArray[np.uint32],
        opens: NDArray[np.uint8],
        duration: Floats,
        gap: Floats,
        log_base: float,
    ) -> None: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations

class Resampler:
    def __init__(self, equations: Equations) -> None: ...
    def resample(self, seed: int) -> NDArray[np.uint32]: ...
    def ratios(
        self,
        projections: NDArray[np.floating[Any]],
        seeds: NDArray[np.unsignedinteger[Any]],
        adjusted: bool,
    ) -> NDArray[np.floating[Any]]: ...

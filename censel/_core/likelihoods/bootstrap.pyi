from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._types import Floats

class Resampler:
    def __init__(self, equations: Equations, sizes: list[int], fixed: bool = False) -> None: ...
    def resample(self, seed: int) -> Floats: ...
    def ratios(
        self, seeds: NDArray[np.unsignedinteger[Any]], adjusted: bool, tolerance: float = 1e-12
    ) -> Floats: ...

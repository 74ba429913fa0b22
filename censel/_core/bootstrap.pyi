import numpy as np
from numpy.typing import NDArray

from .rows import Rows

class Resampler:
    def __init__(self, rows: Rows) -> None: ...
    def resample(self, seed: int) -> NDArray[np.uint32]: ...
    def ratios(
        self, projections: NDArray[np.float64], seeds: NDArray[np.uint64], adjusted: bool
    ) -> NDArray[np.float64]: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]

class Planes:
    def __init__(self, size: int) -> None: ...
    def add(self, z: _Floats, height: float, gradient: _Floats) -> None: ...
    def set_tilt(self, tilt: _Floats) -> None: ...
    def lowest(
        self, centre: _Floats, radius: float, tolerance: float
    ) -> tuple[_Floats, float, bool, bool] | None: ...

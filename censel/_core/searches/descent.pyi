from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.likelihoods.statistic import Statistic

_Floats = NDArray[np.floating[Any]]

class Descent:
    def __init__(
        self,
        statistic: Statistic,
        directions: _Floats,
        gauss_newton: _Floats,
        whitener: _Floats,
        negligible: float,
        radii: _Floats,
        span: int,
        smooth: bool,
        checkpoint: Callable[[], None],
    ) -> None: ...
    def minimise(
        self, origin: _Floats, move: _Floats, distance: float, enough: float = 0.0
    ) -> float: ...
    def position(self) -> _Floats: ...

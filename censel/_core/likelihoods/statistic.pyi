from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations

class Statistic:
    equations: Equations

class Ratio(Statistic):
    def __init__(self, equations: Equations, adjusted: bool) -> None: ...

class Score(Statistic):
    def __init__(
        self, equations: Equations, variance: NDArray[np.floating[Any]] | None = None
    ) -> None: ...

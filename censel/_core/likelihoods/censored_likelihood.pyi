from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.events import EventEquations

class CensoredLikelihood:
    steps: int
    def __init__(self, equations: EventEquations) -> None: ...
    def ratio(self) -> float: ...
    def variance(self) -> NDArray[np.floating[Any]]: ...

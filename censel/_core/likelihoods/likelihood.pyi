from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations

class Likelihood:
    passes: int
    def __init__(self, width: int) -> None: ...
    def ratio(self, equations: Equations, adjusted: bool = False) -> float: ...

def solve_dual(columns: NDArray[np.floating[Any]]) -> tuple[float, NDArray[np.floating[Any]]]: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.equations.events import EventEquations
from censel._core.likelihoods.statistic import Statistic

class CensoredLikelihood(Statistic):
    steps: int
    def __init__(self, events: EventEquations, equations: Equations | None = None) -> None: ...
    def ratio(self) -> float: ...
    def variance(self) -> NDArray[np.floating[Any]]: ...

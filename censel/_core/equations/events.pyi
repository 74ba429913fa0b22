from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class EventEquations(Equations): ...

class RankEventEquations(EventEquations):
    def __init__(self, ordering: Ordering, gehan: bool) -> None: ...

class ImputedEventEquations(EventEquations):
    def __init__(self, ordering: Ordering) -> None: ...

class WeightedEventEquations(EventEquations):
    def __init__(self, ordering: Ordering, weight: NDArray[np.floating[Any]]) -> None: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class LogRankEquations(Equations):
    def __init__(self, ordering: Ordering) -> None: ...

class InfluenceEquations(LogRankEquations): ...

class ImputedEquations(InfluenceEquations):
    def __init__(
        self,
        ordering: Ordering,
        origin: NDArray[np.floating[Any]],
        published: bool,
        auxiliary: NDArray[np.floating[Any]] | None = None,
    ) -> None: ...

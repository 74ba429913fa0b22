from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class SyntheticEquations(Equations):
    def __init__(
        self,
        ordering: Ordering,
        kind: str,
        simultaneous: bool,
        intercept: bool,
        by_influence: bool = False,
    ) -> None: ...
    def synthetic(self) -> NDArray[np.floating[Any]]: ...

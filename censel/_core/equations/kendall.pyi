import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class KendallEquations(Equations):
    def __init__(
        self,
        ordering: Ordering,
        jackknife: bool,
        ranks: NDArray[np.uint32],
        top_rank: NDArray[np.uint32],
        within: Equations | None = None,
    ) -> None: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

_Floats = NDArray[np.floating[Any]]

def pair_loop(x: _Floats, residual: _Floats, event: NDArray[np.uint8], sign: bool) -> _Floats: ...
def gehan_loss(ordering: Ordering, slopes: _Floats) -> tuple[float, _Floats]: ...

class GehanEquations(Equations):
    def __init__(
        self, ordering: Ordering, jackknife: bool, within: Equations | None = None
    ) -> None: ...

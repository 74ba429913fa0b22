from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations

_Floats = NDArray[np.floating[Any]]

def iterate(
    equations: Equations,
    origin: _Floats,
    root: _Floats,
    whitener: _Floats,
    newton: _Floats,
    start: _Floats,
    gain: float,
    steps: int,
    enough: float,
) -> tuple[_Floats, _Floats]: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]

def quadratic_form(matrix: _Floats, vector: _Floats) -> float: ...
def standardise(
    x: _Floats, y: _Floats, mass: _Floats | None = None
) -> tuple[_Floats, _Floats, _Floats, _Floats]: ...
def weighted_moments(x: _Floats, y: _Floats, weight: _Floats | None = None) -> _Floats: ...

from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]
_Index = NDArray[np.uint32]

def canonical_order(
    y: _Floats, event: NDArray[np.uint8], x: _Floats, extra: _Floats | None = None
) -> _Index: ...
def dense_ranks(x: _Floats) -> tuple[_Index, _Index]: ...
def distinct_rows(x: _Floats, y: _Floats, event: NDArray[np.uint8]) -> tuple[_Index, _Floats]: ...
def take_rows(x: _Floats, index: _Index) -> _Floats: ...

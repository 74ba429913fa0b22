from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]
_Index = NDArray[np.uint32]

def canonical_order(
    time: _Floats,
    event: NDArray[np.uint8],
    x: _Floats,
    extra: _Floats | None = None,
    tolerance: float = 0.0,
) -> tuple[_Index, _Floats]: ...
def dense_ranks(x: _Floats, bounds: NDArray[np.intp] | None = None) -> tuple[_Index, _Index]: ...
def repeats(
    time: _Floats, event: NDArray[np.uint8], x: _Floats, extra: _Floats | None = None
) -> NDArray[np.bool_]: ...
def group_rows(code: NDArray[np.int32], n_codes: int) -> _Index: ...
def renumber(code: NDArray[np.int32]) -> NDArray[np.int32]: ...
def take_rows(x: _Floats, index: _Index) -> _Floats: ...

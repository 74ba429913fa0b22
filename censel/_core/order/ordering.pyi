from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]

class Ordering:
    n: int
    p: int
    n_groups: int
    subjects: int
    merged: bool
    def __init__(
        self,
        x: _Floats,
        y: _Floats,
        event: NDArray[np.uint8],
        roundoff: _Floats,
        slack: float = 0.0,
        copies: _Floats | None = None,
    ) -> None: ...
    def sort(self, slopes: _Floats) -> None: ...
    def forget(self) -> None: ...
    def order(self) -> NDArray[np.uint32]: ...
    def group_starts(self) -> NDArray[np.uint32]: ...
    def mean(self) -> float: ...
    def kaplan_meier(self) -> tuple[_Floats, _Floats, _Floats]: ...

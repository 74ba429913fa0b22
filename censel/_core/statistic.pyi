from typing import Any

import numpy as np
from numpy.typing import NDArray

from .event_rows import EventRows
from .rows import Rows

class Statistic:
    rows: Rows
    def __call__(self, parameters: NDArray[np.floating[Any]]) -> float: ...

class Ratio(Statistic):
    def __init__(self, rows: Rows, adjusted: bool) -> None: ...

class CensoredRatio(Statistic):
    def __init__(self, rows: EventRows) -> None: ...

class Score(Statistic):
    def __init__(self, rows: Rows, variance: NDArray[np.floating[Any]] | None = None) -> None: ...

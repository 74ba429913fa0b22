from typing import Any

import numpy as np
from numpy.typing import NDArray

from .event_rows import EventRows

class CensoredLikelihood:
    steps: int
    def __init__(self, rows: EventRows) -> None: ...
    def ratio(self) -> float: ...
    def variance(self) -> NDArray[np.floating[Any]]: ...

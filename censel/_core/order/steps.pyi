import numpy as np
from numpy.typing import NDArray

from censel._core.order.ordering import Ordering
from censel._types import Floats

_Places = NDArray[np.intp]

def law_steps(
    ordering: Ordering, nobody: float, counted: Floats | None = None
) -> tuple[Floats, Floats, _Places]: ...
def locate(
    table: Floats, first: _Places, stratum: _Places, keys: Floats, falling: bool = False
) -> _Places: ...
def running_sums(terms: Floats, first: _Places) -> Floats: ...
def interpolate(keys: Floats, knots: Floats, heights: Floats) -> Floats: ...

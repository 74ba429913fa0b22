"""The lowest point, within a box, of the maximum of some planes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]

class Planes:
    """A growing set of planes over `size` variables z, which bound a convex function from below."""

    def __init__(self, size: int) -> None: ...
    def add(self, z: _Floats, height: float, gradient: _Floats) -> None:
        """Add the plane that has this height and gradient at z."""

    def set_tilt(self, tilt: _Floats) -> None:
        """Add tilt' z to what `lowest` minimises, in place of any earlier tilt."""

    def lowest(
        self, centre: _Floats, radius: float, tolerance: float
    ) -> tuple[_Floats, float, bool, bool] | None:
        """Minimise the highest plane over the box of half-width `radius` around `centre`.

        A plane may lie above the result by `tolerance`. Returns z, the height there without the
        tilt, whether a side of the box binds, and whether no other point can be as low. Returns
        None if rounding error defeats the method.
        """

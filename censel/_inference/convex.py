"""The exact minimum of a convex, piecewise linear function, by cutting planes.

It asks only for values and subgradients, so memory does not grow with the number of pieces.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from censel._core.searches.cuts import Planes
from censel._inference.tasks import checkpoint
from censel._types import Floats

Oracle = Callable[[Floats], tuple[float, Floats]]


class _Search:
    """Kelley's method inside a moving box, in coordinates where the Hessian is about I."""

    def __init__(self, oracle: Oracle, size: int, spare: int, enough: float) -> None:
        self.oracle, self.planes = oracle, Planes(size)
        self.spare, self.enough = spare, enough
        self.max_cuts = 200 + 100 * size + 10 * size**2
        origin = np.zeros(size)
        self.base, gradient = oracle(origin)
        self.planes.add(origin, 0.0, gradient)
        self.tolerance = 2e-14 * self.base + 1e-15

    def minimise(
        self, centre: Floats, height: float, radius: float, tilt: Floats
    ) -> tuple[Floats, float, bool, bool]:
        """Minimise the function plus tilt'z.

        Returns the point, its height, whether the planes prove it lowest, and whether they
        prove it the only such point.
        """
        for _ in range(self.max_cuts):
            checkpoint()
            found = self.planes.lowest(centre, radius, 0.1 * self.tolerance)
            if found is None:
                break
            z, bound, binds, unique = found
            lean = float(tilt @ (centre - z))
            promised = height - bound + lean
            self.spare -= 1
            if self.spare < 0 and not binds and promised <= self.enough**2 / 2:
                return centre, height, True, True
            if promised <= self.tolerance:
                if not binds or radius >= 0.5:
                    return centre, height, True, unique
                radius *= 16
                continue
            value, gradient = self.oracle(z)
            value -= self.base
            if self.spare < 0 and 0 < gradient @ gradient <= self.enough**2:
                return z, value, True, True
            self.planes.add(z, value, gradient)
            achieved = (height - value + lean) / promised
            if achieved > 0:
                centre, height = z, value
                radius *= 2 if binds and achieved > 0.4 else 1
            elif achieved < -1 and binds:
                radius /= 1.5
        return centre, height, False, False


def minimise_convex(
    oracle: Oracle, size: int, radius: float, spare: int, enough: float
) -> tuple[Floats, bool]:
    """The minimiser, about ``radius`` from zero, and whether it was proved to be one.

    After ``spare`` evaluations, a point within ``enough`` of it will do.
    Where the minimum is a flat stretch, this is the mean of its extremes along the axes.
    """
    search = _Search(oracle, size, spare, enough)
    best, height, proved, unique = search.minimise(np.zeros(size), 0.0, radius, np.zeros(size))
    if unique or not proved:
        return best, proved
    extremes = []
    for axis in np.concatenate([np.eye(size), -np.eye(size)]):
        for lean in (1e-5, 1e-7):  # a tilt that is too steep slides off the flat
            search.planes.set_tilt(lean * axis)
            z, level, _, _ = search.minimise(best, height, max(radius, 0.1), lean * axis)
            if level <= height + 10 * search.tolerance:
                break
        else:
            z = best
        extremes.append(z)
    return np.mean(extremes, axis=0), True

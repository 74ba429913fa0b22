"""The exact minimum of a convex, piecewise linear function, by cutting planes (Kelley 1960).

Each evaluation gives a plane that lies under the function. The next point is the lowest one above
all those planes, within a box around the best point so far. Only values and subgradients are asked
for, so memory does not grow with the number of pieces.

The function must be scaled to rise by about half the squared distance from its minimum.

The measurements below are those of ``benchmarks/run_effort.py``. See `effort` for how to read them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censel._core.searches.cuts import Planes
from censel._inference.effort import CuttingBudget
from censel._inference.tasks import checkpoint
from censel._types import Floats

Loss = Callable[[Floats], tuple[float, Floats]]
"""Returns the function's value and a subgradient at a point."""

_RELATIVE_ROUNDOFF = 2e-14
_ABSOLUTE_ROUNDOFF = 1e-15
"""Two values of the function are equal if they differ by no more than its roundoff."""
_PLANE_SLACK = 0.1
"""The linear programme may miss a plane by this share of that roundoff."""

_GOOD_AGREEMENT = 0.4
"""The box doubles after a step to its edge that gains this share of what the planes promised."""
_SHRINKAGE = 1.5
"""It shrinks by this factor after one that loses more than they promised to gain. That changes no
result, and saves a few evaluations in wide and large samples ("box never shrinks")."""

_TILT = 1e-5
"""The slope that is added to find the edge of a flat minimum. It must be gentler than the slopes
around the flat, and steep enough to show through the roundoff."""
_LEAST_FLAT_RADIUS = 0.1
"""The first box in which that edge is sought, since the last box of the search may be tiny."""
_FLAT_SLACK = 10
"""A point is still on the flat if it is within so many times the roundoff of the minimum."""


class Minimum(NamedTuple):
    point: Floats
    proved: bool
    """Whether the point was shown to be the minimum, or within the budget's tolerance of it."""


class _Outcome(NamedTuple):
    """The end of one run of the search."""

    point: Floats
    height: float
    """The function's value there, less its value at zero."""
    proved: bool
    is_unique: bool
    """Whether there is no need to look for other points that are as low."""


def _most_cuts(size: int) -> int:
    """Bound the planes of one run, so that it ends even if roundoff stops all progress."""
    return 200 + 100 * size + 10 * size**2


class _Search:
    """The planes gathered so far, and what is left of the budget."""

    def __init__(self, loss: Loss, size: int, budget: CuttingBudget) -> None:
        self._loss = loss
        self._size = size
        self._cuts_left = budget.n_cuts
        self._tolerance = budget.tolerance

        origin = np.zeros(size)
        self._at_origin, gradient = loss(origin)
        self._roundoff = _RELATIVE_ROUNDOFF * self._at_origin + _ABSOLUTE_ROUNDOFF
        self._planes = Planes(size)
        self._planes.add(origin, 0.0, gradient)

    def minimise(self, centre: Floats, *, height: float, radius: float, tilt: Floats) -> _Outcome:
        """Minimise the function plus ``tilt @ point``, from a centre whose height is known."""
        for _ in range(_most_cuts(self._size)):
            checkpoint()
            lowest = self._planes.lowest(centre, radius, _PLANE_SLACK * self._roundoff)
            if lowest is None:
                break
            point, lower_bound, box_binds, is_unique = lowest
            tilt_gain = float(tilt @ (centre - point))
            promised = height - lower_bound + tilt_gain

            self._cuts_left -= 1
            is_spent = self._cuts_left < 0
            if is_spent and not box_binds and promised <= self._tolerance**2 / 2:
                return _Outcome(centre, height, proved=True, is_unique=True)
            if promised <= self._roundoff:
                return _Outcome(centre, height, proved=True, is_unique=is_unique)

            value, gradient = self._loss(point)
            new_height = value - self._at_origin
            if is_spent and 0 < gradient @ gradient <= self._tolerance**2:
                return _Outcome(point, new_height, proved=True, is_unique=True)
            self._planes.add(point, new_height, gradient)

            agreement = (height - new_height + tilt_gain) / promised
            if agreement > 0:
                centre, height = point, new_height
            if box_binds:
                radius = _next_radius(radius, agreement)
        return _Outcome(centre, height, proved=False, is_unique=False)

    def edge_of_flat(self, minimum: _Outcome, direction: Floats, *, radius: float) -> Floats:
        """Find the point of a flat minimum that lies farthest against a direction."""
        tilt = _TILT * direction
        self._planes.set_tilt(tilt)
        edge = self.minimise(minimum.point, height=minimum.height, radius=radius, tilt=tilt)
        is_on_flat = edge.height <= minimum.height + _FLAT_SLACK * self._roundoff
        return edge.point if is_on_flat else minimum.point


def _next_radius(radius: float, agreement: float) -> float:
    """Resize the box after a step to its edge, which gained this share of what was promised."""
    if agreement > _GOOD_AGREEMENT:
        return radius * 2
    if agreement < -1:
        return radius / _SHRINKAGE
    return radius


def minimise_convex(loss: Loss, *, size: int, radius: float, budget: CuttingBudget) -> Minimum:
    """Find the minimum, which is expected about ``radius`` from zero.

    Where the minimum is a flat stretch, the result is the mean of its extremes along the axes. It
    then does not depend on the search's path, which would move it by up to 0.3 standard errors in
    hard samples ("flat minimum not centred").
    """
    search = _Search(loss, size, budget)
    found = search.minimise(np.zeros(size), height=0.0, radius=radius, tilt=np.zeros(size))
    if found.is_unique or not found.proved:
        return Minimum(found.point, found.proved)
    return Minimum(_centre_of_flat(search, found, radius=radius), proved=True)


def _centre_of_flat(search: _Search, minimum: _Outcome, *, radius: float) -> Floats:
    size = len(minimum.point)
    radius = max(radius, _LEAST_FLAT_RADIUS)
    directions = np.concatenate([np.eye(size), -np.eye(size)])
    edges = [search.edge_of_flat(minimum, direction, radius=radius) for direction in directions]
    return np.mean(edges, axis=0)

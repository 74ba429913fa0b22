"""Gehan's estimating function and loss, from sums over pairs of subjects (Bouadoumou 2011)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

_Floats = NDArray[np.floating[Any]]

def pair_loop(x: _Floats, residual: _Floats, event: NDArray[np.uint8], sign: bool) -> _Floats:
    """Return each subject's pair sum by its definition: Gehan's, or with `sign` Kendall's.

    It takes O(n^2) time, and is what the fast kernels are tested against.
    """

def gehan_loss(ordering: Ordering, slopes: _Floats) -> tuple[float, _Floats]:
    """Return Gehan's convex loss at these slopes, and a subgradient. This sorts the ordering.

    The loss is the sum over pairs in a stratum of event_i * max(residual_j - residual_i, 0).
    """

class GehanEquations(Equations):
    """Gehan's function, which supports every design.

    Parameters
    ----------
    jackknife
        Whether the terms are the units' jackknife pseudo-values, rather than their pair sums
        divided by n - 1.
    within
        If a unit can hold both members of a pair: this kernel without `jackknife`, on an ordering
        in which each unit's part of a stratum is a stratum.
    """

    def __init__(
        self, ordering: Ordering, jackknife: bool, within: Equations | None = None
    ) -> None: ...

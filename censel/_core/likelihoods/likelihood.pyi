"""The empirical likelihood ratio for a zero mean (Owen 1990).

A ratio is minus twice the log of the likelihood ratio. It is infinite unless zero lies inside the
convex hull of the terms, and NaN if the solver fails.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations

_Floats = NDArray[np.floating[Any]]

class Likelihood:
    """One thread's solver, for terms of `width` equations."""

    passes: int
    """The number of passes over the terms that the last ratio took."""
    def __init__(self, width: int) -> None: ...
    def ratio(self, equations: Equations, adjusted: bool = False) -> float:
        """Return the ratio for a kernel's terms at its current parameters.

        If `adjusted`, it is rescaled for correlated terms as in Fang et al. (2013, eq. 12).
        """

def solve_dual(columns: _Floats) -> tuple[float, _Floats]:
    """Return the ratio and the Lagrange multiplier, for a (width, n) array of terms."""

"""Moment matrices of the covariates, and quadratic forms in such matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]

def quadratic_form(matrix: _Floats, vector: _Floats) -> float:
    """Return vector' matrix^-1 vector, or NaN if the matrix is not positive semi-definite.

    A coordinate that depends linearly on the earlier ones is left out.
    """

def standardise(
    x: _Floats, y: _Floats, mass: _Floats | None = None
) -> tuple[_Floats, _Floats, _Floats, _Floats]:
    """Centre the columns of x in place, and scale each by a power of two to a range near one.

    Row k counts mass[k] times. A constant column becomes zero. Returns the means that were
    subtracted, the scales that then multiplied the columns, the new minima, and the covariance
    matrix (divided by the total mass) of the new x with y as a last column.
    """

def weighted_moments(x: _Floats, y: _Floats, weight: _Floats | None = None) -> _Floats:
    """Return the mean over the rows of weight * v v', where v = (1, x, y).

    The weights must not be negative. The divisor is the number of rows.
    """

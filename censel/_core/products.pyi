"""Products of the covariate matrix that give identical rows identical results."""

from censel._types import Floats

def combine_columns(x: Floats, combinations: Floats) -> Floats:
    """Return x @ combinations.T, for C-contiguous arrays of shapes (n, p) and (k, p).

    Unlike BLAS, this gives identical rows of x identical results, so that ties stay ties.
    """

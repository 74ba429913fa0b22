"""Sorting, ranking and grouping the rows of the data."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.floating[Any]]
_Index = NDArray[np.uint32]

def canonical_order(
    time: _Floats,
    event: NDArray[np.uint8],
    x: _Floats,
    extra: _Floats | None = None,
    tolerance: float = 0.0,
) -> tuple[_Index, _Floats]:
    """Sort the rows by time, then events first, then by each column of x and of `extra`.

    Returns the order, and the times in that order. A time that exceeds the one before by no more
    than `tolerance` of its size, or of the times' range if that is less, is made equal to it.
    """

def dense_ranks(x: _Floats, bounds: NDArray[np.intp] | None = None) -> tuple[_Index, _Index]:
    """Rank each column of x within strata, from 0 and without gaps. Equal values share a rank.

    Stratum s has the rows from bounds[s] up to bounds[s + 1]. Returns the (p, n) ranks, and the
    (p, strata) highest ranks.
    """

def repeats(
    time: _Floats, event: NDArray[np.uint8], x: _Floats, extra: _Floats | None = None
) -> NDArray[np.bool_]:
    """Return whether each row equals the one before it, in all of these arrays."""

def group_rows(code: NDArray[np.int32], n_codes: int) -> _Index:
    """Return the stable order of codes that lie in range(n_codes), which is not checked."""

def renumber(code: NDArray[np.int32]) -> NDArray[np.int32]:
    """Number the distinct codes, which must not be negative, from 0 as they first appear."""

def take_rows(x: _Floats, index: _Index) -> _Floats:
    """Return x[index], prefetching the rows. The index is not checked."""

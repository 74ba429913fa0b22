"""Sums of martingale residuals for the model checks (Lin, Wei and Ying 1993).

Each function that takes an ordering needs it sorted. Results hold the increment in each bin or
span, so the checks' processes are their cumulative sums.
"""

import numpy as np
from numpy.typing import NDArray

from censel._core.order.ordering import Ordering
from censel._types import Codes, Floats

def martingale_sums(ordering: Ordering) -> Floats:
    """Return each row's mass times its martingale residual."""

def sums_by_bin(values: Floats, bins: NDArray[np.uint8]) -> Floats:
    """Return the (k, 256) sums of n values by bin, for each of the k binnings in (k, n) `bins`."""

def score_sums(ordering: Ordering, x: Floats, knots: Floats) -> Floats:
    """Return each column's log-rank score within each span of the residuals, a row for a column.

    The spans run up to the first of the increasing `knots`, between them, and beyond the last.
    """

def add_bin_influences(
    ordering: Ordering, bins: NDArray[np.uint8], slot: Codes, out: Floats
) -> None:
    """Add row i's influence on the sum of martingale residuals in bin b to out[slot[i], b].

    Row i lies in bins[i]. Rows with a negative slot are left out. The slopes are held fixed.
    """

def add_score_influences(
    ordering: Ordering, x: Floats, knots: Floats, slot: Codes, out: Floats
) -> None:
    """Add row i's influence on one covariate's score in span b of `score_sums` to out[slot[i], b].

    Rows with a negative slot are left out. The slopes are held fixed.
    """

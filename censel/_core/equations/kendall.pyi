"""Kendall's estimating function, from the signs of the covariates' differences."""

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class KendallEquations(Equations):
    """Kendall's function (Bouadoumou 2011), which supports every design.

    Parameters
    ----------
    jackknife, within
        As for `GehanEquations`.
    ranks, top_rank
        What `dense_ranks` returns for the ordering's covariates and strata.
    """

    def __init__(
        self,
        ordering: Ordering,
        jackknife: bool,
        ranks: NDArray[np.uint32],
        top_rank: NDArray[np.uint32],
        within: Equations | None = None,
    ) -> None: ...

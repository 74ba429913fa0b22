"""Estimating functions built from sums over risk sets: log-rank, and Buckley and James's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.order.ordering import Ordering

class LogRankEquations(Equations):
    """The log-rank function. Its terms are the score residuals, and it supports every design."""

    def __init__(self, ordering: Ordering) -> None: ...

class InfluenceEquations(LogRankEquations):
    """Buckley and James's function, as log-rank terms with the weight u - E[e | e > u].

    These terms are uncorrelated, so their likelihood ratio needs no adjustment.
    """

class ImputedEquations(InfluenceEquations):
    """Buckley and James's function, with terms (x - mean x) * imputed residual (Fang et al. 2013).

    The ordering must have one stratum, and no weights, units or entry times.

    Parameters
    ----------
    origin
        What to add to the ordering's x to give the covariates the user's own zero. These terms,
        unlike their sum, depend on it.
    published
        Whether to impute as that paper's tables do, rather than as its formulas say.
    auxiliary
        Variables with a known mean of zero, a row for each of the ordering's. They become the first
        equations.
    """

    def __init__(
        self,
        ordering: Ordering,
        origin: NDArray[np.floating[Any]],
        published: bool,
        auxiliary: NDArray[np.floating[Any]] | None = None,
    ) -> None: ...

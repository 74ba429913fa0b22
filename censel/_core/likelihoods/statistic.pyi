"""Test statistics of an estimating function, for the compiled searches to evaluate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations

class Statistic:
    """One thread's evaluator of a statistic. Pass it to a `Descent` to have it computed."""

    equations: Equations
    """The kernel whose terms it tests for a zero mean."""

class Ratio(Statistic):
    """The empirical likelihood ratio; if `adjusted`, as in Fang et al. (2013, eq. 12)."""

    def __init__(self, equations: Equations, adjusted: bool) -> None: ...

class Score(Statistic):
    """U' V^-1 U / n. V is `variance` if given, and otherwise the equations' own at each point."""

    def __init__(
        self, equations: Equations, variance: NDArray[np.floating[Any]] | None = None
    ) -> None: ...

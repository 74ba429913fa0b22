"""The censored-data empirical likelihood ratio (Zhou 2005; Zhou and Li 2008)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._core.equations.events import EventEquations
from censel._core.likelihoods.statistic import Statistic

class CensoredLikelihood(Statistic):
    """One thread's solver. Move its `equations` before calling a method.

    Parameters
    ----------
    events
        The kernel that lists the events, with their Kaplan-Meier probabilities.
    equations
        A projection of that kernel, whose terms are tested in place of its own.
    """

    steps: int
    """The number of Newton steps that the last finite ratio took."""
    def __init__(self, events: EventEquations, equations: Equations | None = None) -> None: ...
    def ratio(self) -> float:
        """Return twice the fall in log likelihood from the Kaplan-Meier distribution.

        It is infinite if no distribution on the events gives the terms a zero mean, and NaN if the
        solver fails.
        """

    def variance(self) -> NDArray[np.floating[Any]]:
        """Return the V for which the ratio is about U' V^-1 U / n."""

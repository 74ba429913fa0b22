"""Likelihood ratios of bootstrap resamples, at one fixed value of the parameters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._core.equations.base import Equations
from censel._types import Floats

class Resampler:
    """One thread's bootstrap of the independent units.

    Parameters
    ----------
    equations
        A kernel that has been moved to the parameters. The resampler takes it over, with its
        ordering, and nothing else may move or sort them afterwards.
    sizes
        The kernel's equations are those of several hypotheses in turn. These are their numbers.
    fixed
        Whether the units' terms are resampled as they are, rather than computed afresh on each
        resample. It needs an ordering with units or entry times.
    """

    def __init__(self, equations: Equations, sizes: list[int], fixed: bool = False) -> None: ...
    def resample(self, seed: int) -> Floats:
        """Put the kernel on the resample that `seed` draws, and return each unit's copies in it."""

    def ratios(
        self, seeds: NDArray[np.unsignedinteger[Any]], adjusted: bool, tolerance: float = 1e-12
    ) -> Floats:
        """Return the ratios, with a row for each hypothesis and a column for each seed's resample.

        Each tests that the resample's terms have the original's mean, and is found to a relative
        `tolerance`. `adjusted` is as for `Likelihood.ratio`.
        """

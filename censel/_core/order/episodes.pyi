"""Residuals of subjects whose covariates change (Lin and Ying 1995)."""

import numpy as np
from numpy.typing import NDArray

from censel._types import Floats

class Episodes:
    """The rows of subjects with several episodes, for an `Ordering`. Threads may share it.

    Parameters
    ----------
    chain
        The episodes' rows, subject by subject and in order of time. The other arrays follow it.
    opens
        Whether each episode is its subject's first.
    duration
        Each episode's length on the scale of time. A subject's first is measured from time 0.
    gap
        The time between each episode and the subject's previous one.
    log_base
        The natural logarithm of the base of the logarithm that transformed the times.
    """

    def __init__(
        self,
        chain: NDArray[np.uint32],
        opens: NDArray[np.uint8],
        duration: Floats,
        gap: Floats,
        log_base: float,
    ) -> None: ...

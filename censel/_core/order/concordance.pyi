"""The pair counts of Harrell's concordance (Harrell et al. 1982)."""

import numpy as np
from numpy.typing import NDArray

from censel._types import Floats

def count_pairs(
    time: Floats, event: NDArray[np.uint8], rank: NDArray[np.uint32], weight: Floats | None = None
) -> tuple[float, float, float]:
    """Count the comparable pairs in which the survivor's prediction is longer, equal and shorter.

    A pair is comparable if one subject had the event while the other was still under observation.
    It counts as the product of its weights. The subjects must come in increasing order of `time`.
    `rank` orders their predicted times: it is below n, and equal where the predictions are.
    """

"""Names for the kinds of array that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Codes = NDArray[np.int32]
"""The number of each row's group, from 0."""
Index = NDArray[np.uint32]
"""Positions of rows, in the type that the kernels take."""

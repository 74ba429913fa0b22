"""Names for the kinds of array that the package passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
"""Floating-point numbers."""

Flags = NDArray[np.bool_]
"""Booleans, such as the event indicator or a mask of rows."""

Codes = NDArray[np.int32]
"""The number of each row's group, from 0."""

Index = NDArray[np.uint32]
"""Positions of rows, in the type that the kernels take."""

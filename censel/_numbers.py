"""Constants of floating-point arithmetic that several parts of the package share."""

import numpy as np

EPSILON = float(np.finfo(float).eps)
"""The relative spacing of double-precision numbers."""

TINY = 1e-300
"""A floor for a divisor or a variance that may be exactly zero. It changes no other value."""

EXACT_INTEGERS = 2**53
"""Below this, double precision holds every whole number."""

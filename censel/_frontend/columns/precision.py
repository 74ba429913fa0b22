"""Handle numbers that have more digits than a float64 holds, or fewer."""

from decimal import Decimal
from typing import Any

import numpy as np

from censel._numbers import EXACT_INTEGERS

FLOAT64_BYTES = 8
"""The size of a double-precision number."""

LONG_NUMBER = 1e11
"""From this size on, a float holds fewer than five decimal places, so two identifiers that are
stored as decimals may round to the same float."""

_EXACT_POWERS_OF_TEN = 22
"""The largest k for which a float holds 10**k exactly."""

_RECOVERABLE_INTEGERS = 2**49
"""Below this, an error in a float's last few bits is less than a half, so rounding removes it."""


def is_narrow(dtype: Any) -> bool:
    """Test whether a type is NumPy's single or half precision."""
    return isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < FLOAT64_BYTES


def as_printed(number: Any) -> float:
    """Widen single or half precision by its printed digits: to 0.3, not 0.30000001192092896."""
    widened = float(number)
    return widened if widened.is_integer() else float(str(number))


def has_long_integers(floats: np.ndarray) -> bool:
    """Test whether whole numbers may have been rounded on their way to these floats."""
    return bool((np.abs(floats) >= EXACT_INTEGERS).any())


def nearest_floats(approximate: np.ndarray, decimal_places: int) -> np.ndarray | None:
    """Correct a library's cast of decimals to floats, or return None if they have too many digits.

    A decimal is an integer divided by 10**k. Arrow instead multiplies by 10**-k, which is inexact,
    and so turns 0.3 into 0.30000000000000004. Here the integer is recovered by rounding. It and
    10**k are both exact as floats, so their quotient is the float nearest to the decimal.
    """
    if not 0 <= decimal_places <= _EXACT_POWERS_OF_TEN:
        return None

    power = float(10**decimal_places)
    integers = np.rint(approximate * power)
    if (np.abs(integers) >= _RECOVERABLE_INTEGERS).any():
        return None
    if (np.abs(approximate) >= LONG_NUMBER).any():
        return None
    return integers / power


def all_digits(number: Any) -> str:
    """Write a number out in full, without trailing zeros after the decimal point."""
    if not isinstance(number, Decimal):
        return str(number)
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def comparison_key(label: Any, number: float) -> float | Decimal:
    """Give a key that is equal for labels that spell the same number, whatever their types.

    ``number`` is the label as a float. A long number is compared by all its digits, and one that
    may have come from single precision by the digits that it would print.
    """
    if LONG_NUMBER <= abs(number) < np.inf:
        return Decimal(str(label))
    if abs(number) < LONG_NUMBER:
        single = np.float32(number)
        if float(single) == number:
            return as_printed(single)
    return number

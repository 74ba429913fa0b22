"""Numbers that have more digits than a float64 holds, or fewer."""

from decimal import Decimal
from typing import Any

import numpy as np

EXACT_INTEGERS = 2**53  # Below this, a float holds every whole number.
LONG = 1e11  # From here on a float holds under five decimals, so decimal ids may share one.

_EXACT_POWERS_OF_TEN = 22  # 10.0**22 is the last that a float holds exactly.
_SURE_DIGITS = 2**49  # Below this, an error of a few last bits is less than a half.


def is_narrow(dtype: Any) -> bool:
    """Whether a type is NumPy's single or half precision."""
    return isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8


def as_printed(number: Any) -> float:
    """The 0.3 that single or half precision stands for, and not 0.30000001192092896."""
    return float(number) if float(number).is_integer() else float(str(number))


def has_long_integers(floats: np.ndarray) -> bool:
    """Whether whole numbers may have been rounded on their way to these floats."""
    return bool((np.abs(floats) >= EXACT_INTEGERS).any())


def nearest_floats(approximate: np.ndarray, scale: int) -> np.ndarray | None:
    """Correct a library's cast of decimals with `scale` places; None if they have too many digits.

    Arrow multiplies by 10**-scale, which is inexact, and so makes 0.30000000000000004 of 0.3. The
    quotient of two exact floats, the digits and 10**scale, is the float nearest to the decimal.
    """
    if not 0 <= scale <= _EXACT_POWERS_OF_TEN:
        return None
    power = float(10**scale)
    digits = np.rint(approximate * power)
    if (np.abs(digits) >= _SURE_DIGITS).any() or (np.abs(approximate) >= LONG).any():
        return None
    return digits / power


def all_digits(number: Any) -> str:
    """A number written out in full, without the zeros that end its decimals."""
    if not isinstance(number, Decimal):
        return str(number)
    text = f"{number:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def identity(label: Any, number: float) -> float | Decimal:
    """What two labels that spell the same `number` share, whatever their types.

    That is every digit of a long number, and what was printed of one in single precision.
    """
    if LONG <= abs(number) < np.inf:
        return Decimal(str(label))
    if abs(number) < LONG and float(single := np.float32(number)) == number:
        return as_printed(single)
    return number

"""Arrays, frames and formulas in; one checked data object out."""

from censel._data.choices import choose
from censel._data.dataset import Dataset, prepare
from censel._data.design import Design
from censel._data.limits import MAX_COLUMNS, MAX_ROWS, TooLargeError, check_memory
from censel._data.transforms import TRANSFORMS, forward_transform, inverse_transform

__all__ = [
    "MAX_COLUMNS",
    "MAX_ROWS",
    "TRANSFORMS",
    "Dataset",
    "Design",
    "TooLargeError",
    "check_memory",
    "choose",
    "forward_transform",
    "inverse_transform",
    "prepare",
]

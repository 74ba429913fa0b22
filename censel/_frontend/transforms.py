"""Convert between times and the scale on which they are modelled."""

from typing import Any

import numpy as np

from censel._frontend.choices import choose
from censel._frontend.columns.reading import as_array, read_column
from censel._frontend.columns.text import as_numbers

TRANSFORMS = ("log", "log10", "identity")


def apply_transform(times: np.ndarray, transform: str) -> np.ndarray:
    """Put times that have already been checked on the model's scale."""
    if transform == "identity":
        return times
    return np.log(times) if transform == "log" else np.log10(times)


def forward_transform(times: Any, transform: str) -> np.ndarray:
    """Read and check the user's times, of any shape, and put them on the model's scale.

    Under a logarithm, a time of zero becomes minus infinity.
    """
    choose(transform, TRANSFORMS, "transform")
    array = as_array(times, "times")
    column = as_numbers(read_column(array.ravel(), "times"))
    values = column.values.astype(np.float64)

    missing = np.isnan(values)
    if missing.any():
        raise ValueError(f"'times' is missing in {column.where(missing)}. Remove those values.")
    if transform != "identity" and (values < 0).any():
        raise ValueError(
            f"'times' is negative in {column.where(values < 0)}. "
            f'With transform="{transform}", pass times of zero or more.'
        )

    with np.errstate(divide="ignore"):
        return apply_transform(values, transform).reshape(array.shape)


def inverse_transform(y: Any, transform: str) -> np.ndarray:
    """Convert values on the model's scale back to times, in a new array."""
    choose(transform, TRANSFORMS, "transform")
    if transform == "identity":
        return np.array(y, dtype=np.float64)

    values = np.asarray(y, dtype=np.float64)
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(values) if transform == "log" else np.power(10.0, values)

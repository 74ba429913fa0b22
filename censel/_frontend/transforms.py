"""The scales on which time is modelled."""

from typing import Any

import numpy as np

from censel._frontend.choices import choose
from censel._frontend.columns.reading import as_array, read_column
from censel._frontend.columns.text import as_numbers

TRANSFORMS = ("log", "log10", "identity")


def apply_transform(times: np.ndarray, transform: str) -> np.ndarray:
    """Transform times that have been checked."""
    if transform == "identity":
        return times
    return np.log(times) if transform == "log" else np.log10(times)


def forward_transform(times: Any, transform: str) -> np.ndarray:
    """Put times of any shape on the model's scale; under a log, 0 becomes -inf."""
    choose(transform, TRANSFORMS, "transform")
    array = as_array(times, "times")
    column = as_numbers(read_column(array.ravel(), "times"))
    values = column.values.astype(np.float64)
    if (absent := np.isnan(values)).any():
        raise ValueError(f"'times' is missing in {column.where(absent)}. Remove those values.")
    if transform != "identity" and (negative := values < 0).any():
        raise ValueError(
            f"'times' is negative in {column.where(negative)}. "
            f'With transform="{transform}", pass times of zero or more.'
        )
    with np.errstate(divide="ignore"):
        return apply_transform(values, transform).reshape(array.shape)


def inverse_transform(y: Any, transform: str) -> np.ndarray:
    """Put values on the model's scale back on the scale of time."""
    choose(transform, TRANSFORMS, "transform")
    if transform == "identity":
        return np.array(y, dtype=np.float64)
    values = np.asarray(y, dtype=np.float64)
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(values) if transform == "log" else np.power(10.0, values)

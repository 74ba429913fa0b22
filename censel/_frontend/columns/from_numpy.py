"""Read a one-dimensional NumPy array as a column."""

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.dates import date_column, duration_column
from censel._frontend.columns.from_objects import from_objects
from censel._frontend.columns.precision import FLOAT64_BYTES, has_long_integers


def from_numpy(array: np.ndarray, name: str) -> Column:
    """Read an array. Numbers keep their type and are not copied, unless wider than float64."""
    kind = array.dtype.kind
    if kind in "cV":
        remedy = "Pass its fields separately." if kind == "V" else "Pass its .real part."
        raise TypeError(f"{name!r} has dtype {array.dtype}, which is not real numbers. {remedy}")

    if isinstance(array, np.ma.MaskedArray):
        return _from_masked(array, name)
    if kind in "biuf":
        if array.itemsize > FLOAT64_BYTES:
            # A long double that is too large becomes infinite, and is reported as such later.
            with np.errstate(over="ignore"):
                array = array.astype(np.float64)
        return Column(name, array, form="integer" if kind in "iu" else "")
    if kind == "m":
        return duration_column(array, name)
    if kind == "M":
        return date_column(array, name)
    return from_objects(array.tolist(), name)


def _from_masked(array: np.ma.MaskedArray, name: str) -> Column:
    """Read a masked array, with its masked values as missing."""
    kind = array.dtype.kind
    mask = np.ma.getmaskarray(array)
    if kind in "biuf":
        if not mask.any():
            return from_numpy(array.data, name)
        floats = np.where(mask, np.nan, array.data)
        if kind in "bf" or not has_long_integers(floats):
            return from_numpy(floats, name)

    if kind in "mM":
        filled = np.where(mask, np.array("NaT", array.dtype), array.data)
        return from_numpy(filled, name)

    # What remains is text, objects, or integers too long for floats. Masked values become None.
    return from_objects(array.tolist(), name)

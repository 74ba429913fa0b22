"""Recognise what the user passed as one column, and hand it to the reader for its library.

pandas and pyarrow are optional, and slow to import. They are looked up in ``sys.modules``, since
a value cannot belong to a library that nobody has imported.
"""

import numbers
import operator
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from censel._frontend.columns.arrow import fetch_all
from censel._frontend.columns.column import Column
from censel._frontend.columns.from_narwhals import from_narwhals
from censel._frontend.columns.from_numpy import from_numpy
from censel._frontend.columns.from_pandas import from_pandas
from censel._frontend.columns.precision import has_long_integers
from censel._frontend.limits import check_shape

MATRIX_NDIM = 2
"""The number of dimensions of a frame or a matrix: rows and columns."""


def read_column(value: Any, name: str) -> Column:
    """Read anything that holds one value for each row, including a matrix with one column."""
    if is_pandas(value, "DataFrame"):
        _check_one_column(value.shape, value, name)
        value = value.iloc[:, 0]
    if is_pandas(value, "Series"):
        return replace(from_pandas(value, name), index=value.index)
    if is_pandas(value, "Index") or is_pandas(value, "api.extensions.ExtensionArray"):
        return from_pandas(sys.modules["pandas"].Series(value), name)

    wrapped = to_narwhals(value, name)
    if wrapped is not None:
        _check_one_column(wrapped.shape, value, name)
        series = wrapped[:, 0] if len(wrapped.shape) == MATRIX_NDIM else wrapped
        return from_narwhals(series, name)

    array = as_array(value, name)
    _check_one_column(array.shape, value, name)
    vector = array[:, 0] if array.ndim == MATRIX_NDIM else array
    return from_numpy(vector, name)


def _check_one_column(shape: tuple[int, ...], value: Any, name: str) -> None:
    if not shape:
        raise TypeError(
            f"{name!r} must be a list, array or series with one value for each row, "
            f"not {type(value).__name__}."
        )
    if shape[1:] not in ((), (1,)):
        raise ValueError(f"{name!r} must be one column, of shape (n,) or (n, 1), not {shape}.")
    check_shape(n_rows=shape[0], n_columns=1, what=repr(name))


def is_pandas(value: Any, class_name: str) -> bool:
    """Test whether a value is of the named pandas class, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, operator.attrgetter(class_name)(pandas))


def to_narwhals(value: Any, what: str) -> Any:
    """Wrap a polars, Arrow or DuckDB object as a narwhals frame or series, or else return None."""
    if isinstance(value, np.ndarray | np.generic | Sequence | Mapping | numbers.Number):
        return None

    import narwhals as nw

    value = fetch_all(value)

    # narwhals takes only Arrow's chunked types.
    arrow = sys.modules.get("pyarrow")
    if arrow is not None:
        if isinstance(value, arrow.Array):
            value = arrow.chunked_array([value])
        elif isinstance(value, arrow.RecordBatch):
            value = arrow.Table.from_batches([value])

    try:
        wrapped = nw.from_native(value, allow_series=True, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise ValueError(f"{what} has duplicate column names; rename them. {error}") from None

    if isinstance(wrapped, nw.LazyFrame):
        if wrapped.implementation.is_dask():
            raise TypeError(f"{what} is a lazy frame. Call its .compute() first.")
        if wrapped.implementation.is_polars():
            raise TypeError(f"{what} is a lazy frame. Call its .collect() first.")
        return wrapped.collect()
    if isinstance(wrapped, nw.DataFrame | nw.Series):
        return wrapped
    return None


def as_array(value: Any, what: str) -> np.ndarray:
    """Convert a value to an array. An array is not copied, and a masked array keeps its mask."""
    if isinstance(value, np.ma.MaskedArray):
        return value
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    if type(value).__name__ == "CensoredData":
        raise TypeError(
            f"{what} is a scipy.stats.CensoredData, which loses the order of the rows, so it "
            "cannot be matched to X. Pass the times and the event indicator as two arrays."
        )

    # A range or a sparse matrix may be far larger as an array, so the limits are checked first.
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        check_shape(n_rows=len(value), n_columns=1, what=what)
    elif len(getattr(value, "shape", ())) == MATRIX_NDIM:
        check_shape(n_rows=value.shape[0], n_columns=value.shape[1], what=what)
        if hasattr(value, "toarray"):
            return value.toarray()

    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"The rows of {what} must all have the same length. {error}") from None

    # In a mixed list, NumPy turns numbers and NaN into text, and rounds long integers to floats.
    # Either would lose what the user gave, so such a list is kept as objects.
    became_text = array.dtype.kind in "US"
    became_floats = isinstance(value, list) and array.dtype == np.float64
    if became_text or (became_floats and has_long_integers(array)):
        return np.asarray(value, dtype=object)
    return array


def as_float64(array: np.ndarray) -> np.ndarray:
    """Convert to native, aligned, C-contiguous float64, without a copy if it already is."""
    array = np.ascontiguousarray(array, dtype=np.float64)
    return array if array.flags.aligned else array.copy()

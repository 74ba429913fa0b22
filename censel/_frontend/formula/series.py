"""Give an expression each column as a pandas series, of the type in which the user gave it."""

from typing import Any

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.dates import from_days, pandas_unit
from censel._frontend.columns.precision import is_narrow
from censel._optional import require


def dtype_name(column: Column) -> str | None:
    """Return the NumPy type of floats, dates or durations, or None for any other column."""
    if column.kind == "date":
        return f"datetime64[{pandas_unit(column.values.dtype)}]"
    if column.form == "duration":
        return f"timedelta64[{column.time_unit}]"
    if column.values.dtype.kind == "f":
        return column.values.dtype.name
    return None


def to_series(column: Column, fitted_dtype: str | None = None) -> Any:
    """Return a pandas copy of a column, which the user's functions are free to change.

    `fitted_dtype` is the `dtype_name` that the column had in the fit. Without it, floats are in
    double precision, and dates and durations are in microseconds.
    """
    pandas = require("pandas", "formula")
    values = column.values

    if column.kind == "category":
        return pandas.Series(pandas.Categorical.from_codes(values, column.levels, ordered=True))
    if column.kind == "text":
        labels = np.array([*column.levels, np.nan], dtype=object)  # The code -1 picks the NaN.
        return pandas.Series(labels[values], dtype=object)
    if column.kind != "date" and column.form != "duration":
        return pandas.Series(_numbers(column, fitted_dtype), copy=False)

    time_unit = "us" if fitted_dtype is None else np.datetime_data(fitted_dtype)[0]
    if column.form == "duration":
        return pandas.Series(from_days(values, time_unit))

    # pandas refuses a date that the time unit cannot hold, where NumPy would wrap it around.
    dates = pandas.Series(values.astype(dtype_name(column))).dt.as_unit(time_unit)
    if column.zone:
        return dates.dt.tz_localize("UTC").dt.tz_convert(column.zone)
    return dates


def _numbers(column: Column, fitted_dtype: str | None) -> np.ndarray:
    """Copy a numeric column as integers, booleans or floats."""
    values = column.values
    if column.form == "integer":
        integers = values.astype(np.int64)
        if np.array_equal(integers, values):
            return integers
    if values.dtype.kind == "b":
        return values.copy()
    return values.astype(_precision(values, fitted_dtype))


def _precision(values: np.ndarray, fitted_dtype: str | None) -> np.dtype:
    """Choose the coarser of the precisions of new numbers and of the fit.

    In that precision, a new 0.3 and the fit's 0.3 are the same number.
    """
    if fitted_dtype is None:
        return np.dtype(np.float64)

    fitted = np.dtype(fitted_dtype)
    if is_narrow(values.dtype) and values.itemsize <= fitted.itemsize:
        return np.dtype(values.dtype.name)  # The name leaves out a foreign byte order.

    would_overflow = is_narrow(fitted) and (np.abs(values) > float(np.finfo(fitted).max)).any()
    return np.dtype(np.float64) if would_overflow else fitted

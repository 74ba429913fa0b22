"""Read a pandas series as a column."""

import sys
from typing import Any

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.dates import date_column, zone_name
from censel._frontend.columns.from_narwhals import from_arrow
from censel._frontend.columns.from_numpy import from_numpy
from censel._frontend.columns.from_objects import factor_column, from_codes, from_objects
from censel._frontend.columns.precision import has_long_integers, is_narrow

_READ_BY_ARROW = ("dictionary", "decimal", "timestamp", "duration", "month_day_nano_interval")
"""The Arrow types inside pandas that are read exactly as they are in an Arrow table."""


def from_pandas(series: Any, name: str) -> Column:
    """Read the values of a series, without its index."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and not _holds_only_text(series):
        return from_numpy(series.to_numpy(), name)
    if dtype.name == "category":
        return _from_categorical(series, name)
    if hasattr(dtype, "pyarrow_dtype") and dtype.name.startswith(_READ_BY_ARROW):
        return from_arrow(sys.modules["pyarrow"].array(series), name)
    if dtype.kind in "biuf":
        return _from_nullable_numbers(series, name)
    if getattr(dtype, "tz", None) is not None:
        in_utc = series.dt.tz_convert(None).to_numpy()
        return date_column(in_utc, name, zone=zone_name(dtype.tz))
    return _from_distinct_values(series, name)


def _holds_only_text(series: Any) -> bool:
    """Test for text stored as objects, whose distinct values pandas can find by itself."""
    if series.dtype.name != "object":
        return False
    return sys.modules["pandas"].api.types.infer_dtype(series) == "string"


def _from_categorical(series: Any, name: str) -> Column:
    categories = series.cat.categories
    # tolist() would widen single precision, and turn the level 0.3 into 0.30000001192092896.
    levels = list(categories.to_numpy()) if is_narrow(categories.dtype) else categories.tolist()
    codes = series.cat.codes.to_numpy()
    return factor_column(codes, levels, name, kind="category", keep_order=True)


def _from_nullable_numbers(series: Any, name: str) -> Column:
    """Read numbers or booleans of an extension type, such as Int64, with NaN where missing."""
    kind = series.dtype.kind
    numpy_dtype = getattr(series.dtype, "numpy_dtype", None)
    if kind in "biu" and not series.hasnans:
        return from_numpy(series.to_numpy(dtype=numpy_dtype), name)

    float_type = numpy_dtype if is_narrow(numpy_dtype) else np.float64
    floats = series.to_numpy(dtype=float_type, na_value=np.nan)
    if kind in "bf":
        return Column(name, floats)
    if has_long_integers(floats):
        return _from_distinct_values(series, name)
    return Column(name, floats, form="integer")


def _from_distinct_values(series: Any, name: str) -> Column:
    try:
        codes, distinct = series.factorize()
    except NotImplementedError:  # pandas cannot factorise Arrow's lists and structs.
        return from_objects(series.tolist(), name)
    return from_codes(codes, distinct.tolist(), name)

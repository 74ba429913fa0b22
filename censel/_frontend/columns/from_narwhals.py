"""Read a polars or Arrow series, wrapped by narwhals, as a column.

narwhals is imported inside the functions, so that a fit to plain arrays does not wait for it.
"""

import sys
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from censel._frontend.columns.arrow import interval_durations, is_interval
from censel._frontend.columns.column import MISSING_CODE, Column, Kind
from censel._frontend.columns.dates import duration_column, without_infinities
from censel._frontend.columns.from_numpy import from_numpy
from censel._frontend.columns.from_objects import (
    MANY_TEXTS,
    factor_column,
    from_numbers,
    from_objects,
    parse_many_texts,
)
from censel._frontend.columns.precision import LONG_NUMBER, has_long_integers, nearest_floats
from censel._frontend.limits import check_shape

_WELL_INSIDE_INT64 = 9e18
"""A float below this stands for a number that int64 holds. That type ends at 9.22e18, which no
rounding error can reach from here."""


def from_arrow(array: Any, name: str) -> Column:
    """Read an Arrow array, chunked or not."""
    import narwhals as nw

    check_shape(n_rows=len(array), n_columns=1, what=repr(name))
    arrow = sys.modules["pyarrow"]
    if isinstance(array, arrow.Array):
        array = arrow.chunked_array([array])
    return from_narwhals(nw.from_native(array, series_only=True), name)


def from_narwhals(series: Any, name: str) -> Column:
    """Read a narwhals series."""
    import narwhals as nw

    dtype = series.dtype
    if dtype in (nw.String, nw.Categorical, nw.Enum):
        return _from_labels(series, name)
    if dtype.is_nested():
        raise TypeError(f"{name!r} must hold one number or label in each row, not {dtype}.")
    if dtype.is_decimal() or dtype in (nw.Int128, nw.UInt128):
        return _from_long_numbers(series, name)
    if dtype in (nw.Date, nw.Datetime):
        return _from_dates(series, name)
    if series.implementation.is_pyarrow() and is_interval(series.to_native()):
        return duration_column(interval_durations(series.to_native()), name)
    return _from_numpy_types(series, name)


def _from_numpy_types(series: Any, name: str) -> Column:
    """Read a type that NumPy has too. Integers and booleans become floats if any is missing."""
    import narwhals as nw

    if series.dtype == nw.Boolean and series.null_count():
        return Column(name, series.cast(nw.Float64).to_numpy())

    column = from_numpy(series.to_numpy(), name)
    if not series.dtype.is_integer():
        return column
    if column.values.dtype.kind == "f" and has_long_integers(column.values):
        return _from_long_numbers(series, name)
    return replace(column, form="integer")


def _from_dates(series: Any, name: str) -> Column:
    import narwhals as nw

    dates = without_infinities(series.to_numpy())
    if series.dtype == nw.Date:
        # Polars and Arrow give dates to pandas in milliseconds, so a formula expects those.
        dates = dates.astype("datetime64[ms]")
    zone = getattr(series.dtype, "time_zone", None) or ""
    return Column(name, dates, kind="date", zone=zone)


def _from_long_numbers(series: Any, name: str) -> Column:
    """Read decimals, or integers that may be too long for floats, by the quickest exact route."""
    import narwhals as nw

    # Arrow refuses to round 64-bit integers to floats, so those go straight to text.
    if series.dtype not in (nw.Int64, nw.UInt64):
        native = series.to_native()
        native_type = native.type if series.implementation.is_pyarrow() else native.dtype
        decimal_places = getattr(native_type, "scale", 0)
        approximate = series.cast(nw.Float64).to_numpy()

        floats = nearest_floats(approximate, decimal_places)
        if floats is not None:
            return Column(name, floats, form="integer" if series.dtype.is_integer() else "")

        # A missing value is NaN here, and fails the comparison.
        if decimal_places == 0 and (np.abs(approximate) < _WELL_INSIDE_INT64).all():
            return Column(name, series.cast(nw.Int64).to_numpy(), form="integer")

    # Both libraries parse text to the nearest float.
    text = series.cast(nw.String)
    floats = text.cast(nw.Float64).to_numpy()
    if not (np.abs(floats) >= LONG_NUMBER).any():
        return Column(name, floats)

    text = text.fill_null("")
    distinct = text.unique().to_list()
    decimals = [Decimal(digits) if digits else None for digits in distinct]
    return from_numbers(_codes(text, distinct), decimals, name)


def _from_labels(series: Any, name: str) -> Column:
    """Read text, or a categorical type. An enum or an ordered dictionary keeps its order."""
    import narwhals as nw

    dtype = series.dtype
    if dtype == nw.Categorical and series.implementation.is_pyarrow():
        return _from_arrow_dictionary(series.to_native(), name)

    text = series.cast(nw.String).fill_null("")
    if dtype == nw.Enum:
        levels = list(dict.fromkeys([*dtype.categories, ""]))
        return factor_column(_codes(text, levels), levels, name, kind="category", keep_order=True)

    distinct = text.unique().to_list()
    if dtype == nw.String and len(distinct) >= MANY_TEXTS:
        parsed = parse_many_texts(series.to_list())
        if parsed is not None:

            def as_text() -> Column:
                return from_objects(series.to_list(), name).as_written()

            return Column(name, parsed, written=as_text)

    kind: Kind = "text" if dtype == nw.String else "category"
    return factor_column(_codes(text, distinct), distinct, name, kind=kind)


def _from_arrow_dictionary(chunks: Any, name: str) -> Column:
    array = chunks.unify_dictionaries().combine_chunks()
    codes = array.indices.cast("int64").fill_null(MISSING_CODE).to_numpy()
    levels = array.dictionary.to_pylist()
    return factor_column(codes, levels, name, kind="category", keep_order=array.type.ordered)


def _codes(text: Any, distinct: list[str]) -> np.ndarray:
    """Find the position of each row's text among the distinct texts."""
    import narwhals as nw

    if not len(text):
        return np.empty(0, dtype=np.intp)
    positions = list(range(len(distinct)))
    return text.replace_strict(distinct, positions, return_dtype=nw.Int64).to_numpy()

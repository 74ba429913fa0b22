"""Turn one list, array or series into a `Column`."""

import datetime
import decimal
import functools
import numbers
import operator
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from censel._frontend.columns.arrow import fetched, interval_durations, is_interval
from censel._frontend.columns.column import Column, Kind, plain_level
from censel._frontend.columns.dates import (
    date_column,
    duration_column,
    in_days,
    without_infinities,
    without_zone,
    zone_name,
)
from censel._frontend.columns.precision import (
    LONG,
    all_digits,
    has_long_integers,
    is_narrow,
    nearest_floats,
)
from censel._frontend.limits import check_shape

_MANY = 1000  # More distinct texts than any factor may have.
_WELL_INSIDE_INT64 = 9e18  # Its end is at 9.22e18, which no rounding error reaches from here.
_READ_BY_ARROW = ("dictionary", "decimal", "timestamp", "duration", "month_day_nano_interval")
_PLAIN_NUMBERS = {float, int, bool, type(None), np.float64, np.float32, np.int64, np.bool_}


def is_pandas(value: Any, class_name: str) -> bool:
    """Whether `value` is of a pandas class, without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, operator.attrgetter(class_name)(pandas))


def to_narwhals(value: Any, what: str) -> Any:
    """The narwhals frame or series for a polars or Arrow object, and None for anything else."""
    if isinstance(value, np.ndarray | np.generic | Sequence | Mapping | numbers.Number):
        return None
    import narwhals as nw

    value = fetched(value)
    if (arrow := sys.modules.get("pyarrow")) is not None:
        if isinstance(value, arrow.Array):
            value = arrow.chunked_array([value])
        elif isinstance(value, arrow.RecordBatch):
            value = arrow.InputTable.from_batches([value])
    try:
        wrapped = nw.from_native(value, allow_series=True, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise ValueError(f"{what} has duplicate column names; rename them. {error}") from None
    if isinstance(wrapped, nw.LazyFrame):
        if not (wrapped.implementation.is_polars() or wrapped.implementation.is_dask()):
            return wrapped.collect()
        method = "compute" if wrapped.implementation.is_dask() else "collect"
        raise TypeError(f"{what} is a lazy frame. Call its .{method}() first.")
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def as_array(value: Any, what: str) -> np.ndarray:
    """`value` as an array, without a copy where it is one; masks are kept."""
    if isinstance(value, np.ndarray):
        return value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
    if type(value).__name__ == "CensoredData":
        raise TypeError(
            f"{what} is a scipy.stats.CensoredData, which loses the order of the rows, so it "
            "cannot be matched to X. Pass the times and the event indicator as two arrays."
        )
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        check_shape(len(value), 1, what)
    elif len(getattr(value, "shape", ())) == 2:
        check_shape(value.shape[0], value.shape[1], what)
        if hasattr(value, "toarray"):  # A sparse matrix.
            return value.toarray()
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"The rows of {what} must all have the same length. {error}") from None
    # In a mixed list numpy turns numbers and NaN into text, and rounds long integers to floats.
    is_rounded = isinstance(value, list) and array.dtype == np.float64 and has_long_integers(array)
    return np.asarray(value, dtype=object) if is_rounded or array.dtype.kind in "US" else array


def as_float64(array: np.ndarray) -> np.ndarray:
    """A native, aligned, C-contiguous float64 array: `array` itself if it is one."""
    array = np.ascontiguousarray(array, dtype=np.float64)
    return array if array.flags.aligned else array.copy()


def read_column(value: Any, name: str) -> Column:
    """Read anything that holds one value for each row."""
    if is_pandas(value, "DataFrame"):
        _check_one_column(value.shape, value, name)
        value = value.iloc[:, 0]
    if is_pandas(value, "Series"):
        return replace(_from_pandas(value, name), index=value.index)
    if is_pandas(value, "Index") or is_pandas(value, "api.extensions.ExtensionArray"):
        return _from_pandas(sys.modules["pandas"].Series(value), name)
    if (wrapped := to_narwhals(value, name)) is not None:
        _check_one_column(wrapped.shape, value, name)
        return _from_narwhals(wrapped[:, 0] if len(wrapped.shape) == 2 else wrapped, name)
    array = as_array(value, name)
    _check_one_column(array.shape, value, name)
    return _from_numpy(array[:, 0] if array.ndim == 2 else array, name)


def _check_one_column(shape: tuple[int, ...], value: Any, name: str) -> None:
    if not shape:
        raise TypeError(
            f"{name!r} must be a list, array or series with one value for each row, "
            f"not {type(value).__name__}."
        )
    if shape[1:] not in ((), (1,)):
        raise ValueError(f"{name!r} must be one column, of shape (n,) or (n, 1), not {shape}.")
    check_shape(shape[0], 1, repr(name))


def _from_numpy(array: np.ndarray, name: str) -> Column:
    kind = array.dtype.kind
    if kind in "cV":
        hint = "Pass its fields separately." if kind == "V" else "Pass its .real part."
        raise TypeError(f"{name!r} has dtype {array.dtype}, which is not real numbers. {hint}")
    if isinstance(array, np.ma.MaskedArray):
        if kind in "biuf":
            if not (mask := np.ma.getmaskarray(array)).any():
                return _from_numpy(array.data, name)
            floats = np.where(mask, np.nan, array.data)
            if kind in "bf" or not has_long_integers(floats):
                return _from_numpy(floats, name)
        if kind in "mM":
            return _from_numpy(np.asarray(array.filled(array.dtype.type("NaT"))), name)
        return _from_objects(array.tolist(), name)
    if kind in "biuf":
        if array.itemsize > 8:
            with np.errstate(over="ignore"):
                array = array.astype(np.float64)
        return Column(name, array, form="integer" if kind in "iu" else "")
    if kind == "m":
        return duration_column(array, name)
    if kind == "M":
        return date_column(array, name)
    return _from_objects(array.tolist(), name)


def _parse_all(texts: list[Any]) -> np.ndarray | None:
    """Many texts as numbers, if all are: far quicker than making a level of each."""
    if len(texts) < _MANY:
        return None
    try:
        if "_" in "".join(filter(None, texts)):  # Python reads "1_2" as 12.
            return None
        return np.array(texts, dtype=np.float64)
    except (TypeError, ValueError):
        return None


def _from_objects(items: list[Any], name: str) -> Column:
    try:
        if (types := set(map(type, items))) <= _PLAIN_NUMBERS:
            whole = types <= {int, np.int64, type(None)}
            floats = np.array(items, dtype=np.float64)
            if types.isdisjoint((int, np.int64)) or not has_long_integers(floats):
                return Column(name, floats, form="integer" if whole else "")
        position = {item: k for k, item in enumerate(dict.fromkeys(items))}
    except (TypeError, OverflowError) as error:
        raise TypeError(f"{name!r} must hold one number or label in each row: {error}.") from None
    codes = np.fromiter(map(position.__getitem__, items), np.intp, len(items))
    return _from_codes(codes, list(position), name)


def _from_codes(codes: np.ndarray, distinct: list[Any], name: str) -> Column:
    """Decide from its distinct values what a column of Python objects holds."""
    distinct = [item if type(item) is str or not _is_missing(item) else None for item in distinct]
    if (parsed := _parse_all(distinct)) is not None:
        written = functools.partial(_factor, codes, distinct, name, "text", keep_order=False)
        return Column(name, np.append(parsed, np.nan)[codes], written=written)
    present = [item for item in distinct if item is not None]

    def holds(types: Any) -> bool:
        return all(isinstance(item, types) for item in present)

    if present and holds(bool | np.bool_) and codes.min() >= 0 and None not in distinct:
        return Column(name, np.array(distinct, dtype=bool)[codes])
    if present and holds(datetime.timedelta | np.timedelta64):
        days = [None if item is None else in_days(np.timedelta64(item)) for item in distinct]
        return Column(name, np.array([*days, None], dtype=np.float64)[codes], form="duration")
    if present and holds(datetime.date | np.datetime64):
        dates = np.array([*map(without_zone, distinct), None], dtype="datetime64[us]")
        zones = {zone_name(getattr(date, "tzinfo", None)) for date in present}
        return Column(name, dates[codes], "date", zone=zones.pop() if len(zones) == 1 else "UTC")
    if holds(numbers.Real | decimal.Decimal | np.bool_):
        return _from_numbers(codes, distinct, name)
    return _factor(codes, distinct, name, "text", keep_order=False)


def _from_numbers(codes: np.ndarray, distinct: list[Any], name: str) -> Column:
    """The nearest floats, unless that would round long integers or decimals, which may be ids."""
    floats = np.array([*distinct, None], dtype=np.float64)
    column = Column(name, floats[codes])
    long = [distinct[k] for k in np.flatnonzero(np.isfinite(floats) & (np.abs(floats) >= LONG))]
    long = [item for item in long if isinstance(item, numbers.Integral | decimal.Decimal)]
    if not long:
        return column
    if not has_long_integers(floats):
        if all(decimal.Decimal(repr(float(item))) == decimal.Decimal(str(item)) for item in long):
            return column
    elif np.isfinite(floats[:-1]).all() and codes.min() >= 0:
        whole = list(map(int, distinct))
        if whole == distinct and max(map(abs, whole)) <= np.iinfo(np.int64).max:
            return Column(name, np.array(whole, dtype=np.int64)[codes], form="integer")

    def exact() -> Column:
        pairs = zip(distinct, np.isfinite(floats[:-1]), strict=True)
        labels = [all_digits(item) if finite else None for item, finite in pairs]
        return _factor(codes, labels, name, "text", keep_order=False)

    return replace(column, exact=exact)


def _is_missing(item: Any) -> bool:
    if isinstance(item, str):
        return False
    return item is None or type(item).__name__ == "NAType" or bool(item != item)


def _factor(
    codes: np.ndarray, distinct: list[Any], name: str, kind: Kind, *, keep_order: bool
) -> Column:
    """Trim the labels, read blank ones as missing, and put them in their final order."""
    labels = [
        item.strip() if type(item) is str else None if item is None else plain_level(item)
        for item in distinct
    ]
    order = [label for label in dict.fromkeys(labels) if label is not None and label != ""]
    if not keep_order:
        try:
            order.sort()
        except TypeError:  # Numbers among text.
            order.sort(key=lambda label: (isinstance(label, str), label))
    column = Column(name, codes, kind, declared=tuple(order) if keep_order else ())
    return column.relabel(labels, order).without_unused_levels()


def _from_pandas(series: Any, name: str) -> Column:
    dtype = series.dtype
    is_text = (
        dtype.name == "object" and sys.modules["pandas"].api.types.infer_dtype(series) == "string"
    )
    if isinstance(dtype, np.dtype) and not is_text:
        return _from_numpy(series.to_numpy(), name)
    if dtype.name == "category":
        categories = series.cat.categories
        levels = list(categories.to_numpy()) if is_narrow(categories.dtype) else categories.tolist()
        return _factor(series.cat.codes.to_numpy(), levels, name, "category", keep_order=True)
    if hasattr(dtype, "pyarrow_dtype") and dtype.name.startswith(_READ_BY_ARROW):
        return read_column(sys.modules["pyarrow"].array(series), name)
    if dtype.kind in "biu" and not series.hasnans:
        return _from_numpy(series.to_numpy(dtype=getattr(dtype, "numpy_dtype", None)), name)
    if dtype.kind in "biuf":
        own = getattr(dtype, "numpy_dtype", None)
        values = series.to_numpy(dtype=own if is_narrow(own) else np.float64, na_value=np.nan)
        if dtype.kind in "bf" or not has_long_integers(values):
            return Column(name, values, form="integer" if dtype.kind in "iu" else "")
    if getattr(dtype, "tz", None) is not None:
        return date_column(series.dt.tz_convert(None).to_numpy(), name, zone_name(dtype.tz))
    try:
        codes, distinct = series.factorize()
    except NotImplementedError:  # Arrow lists and structs.
        return _from_objects(series.tolist(), name)
    return _from_codes(codes, distinct.tolist(), name)


def _from_narwhals(series: Any, name: str) -> Column:
    import narwhals as nw

    dtype = series.dtype
    if dtype in (nw.String, nw.Categorical, nw.Enum):
        return _from_narwhals_text(series, name)
    if dtype.is_nested():
        raise TypeError(f"{name!r} must hold one number or label in each row, not {dtype}.")
    if dtype == nw.Boolean and series.null_count():
        return Column(name, series.cast(nw.Float64).to_numpy())
    if dtype.is_decimal() or dtype in (nw.Int128, nw.UInt128):
        return _from_decimals(series, name)
    if dtype in (nw.Date, nw.Datetime):
        dates = without_infinities(series.to_numpy())
        if dtype == nw.Date:
            dates = dates.astype("datetime64[ms]")  # As polars and Arrow give them to pandas.
        return Column(name, dates, "date", zone=getattr(dtype, "time_zone", None) or "")
    if series.implementation.is_pyarrow() and is_interval(series.to_native()):
        return duration_column(interval_durations(series.to_native()), name)
    column = _from_numpy(series.to_numpy(), name)
    if not dtype.is_integer():
        return column
    if column.values.dtype.kind == "f" and has_long_integers(column.values):  # It has nulls.
        return _from_decimals(series, name)
    return replace(column, form="integer")


def _from_decimals(series: Any, name: str) -> Column:
    """Decimals, or integers that may be too long for floats."""
    import narwhals as nw

    if series.dtype not in (nw.Int64, nw.UInt64):  # Arrow refuses to round these.
        native = series.to_native()
        own_type = native.type if series.implementation.is_pyarrow() else native.dtype
        scale, approximate = getattr(own_type, "scale", 0), series.cast(nw.Float64).to_numpy()
        if (floats := nearest_floats(approximate, scale)) is not None:
            return Column(name, floats, form="integer" if series.dtype.is_integer() else "")
        if scale == 0 and (np.abs(approximate) < _WELL_INSIDE_INT64).all():  # So none is null.
            return Column(name, series.cast(nw.Int64).to_numpy(), form="integer")
    text = series.cast(nw.String)
    floats = text.cast(nw.Float64).to_numpy()  # Both libraries parse text to the nearest float.
    if not (np.abs(floats) >= LONG).any():
        return Column(name, floats)
    text = text.fill_null("")
    distinct = text.unique().to_list()
    decimals = [decimal.Decimal(digits) if digits else None for digits in distinct]
    return _from_numbers(_positions(text, distinct), decimals, name)


def _from_narwhals_text(series: Any, name: str) -> Column:
    import narwhals as nw

    dtype, order = series.dtype, None
    if dtype == nw.Enum:
        order = list(dtype.categories)
    elif dtype == nw.Categorical and series.implementation.is_pyarrow():
        array = series.to_native().unify_dictionaries().combine_chunks()
        codes = array.indices.cast("int64").fill_null(-1).to_numpy()
        levels = array.dictionary.to_pylist()
        return _factor(codes, levels, name, "category", keep_order=array.type.ordered)
    text = series.cast(nw.String).fill_null("")
    distinct = text.unique().to_list() if order is None else list(dict.fromkeys([*order, ""]))
    many = dtype == nw.String and len(distinct) >= _MANY
    if many and (parsed := _parse_all(series.to_list())) is not None:
        return Column(
            name, parsed, written=lambda: _from_objects(series.to_list(), name).as_written()
        )
    kind: Kind = "text" if dtype == nw.String else "category"
    return _factor(_positions(text, distinct), distinct, name, kind, keep_order=order is not None)


def _positions(text: Any, distinct: list[str]) -> np.ndarray:
    """Where each value of a narwhals series is among its distinct values."""
    import narwhals as nw

    if not len(text):
        return np.empty(0, dtype=np.intp)
    positions = list(range(len(distinct)))
    return text.replace_strict(distinct, positions, return_dtype=nw.Int64).to_numpy()

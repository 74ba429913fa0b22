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

from censel._input.column import Column, Kind, plain_level
from censel._input.limits import check_shape
from censel._optional import require

_DAY = np.timedelta64(1, "D")
_MANY = 1000  # More distinct texts than any factor may have.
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
            value = arrow.Table.from_batches([value])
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


def fetched(value: Any) -> Any:
    """A query's result or a stream of batches as an Arrow table; anything else as it is."""
    package, name = type(value).__module__.lstrip("_").partition(".")[0], type(value).__name__
    if package == "pyarrow" and hasattr(value, "to_table"):  # A dataset or a scanner.
        return value.to_table()
    is_stream = hasattr(type(value), "__arrow_c_stream__") and not hasattr(type(value), "__len__")
    if name == "DuckDBPyRelation" or is_stream:
        return require("pyarrow").RecordBatchReader.from_stream(value).read_all()
    return value


def zone_name(zone: Any) -> str:
    """A time zone as text that pandas reads, or nothing for None."""
    if zone is None or isinstance(zone, str):
        return zone or ""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, pytz.
        return name
    if path := getattr(zone, "_filename", None):
        return f"dateutil/{path.rpartition('zoneinfo/')[2]}"
    offset = zone.utcoffset(None)
    return "tzlocal()" if offset is None else str(datetime.timezone(offset))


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
    # In a mixed list numpy turns numbers and NaN into text.
    return np.asarray(value, dtype=object) if array.dtype.kind in "US" else array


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
            mask = np.ma.getmaskarray(array)
            return _from_numpy(
                np.where(mask, np.nan, array.data) if mask.any() else array.data, name
            )
        if kind in "mM":
            return _from_numpy(np.asarray(array.filled(array.dtype.type("NaT"))), name)
        return _from_objects(array.tolist(), name)
    if kind in "biuf":
        if array.itemsize > 8:
            with np.errstate(over="ignore"):
                array = array.astype(np.float64)
        return Column(name, array, form="integer" if kind in "iu" else "")
    if kind == "m":
        return Column(name, _days(array), form="duration")
    if kind == "M":
        return Column(name, array, "date")
    return _from_objects(array.tolist(), name)


def _days(durations: Any) -> Any:
    if np.datetime_data(durations.dtype)[0] in ("Y", "M"):
        durations = durations.astype("timedelta64[s]")  # Years and months of average length.
    return durations / _DAY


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
            return Column(name, np.array(items, dtype=np.float64), form="integer" if whole else "")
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
        days = [None if item is None else _days(np.timedelta64(item)) for item in distinct]
        return Column(name, np.array([*days, None], dtype=np.float64)[codes], form="duration")
    if present and holds(datetime.date | np.datetime64):
        dates = np.array([*map(_without_zone, distinct), None], dtype="datetime64[us]")
        zones = {zone_name(getattr(date, "tzinfo", None)) for date in present}
        return Column(name, dates[codes], "date", zone=zones.pop() if len(zones) == 1 else "UTC")
    if holds(numbers.Real | decimal.Decimal | np.bool_):
        return Column(name, np.array([*distinct, None], dtype=np.float64)[codes])
    return _factor(codes, distinct, name, "text", keep_order=False)


def _is_missing(item: Any) -> bool:
    if isinstance(item, str):
        return False
    return item is None or type(item).__name__ == "NAType" or bool(item != item)


def _without_zone(date: Any) -> Any:
    if getattr(date, "tzinfo", None) is None:
        return date
    return date.astimezone(datetime.UTC).replace(tzinfo=None)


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
    return Column(name, codes, kind).relabel(labels, order).without_unused_levels()


def _from_pandas(series: Any, name: str) -> Column:
    dtype = series.dtype
    is_text = (
        dtype.name == "object" and sys.modules["pandas"].api.types.infer_dtype(series) == "string"
    )
    if isinstance(dtype, np.dtype) and not is_text:
        return _from_numpy(series.to_numpy(), name)
    if dtype.name == "category":
        codes, levels = series.cat.codes.to_numpy(), series.cat.categories.tolist()
        return _factor(codes, levels, name, "category", keep_order=True)
    if dtype.name.startswith("dictionary"):
        return read_column(sys.modules["pyarrow"].array(series), name)
    if dtype.kind in "biu" and not series.hasnans:
        return _from_numpy(series.to_numpy(dtype=getattr(dtype, "numpy_dtype", None)), name)
    if dtype.kind in "biuf":
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        return Column(name, values, form="integer" if dtype.kind in "iu" else "")
    if getattr(dtype, "tz", None) is not None:
        return Column(name, series.dt.tz_convert(None).to_numpy(), "date", zone=zone_name(dtype.tz))
    try:
        codes, distinct = series.factorize()
    except NotImplementedError:  # Arrow lists and structs.
        return _from_objects(series.tolist(), name)
    return _from_codes(codes, distinct.tolist(), name)


def _from_narwhals(series: Any, name: str) -> Column:
    import narwhals as nw

    dtype = series.dtype
    if dtype == nw.Boolean and not series.null_count():
        return Column(name, series.to_numpy())
    if dtype == nw.Boolean or dtype.is_decimal() or dtype in (nw.Int128, nw.UInt128):
        series = series.cast(nw.Float64)
    if dtype not in (nw.String, nw.Categorical, nw.Enum):
        if dtype.is_nested():
            raise TypeError(f"{name!r} must hold one number or label in each row, not {dtype}.")
        if zone := getattr(dtype, "time_zone", None):
            utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
            return Column(name, utc.to_numpy(), "date", zone=zone)
        column = _from_numpy(series.to_numpy(), name)
        return replace(column, form="integer") if dtype.is_integer() else column

    order = None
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
    codes = np.empty(0, dtype=np.intp)
    if len(text):
        coded = text.replace_strict(distinct, list(range(len(distinct))), return_dtype=nw.Int64)
        codes = coded.to_numpy()
    kind: Kind = "text" if dtype == nw.String else "category"
    return _factor(codes, distinct, name, kind, keep_order=order is not None)

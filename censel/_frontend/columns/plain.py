"""Convert the user's values to built-in values and arrays, for saving with a fit.

A pickle of a pandas object may not open under another version of pandas. So the index of the data,
and any variable that a formula uses, are saved as a pair: a tag that names the type, and contents
made only of built-in values and NumPy arrays. Saved fits hold these tags and the order of their
contents, so neither may change.
"""

import contextlib
import datetime
from collections import Counter, defaultdict, namedtuple
from collections.abc import Callable
from typing import Any

import numpy as np

from censel._frontend.columns.dates import zone_name
from censel._frontend.columns.reading import is_pandas, to_narwhals
from censel._optional import require

Packed = tuple[str, Any]
"""A tag and its contents. It is a bare tuple so that a saved fit names no private class."""


class UnknownZoneError(ValueError):
    """Dates were saved in a time zone that this machine does not have."""


def to_plain(value: Any) -> Any:
    """Copy a value as built-in values and arrays, or raise a TypeError if that is impossible."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return np.array(value)
    if isinstance(value, np.ndarray | range) or is_pandas(value, "Index"):
        return [to_plain(item) for item in value]
    if type(value) in (list, tuple):
        return type(value)(map(to_plain, value))
    if type(value) is dict:
        return {to_plain(key): to_plain(item) for key, item in value.items()}
    raise _not_plain(value)


def _not_plain(value: Any) -> TypeError:
    return TypeError(f"{type(value).__name__} is not plain data")


def pack(value: Any) -> Packed:
    """Pack whatever `to_plain` takes, and also dates, pandas objects and other containers."""
    packed = _pack_time(value) or _pack_pandas_index(value) or _pack_pandas_values(value)
    if packed is not None:
        return packed
    try:
        return "value", to_plain(value)
    except TypeError:
        return _pack_container(value)


def pack_index(index: Any) -> Packed:
    """Pack a pandas index, or None. Labels that cannot be packed, such as periods, become text."""
    try:
        return pack(index)
    except TypeError:
        return pack(index.map(str))


def _pack_time(value: Any) -> Packed | None:
    """Pack a date or a duration, or a NumPy float, which likewise must keep its exact type."""
    if isinstance(value, datetime.datetime):
        return "moment", (value.isoformat(), zone_name(value.tzinfo))
    if isinstance(value, datetime.date):
        return "day", value.isoformat()
    if isinstance(value, datetime.timedelta):
        return "span", np.array(np.timedelta64(value))
    if isinstance(value, np.datetime64 | np.timedelta64 | np.floating):
        return "scalar", np.array(value)
    return None


def _pack_pandas_index(index: Any) -> Packed | None:
    if not is_pandas(index, "Index"):
        return None
    if is_pandas(index, "RangeIndex"):
        return "range", (index.start, index.stop, index.step, pack(index.name))
    if is_pandas(index, "MultiIndex"):
        return "levels", [pack(index.get_level_values(k)) for k in range(index.nlevels)]
    if is_pandas(index, "CategoricalIndex"):
        return "index", (pack(index.array), "", pack(index.name))

    zone = zone_name(getattr(index, "tz", None))
    labels = index.tz_convert(None) if zone else index
    return "index", (pack(labels.to_numpy()), zone, pack(index.name))


def _pack_pandas_values(value: Any) -> Packed | None:
    if is_pandas(value, "CategoricalDtype"):
        return "categories", (pack(value.categories), bool(value.ordered))
    if is_pandas(value, "Categorical"):
        return "categorical", (np.array(value.codes), pack(value.dtype))
    if is_pandas(value, "Series"):
        return "series", (pack(require("pandas").Index(value)), pack(value.index))
    return None


def _pack_container(value: Any) -> Packed:
    if isinstance(value, dict):
        return _pack_dict(value)
    if isinstance(value, tuple):
        items = [pack(item) for item in value]
        field_names = getattr(value, "_fields", None)
        if field_names:
            return "record", (tuple(field_names), items)
        return "tuple", items
    if isinstance(value, set | frozenset):
        return "set", [pack(item) for item in value]
    if isinstance(value, list | np.ndarray):
        return "list", [pack(item) for item in value]
    if hasattr(value, "to_numpy") and to_narwhals(value, "A value") is not None:
        return pack(np.asarray(value))
    raise _not_plain(value)


def _pack_dict(value: dict[Any, Any]) -> Packed:
    """Pack a dict, with the value that it gives for an absent key if that can be known."""
    items = [pack(item) for item in value.items()]
    if isinstance(value, defaultdict):
        if value.default_factory is None:
            return "dict", items
        return "defaultdict", (items, pack(value.default_factory()))
    if isinstance(value, Counter):
        return "defaultdict", (items, pack(0))
    if hasattr(value, "__missing__"):
        raise _not_plain(value)
    return "dict", items


def unpack(packed: Packed) -> Any:
    """Make a fresh copy of the value that was packed."""
    tag, contents = packed
    return _UNPACKERS[tag](contents)


def _unpack_defaultdict(contents: Any) -> Any:
    items, default = contents
    return defaultdict(lambda: unpack(default), map(unpack, items))


def _unpack_named_tuple(contents: Any) -> Any:
    field_names, items = contents
    record: Any = namedtuple("record", field_names, rename=True)  # type: ignore[misc]
    return record(*map(unpack, items))


def _unpack_timestamp(contents: Any) -> Any:
    text, zone = contents
    timestamp = require("pandas").Timestamp(text)
    return _in_zone(timestamp, zone) if zone else timestamp


def _unpack_range_index(contents: Any) -> Any:
    start, stop, step, name = contents
    return require("pandas").RangeIndex(start, stop, step, name=unpack(name))


def _unpack_index(contents: Any) -> Any:
    labels, zone, name = contents
    index = require("pandas").Index(unpack(labels), name=unpack(name), tupleize_cols=False)
    return _in_zone(index.tz_localize("UTC"), zone) if zone else index


def _unpack_categories(contents: Any) -> Any:
    categories, ordered = contents
    return require("pandas").CategoricalDtype(unpack(categories), ordered=ordered)


def _unpack_categorical(contents: Any) -> Any:
    codes, dtype = contents
    return require("pandas").Categorical.from_codes(codes.copy(), dtype=unpack(dtype))


def _unpack_series(contents: Any) -> Any:
    values, index = contents
    return require("pandas").Series(unpack(values), index=unpack(index))


_UNPACKERS: dict[str, Callable[[Any], Any]] = {
    "value": to_plain,
    "scalar": lambda array: array[()],
    "list": lambda items: list(map(unpack, items)),
    "tuple": lambda items: tuple(map(unpack, items)),
    "set": lambda items: set(map(unpack, items)),
    "dict": lambda items: dict(map(unpack, items)),
    "defaultdict": _unpack_defaultdict,
    "record": _unpack_named_tuple,
    "day": datetime.date.fromisoformat,
    "moment": _unpack_timestamp,
    "span": lambda array: require("pandas").Timedelta(array[()]),
    "range": _unpack_range_index,
    "levels": lambda levels: require("pandas").MultiIndex.from_arrays(list(map(unpack, levels))),
    "index": _unpack_index,
    "categories": _unpack_categories,
    "categorical": _unpack_categorical,
    "series": _unpack_series,
}


def _in_zone(dates: Any, zone: str) -> Any:
    """Convert dates to a time zone, or raise `UnknownZoneError`.

    Each library of time zones fails in its own way. dateutil raises nothing, and drops the zone.
    """
    with contextlib.suppress(KeyError, ValueError, OSError):
        converted = dates.tz_convert(zone)
        if converted.tz is not None:
            return converted
    raise UnknownZoneError(f"The time zone {zone!r} is unknown here. Install or upgrade tzdata")

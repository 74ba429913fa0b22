"""Users' values as built-in values and arrays, which any later release can open."""

import datetime
from typing import Any

import numpy as np

from censel._input.reading import is_pandas, to_narwhals, zone_name
from censel._optional import require

Packed = tuple[str, Any]


def to_plain(value: Any) -> Any:
    """A copy made of built-in values and arrays; a TypeError if there can be none."""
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
    raise TypeError(f"{type(value).__name__} is not plain data")


def pack(value: Any) -> Packed:
    """Like `to_plain`, but also for series, indexes, sets and dates, which `unpack` remakes."""
    if is_pandas(value, "RangeIndex"):
        return "range", (value.start, value.stop, value.step, pack(value.name))
    if is_pandas(value, "MultiIndex"):
        return "levels", [pack(value.get_level_values(k)) for k in range(value.nlevels)]
    if is_pandas(value, "Index"):
        zone = zone_name(getattr(value, "tz", None))
        values = (value.tz_convert(None) if zone else value).to_numpy()
        return "index", (pack(values), zone, pack(value.name))
    if is_pandas(value, "Series"):
        return "series", (pack(require("pandas").Index(value)), pack(value.index))
    if isinstance(value, datetime.datetime):
        return "moment", (value.isoformat(), zone_name(value.tzinfo))
    if isinstance(value, datetime.date):
        return "day", value.isoformat()
    if isinstance(value, datetime.timedelta):
        return "span", np.array(np.timedelta64(value))
    if isinstance(value, np.datetime64 | np.timedelta64):
        return "scalar", np.array(value)
    try:
        return "value", to_plain(value)
    except TypeError:
        if isinstance(value, dict):
            return "dict", [pack(item) for item in value.items()]
        if isinstance(value, tuple | set | frozenset | list | np.ndarray):
            kind = "tuple" if isinstance(value, tuple) else "list"
            return kind, [pack(item) for item in value]
        if hasattr(value, "to_numpy") and to_narwhals(value, "A value") is not None:
            return pack(np.asarray(value))
        raise


def unpack(packed: Packed) -> Any:
    """A fresh copy of what was packed."""
    kind, plain = packed
    if kind == "value":
        return to_plain(plain)
    if kind in ("dict", "tuple", "list"):
        return {"dict": dict, "tuple": tuple, "list": list}[kind](map(unpack, plain))
    if kind == "scalar":
        return plain[()]
    if kind == "day":
        return datetime.date.fromisoformat(plain)
    pandas = require("pandas")
    if kind == "span":
        return pandas.Timedelta(plain[()])
    if kind == "moment":
        moment = pandas.Timestamp(plain[0])
        return moment.tz_convert(plain[1]) if plain[1] else moment
    if kind == "range":
        return pandas.RangeIndex(*plain[:3], name=unpack(plain[3]))
    if kind == "levels":
        return pandas.MultiIndex.from_arrays(list(map(unpack, plain)))
    if kind == "series":
        return pandas.Series(unpack(plain[0]), index=unpack(plain[1]))
    index = pandas.Index(unpack(plain[0]), name=unpack(plain[2]), tupleize_cols=False)
    return index.tz_localize("UTC").tz_convert(plain[1]) if plain[1] else index


def pack_index(index: Any) -> Packed:
    """A pandas index, or None. Labels that cannot be packed, such as periods, become text."""
    try:
        return pack(index)
    except TypeError:
        return pack(index.map(str))

"""Users' values as built-in values and arrays, which any later release can open."""

import contextlib
import datetime
from collections import Counter, defaultdict, namedtuple
from typing import Any

import numpy as np

from censel._frontend.columns.dates import zone_name
from censel._frontend.columns.reading import is_pandas, to_narwhals
from censel._optional import require

Packed = tuple[str, Any]

_CONTAINERS: dict[str, Any] = {"dict": dict, "tuple": tuple, "list": list, "set": set}


class UnknownZoneError(ValueError):
    """Dates were saved in a time zone that this machine does not have."""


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
    """Like `to_plain`, but also for pandas objects, dates and containers. `unpack` undoes it."""
    if isinstance(value, datetime.datetime):
        return "moment", (value.isoformat(), zone_name(value.tzinfo))
    if isinstance(value, datetime.date):
        return "day", value.isoformat()
    if isinstance(value, datetime.timedelta):
        return "span", np.array(np.timedelta64(value))
    if isinstance(value, np.datetime64 | np.timedelta64 | np.floating):
        return "scalar", np.array(value)
    if (packed := _pack_pandas(value)) is not None:
        return packed
    try:
        return "value", to_plain(value)
    except TypeError:
        return _pack_container(value)


def _pack_pandas(value: Any) -> Packed | None:
    if is_pandas(value, "RangeIndex"):
        return "range", (value.start, value.stop, value.step, pack(value.name))
    if is_pandas(value, "MultiIndex"):
        return "levels", [pack(value.get_level_values(k)) for k in range(value.nlevels)]
    if is_pandas(value, "CategoricalDtype"):
        return "categories", (pack(value.categories), bool(value.ordered))
    if is_pandas(value, "Categorical"):
        return "categorical", (np.array(value.codes), pack(value.dtype))
    if is_pandas(value, "CategoricalIndex"):
        return "index", (pack(value.array), "", pack(value.name))
    if is_pandas(value, "Index"):
        zone = zone_name(getattr(value, "tz", None))
        values = (value.tz_convert(None) if zone else value).to_numpy()
        return "index", (pack(values), zone, pack(value.name))
    if is_pandas(value, "Series"):
        return "series", (pack(require("pandas").Index(value)), pack(value.index))
    return None


def _pack_container(value: Any) -> Packed:
    if isinstance(value, dict):
        items = [pack(item) for item in value.items()]
        if isinstance(value, defaultdict) and value.default_factory is not None:
            return "defaultdict", (items, pack(value.default_factory()))
        if isinstance(value, Counter):
            return "defaultdict", (items, pack(0))
        if isinstance(value, defaultdict) or not hasattr(value, "__missing__"):
            return "dict", items
    elif isinstance(value, tuple):
        items = [pack(item) for item in value]
        if fields := getattr(value, "_fields", None):
            return "record", (tuple(fields), items)
        return "tuple", items
    elif isinstance(value, set | frozenset):
        return "set", [pack(item) for item in value]
    elif isinstance(value, list | np.ndarray):
        return "list", [pack(item) for item in value]
    elif hasattr(value, "to_numpy") and to_narwhals(value, "A value") is not None:
        return pack(np.asarray(value))
    raise TypeError(f"{type(value).__name__} is not plain data")


def unpack(packed: Packed) -> Any:
    """A fresh copy of what was packed."""
    kind, plain = packed
    if kind == "value":
        return to_plain(plain)
    if kind in _CONTAINERS:
        return _CONTAINERS[kind](map(unpack, plain))
    if kind == "defaultdict":
        return defaultdict(lambda: unpack(plain[1]), map(unpack, plain[0]))
    if kind == "record":
        record: Any = namedtuple("record", plain[0], rename=True)  # type: ignore[misc]
        return record(*map(unpack, plain[1]))
    if kind == "scalar":
        return plain[()]
    if kind == "day":
        return datetime.date.fromisoformat(plain)
    return _unpack_pandas(kind, plain)


def _unpack_pandas(kind: str, plain: Any) -> Any:
    pandas = require("pandas")
    if kind == "span":
        return pandas.Timedelta(plain[()])
    if kind == "moment":
        moment = pandas.Timestamp(plain[0])
        return _in_zone(moment, plain[1]) if plain[1] else moment
    if kind == "range":
        return pandas.RangeIndex(*plain[:3], name=unpack(plain[3]))
    if kind == "levels":
        return pandas.MultiIndex.from_arrays(list(map(unpack, plain)))
    if kind == "categories":
        return pandas.CategoricalDtype(unpack(plain[0]), ordered=plain[1])
    if kind == "categorical":
        return pandas.Categorical.from_codes(plain[0].copy(), dtype=unpack(plain[1]))
    if kind == "series":
        return pandas.Series(unpack(plain[0]), index=unpack(plain[1]))
    index = pandas.Index(unpack(plain[0]), name=unpack(plain[2]), tupleize_cols=False)
    return _in_zone(index.tz_localize("UTC"), plain[1]) if plain[1] else index


def _in_zone(dates: Any, zone: str) -> Any:
    """Raise `UnknownZoneError` where each library of zones would fail in its own way."""
    with contextlib.suppress(KeyError, ValueError, OSError):
        if (converted := dates.tz_convert(zone)).tz is not None:  # dateutil just drops the zone.
            return converted
    raise UnknownZoneError(f"The time zone {zone!r} is unknown here. Install or upgrade tzdata")


def pack_index(index: Any) -> Packed:
    """A pandas index, or None. Labels that cannot be packed, such as periods, become text."""
    try:
        return pack(index)
    except TypeError:
        return pack(index.map(str))

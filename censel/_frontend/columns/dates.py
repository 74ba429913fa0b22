"""Convert dates and durations: their time units, their time zones and their infinities."""

import datetime
from typing import Any

import numpy as np

from censel._frontend.columns.column import Column

_DAY = np.timedelta64(1, "D")
_TICKS_IN_A_DAY = {"s": 86_400.0, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}

_EXACT_NANOSECONDS = 2**51
"""The longest duration, 26 days, whose nanoseconds survive being converted to days and back."""


def pandas_unit(dtype: np.dtype) -> str:
    """Find the time unit, from seconds to nanoseconds, in which pandas holds a NumPy type."""
    time_unit = _time_unit(dtype)
    if time_unit in ("ms", "us", "ns"):
        return time_unit
    if time_unit in ("ps", "fs", "as"):
        return "ns"
    return "s"


def _time_unit(dtype: np.dtype) -> str:
    time_unit, _ = np.datetime_data(dtype)
    return time_unit


def in_days(durations: Any) -> Any:
    """Convert NumPy durations to days. Years and months are taken to be of average length."""
    if _time_unit(durations.dtype) in ("Y", "M"):
        durations = durations.astype("timedelta64[s]")
    return durations / _DAY


def from_days(days: np.ndarray, time_unit: str) -> np.ndarray:
    """Convert days back to NumPy durations."""
    ticks = np.rint(days * _TICKS_IN_A_DAY[time_unit])
    durations = ticks.astype(f"timedelta64[{time_unit}]")
    if time_unit != "ns":
        return durations

    # The last digits of a long duration are rounding error, which could turn a whole second into
    # the one before. Such durations are rounded to microseconds.
    return np.where(np.abs(ticks) < _EXACT_NANOSECONDS, durations, from_days(days, "us"))


def duration_column(durations: np.ndarray, name: str) -> Column:
    """Make a column of days from NumPy durations."""
    return Column(name, in_days(durations), form="duration", time_unit=pandas_unit(durations.dtype))


def date_column(dates: np.ndarray, name: str, zone: str = "") -> Column:
    """Make a column from NumPy dates, with infinite dates as missing."""
    # In nanoseconds the end of the range is not infinity but pandas's Timestamp.max, in 2262.
    if pandas_unit(dates.dtype) != "ns":
        dates = without_infinities(dates)
    return Column(name, dates, kind="date", zone=zone)


def without_infinities(dates: np.ndarray) -> np.ndarray:
    """Replace DuckDB's infinite dates, which are the ends of their type's range, by NaT."""
    in_whole_days = _time_unit(dates.dtype) == "D"
    infinity = np.iinfo(np.int32).max if in_whole_days else np.iinfo(np.int64).max
    infinite = np.abs(dates.astype(np.int64)) >= infinity
    if not infinite.any():
        return dates
    return np.where(infinite, np.array("NaT", dates.dtype), dates)


def zone_name(zone: Any) -> str:
    """Name a time zone in a way that pandas can read. No zone gives an empty string."""
    if zone is None:
        return ""
    if isinstance(zone, str):
        return zone

    # zoneinfo calls the name "key", pytz calls it "zone", and dateutil keeps only a file's path.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return name
    path = getattr(zone, "_filename", None)
    if path:
        _, _, name = path.rpartition("zoneinfo/")
        return f"dateutil/{name}"

    offset = zone.utcoffset(None)
    return "tzlocal()" if offset is None else str(datetime.timezone(offset))


def without_zone(date: Any) -> Any:
    """Convert a date that has a time zone to UTC, and drop the zone, which NumPy cannot hold."""
    if getattr(date, "tzinfo", None) is None:
        return date
    return date.astimezone(datetime.UTC).replace(tzinfo=None)

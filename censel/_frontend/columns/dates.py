"""Dates and durations: their units, their zones and their infinities."""

import datetime
from typing import Any

import numpy as np

from censel._frontend.columns.column import Column

_DAY = np.timedelta64(1, "D")
_TICKS_IN_A_DAY = {"s": 86_400.0, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}


def pandas_unit(dtype: np.dtype) -> str:
    """The unit in which pandas holds dates or durations of this type: from seconds to ns."""
    unit = np.datetime_data(dtype)[0]
    if unit in ("ms", "us", "ns"):
        return unit
    return "ns" if unit in ("ps", "fs", "as") else "s"


def in_days(durations: Any) -> Any:
    if np.datetime_data(durations.dtype)[0] in ("Y", "M"):
        durations = durations.astype("timedelta64[s]")  # Years and months of average length.
    return durations / _DAY


def from_days(days: np.ndarray, unit: str) -> np.ndarray:
    """Durations in a unit, from their lengths in days."""
    ticks = np.rint(days * _TICKS_IN_A_DAY[unit])
    durations = ticks.astype(f"timedelta64[{unit}]")
    if unit != "ns":
        return durations
    # Past 2**51 ns, or 26 days, the last digits are rounding error, which could turn a whole
    # second into the one before.
    return np.where(np.abs(ticks) < 2**51, durations, from_days(days, "us"))


def duration_column(durations: np.ndarray, name: str) -> Column:
    return Column(name, in_days(durations), form="duration", time_unit=pandas_unit(durations.dtype))


def without_infinities(dates: np.ndarray) -> np.ndarray:
    """Dates with NaT for the infinities of DuckDB, which are the ends of their type's range."""
    in_whole_days = np.datetime_data(dates.dtype)[0] == "D"
    infinity = np.iinfo(np.int32).max if in_whole_days else np.iinfo(np.int64).max
    infinite = np.abs(dates.astype(np.int64)) >= infinity
    return np.where(infinite, np.datetime64("NaT"), dates) if infinite.any() else dates


def date_column(dates: np.ndarray, name: str, zone: str = "") -> Column:
    """The last nanosecond is left as it is: in pandas that is `Timestamp.max`, a date in 2262."""
    if pandas_unit(dates.dtype) != "ns":
        dates = without_infinities(dates)
    return Column(name, dates, "date", zone=zone)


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


def without_zone(date: Any) -> Any:
    if getattr(date, "tzinfo", None) is None:
        return date
    return date.astimezone(datetime.UTC).replace(tzinfo=None)

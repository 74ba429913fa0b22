"""Read queries and streams into Arrow tables, and convert Arrow types that narwhals lacks."""

from typing import Any

import numpy as np

from censel._frontend.columns.dates import without_infinities
from censel._optional import require

_DAYS_IN_A_MONTH = 30
"""The length that DuckDB gives a month when it passes an INTERVAL to pandas."""

_NANOSECONDS_IN_A_MICROSECOND = 1000

_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
"""How Arrow lays out one interval in memory."""


def fetch_all(value: Any) -> Any:
    """Read a query, a dataset or a stream into an Arrow table. Return anything else as it is."""
    value_type = type(value)
    package, _, _ = value_type.__module__.lstrip("_").partition(".")

    is_dataset_or_scanner = package == "pyarrow" and hasattr(value, "to_table")
    if is_dataset_or_scanner:
        return value.to_table()
    if value_type.__name__ == "DuckDBPyRelation":
        return _with_duckdb_types(_read_stream(value))

    # Frames offer a stream too, but they have a length, and are read directly.
    if hasattr(value_type, "__arrow_c_stream__") and not hasattr(value_type, "__len__"):
        return _read_stream(value)
    return value


def _read_stream(stream: Any) -> Any:
    return require("pyarrow").RecordBatchReader.from_stream(stream).read_all()


def _with_duckdb_types(table: Any) -> Any:
    """Restore what ``relation.df()`` has and Arrow lacks: ordered ENUMs, and DATEs as times."""
    arrow = require("pyarrow")
    for position, field in enumerate(table.schema):
        column = table.column(position)
        if arrow.types.is_dictionary(field.type):
            labels = column.unify_dictionaries().combine_chunks()
            ordered = arrow.DictionaryArray.from_arrays(
                labels.indices, labels.dictionary, ordered=True
            )
            table = table.set_column(position, field.name, ordered)
        elif arrow.types.is_date32(field.type):
            dates = without_infinities(column.to_numpy()).astype("datetime64[us]")
            table = table.set_column(position, field.name, arrow.array(dates))
    return table


def is_interval(column: Any) -> bool:
    """Test whether a chunked array holds months, days and nanoseconds, as a SQL INTERVAL does."""
    return require("pyarrow").types.is_interval(column.type)


def interval_durations(column: Any) -> np.ndarray:
    """Convert a chunked array of intervals to NumPy durations."""
    if not len(column):
        return np.empty(0, dtype="timedelta64[us]")

    # The array may be a slice of its buffer, which then starts `offset` intervals earlier.
    array = column.combine_chunks()
    _, buffer = array.buffers()
    stored = np.frombuffer(buffer, dtype=_INTERVAL, count=array.offset + len(array))
    missing = array.is_null().to_numpy(zero_copy_only=False)
    intervals = stored[array.offset :].copy()
    intervals[missing] = 0  # Arrow leaves arbitrary bytes there, which could overflow below.

    days = _DAYS_IN_A_MONTH * intervals["months"].astype(np.int64) + intervals["days"]
    microseconds = intervals["nanoseconds"] // _NANOSECONDS_IN_A_MICROSECOND
    durations = days.astype("timedelta64[D]") + microseconds.astype("timedelta64[us]")
    durations[missing] = np.timedelta64("NaT", "us")
    return durations

"""Queries and streams as Arrow tables, and the Arrow types that narwhals does not know."""

from typing import Any

import numpy as np

from censel._frontend.columns.dates import without_infinities
from censel._optional import require

_DAYS_IN_A_MONTH = 30  # As DuckDB counts them when it gives an INTERVAL to pandas.
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])  # Arrow's layout.


def fetched(value: Any) -> Any:
    """A query's result or a stream of batches as an Arrow table; anything else as it is."""
    package, name = type(value).__module__.lstrip("_").partition(".")[0], type(value).__name__
    if package == "pyarrow" and hasattr(value, "to_table"):  # A dataset or a scanner.
        return value.to_table()
    if name == "DuckDBPyRelation":
        return _with_duckdb_types(_read_stream(value))
    is_stream = hasattr(type(value), "__arrow_c_stream__") and not hasattr(type(value), "__len__")
    return _read_stream(value) if is_stream else value


def _read_stream(stream: Any) -> Any:
    return require("pyarrow").RecordBatchReader.from_stream(stream).read_all()


def _with_duckdb_types(table: Any) -> Any:
    """Restore what ``relation.df()`` has and Arrow lacks: an ENUM's order and a DATE's unit."""
    arrow = require("pyarrow")
    for position, field in enumerate(table.schema):
        column = table.column(position)
        if arrow.types.is_dictionary(field.type):
            codes = column.unify_dictionaries().combine_chunks()
            column = arrow.DictionaryArray.from_arrays(
                codes.indices, codes.dictionary, ordered=True
            )
        elif arrow.types.is_date32(field.type):
            column = arrow.array(without_infinities(column.to_numpy()).astype("datetime64[us]"))
        else:
            continue
        table = table.set_column(position, field.name, column)
    return table


def is_interval(column: Any) -> bool:
    """Whether a chunked array holds months, days and nanoseconds, as a SQL INTERVAL does."""
    return require("pyarrow").types.is_interval(column.type)


def interval_durations(column: Any) -> np.ndarray:
    """A chunked array of intervals as durations."""
    if not len(column):
        return np.empty(0, dtype="timedelta64[us]")
    array = column.combine_chunks()
    parts = np.frombuffer(array.buffers()[1], _INTERVAL, array.offset + len(array))[array.offset :]
    days = _DAYS_IN_A_MONTH * parts["months"].astype(np.int64) + parts["days"]
    microseconds = parts["nanoseconds"] // 1000
    durations = days.astype("timedelta64[D]") + microseconds.astype("timedelta64[us]")
    durations[array.is_null().to_numpy(zero_copy_only=False)] = np.timedelta64("NaT")
    return durations

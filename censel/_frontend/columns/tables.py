"""Find the columns of a frame, a dict, a structured array or a matrix."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from censel._frontend.choices import listing, suggestion
from censel._frontend.columns.arrow import fetched
from censel._frontend.columns.column import Column
from censel._frontend.columns.reading import as_array, is_pandas, read_column, to_narwhals
from censel._frontend.limits import check_shape


@dataclass(frozen=True)
class InputTable:
    """Named columns, each read only when it is asked for."""

    what: str
    names: list[str]
    n_rows: int
    fetch: Callable[[int], Any]
    has_header: bool = False  # Whether the names are known not to be a file's title line.

    def column(self, name: str) -> Column:
        if name not in self.names:
            raise self.absent(name)
        if self.names.count(name) > 1:
            raise ValueError(f"{self.what} has duplicate columns named {name!r}. Rename them.")
        return read_column(self.fetch(self.names.index(name)), name)

    def columns(self) -> list[Column]:
        shape = (self.n_rows, len(self.names))
        check_shape(*shape, self.what)
        columns = [self.column(name) for name in self.names]
        return [
            replace(c, argument=self.what, argument_shape=shape) if len(c) == self.n_rows else c
            for c in columns
        ]

    def absent(self, name: str) -> ValueError:
        hint = suggestion(name, self.names)
        if name in map(str.strip, self.names):
            hint += " Strip the spaces from the names: data.rename(columns=str.strip) in pandas."
        blank = sum(
            label.startswith(("Unnamed: ", "_duplicated_")) or not label for label in self.names
        )
        untitled = len(self.names) == 1 or 2 * blank >= len(self.names)
        if untitled and not hint and not self.has_header:
            hint = (
                " If the file has lines above its header, skip them with skiprows= (pandas) or "
                "skip_rows= (polars)."
            )
        if any("\r" in label for label in self.names):
            hint = " Its lines were not split: read the file with eol_char='\\r' (polars)."
        for mark in ";\t|," if len(self.names) == 1 else "":
            if name in self.names[0].split(mark):
                hint = (
                    f" Its header was not split: read the file with sep={mark!r} (pandas) or "
                    f"separator={mark!r} (polars)."
                )
        return ValueError(
            f"{self.what} has no column {name!r}.{hint} Its columns are {listing(self.names, 30)}."
        )


def as_table(value: Any, what: str) -> InputTable | None:
    """`value` as a table, or None if it has no named columns."""
    if is_pandas(value, "DataFrame"):
        keys = value.columns.tolist()  # A repeated name is refused before it is fetched.
        return InputTable(what, list(map(str, keys)), len(value), lambda j: value[keys[j]])
    if isinstance(value, Mapping):
        items = list(value.values())
        n_rows = next((len(item) for item in items if not is_scalar(item)), 1)
        return InputTable(what, list(map(str, value)), n_rows, items.__getitem__, has_header=True)
    if isinstance(value, np.ndarray | np.void) and (labels := value.dtype.names):
        records = np.atleast_1d(value)
        return InputTable(what, list(labels), len(records), lambda j: records[labels[j]])
    if isinstance(value, list) and value and all(isinstance(row, Mapping) for row in value):
        keys = list(dict.fromkeys(key for row in value for key in row))
        return as_table({key: [row.get(key) for row in value] for key in keys}, what)
    if is_pandas(value, "Series"):
        return None
    frame = to_narwhals(value, what)
    if frame is None or len(frame.shape) != 2:
        return None
    return InputTable(what, frame.columns, len(frame), lambda j: frame[:, j])


def as_records(value: Any) -> list[Mapping[str, Any]] | None:
    """One row whose values have names, or a list of such rows, as dicts; otherwise None."""
    if (record := _as_record(value)) is not None:
        return [record]
    if not isinstance(value, list | tuple) or not value or _as_record(value[0]) is None:
        return None
    records = [record for row in value if (record := _as_record(row)) is not None]
    return records if len(records) == len(value) else None


def _as_record(row: Any) -> Mapping[str, Any] | None:
    if isinstance(row, Mapping):
        return row
    if isinstance(row, SimpleNamespace):
        return vars(row)
    if is_dataclass(row):
        return {field.name: getattr(row, field.name) for field in fields(row)}
    if is_pandas(row, "Series"):
        return row.to_dict() if row.index.inferred_type == "string" else None
    if isinstance(row, np.void):
        names = row.dtype.names
    elif type(row).__name__ == "Row" and hasattr(row, "keys"):  # sqlite3.
        names = row.keys()
    elif isinstance(row, tuple) or type(row).__name__ == "Row":  # Named tuples, SQLAlchemy, Spark.
        names = getattr(row, "_fields", None) or getattr(row, "__fields__", None)
    else:
        return None
    return dict(zip(names, row, strict=True)) if names else None


def rereadable(rows: Any) -> Any:
    """Rows that can be read more than once: a query, stream or iterator is read to its end."""
    rows = fetched(rows)
    return list(rows) if isinstance(rows, Iterator) else rows


def is_scalar(value: Any) -> bool:
    if isinstance(value, str | bytes):
        return True
    return not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def is_series(value: Any, what: str) -> bool:
    """Whether something that is not a table has a column type of its own."""
    if any(is_pandas(value, name) for name in ("Series", "Index", "api.extensions.ExtensionArray")):
        return True
    return to_narwhals(value, what) is not None


def read_columns(
    value: Any, what: str, data: InputTable | None, stem: str
) -> tuple[list[Column], bool]:
    """The columns of an argument, and whether they have names of their own.

    Those without are called `stem` followed by their position.
    """
    if (names := _as_names(value, what, data)) is not None and data is not None:
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise ValueError(f"{what} has duplicate names: {listing(repeated)}. List each once.")
        check_shape(data.n_rows, len(names), what)
        return [data.column(name) for name in names], True
    if (table := as_table(value, what)) is not None:
        return table.columns(), True
    if is_series(value, what):
        name = getattr(value, "name", None)
        named = name is not None and name != ""
        column = read_column(value, str(name) if named else f"{stem}0")
        return [replace(column, argument=what, argument_shape=(len(column),))], named
    return split_matrix(as_array(value, what), what, stem), False


def split_matrix(array: np.ndarray, what: str, stem: str) -> list[Column]:
    """The columns of an array of one or two dimensions."""
    if array.ndim == 0:
        raise TypeError(
            f"{what} must be a list, array or data frame, not {type(array.item()).__name__}."
        )
    if array.ndim > 2:
        raise ValueError(f"{what} must have one or two dimensions, not shape {array.shape}.")
    matrix = array[:, None] if array.ndim == 1 else array
    check_shape(len(matrix), matrix.shape[1], what)
    columns = [read_column(matrix[:, j], f"{stem}{j}") for j in range(matrix.shape[1])]
    return [replace(column, argument=what, argument_shape=array.shape) for column in columns]


def read_one(value: Any, what: str, data: InputTable | None) -> Column:
    """The single column that an argument holds or names."""
    if (names := _as_names(value, what, data)) is not None and data is not None:
        if len(names) != 1:
            raise ValueError(
                f"{what} must be one column name, or a value for each of the {data.n_rows:,} "
                f"rows of data, but it has shape ({len(names)},)."
            )
        return data.column(names[0])
    column = read_column(value, what)
    return replace(
        column, argument=what, argument_shape=tuple(getattr(value, "shape", (len(column),)))
    )


def _as_names(value: Any, what: str, data: InputTable | None) -> list[str] | None:
    """The column names that `value` gives, or None if it gives the values themselves."""
    if isinstance(value, str):
        if data is None:
            raise TypeError(f"{what}={value!r} names a column, so pass the frame as data=.")
        return [value]
    listed = isinstance(value, list | tuple) or is_pandas(value, "Index")
    if data is None or not listed or not all(isinstance(item, str) for item in value):
        return None
    if len(value) == data.n_rows and not set(value) <= set(data.names):
        return None
    return list(value)

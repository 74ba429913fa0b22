"""Find the columns of a frame, a dict, a structured array or a matrix.

Throughout, ``what`` is the name of the user's argument, such as "X" or "data", for messages.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from censel._frontend.choices import MOST_NAMES_SHOWN, listing, suggestion
from censel._frontend.columns.arrow import fetch_all
from censel._frontend.columns.column import Column
from censel._frontend.columns.reading import (
    MATRIX_NDIM,
    as_array,
    is_pandas,
    read_column,
    to_narwhals,
)
from censel._frontend.limits import check_shape

_SEPARATORS = (",", "|", "\t", ";")
"""The characters that commonly separate the fields of a text file."""

_PLACEHOLDER_NAMES = ("Unnamed: ", "_duplicated_")
"""How the names begin that pandas and polars give to a file's columns that have none."""


@dataclass(frozen=True)
class InputTable:
    """The user's named columns, each of which is read only when it is asked for.

    A column that the model does not use therefore costs nothing, and cannot cause an error.

    Attributes
    ----------
    what
        The name of the argument that held the table.
    names
        The names of the columns, as text.
    n_rows
        The number of rows.
    fetch
        A function that returns the column at a position, as the user's library holds it.
    has_header
        Whether the names are known to be real, and not a line of a file above its header.
    """

    what: str
    names: list[str]
    n_rows: int
    fetch: Callable[[int], Any]
    has_header: bool = False

    def column(self, name: str) -> Column:
        """Read the column with this name."""
        if name not in self.names:
            raise self.absent(name)
        if self.names.count(name) > 1:
            raise ValueError(f"{self.what} has duplicate columns named {name!r}. Rename them.")
        return read_column(self.fetch(self.names.index(name)), name)

    def columns(self) -> list[Column]:
        """Read every column."""
        n_columns = len(self.names)
        check_shape(self.n_rows, n_columns, self.what)

        columns = []
        for name in self.names:
            column = self.column(name)
            # In a dict, one column may be of the wrong length. A message should then name it.
            if len(column) == self.n_rows:
                shape = (self.n_rows, n_columns)
                column = replace(column, argument=self.what, argument_shape=shape)
            columns.append(column)
        return columns

    def absent(self, name: str) -> ValueError:
        """Make the error for a column that the table does not have."""
        return ValueError(
            f"{self.what} has no column {name!r}.{self._why_absent(name)} "
            f"Its columns are {listing(self.names, most=MOST_NAMES_SHOWN)}."
        )

    def _why_absent(self, name: str) -> str:
        """Guess why a column is absent: its name is mistyped, or its file was read wrongly."""
        if len(self.names) == 1:
            for separator in _SEPARATORS:
                if name in self.names[0].split(separator):
                    return (
                        f" Its header was not split: read the file with sep={separator!r} "
                        f"(pandas) or separator={separator!r} (polars)."
                    )
        if any("\r" in label for label in self.names):
            return " Its lines were not split: read the file with eol_char='\\r' (polars)."

        hint = suggestion(name, self.names)
        if name in map(str.strip, self.names):
            hint += " Strip the spaces from the names: data.rename(columns=str.strip) in pandas."
        if not hint and self._may_be_title_line():
            return (
                " If the file has lines above its header, skip them with skiprows= (pandas) or "
                "skip_rows= (polars)."
            )
        return hint

    def _may_be_title_line(self) -> bool:
        """Test whether there is only one name, or at least half of the columns have none."""
        if self.has_header:
            return False
        unnamed = [name for name in self.names if not name or name.startswith(_PLACEHOLDER_NAMES)]
        return len(self.names) == 1 or len(unnamed) >= len(self.names) / 2


def as_table(value: Any, what: str) -> InputTable | None:
    """View a value as a table, or return None if it has no named columns."""
    if is_pandas(value, "DataFrame"):
        return _pandas_table(value, what)
    if isinstance(value, Mapping):
        return _dict_table(value, what)
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        return _structured_table(np.atleast_1d(value), what)
    if isinstance(value, list) and value and all(isinstance(row, Mapping) for row in value):
        keys = dict.fromkeys(key for row in value for key in row)
        return _dict_table({key: [row.get(key) for row in value] for key in keys}, what)
    if is_pandas(value, "Series"):
        return None
    return _narwhals_table(value, what)


def _pandas_table(frame: Any, what: str) -> InputTable:
    keys = frame.columns.tolist()
    return InputTable(
        what=what,
        names=list(map(str, keys)),
        n_rows=len(frame),
        # A key selects a single column, since a repeated name is refused before it is fetched.
        fetch=lambda position: frame[keys[position]],
    )


def _dict_table(columns: Mapping[Any, Any], what: str) -> InputTable:
    values = list(columns.values())
    lengths = (len(column) for column in values if not is_scalar(column))
    return InputTable(
        what=what,
        names=list(map(str, columns)),
        n_rows=next(lengths, 1),  # A dict of scalars is one row.
        fetch=values.__getitem__,
        has_header=True,
    )


def _structured_table(array: Any, what: str) -> InputTable:
    names = list(array.dtype.names)
    return InputTable(
        what=what, names=names, n_rows=len(array), fetch=lambda position: array[names[position]]
    )


def _narwhals_table(value: Any, what: str) -> InputTable | None:
    frame = to_narwhals(value, what)
    if frame is None or len(frame.shape) != MATRIX_NDIM:
        return None
    return InputTable(
        what=what, names=frame.columns, n_rows=len(frame), fetch=lambda position: frame[:, position]
    )


def as_records(value: Any) -> list[Mapping[str, Any]] | None:
    """Convert one row with named values, or a list of such rows, to dicts; or else return None."""
    single = _row_as_dict(value)
    if single is not None:
        return [single]
    if not isinstance(value, list | tuple) or not value:
        return None

    rows = []
    for row in value:
        named_values = _row_as_dict(row)
        if named_values is None:
            return None
        rows.append(named_values)
    return rows


def _row_as_dict(row: Any) -> Mapping[str, Any] | None:
    if isinstance(row, Mapping):
        return row
    if isinstance(row, SimpleNamespace):
        return vars(row)
    if is_dataclass(row):
        return {field.name: getattr(row, field.name) for field in fields(row)}
    if is_pandas(row, "Series"):
        return row.to_dict() if row.index.inferred_type == "string" else None

    names = _field_names(row)
    return dict(zip(names, row, strict=True)) if names else None


def _field_names(row: Any) -> Any:
    """Find the names of the values in a row that behaves like a tuple, if they have names."""
    if isinstance(row, np.void):
        return row.dtype.names

    is_database_row = type(row).__name__ == "Row"
    if is_database_row and hasattr(row, "keys"):  # This is how sqlite3 gives the names.
        return row.keys()
    if is_database_row or isinstance(row, tuple):
        # Named tuples and SQLAlchemy have the first attribute, and Spark has the second.
        return getattr(row, "_fields", None) or getattr(row, "__fields__", None)
    return None


def rereadable(rows: Any) -> Any:
    """Read a query, a stream or an iterator to its end, so that its rows can be used twice."""
    rows = fetch_all(rows)
    return list(rows) if isinstance(rows, Iterator) else rows


def is_scalar(value: Any) -> bool:
    """Test whether a value is a single number, label or date, and not a collection."""
    if isinstance(value, str | bytes):
        return True
    return not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def is_series(value: Any, what: str) -> bool:
    """Test whether a value that is not a table is a column of pandas, polars or Arrow."""
    if any(is_pandas(value, name) for name in ("Series", "Index", "api.extensions.ExtensionArray")):
        return True
    return to_narwhals(value, what) is not None


def read_columns(
    value: Any, what: str, data: InputTable | None, stem: str
) -> tuple[list[Column], bool]:
    """Read the columns that an argument holds, or that it names in ``data``.

    Return them, and whether they have names of their own. Those without are called ``stem``
    followed by their position, such as x0 and x1.
    """
    names = _as_names(value, what, data)
    if names is not None and data is not None:
        repeated = [name for name, times in Counter(names).items() if times > 1]
        if repeated:
            raise ValueError(f"{what} has duplicate names: {listing(repeated)}. List each once.")
        check_shape(data.n_rows, len(names), what)
        return [data.column(name) for name in names], True

    table = as_table(value, what)
    if table is not None:
        return table.columns(), True

    if is_series(value, what):
        name = getattr(value, "name", None)
        is_named = name is not None and name != ""
        column = read_column(value, str(name) if is_named else f"{stem}0")
        return [replace(column, argument=what, argument_shape=(len(column),))], is_named

    return split_matrix(as_array(value, what), what, stem), False


def split_matrix(array: np.ndarray, what: str, stem: str) -> list[Column]:
    """Read the columns of an array with one or two dimensions, naming them by ``stem``."""
    if array.ndim == 0:
        raise TypeError(
            f"{what} must be a list, array or data frame, not {type(array.item()).__name__}."
        )
    if array.ndim > MATRIX_NDIM:
        raise ValueError(f"{what} must have one or two dimensions, not shape {array.shape}.")

    matrix = array[:, None] if array.ndim == 1 else array
    n_rows, n_columns = matrix.shape
    check_shape(n_rows, n_columns, what)

    columns = [read_column(matrix[:, j], f"{stem}{j}") for j in range(n_columns)]
    return [replace(column, argument=what, argument_shape=array.shape) for column in columns]


def read_one(value: Any, what: str, data: InputTable | None) -> Column:
    """Read the single column that an argument holds, or that it names in ``data``."""
    names = _as_names(value, what, data)
    if names is not None and data is not None:
        if len(names) != 1:
            raise ValueError(
                f"{what} must be one column name, or a value for each of the {data.n_rows:,} "
                f"rows of data, but it has shape ({len(names)},)."
            )
        return data.column(names[0])

    column = read_column(value, what)
    shape = tuple(getattr(value, "shape", (len(column),)))
    return replace(column, argument=what, argument_shape=shape)


def _as_names(value: Any, what: str, data: InputTable | None) -> list[str] | None:
    """Find the column names that an argument gives, or return None if it gives the values."""
    if isinstance(value, str):
        if data is None:
            raise TypeError(f"{what}={value!r} names a column, so pass the frame as data=.")
        return [value]

    is_list = isinstance(value, list | tuple) or is_pandas(value, "Index")
    if data is None or not is_list or not all(isinstance(item, str) for item in value):
        return None

    # One text for each row is a column of labels, unless every one of them names a column.
    if len(value) == data.n_rows and not set(value) <= set(data.names):
        return None
    return list(value)

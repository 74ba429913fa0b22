"""Find a model's inputs in new rows, which may be a frame, a dict, records or an array."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from censel._frontend.choices import count, listing
from censel._frontend.columns.column import Column
from censel._frontend.columns.reading import as_array, is_pandas, read_column
from censel._frontend.columns.tables import (
    InputTable,
    as_records,
    as_table,
    is_scalar,
    is_series,
    rereadable,
    split_matrix,
)

_NEW_DATA = "The new data"

_RENAMED_FIELD = re.compile(r"_\d+")
"""What pandas' ``itertuples`` calls a column whose name is no identifier, such as ph.ecog."""


@dataclass(frozen=True)
class RowReader:
    """Reads new rows for one model.

    Attributes
    ----------
    names : list of str
        The inputs, which are the user's columns behind the terms.
    named : bool
        Whether they had names in the fit. If not, even a frame may be read by position.
    needs_names : bool
        Whether a formula transforms or codes several of them, so that an array is ambiguous.
    strata_variables : sequence of str
        The labels of the variables of the strata, which new rows may have beside the inputs.
    strata_inputs : sequence of str
        The user's columns behind those variables.
    """

    names: list[str]
    named: bool
    needs_names: bool
    strata_variables: Sequence[str]
    strata_inputs: Sequence[str]

    def columns(self, new: Any) -> list[Column]:
        """Return the inputs of new rows, in the order of `names`."""
        new = self.with_names(new)
        table = _as_table(new)
        if table is not None:
            return self._from_table(table)

        if self.needs_names:
            raise TypeError(
                "This model has a formula, so pass the new data as a frame or a dict with the "
                f"columns {listing(self.names, 30)}."
            )
        if len(self.names) == 1 and is_series(new, _NEW_DATA):
            return [read_column(new, self.names[0])]

        array = np.atleast_1d(as_array(new, _NEW_DATA))
        is_one_row = array.shape == (len(self.names),)
        columns = split_matrix(array[None] if is_one_row else array, _NEW_DATA, "x")
        return self._by_position(columns, shape=array.shape)

    def table(self, new: Any) -> InputTable | None:
        """Return new rows as a table, or None if their columns have no names."""
        return _as_table(self.with_names(new))

    def index(self, new: Any) -> Any:
        """Return the pandas index of new rows, or None if they have none."""
        if is_pandas(new, "DataFrame"):
            return new.index
        if is_pandas(new, "Series") and not self._is_row(new):
            return new.index
        if isinstance(new, Mapping):
            for name in self.names:
                if name in new and is_pandas(new[name], "Series"):
                    return new[name].index
        return None

    def with_names(self, new: Any) -> Any:
        """Convert rows whose values have names, such as named tuples, to dicts.

        Anything else is returned as it is, except that a stream is read to its end.
        """
        if is_pandas(new, "Series"):
            return new.to_dict() if self._is_row(new) else new

        new = rereadable(new)
        if isinstance(new, Mapping):
            return new
        named_rows = as_records(new)
        if named_rows is None:
            return new
        if isinstance(new, tuple | list) and not isinstance(new[0], Mapping):
            return self._with_lost_names(named_rows)
        return named_rows

    def _with_lost_names(self, rows: list[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
        """Restore the names of the inputs that named tuples lack, where that is unambiguous."""
        fields = list(rows[0])
        absent = [name for name in self.names if name not in fields]
        renamed = [field for field in fields if _RENAMED_FIELD.fullmatch(str(field))]
        if len(renamed) == len(absent) == 1 and not absent[0].isidentifier():
            return [{**row, absent[0]: row[renamed[0]]} for row in rows]

        # A tuple can still be read by position, if no field is an input in the wrong position.
        if absent and len(fields) == len(self.names):
            pairs = zip(fields, self.names, strict=True)
            if all(field == name or field not in self.names for field, name in pairs):
                return [dict(zip(self.names, row.values(), strict=True)) for row in rows]
        return rows

    def _is_row(self, series: Any) -> bool:
        """Say whether a pandas series is one row with named values, and not one column."""
        if series.index.inferred_type != "string":
            return False
        if self.named and len(self.names) > 1:
            return True
        first = self.names[0]
        return first in series.index and series.name != first

    def _from_table(self, table: InputTable) -> list[Column]:
        if self.named or set(self.names) <= set(table.names):
            # If any name is known, an error should not blame lines above a file's header.
            if not {*self.names, *self.strata_inputs}.isdisjoint(table.names):
                table = replace(table, has_header=True)
            return [table.column(name) for name in self.names]

        columns = table.columns()
        if len(columns) > len(self.names):
            columns = [column for column in columns if column.name not in self.strata_variables]
        return self._by_position(columns, shape=(table.n_rows, len(table.names)))

    def _by_position(self, columns: list[Column], shape: tuple[int, ...]) -> list[Column]:
        if len(columns) != len(self.names):
            raise ValueError(
                f"{_NEW_DATA} has shape {shape}, but the fit used "
                f"{count(len(self.names), 'column')}: {listing(self.names, 30)}. Pass those, with "
                "one row for each prediction."
            )
        pairs = zip(columns, self.names, strict=True)
        return [replace(column, name=name) for column, name in pairs]


def listed_values(column: Column) -> list[Any]:
    """Return the value of each row of a complete column, with levels in place of codes."""
    values = column.values.tolist()
    return [column.levels[code] for code in values] if column.is_factor else values


def _as_table(new: Any) -> InputTable | None:
    """Read rows as a table. In a dict, a single value stands for every row."""
    if isinstance(new, Mapping):
        n_rows = max((len(value) for value in new.values() if not is_scalar(value)), default=1)
        new = {name: [value] * n_rows if is_scalar(value) else value for name, value in new.items()}
    return as_table(new, _NEW_DATA)

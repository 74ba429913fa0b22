"""The strata of a fit, so that new rows can be put in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from censel._frontend.choices import count, listing, nearest, suggestion
from censel._frontend.columns.checks import (
    check_alignment,
    check_complete,
    find_gaps,
)
from censel._frontend.columns.column import Column, Level, plain_level
from censel._frontend.columns.groups import number_groups, one_row_each
from censel._frontend.columns.reading import is_pandas, read_column
from censel._frontend.columns.tables import as_table, is_scalar, read_columns
from censel._frontend.columns.text import as_numbers, match_levels
from censel._warnings import CenselWarning, warn


@dataclass(frozen=True, eq=False)
class Strata:
    """The combinations of labels that occur, in the order of their codes."""

    variables: tuple[str, ...]  # What each column of labels is called.
    named: bool  # Whether new rows can be expected to have those columns.
    _values: tuple[np.ndarray, ...]  # For each column, a number, date or code for each stratum.
    _levels: tuple[tuple[Level, ...], ...]  # For each column, what its codes stand for.

    @classmethod
    def learn(cls, columns: Sequence[Column], named: bool) -> tuple["Strata", np.ndarray]:
        """The strata of complete columns, and the code of each row."""
        codes, size = number_groups([column.values for column in columns])
        rows = one_row_each(codes, size)
        names, levels = (tuple(getattr(c, part) for c in columns) for part in ("name", "levels"))
        return cls(names, named, tuple(c.values[rows] for c in columns), levels), codes

    def __len__(self) -> int:
        return len(self._values[0])

    def label(self, code: int) -> tuple[Level, ...]:
        """The labels of one stratum, one for each variable."""
        pairs = zip(self._values, self._levels, strict=True)
        return tuple(known[v[code]] if known else plain_level(v[code]) for v, known in pairs)

    def name(self, code: int) -> str:
        """A stratum in words, such as "site = Oslo, sex = f"."""
        pairs = zip(self.variables, self.label(code), strict=True)
        return ", ".join(f"{variable} = {label}" for variable, label in pairs)

    def read(self, labels: Any, n_rows: int) -> list[Column]:
        """The columns of an argument that has labels for each of `n_rows` rows, or for all."""
        width = len(self.variables)
        if isinstance(labels, Mapping):
            labels = {name: [v] if is_scalar(v) else v for name, v in labels.items()}
        elif is_scalar(labels):
            labels = [labels]
        elif width > 1 and not is_pandas(labels, "DataFrame") and np.ndim(labels) == 1:
            labels = list(labels)
            labels = [labels] if all(map(is_scalar, labels)) else labels
        table = as_table(labels, "strata")
        if table is not None and set(self.variables) <= set(table.names):
            columns = [table.column(name) for name in self.variables]
        else:
            columns = read_columns(labels, "strata", None, "strata column ")[0]
            if table is not None and len(columns) == width:
                self._check_order(table.names)
        if len(columns) != width or not all(len(c) in (1, n_rows) for c in columns):
            raise ValueError(
                f"strata has {count(len(columns[0]) if columns else 0, 'row')} of "
                f"{count(len(columns), 'label')}. Pass {count(width, 'label')}, for "
                f"{listing(self.variables)}, either once or for each of {count(n_rows, 'new row')}."
            )
        first = np.zeros(n_rows, dtype=np.intp)
        columns = [
            c if len(c) == n_rows else replace(c.as_written().take(first), index=None)
            for c in columns
        ]
        return [replace(c, name=name) for c, name in zip(columns, self.variables, strict=True)]

    def _check_order(self, names: Sequence[str]) -> None:
        """Warn if labels that are read by position are named like another position's variable."""
        for name, variable in zip(names, self.variables, strict=True):
            if nearest(name, self.variables) not in (None, variable):
                warn(
                    f"strata has the names {listing(names)}, and not {listing(self.variables)}, "
                    f"so it is read by position, and {name!r} is taken as {variable!r}."
                    f"{suggestion(name, self.variables)} Spell each name as in the fit.",
                    CenselWarning,
                )
                return

    def differ(self, variable: str, first: Column, second: Column) -> bool:
        """Whether any pair of rows has different labels of one variable. Missing ones do not."""
        k = self.variables.index(variable)
        a, b = (_like(column, self._values[k], self._levels[k]) for column in (first, second))
        different = a != b
        for column in (first, second):
            if (missing := column.incomplete()) is not None:
                different &= ~missing
        return bool(different.any())

    def codes(self, columns: Sequence[Column]) -> np.ndarray:
        """The stratum of each new row."""
        if not check_alignment(columns):
            return np.empty(0, dtype=np.int32)
        check_complete(
            find_gaps(columns), "Each new row needs a stratum: fill them in, or pass strata=."
        )
        joined = [
            np.concatenate([values, _like(column, values, levels)])
            for column, values, levels in zip(columns, self._values, self._levels, strict=True)
        ]
        groups, size = number_groups(joined)
        known = np.full(size, -1, dtype=np.int32)
        known[groups[: len(self)]] = np.arange(len(self))
        codes = known[groups[len(self) :]]
        if (unseen := codes < 0).any():
            where = "; ".join(f"{column.name!r} in {column.where(unseen)}" for column in columns)
            names = [self.name(code) for code in range(min(len(self), 12))]
            raise ValueError(
                f"The fit did not see the stratum of {where}. Each stratum has its own error "
                f"distribution, so choose one of its {len(self):,}: {listing(names)}"
                f"{' and more' if len(self) > len(names) else ''}."
            )
        return codes

    def to_state(self) -> dict[str, Any]:
        """The strata as built-in values and arrays, from which ``Strata(**state)`` remakes them."""
        return vars(self) | {"_values": tuple(values.copy() for values in self._values)}


def _like(column: Column, values: np.ndarray, levels: tuple[Level, ...]) -> np.ndarray:
    """New labels in the terms of the fit's `values`."""
    if levels:
        if not (column := column.as_written()).is_factor:
            distinct, codes = np.unique(column.values, return_inverse=True)
            column = replace(column, values=codes, levels=tuple(map(plain_level, distinct)))
        return column.relabel(match_levels(column.levels, levels), levels).values
    if values.dtype.kind != "M":
        return as_numbers(column).values
    if column.is_factor:
        column = read_column(
            column.per_row(np.array(column.levels, "M8[us]"), np.datetime64("NaT")), column.name
        )
    if column.kind != "date":
        raise TypeError(f"{column.name!r} held dates in the fit. Pass it as dates here too.")
    return column.values

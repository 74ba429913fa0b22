"""The strata of a fit, kept so that new rows can be put in them."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from censel._frontend.choices import count, listing, nearest, suggestion
from censel._frontend.columns.checks import check_alignment, check_complete, find_gaps
from censel._frontend.columns.column import Column, Level, plain_level
from censel._frontend.columns.groups import number_groups, one_row_each
from censel._frontend.columns.reading import is_pandas, read_column
from censel._frontend.columns.tables import as_table, is_scalar, read_columns
from censel._frontend.columns.text import as_numbers, match_levels
from censel._frontend.formula.input_kinds import as_written_factor, dates_expected
from censel._warnings import CenselWarning, warn

_ROUNDING_ERROR = 1e-14
"""The relative difference within which two values of a variable are the same.

A transform can round one value differently in two rows, by a few units in the last place.
"""

_MOST_LISTED = 12
"""The most strata that an error message lists."""


@dataclass(frozen=True, eq=False)
class Strata:
    """The combinations of labels that occur in a fit, in the order of their codes.

    Attributes
    ----------
    variables : tuple of str
        The name of each column of labels.
    named : bool
        Whether new rows can be expected to have columns of those names.
    values : tuple of ndarray
        For each variable, its number, date or factor code in each stratum.
    levels : tuple of tuple
        For each variable, the levels for which its codes stand, or none if it is not a factor.
    """

    variables: tuple[str, ...]
    named: bool
    values: tuple[np.ndarray, ...]
    levels: tuple[tuple[Level, ...], ...]

    @classmethod
    def learn(cls, columns: Sequence[Column], *, named: bool) -> tuple["Strata", np.ndarray]:
        """Return the strata of some complete columns, and the code of each row."""
        codes, n_strata = number_groups([column.values for column in columns])
        rows = one_row_each(codes, n_strata)
        strata = cls(
            variables=tuple(column.name for column in columns),
            named=named,
            values=tuple(column.values[rows] for column in columns),
            levels=tuple(column.levels for column in columns),
        )
        return strata, codes

    def __len__(self) -> int:
        return len(self.values[0])

    def label(self, code: int) -> tuple[Level, ...]:
        """Return the labels of one stratum, one for each variable."""
        return tuple(
            levels[values[code]] if levels else plain_level(values[code])
            for values, levels in zip(self.values, self.levels, strict=True)
        )

    def name(self, code: int) -> str:
        """Describe a stratum in words, such as "site = Oslo, sex = f"."""
        pairs = zip(self.variables, self.label(code), strict=True)
        return ", ".join(f"{variable} = {label}" for variable, label in pairs)

    def read(self, labels: Any, n_rows: int) -> list[Column]:
        """Read a prediction's ``strata=``, which has labels for each new row or once for all."""
        columns = self._label_columns(labels)
        n_variables = len(self.variables)
        if len(columns) != n_variables or any(len(column) not in (1, n_rows) for column in columns):
            n_given = len(columns[0]) if columns else 0
            raise ValueError(
                f"strata has {count(n_given, 'row')} of {count(len(columns), 'label')}. Pass "
                f"{count(n_variables, 'label')}, for {listing(self.variables)}, either once or "
                f"for each of {count(n_rows, 'new row')}."
            )

        full_columns = []
        for column, name in zip(columns, self.variables, strict=True):
            if len(column) != n_rows:
                first_row = np.zeros(n_rows, dtype=np.intp)
                column = replace(column.as_written().take(first_row), index=None)
            full_columns.append(replace(column, name=name))
        return full_columns

    def _label_columns(self, labels: Any) -> list[Column]:
        """Find the columns of ``strata=``, by name if it has every name, and else by position."""
        is_combination = len(self.variables) > 1
        if isinstance(labels, Mapping):
            labels = {name: [item] if is_scalar(item) else item for name, item in labels.items()}
        elif is_scalar(labels):
            labels = [labels]
        elif is_combination and not is_pandas(labels, "DataFrame") and np.ndim(labels) == 1:
            labels = list(labels)
            if all(map(is_scalar, labels)):  # It is one row, such as ("Oslo", "f").
                labels = [labels]

        table = as_table(labels, "strata")
        if table is not None and set(self.variables) <= set(table.names):
            return [table.column(name) for name in self.variables]

        columns, _ = read_columns(labels, what="strata", data=None, stem="strata column ")
        if table is not None and len(columns) == len(self.variables):
            self._check_order(table.names)
        return columns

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
        """Say whether any pair of rows has different labels of one variable, neither missing."""
        position = self.variables.index(variable)
        different = self._as_fitted(first, position) != self._as_fitted(second, position)
        for gap in find_gaps([first, second]):
            different &= ~gap.rows
        return bool(different.any())

    def codes(self, columns: Sequence[Column]) -> np.ndarray:
        """Return the stratum of each new row, given a column for each variable."""
        if check_alignment(columns) == 0:
            return np.empty(0, dtype=np.int32)
        remedy = "Each new row needs a stratum: fill them in, or pass strata=."
        check_complete(find_gaps(columns), remedy)

        # Group the fit's strata and the new rows together. A new row's stratum is the one in its
        # group, and -1 if there is none.
        stacked = [
            np.concatenate([self.values[position], self._as_fitted(column, position)])
            for position, column in enumerate(columns)
        ]
        groups, n_groups = number_groups(stacked)
        stratum_of_group = np.full(n_groups, -1, dtype=np.int32)
        stratum_of_group[groups[: len(self)]] = np.arange(len(self))
        codes = stratum_of_group[groups[len(self) :]]

        is_unseen = codes < 0
        if is_unseen.any():
            raise self._unseen_stratum(columns, is_unseen)
        return codes

    def _unseen_stratum(self, columns: Sequence[Column], is_unseen: np.ndarray) -> ValueError:
        where = "; ".join(f"{column.name!r} in {column.where(is_unseen)}" for column in columns)
        names = [self.name(code) for code in range(min(len(self), _MOST_LISTED))]
        known = listing(names, _MOST_LISTED)
        if len(self) > _MOST_LISTED:
            known += " and more"
        return ValueError(
            f"The fit did not see the stratum of {where}. Each stratum has its own error "
            f"distribution, so choose one of its {len(self):,}: {known}."
        )

    def _as_fitted(self, column: Column, position: int) -> np.ndarray:
        """Convert new labels to the codes, numbers or dates of the variable at `position`."""
        levels = self.levels[position]
        if levels:
            factor = as_written_factor(column)
            return factor.relabel(match_levels(factor.levels, levels), levels).values
        if self.values[position].dtype.kind != "M":
            return as_numbers(column).values

        if column.is_factor:  # The dates are given as text.
            dates = column.per_row(np.array(column.levels, "M8[us]"), np.datetime64("NaT", "us"))
            column = read_column(dates, column.name)
        if column.kind != "date":
            raise dates_expected(column.name)
        return column.values

    def to_state(self) -> dict[str, Any]:
        """Return the strata as built-in values and arrays only."""
        return {
            "variables": self.variables,
            "named": self.named,
            "_values": copy.deepcopy(self.values),
            "_levels": self.levels,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Strata":
        """Rebuild the strata from `to_state`."""
        return cls(
            variables=state["variables"],
            named=state["named"],
            values=copy.deepcopy(state["_values"]),
            levels=state["_levels"],
        )


def same_values(first: np.ndarray, second: np.ndarray) -> bool:
    """Say whether a variable's numbers or codes are equal in each pair of rows."""
    if first.dtype.kind != "f":
        return bool((first == second).all())
    return bool(np.abs(first - second).max() <= _ROUNDING_ERROR * np.abs(first).max())

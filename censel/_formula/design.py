"""How the user's columns became the model's, so that new rows can be coded the same way."""

import copy
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from censel._formula.expression import Expression
from censel._formula.terms import Recipe, Variable, assemble, lay_out
from censel._input.choices import count, listing
from censel._input.column import Column, Level, check_alignment, find_incomplete
from censel._input.reading import as_array, is_pandas, read_column
from censel._input.tables import as_table, is_scalar, is_series, split_matrix
from censel._input.text import as_factor, as_numbers, parse_number

_STATE_VERSION = 1


@dataclass(frozen=True, eq=False)
class Design:
    """The columns of a model.

    Attributes
    ----------
    names : the name of each column.
    terms : the positions of the columns of each factor, spline, interaction or plain column.
    baselines : the baseline level of each factor that has one, as text.
    formula : the formula, if there was one.
    """

    names: tuple[str, ...]
    terms: Mapping[str, tuple[int, ...]]
    baselines: Mapping[str, str]
    formula: str | None
    _inputs: Mapping[str, str] = field(repr=False)  # The kind of each of the user's columns.
    _levels: Mapping[str, tuple[Level, ...]] = field(repr=False)  # Of inputs and of expressions.
    _expressions: tuple[Expression, ...] = field(repr=False)
    _recipes: tuple[Recipe, ...] = field(repr=False)
    _named: bool = field(repr=False)  # Whether the inputs came with names.

    def __post_init__(self) -> None:
        for name in ("terms", "baselines", "_inputs", "_levels"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    def encode(self, new: Any) -> np.ndarray:
        """Code new rows as an (m, p) matrix, as the rows of the fit were coded."""
        columns = self._find_inputs(new)
        n_rows = check_alignment(columns)
        if n_rows == 0:
            return np.empty((0, len(self.names)))
        columns = [
            as_numbers(column) if self._inputs[column.name] in ("number", "boolean") else column
            for column in columns
        ]
        find_incomplete(columns, "Fill them in, or leave those rows out of the prediction.")
        inputs = {column.name: self._conform(column) for column in columns}
        variables: dict[str, Sequence[Column]] = {name: [inputs[name]] for name in inputs}
        for expression in self._expressions:
            values = expression.replay(inputs).columns
            variables[expression.label] = (
                [self._match_levels(values[0])]
                if expression.label in self._levels
                else [as_numbers(column) for column in values]
            )
        return assemble(self._recipes, variables, n_rows)

    def describe(self, new: Any) -> list[str]:
        """A label for each of a few complete new rows: the values in which they differ."""
        columns, parts = self._find_inputs(new), []
        for column in columns:
            values = column.values.tolist()
            if column.is_factor:
                values = [column.levels[code] for code in values]
            if len(set(values)) > 1:
                shown = [f"{v:g}" if isinstance(v, float) else v for v in values]
                parts.append([f"{column.name} = {value}" for value in shown])
        if 0 < len(parts) <= 3:
            return [", ".join(row) for row in zip(*parts, strict=True)]
        n_rows = len(columns[0])
        return [f"row {i}" for i in range(n_rows)] if n_rows > 1 else [""]

    def _find_inputs(self, new: Any) -> list[Column]:
        names, what = list(self._inputs), "The new data"
        if is_pandas(new, "Series") and new.index.inferred_type == "string":
            is_row = self._named and len(names) > 1
            if is_row or (names[0] in new.index and new.name != names[0]):
                new = new.to_dict()
        if isinstance(new, Mapping):
            n_rows = max((len(v) for v in new.values() if not is_scalar(v)), default=1)
            new = {k: [v] * n_rows if is_scalar(v) else v for k, v in new.items()}
        if (table := as_table(new, what)) is not None:
            if self._named or set(names) <= set(table.names):
                return [table.column(name) for name in names]
            columns, shape = table.columns(), (table.n_rows, len(table.names))
        elif self.formula is not None and len(names) > 1 and tuple(names) != self.names:
            raise TypeError(
                f"This model has a formula, so pass the new data as a frame or a dict with the "
                f"columns {listing(names, 30)}."
            )
        elif len(names) == 1 and is_series(new, what):
            return [read_column(new, names[0])]
        else:
            array = np.atleast_1d(as_array(new, what))
            shape = array.shape
            one_row = array.ndim == 1 and len(array) == len(names)
            columns = split_matrix(array[None] if one_row else array, what, "x")
        if len(columns) != len(names):
            raise ValueError(
                f"{what} has shape {shape}, but the fit used {count(len(names), 'column')}: "
                f"{listing(names, 30)}. Pass those, with one row for each prediction."
            )
        return [replace(column, name=name) for column, name in zip(columns, names, strict=True)]

    def _conform(self, column: Column) -> Column:
        """Give a complete new column the type that it had in the fit."""
        kind = self._inputs[column.name]
        if kind == "text" or kind == "category":
            return replace(
                self._match_levels(column), kind="text" if kind == "text" else "category"
            )
        if kind == "date" and column.kind != "date":
            raise TypeError(f"{column.name!r} held dates in the fit. Pass it as dates here too.")
        if kind == "boolean" and np.isin(column.values, (0, 1)).all():
            return replace(column, values=column.values != 0)
        if kind == "number" and column.values.dtype.kind == "b":
            return replace(column, values=column.values.astype(np.float64))
        return column

    def _match_levels(self, column: Column) -> Column:
        """Code a column by the levels of the fit; 2, 2.0 and "2" are the same level."""
        known = self._levels[column.name]
        column = as_factor(column)
        lookup: dict[Any, Level] = {parse_number(level): level for level in known}
        lookup |= {str(level): level for level in known} | {None: ""}
        found = [lookup.get(str(v), lookup.get(parse_number(v), "")) for v in column.levels]
        if any(unseen := [level == "" for level in found]):
            raise ValueError(
                f"{column.name!r} has a level that the fit did not see in "
                f"{column.where(column.spread(unseen, False))}. The known levels are "
                f"{listing(known, 30)}: recode those rows to one of them, or leave them out."
            )
        return column.relabel(found, known)

    def to_state(self) -> dict[str, Any]:
        """The design as built-in values and arrays only."""
        return {
            "version": _STATE_VERSION,
            "names": self.names,
            "terms": dict(self.terms),
            "baselines": dict(self.baselines),
            "formula": self.formula,
            "inputs": dict(self._inputs),
            "levels": dict(self._levels),
            "expressions": [expression.to_state() for expression in self._expressions],
            "recipes": self._recipes,
            "named": self._named,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Design":
        """Rebuild a design from `to_state`. Nothing is imported or evaluated until `encode`."""
        if state["version"] > _STATE_VERSION:
            raise ValueError("This fit was saved by a later release of censel. Upgrade to open it.")
        return cls(
            tuple(state["names"]),
            state["terms"],
            state["baselines"],
            state["formula"],
            state["inputs"],
            state["levels"],
            tuple(Expression(**copy.deepcopy(saved)) for saved in state["expressions"]),
            state["recipes"],
            state["named"],
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Design.from_state, (self.to_state(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Design":
        return self


def learn_design(
    inputs: Mapping[str, Column],
    terms: Sequence[tuple[str, ...]],
    expressions: Sequence[Expression] = (),
    *,
    formula: str | None = None,
    named: bool = True,
) -> tuple[Design, dict[str, Sequence[Column]]]:
    """Learn a design from complete columns; also return the variables that its terms use."""
    inputs = {name: column.without_unused_levels() for name, column in inputs.items()}
    variables = {name: Variable([column]) for name, column in inputs.items()}
    for name in {name for term in terms for name in term} & inputs.keys():
        if inputs[name].kind == "date":
            as_numbers(inputs[name])  # Raises, and says how to convert.
    learnt = []
    for expression in expressions:
        if expression.label in inputs:
            raise ValueError(f"{expression.label!r} is both a column and an expression. Rename it.")
        fitted, variables[expression.label] = expression.learn(inputs)
        learnt.append(fitted)
    layout = lay_out(terms, variables)
    design = Design(
        tuple(layout.names),
        layout.terms,
        layout.baselines,
        formula,
        {n: "boolean" if c.values.dtype.kind == "b" else c.kind for n, c in inputs.items()},
        {name: v.columns[0].levels for name, v in variables.items() if v.is_factor},
        tuple(learnt),
        tuple(layout.recipes),
        named,
    )
    return design, {name: variable.columns for name, variable in variables.items()}


def model_matrix(design: Design, variables: Mapping[str, Sequence[Column]], n: int) -> np.ndarray:
    """The matrix of the rows from which `design` was learnt."""
    return assemble(design._recipes, variables, n)


@functools.lru_cache(maxsize=64)
def array_design(n_columns: int) -> Design:
    """The design of a bare numeric array."""
    inputs = {f"x{j}": Column(f"x{j}", np.empty(0)) for j in range(n_columns)}
    return learn_design(inputs, [(name,) for name in inputs], named=False)[0]

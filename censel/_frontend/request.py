"""Find the columns that the arguments of a fit ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.columns.groups import as_labels
from censel._frontend.columns.reading import as_array, is_pandas, read_column
from censel._frontend.columns.tables import InputTable, as_records, as_table, read_columns, read_one
from censel._frontend.columns.text import as_numbers, interpret
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.formula import Formula
from censel._frontend.outcome import (
    as_indicator,
    names_censoring,
    names_interval,
    warn_of_censoring_flag,
    warn_of_interval,
)

Part = Column | Expression

_NUMBERS = ("counts", "weights", "entry")
_LABELS = ("strata", "cluster", "subject")


@dataclass
class Request:
    """The columns of a fit, read but not yet checked against one another."""

    inputs: dict[str, Column]  # Behind the terms.
    terms: list[tuple[str, ...]]
    parts: dict[str, list[Part]]  # The time, the event and the options, by name.
    part_inputs: dict[str, Column] = field(default_factory=dict)  # Behind their expressions.
    expressions: list[Expression] = field(default_factory=list)  # Among the terms.
    formula: str | None = None
    named: bool = True
    strata_named: bool = True  # Whether the strata are columns that new rows can have too.
    # Each strata() in an interaction, and the labels of the expressions that make it up.
    interacting_strata: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def columns(self) -> list[Column]:
        """Every column that was read."""
        given = [part for parts in self.parts.values() for part in parts]
        plain = [part for part in given if isinstance(part, Column)]
        return [*self.inputs.values(), *self.part_inputs.values(), *plain]

    def take(self, what: str, rows: np.ndarray | None) -> tuple[list[Part], dict[str, Column]]:
        """One part at some complete rows, and the columns behind its expressions."""
        parts = self.parts.get(what, [])
        names = [n for part in parts if isinstance(part, Expression) for n in part.columns.values()]
        taken = [part.take(rows) if isinstance(part, Column) else part for part in parts]
        return taken, {name: self.part_inputs[name].take(rows) for name in names}

    def evaluate(self, what: str, rows: np.ndarray | None) -> list[Column]:
        """The columns of one part, at some complete rows."""
        parts, inputs = self.take(what, rows)
        return [part if isinstance(part, Column) else part.column(inputs) for part in parts]


def read_request(
    X: Any,
    time: Any,
    event: Any,
    data: Any,
    options: Mapping[str, Any],
    context: Mapping[str, Any],
) -> Request:
    """`options` are the further arguments that hold or name columns, and were given."""
    table = None
    if data is not None:
        listed = as_records(data) if isinstance(data, list) else None
        if (table := as_table(listed or data, "data")) is None:
            raise TypeError(
                "data must be a data frame, a dict of columns or a structured array, "
                f"not {type(data).__name__}."
            )
    parts = {what: _read_option(value, what, table) for what, value in options.items()}
    sources = {
        what: _sources(options[what], parts[what], what, table)
        for what in options
        if what in _NUMBERS + _LABELS
    }
    if isinstance(X, str) and "~" in X and (table is None or X not in table.names):
        taken = [name for names in sources.values() for name in names]
        request = _read_formula(X, time, event, table, data, context, taken)
    else:
        columns, named = read_columns(X, "X", table, "x")
        inputs = {column.name: interpret(column) for column in columns}
        outcome = _read_outcome(time, event, table, data)
        request = Request(inputs, [(name,) for name in inputs], outcome, named=named)
    for what, given in parts.items():
        if what in request.parts:
            raise TypeError(f"The formula gives {what} already, so leave out {what}=.")
        request.parts[what] = list(given)
    request.strata_named = bool(sources.get("strata", True))
    if "entry" in request.parts and "subject" not in request.parts:
        _check_not_interval(request.parts["entry"][0], request.parts["time"][0], _name_of(time))
    return request


def _check_not_interval(entry: Part, time: Part, time_name: str) -> None:
    """`time_name` is that of a series, whose column is only called "time"."""
    exits = [time_name] if time_name else _column_names(time)
    for first, second in product(_column_names(entry), exits):
        if first != second and names_interval(first, second):
            warn_of_interval(first, second)
            return


def _column_names(part: Part) -> list[str]:
    return [part.name] if isinstance(part, Column) else list(part.columns.values())


def _read_outcome(
    time: Any, event: Any, table: InputTable | None, data: Any
) -> dict[str, list[Part]]:
    if time is None or event is None:
        if type(time).__name__ == "CensoredData":
            as_array(time, "time")  # Raises, and says why.
        raise TypeError(
            "Pass both time and event, or a formula such as 'Surv(time, event) ~ age' with data=. "
            "If no time is censored, event is true for every row."
        )
    name = _name_of(event)
    comparison = f"{name or 'status'} == {{}}"
    if isinstance(event, str):
        comparison = f"event=data[{event!r}] == {{}}"
        if type(data).__module__.startswith("pyarrow"):
            comparison = f"event=pyarrow.compute.equal(data[{event!r}], {{}})"
    times, events = as_numbers(read_one(time, "time", table)), read_one(event, "event", table)
    if not isinstance(event, str) and names_censoring(name) and _is_computed(event, events, table):
        name = ""
    return {"time": [times], "event": [_as_event(events, name, comparison)]}


def _name_of(value: Any) -> str:
    name = value if isinstance(value, str) else getattr(type(value), "name", None) and value.name
    return name if isinstance(name, str) else ""


def _is_computed(series: Any, column: Column, table: InputTable | None) -> bool:
    """Whether a series may be ``flag == 0`` or the like, which keeps the name of its source."""
    if table is not None and table.names.count(name := _name_of(series)) == 1:
        source = table.column(name)
        alike = source.levels == column.levels and source.kind == column.kind
        return not (alike and np.array_equal(source.values, column.values, equal_nan=True))
    if (
        is_pandas(series, "Series")
        and series.dtype.kind in "biuf"
        and isinstance(series.dtype, np.dtype)
    ):
        return np.ndim(series.to_numpy().base) != 2  # A frame's own column is a view of a block.
    return column.values.dtype.kind == "b"


def _as_event(column: Column, name: str, comparison: str) -> Column:
    flag = names_censoring(name)
    indicator = as_indicator(column, comparison, flag=flag)
    if flag:
        warn_of_censoring_flag(name, column, comparison)
    return indicator


def _read_formula(
    text: str,
    time: Any,
    event: Any,
    table: InputTable | None,
    data: Any,
    context: Mapping[str, Any],
    taken: Sequence[str],
) -> Request:
    if table is None:
        raise TypeError("A formula needs its columns: pass the frame by keyword, as data=.")
    formula = Formula(text, table, context, [_name_of(time), _name_of(event), *taken])
    if formula.outcome is None:
        parts = _read_outcome(time, event, table, data)
    elif time is not None or event is not None:
        raise TypeError("The formula gives the outcome in Surv(), so leave out time and event.")
    else:
        parts = {what: [_surv_part(formula, formula.outcome, what)] for what in formula.outcome}
    for what, variables in formula.groupings.items():
        parts[what] = [
            part if isinstance(part, Expression) else as_labels(formula.raw_column(part))
            for part in variables.values()
        ]
    computed = [part for found in parts.values() for part in found if isinstance(part, Expression)]
    return Request(
        formula.columns(formula.variables.values()),
        formula.terms,
        parts,
        formula.columns(computed),
        [part for part in formula.variables.values() if isinstance(part, Expression)],
        text,
        interacting_strata=formula.interacting_strata,
    )


def _surv_part(formula: Formula, outcome: Mapping[str, str | Expression], what: str) -> Part:
    if isinstance(part := outcome[what], Expression):
        return part
    if what != "event":
        return as_numbers(formula.raw_column(part))
    shown = [_as_typed(given) + " == {}" * (name == what) for name, given in outcome.items()]
    column = interpret(formula.raw_column(part), is_factor=True)
    return _as_event(column, part, f"Surv({', '.join(shown)})")


def _as_typed(part: str | Expression) -> str:
    if isinstance(part, Expression):
        return part.label
    return part if part.replace(".", "_").isidentifier() else f"`{part}`"


def _read_option(value: Any, what: str, table: InputTable | None) -> list[Column]:
    if what in _NUMBERS:
        column = read_one(value, what, table)
        return [as_numbers(replace(column, name=_name_of(value) or column.name))]
    columns, named = read_columns(value, what, table, f"{what} column ")
    if not columns:
        raise ValueError(f"{what} has 0 columns. Pass at least one, or leave it out.")
    if not named and len(columns) == 1:
        columns = [replace(columns[0], name=what)]
    if what == "censoring_strata":
        return [interpret(column, is_factor=True) for column in columns]
    return list(map(as_labels if what in _LABELS else as_numbers, columns))


def _sources(
    value: Any, columns: Sequence[Column], what: str, table: InputTable | None
) -> list[str]:
    """The names of the columns that an option consists of, or none if it is only values."""
    names = [column.name for column in columns]
    if isinstance(value, str):
        return names
    if _name_of(value):  # A series.
        return [] if _is_computed(value, read_column(value, what), table) else names
    return [] if names[0] in (what, f"{what} column 0") else names

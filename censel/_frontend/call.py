"""Finding the columns that the arguments of `censel.fit` name or hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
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
from censel._frontend.request import DesignParts, Part, Request
from censel._study_design import KINDS, DesignOptions, Kind

_DIMENSIONS_OF_A_BLOCK = 2
"""pandas stores a frame's columns of one type together, as the rows of a matrix."""


def read_request(
    X: Any,
    time: Any,
    event: Any,
    *,
    data: Any,
    design: DesignOptions[Any, Any],
    context: Mapping[str, Any],
) -> Request:
    """Read every column that the call asks for. A formula may use the variables in ``context``."""
    table = None if data is None else _read_data(data)
    given = design.given()
    options = {name: _read_option(value, name, table) for name, value in given.items()}
    column_names = {
        name: _named_columns(given[name], columns, option=name, table=table)
        for name, columns in options.items()
        if KINDS[name] in (Kind.NUMBERS, Kind.LABELS)
    }

    if _is_formula(X, table):
        if table is None:
            raise TypeError("A formula needs its columns: pass the frame by keyword, as data=.")
        # A dot in the formula stands for all columns but these.
        taken = [_name_of(time), _name_of(event)]
        for names in column_names.values():
            taken += names
        formula = Formula(X, table, context, taken)
        request = _read_formula(formula, text=X, time=time, event=event, table=table, data=data)
    else:
        request = _read_covariates(X, time, event, table=table, data=data)

    from_formula = request.design.given()
    for name in options:
        if name in from_formula:
            raise TypeError(f"The formula gives {name} already, so leave out {name}=.")
    request = replace(
        request,
        design=DesignOptions(**from_formula, **options),
        strata_named="strata" not in options or bool(column_names["strata"]),
    )
    _warn_if_interval(request, time_name=_name_of(time))
    return request


def _read_data(data: Any) -> InputTable:
    records = as_records(data) if isinstance(data, list) else None
    table = as_table(records or data, "data")
    if table is None:
        raise TypeError(
            "data must be a data frame, a dict of columns or a structured array, "
            f"not {type(data).__name__}."
        )
    return table


def _is_formula(X: Any, table: InputTable | None) -> bool:
    if not isinstance(X, str) or "~" not in X:
        return False
    return table is None or X not in table.names


# The covariates and the outcome.


def _read_covariates(
    X: Any, time: Any, event: Any, *, table: InputTable | None, data: Any
) -> Request:
    """Read a call without a formula, in which each column of ``X`` is a term."""
    columns, named = read_columns(X, "X", table, "x")
    inputs = {column.name: interpret(column) for column in columns}
    times, events = _read_outcome(time, event, table=table, data=data)
    return Request(
        time=times,
        event=events,
        design=DesignOptions(),
        inputs=inputs,
        terms=[(name,) for name in inputs],
        named=named,
    )


def _read_formula(
    formula: Formula, *, text: str, time: Any, event: Any, table: InputTable, data: Any
) -> Request:
    outcome: dict[str, Part] = {}
    if formula.outcome is None:
        outcome["time"], outcome["event"] = _read_outcome(time, event, table=table, data=data)
    elif time is not None or event is not None:
        raise TypeError("The formula gives the outcome in Surv(), so leave out time and event.")
    else:
        for role in formula.outcome:
            outcome[role] = _read_surv_argument(formula, formula.outcome, role)

    options: dict[str, list[Part]] = {}
    if "entry" in outcome:
        options["entry"] = [outcome["entry"]]
    for name, variables in formula.groupings.items():
        options[name] = [_read_grouping(formula, variable) for variable in variables.values()]
    design: DesignParts = DesignOptions(**options)

    parts = [*outcome.values(), *(part for option in options.values() for part in option)]
    variables = formula.variables
    return Request(
        time=outcome["time"],
        event=outcome.get("event"),
        design=design,
        inputs=formula.finder.columns(variables.values()),
        part_inputs=formula.finder.columns(part for part in parts if isinstance(part, Expression)),
        terms=formula.terms,
        expressions=[each for each in variables.values() if isinstance(each, Expression)],
        interacting_strata=formula.interacting_strata,
        formula=text,
    )


def _read_grouping(formula: Formula, variable: str | Expression) -> Part:
    if isinstance(variable, Expression):
        return variable
    return as_labels(formula.finder.raw_columns[variable])


def _read_surv_argument(
    formula: Formula, arguments: Mapping[str, str | Expression], role: str
) -> Part:
    argument = arguments[role]
    if isinstance(argument, Expression):
        return argument
    if role != "event":
        return as_numbers(formula.finder.raw_columns[argument])

    typed = {name: _as_typed(given) for name, given in arguments.items()}
    typed["event"] += " == {}"
    column = interpret(formula.finder.raw_columns[argument], is_factor=True)
    return _as_event(column, name=argument, comparison=f"Surv({', '.join(typed.values())})")


def _as_typed(argument: str | Expression) -> str:
    if isinstance(argument, Expression):
        return argument.label
    return argument if argument.replace(".", "_").isidentifier() else f"`{argument}`"


def _read_outcome(
    time: Any, event: Any, *, table: InputTable | None, data: Any
) -> tuple[Column, Column]:
    """Read the time and the event from the arguments of those names."""
    if time is None or event is None:
        if type(time).__name__ == "CensoredData":
            as_array(time, "time")  # raises an error that says how to convert it
        raise TypeError(
            "Pass both time and event, or a formula such as 'Surv(time, event) ~ age' with data=. "
            "If no time is censored, event is true for every row."
        )
    times = as_numbers(read_one(time, "time", table))
    events = read_one(event, "event", table)

    name = _name_of(event)
    if not isinstance(event, str) and names_censoring(name) and _is_computed(event, events, table):
        name = ""  # such as censored == 0, which is right although its name says otherwise
    return times, _as_event(events, name=name, comparison=_comparison_for(event, data))


def _comparison_for(event: Any, data: Any) -> str:
    """Write the code that would compare this event column with a value, shown as ``{}``."""
    if not isinstance(event, str):
        return f"{_name_of(event) or 'status'} == {{}}"
    if type(data).__module__.startswith("pyarrow"):
        return f"event=pyarrow.compute.equal(data[{event!r}], {{}})"
    return f"event=data[{event!r}] == {{}}"


def _as_event(column: Column, *, name: str, comparison: str) -> Column:
    named_as_censoring = names_censoring(name)
    indicator = as_indicator(column, comparison, named_as_censoring=named_as_censoring)
    if named_as_censoring:
        warn_of_censoring_flag(name, column, comparison)
    return indicator


def _warn_if_interval(request: Request, *, time_name: str) -> None:
    """Warn if the entry and the exit are named like the two ends of a censoring interval.

    ``time_name`` is that of a series, whose column is only called "time".
    """
    if request.design.entry is None or request.design.subject is not None:
        return
    entry_names = _names_in(request.design.entry[0])
    exit_names = [time_name] if time_name else _names_in(request.time)
    for entry_name, exit_name in product(entry_names, exit_names):
        if entry_name != exit_name and names_interval(entry_name, exit_name):
            warn_of_interval(entry_name, exit_name)
            return


def _names_in(part: Part) -> list[str]:
    return [part.name] if isinstance(part, Column) else list(part.columns.values())


# The design.


def _read_option(value: Any, name: str, table: InputTable | None) -> list[Column]:
    """Read one of `DesignOptions`, in the way that its kind says."""
    kind = KINDS[name]
    if kind is Kind.NUMBERS:
        column = read_one(value, name, table)
        return [as_numbers(replace(column, name=_name_of(value) or column.name))]

    columns, named = read_columns(value, name, table, f"{name} column ")
    if not columns:
        raise ValueError(f"{name} has 0 columns. Pass at least one, or leave it out.")
    if not named and len(columns) == 1:
        columns = [replace(columns[0], name=name)]

    if kind is Kind.FACTORS:
        return [interpret(column, is_factor=True) for column in columns]
    if kind is Kind.LABELS:
        return [as_labels(column) for column in columns]
    return [as_numbers(column) for column in columns]


def _named_columns(
    value: Any, columns: Sequence[Column], *, option: str, table: InputTable | None
) -> list[str]:
    """List the names of the user's columns that an option is, or none if it is only values."""
    names = [column.name for column in columns]
    if isinstance(value, str):
        return names
    if _name_of(value):  # a series
        return [] if _is_computed(value, read_column(value, option), table) else names
    has_made_up_names = names[0] in (option, f"{option} column 0")
    return [] if has_made_up_names else names


def _name_of(value: Any) -> str:
    """Return a column's name or a series's name, and otherwise an empty string."""
    if isinstance(value, str):
        return value
    if not hasattr(type(value), "name"):  # on a frame, .name could be one of its columns
        return ""
    return value.name if isinstance(value.name, str) else ""


def _is_computed(series: Any, column: Column, table: InputTable | None) -> bool:
    """Say whether a series may be ``flag == 0`` or the like, which keeps its source's name."""
    name = _name_of(series)
    if table is not None and table.names.count(name) == 1:
        source = table.column(name)
        if source.levels != column.levels or source.kind != column.kind:
            return True
        return not np.array_equal(source.values, column.values, equal_nan=True)

    is_pandas_series = is_pandas(series, "Series")
    if is_pandas_series and isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        is_view_of_a_frame = np.ndim(series.to_numpy().base) == _DIMENSIONS_OF_A_BLOCK
        return not is_view_of_a_frame
    return column.values.dtype.kind == "b"

"""From the arguments of a fit to one checked data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from censel._formula.design import Design, array_design, learn_design, model_matrix
from censel._formula.expression import Expression
from censel._formula.formula import Formula
from censel._formula.terms import assemble
from censel._input.choices import choose, count
from censel._input.column import Column, check_alignment, find_incomplete
from censel._input.limits import check_memory, check_shape
from censel._input.outcome import as_indicator, checked_times, observed_events
from censel._input.reading import as_array, as_float64
from censel._input.tables import Table, as_table, read_columns, read_one
from censel._input.text import as_numbers, interpret
from censel._input.transforms import TRANSFORMS, apply_transform

_DROP = 'Fill them in, or pass missing="drop" to leave those rows out.'


@dataclass(frozen=True, eq=False)
class Dataset:
    """The complete rows, in the user's order. `x` and `time` may share the user's memory."""

    x: np.ndarray  # (n, p) float64, C-contiguous.
    time: np.ndarray  # (n,) float64, as recorded.
    event: np.ndarray  # (n,) bool.
    transform: str
    design: Design
    n_dropped: int = 0
    kept: np.ndarray | None = None  # Positions in the user's input, if any row was dropped.
    strata: np.ndarray | None = None  # (n,) int32 codes from 0.
    auxiliary: np.ndarray | None = None  # (n, r) float64, C-contiguous.

    @property
    def y(self) -> np.ndarray:
        """The times on the scale of the model."""
        return apply_transform(self.time, self.transform)


@dataclass
class _Model:
    """The columns that a fit asks for, read but not yet checked against one another."""

    inputs: dict[str, Column]
    terms: list[tuple[str, ...]]
    time: Column | Expression
    event: Column | Expression
    outcome_inputs: dict[str, Column] = field(default_factory=dict)
    expressions: list[Expression] = field(default_factory=list)
    formula: str | None = None
    named: bool = True


def prepare(
    X: Any,
    time: Any = None,
    event: Any = None,
    *,
    data: Any = None,
    transform: str = "log",
    missing: str = "raise",
    censoring_strata: Any = None,
    auxiliary: Any = None,
    zeros: bool = False,
    context: Mapping[str, Any] | None = None,
) -> Dataset:
    """Read and check the data of a fit.

    `X` is an array, a frame, the names of columns of `data`, or a formula, which may use the
    variables in `context`. The other columns are arrays, series or names. With `zeros`, a time
    of zero is one that was rounded to it, and is valid under a log.
    """
    choose(transform, TRANSFORMS, "transform")
    choose(missing, ("raise", "drop"), "missing option")
    only_arrays = data is None and censoring_strata is None and auxiliary is None
    if only_arrays and (dataset := _clean_arrays(X, time, event, transform, zeros)) is not None:
        return dataset

    table = None if data is None else as_table(data, "data")
    if data is not None and table is None:
        raise TypeError(
            "data must be a data frame, a dict of columns or a structured array, "
            f"not {type(data).__name__}."
        )
    if isinstance(X, str) and "~" in X and (table is None or X not in table.names):
        model = _read_formula(X, time, event, table, data, context or {})
    else:
        columns, named = read_columns(X, "X", table, "x")
        inputs = {column.name: interpret(column) for column in columns}
        outcome = _read_outcome(time, event, table, data)
        model = _Model(inputs, [(name,) for name in inputs], *outcome, named=named)
    strata = _read_option(censoring_strata, "censoring_strata", table)
    strata = [interpret(column, is_factor=True) for column in strata]
    known = [as_numbers(column) for column in _read_option(auxiliary, "auxiliary", table)]

    used = [*model.inputs.values(), *model.outcome_inputs.values()]
    used += [part for part in (model.time, model.event) if isinstance(part, Column)]
    used += strata + known
    n_given = check_alignment(used)
    if n_given == 0:
        raise ValueError("There are 0 rows. Check the filter or the file that gave the data.")
    if not model.terms:
        raise ValueError(f"There are {count(n_given, 'row')} but 0 covariates. Pass at least one.")
    _check_room(n_given, len(model.inputs) + len(known))
    kept = _complete_rows(used, missing)
    n_rows = n_given if kept is None else len(kept)

    times = as_numbers(_evaluate(model.time, model, kept))
    events = _evaluate(model.event, model, kept)
    if isinstance(model.event, Expression):
        events = as_indicator(events, f"Surv({times.name}, ({events.name}) == {{}})")
    recorded, seen = checked_times(times, transform, zeros), observed_events(events)

    inputs = {name: column.take(kept) for name, column in model.inputs.items()}
    design, variables = learn_design(
        inputs, model.terms, model.expressions, formula=model.formula, named=model.named
    )
    if kept is None and _is_numeric_array(X):
        x = as_float64(X).reshape(n_rows, -1)
    else:
        x = model_matrix(design, variables, n_rows)
    codes = _stratum_codes([column.take(kept) for column in strata]) if strata else None
    moments = None
    if known:
        recipes = [(("", j),) for j in range(len(known))]
        moments = assemble(recipes, {"": [column.take(kept) for column in known]}, n_rows)
    return Dataset(x, recorded, seen, transform, design, n_given - n_rows, kept, codes, moments)


def _is_numeric_array(value: Any) -> bool:
    if type(value) is not np.ndarray and type(value) is not np.memmap:
        return False
    return value.dtype.kind in "biuf" and value.itemsize <= 8


def _check_room(n_rows: int, n_columns: int) -> None:
    check_memory(n_rows * (8 * n_columns + 17), "the covariates, times and events")


def _clean_arrays(X: Any, time: Any, event: Any, transform: str, zeros: bool) -> Dataset | None:
    """The common case, quickly. Anything amiss gives None, and the general path words it."""
    if not (_is_numeric_array(X) and _is_numeric_array(time) and _is_numeric_array(event)):
        return None
    if X.ndim not in (1, 2) or X.size == 0 or not X.shape[:1] == time.shape == event.shape:
        return None
    n_rows, n_columns = len(X), X.size // len(X)
    check_shape(n_rows, n_columns, "X")
    _check_room(n_rows, n_columns)
    x, times = as_float64(X).reshape(n_rows, n_columns), as_float64(time)
    seen = np.asarray(event) == 1
    floor = -np.inf if transform == "identity" else np.nextafter(0, -1) if zeros else 0
    # NaN fails every comparison, and min and max need no temporary array.
    if not (
        0 < np.count_nonzero(seen) == np.count_nonzero(event)
        and -np.inf < x.min() <= x.max() < np.inf
        and floor < times.min() <= times.max() < np.inf
    ):
        return None
    return Dataset(x, times, seen, transform, array_design(n_columns))


def _read_outcome(time: Any, event: Any, table: Table | None, data: Any) -> tuple[Column, Column]:
    if time is None or event is None:
        if type(time).__name__ == "CensoredData":
            as_array(time, "time")  # Raises, and says why.
        raise TypeError(
            "Pass both time and event, or a formula such as 'Surv(time, event) ~ age' with data=. "
            "If no time is censored, event is true for every row."
        )
    comparison = f"{getattr(event, 'name', None) or 'status'} == {{}}"
    if isinstance(event, str):
        comparison = f"event=data[{event!r}] == {{}}"
        if type(data).__module__.startswith("pyarrow"):
            comparison = f"event=pyarrow.compute.equal(data[{event!r}], {{}})"
    times = as_numbers(read_one(time, "time", table))
    return times, as_indicator(read_one(event, "event", table), comparison)


def _read_formula(
    text: str, time: Any, event: Any, table: Table | None, data: Any, context: Mapping[str, Any]
) -> _Model:
    if table is None:
        raise TypeError("A formula needs its columns: pass the frame by keyword, as data=.")
    given = [part if isinstance(part, str) else getattr(part, "name", "") for part in (time, event)]
    formula = Formula(text, table, context, given)
    times: Column | Expression
    events: Column | Expression
    if formula.outcome is None:
        times, events = _read_outcome(time, event, table, data)
    elif time is not None or event is not None:
        raise TypeError("The formula gives the outcome in Surv(), so leave out time and event.")
    else:
        first, second = formula.outcome
        times = as_numbers(formula.raw_column(first)) if isinstance(first, str) else first
        if isinstance(second, str):
            names = [first if isinstance(first, str) else "time", second]
            shown = [n if n.replace(".", "_").isidentifier() else f"`{n}`" for n in names]
            if isinstance(first, Expression):
                shown[0] = first.label
            comparison = f"Surv({shown[0]}, {shown[1]} == {{}})"
            events = as_indicator(interpret(formula.raw_column(second), is_factor=True), comparison)
        else:
            events = second
    return _Model(
        formula.columns(formula.variables.values()),
        formula.terms,
        times,
        events,
        formula.columns(part for part in (times, events) if isinstance(part, Expression)),
        [part for part in formula.variables.values() if isinstance(part, Expression)],
        text,
    )


def _read_option(value: Any, what: str, table: Table | None) -> list[Column]:
    if value is None:
        return []
    columns, named = read_columns(value, what, table, f"{what} column ")
    if not columns:
        raise ValueError(f"{what} has 0 columns. Pass at least one, or leave it out.")
    return columns if named or len(columns) > 1 else [replace(columns[0], name=what)]


def _complete_rows(columns: Sequence[Column], missing: str) -> np.ndarray | None:
    incomplete = find_incomplete(columns, _DROP if missing == "raise" else None)
    if incomplete is None:
        return None
    if incomplete.all():
        find_incomplete(columns, "That leaves 0 rows to fit. Leave out the emptiest columns.")
    return np.flatnonzero(~incomplete)


def _evaluate(part: Column | Expression, model: _Model, kept: np.ndarray | None) -> Column:
    if isinstance(part, Column):
        return part.take(kept)
    inputs = {name: model.outcome_inputs[name].take(kept) for name in part.columns.values()}
    return part.read(part.run(inputs, {}), part.label, inputs)


def _stratum_codes(columns: Sequence[Column]) -> np.ndarray:
    """Number the combinations that occur, in sorted order."""
    codes = np.unique(columns[0].values, return_inverse=True)[1]
    for column in columns[1:]:
        distinct, inner = np.unique(column.values, return_inverse=True)
        codes = np.unique(codes.astype(np.int64) * len(distinct) + inner, return_inverse=True)[1]
    return codes.astype(np.int32)

"""Evaluate one piece of Python from a formula, when fitting and again when predicting."""

import ast
import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from censel._formula import operators
from censel._formula.scope import Binding, Categorical, resolve, save, to_plain, vocabulary
from censel._formula.terms import Variable
from censel._input.choices import listing
from censel._input.column import Column, plain_level
from censel._input.limits import check_shape
from censel._input.reading import is_pandas, read_column
from censel._input.text import as_factor, as_numbers
from censel._optional import require

_CALL = "__censel_call__"


@dataclass(frozen=True, eq=False)
class Expression:
    """Python source, with what it needs to give the same values for new rows."""

    label: str
    source: str
    columns: dict[str, str]  # Identifier in the source -> column name.
    scope: dict[str, Binding]
    learnt: dict[int, Any] = field(default_factory=dict)  # Knots, means and the like, by call.
    probes: tuple[tuple[dict[str, Any], list[Any]], ...] = ()  # Rows of the fit, and results.

    def learn(self, inputs: Mapping[str, Column]) -> tuple["Expression", Variable]:
        """Evaluate on the rows of the fit, and remember what the transforms learnt there."""
        learnt: dict[int, Any] = {}
        variable = self._evaluate(inputs, learnt)
        first = variable.columns[0].values
        probes = tuple(
            (
                {name: inputs[name].values[[row]] for name in self.columns.values()},
                _row(variable, row),
            )
            for row in (int(first.argmin()), int(first.argmax()))
        )
        return replace(self, learnt=learnt, probes=probes), variable

    def replay(self, inputs: Mapping[str, Column]) -> Variable:
        """Evaluate on new rows.

        Two rows of the fit are evaluated first, each alone. If they do not give what they gave
        then, the expression depends on the other rows, or the code behind it has changed.
        """
        for values, expected in self.probes:
            row = {name: replace(inputs[name], values=values[name]) for name in values}
            cause = None
            try:
                if _same(_row(self._evaluate(row, copy.deepcopy(self.learnt)), 0), expected):
                    continue
            except ValueError as error:
                cause = error
            raise ValueError(
                f"Cannot predict: {self.label!r} does not give a row of the fit the value that it "
                "had. Either it depends on the other rows, as x - x.mean() does (use center() or "
                "scale(), or add it to the data as a column), or a function that it calls has "
                f"changed or is gone (fit again). {cause or ''}".rstrip()
            ) from cause
        return self._evaluate(inputs, copy.deepcopy(self.learnt))

    def run(self, inputs: Mapping[str, Column], learnt: dict[int, Any]) -> Any:
        """The raw value. Stateful transforms read and write `learnt`."""

        def call(number: int, function: Any, /, *args: Any, **options: Any) -> Any:
            if getattr(function, "__is_stateful_transform__", False):
                options["_state"] = learnt.setdefault(number, {})
            return function(*operators.method_arguments(function, args), **options)

        vocabulary()  # A missing formulaic is an ImportError, not a fault of the formula.
        names = {alias: _series(inputs[name]) for alias, name in self.columns.items()}
        tree = _NumberCalls().visit(ast.parse(self.source, mode="eval"))
        tree = ast.fix_missing_locations(operators.Operators().visit(tree))
        try:
            names |= {name: resolve(name, binding) for name, binding in self.scope.items()}
            with np.errstate(all="ignore"):
                return eval(
                    compile(tree, "<formula>", "eval"), names | operators.NAMES | {_CALL: call}
                )
        except Exception as error:
            hint = ""
            if "extrapolation" in str(error):
                hint = " To go beyond the range of the fit, add extrapolation='extend' to it."
            elif "^" in self.source:
                hint = " A power is written ** in Python."
            elif any(sign in self.source for sign in "&|~"):
                hint = " &, | and ~ take comparisons in brackets, such as (a == 1) & (b == 0)."
            raise ValueError(
                f"Cannot evaluate {self.label!r}: {str(error).rstrip('.')}.{hint}"
            ) from error

    def read(self, value: Any, name: str, inputs: Mapping[str, Column]) -> Column:
        """Read one column of the result, which must be complete and have a value for each row."""
        like = inputs[next(iter(self.columns.values()))]
        column = read_column(value, name)
        if len(column) != len(like):
            raise ValueError(f"{self.label!r} gives {len(column):,} values for {len(like):,} rows.")
        column = replace(column, index=like.index, rows=like.rows)
        if (absent := column.incomplete()) is not None:
            raise ValueError(
                f"{self.label!r} turns complete data into a missing or infinite value in "
                f"{column.where(absent)}. Change the expression so that it is defined there "
                "(np.log1p for a log of zero, say), or remove those rows from the data."
            )
        return column

    def _evaluate(self, inputs: Mapping[str, Column], learnt: dict[int, Any]) -> Variable:
        value = self.run(inputs, learnt)
        if isinstance(value, Categorical):
            return _categorical(as_factor(self.read(value.values, self.label, inputs)), value)
        fields = getattr(getattr(value, "__formulaic_metadata__", None), "column_names", None)
        value = getattr(value, "__wrapped__", value)
        if isinstance(value, np.ndarray) and value.ndim == 2:
            value = dict(zip(fields or range(value.shape[1]), value.T, strict=True))
        if not (isinstance(value, dict) or is_pandas(value, "DataFrame")):
            column = self.read(value, self.label, inputs)
            return Variable([column if column.is_factor else as_numbers(column)])
        check_shape(0, len(list(value)), repr(self.label))
        columns = [as_numbers(self.read(v, f"{self.label}[{k}]", inputs)) for k, v in value.items()]
        if not columns:
            raise ValueError(f"{self.label!r} gives no columns. Leave it out of the formula.")
        total = sum(column.values.astype(np.float64) for column in columns)
        return Variable(
            columns, spans_constant=len(columns) > 1 and np.allclose(total, 1, 0, 1e-10)
        )

    def to_state(self) -> dict[str, Any]:
        try:
            learnt = to_plain(self.learnt)
        except TypeError:  # A transform of the user's own; the probes will show that it is gone.
            learnt = {}
        return {
            "label": self.label,
            "source": self.source,
            "columns": dict(self.columns),
            "scope": {name: save(binding) for name, binding in self.scope.items()},
            "learnt": learnt,
            "probes": copy.deepcopy(self.probes),
        }


class _NumberCalls(ast.NodeTransformer):
    """Rewrite ``f(x)`` as ``call(k, f, x)``, so that the k-th call has a state of its own."""

    def __init__(self) -> None:
        self.calls = 0

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        self.calls += 1
        arguments = [ast.Constant(self.calls), node.func, *node.args]
        return ast.Call(ast.Name(_CALL, ast.Load()), arguments, node.keywords)


def _series(column: Column) -> Any:
    """A private pandas copy of a column, whichever library it came from."""
    pandas = require("pandas", "formula")
    if column.kind == "category":
        levels = list(column.levels)
        return pandas.Series(pandas.Categorical.from_codes(column.values, levels, ordered=True))
    if column.kind == "text":
        return pandas.Series(np.array(column.levels, dtype=object)[column.values], dtype=object)
    dtype = {"b": "bool", "M": "datetime64[us]"}.get(column.values.dtype.kind, "float64")
    return pandas.Series(column.values.astype(dtype), copy=False)


def _categorical(column: Column, request: Categorical) -> Variable:
    if request.levels is not None:
        wanted = list(dict.fromkeys(map(plain_level, request.levels)))
        if any(unlisted := [level not in wanted for level in column.levels]):
            raise ValueError(
                f"{column.name!r} has a value outside its levels, {listing(wanted)}, in "
                f"{column.where(column.spread(unlisted, False))}. Add it to levels=."
            )
        column = column.relabel(column.levels, wanted).without_unused_levels()
    contrasts = request.contrasts
    if isinstance(contrasts, type):
        contrasts = contrasts()
    if contrasts is not None and not hasattr(contrasts, "get_coding_matrix"):
        if not isinstance(contrasts, dict) and np.ndim(contrasts) != 2:
            raise ValueError(
                f"The second argument in {column.name!r} must be contrasts. "
                f"To choose the baseline, write contr.treatment({contrasts!r})."
            )
        contrasts = vocabulary()["contr"].custom(contrasts)
    return Variable([column], contrasts)


def _row(variable: Variable, row: int) -> list[Any]:
    return [
        column.levels[column.values[row]] if column.is_factor else float(column.values[row])
        for column in variable.columns
    ]


def _same(found: list[Any], expected: list[Any]) -> bool:
    if len(found) != len(expected) or any(isinstance(v, str) for v in (*found, *expected)):
        return found == expected
    return np.allclose(found, expected, rtol=1e-6, atol=1e-9 * max(map(abs, expected)))

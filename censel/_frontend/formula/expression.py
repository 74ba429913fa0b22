"""One piece of Python from a formula, evaluated at the fit and again for new rows.

formulaic remembers only what its own transforms learn, so it makes ``x - x.mean()`` zero for any
single new row.
"""

import ast
import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from censel._frontend.columns.checks import Gap, find_gaps, incomplete_rows
from censel._frontend.columns.column import Column, Level
from censel._frontend.columns.plain import to_plain
from censel._frontend.columns.reading import read_column
from censel._frontend.columns.spelling import respellings, warn_of_respellings
from censel._frontend.formula.evaluation import Evaluation
from censel._frontend.formula.missing import Handling, words_in
from censel._frontend.formula.probes import Probe, agrees, choose_probes
from censel._frontend.formula.scope import Binding, resolve, save
from censel._frontend.formula.series import dtype_name
from censel._frontend.formula.steps import compile_parts, compile_source
from censel._frontend.formula.terms import Variable
from censel._frontend.formula.values import read_single_column, read_variable, split_columns
from censel._frontend.formula.vocabulary import Categorical, vocabulary

_MOST_REPEATED_ROWS = 2**20
"""The most subjects for which rows with counts are repeated exactly, to learn knots and means.

Beyond it they are repeated in proportion, which bounds the memory. The manual states this number.
"""

Inputs = Mapping[str, Column]
"""The user's columns by name."""


class _Run(NamedTuple):
    """What one run of an expression gave."""

    value: Any
    learnt: dict[int, Any]
    is_row_wise: bool


@dataclass(frozen=True, eq=False)
class Expression:
    """Python code, with what it needs to give the same values for new rows.

    A formula makes it with the first four attributes, and `learn` returns a copy with the rest.

    Attributes
    ----------
    label : str
        The code with the user's names, which labels the model's columns.
    source : str
        The code that is run, which has an identifier of its own for each column.
    columns : dict
        The name of the column for each of those identifiers.
    scope : dict
        What each other name in the code stands for.
    learnt : dict
        The knots, means and the like that each call has learnt, by the call's number.
    probes : tuple of Probe
        A few rows of the fit, and their results.
    dtypes : dict
        The NumPy type that each column of floats, dates or durations had in the fit, by identifier.
        Fits saved without these saw double precision and microseconds, and still do.
    orders : dict
        The declared levels of each categorical column in the fit, by identifier.
    """

    label: str
    source: str
    columns: dict[str, str]
    scope: dict[str, Binding]
    learnt: dict[int, Any] = field(default_factory=dict)
    probes: tuple[Probe, ...] = ()
    dtypes: dict[str, str] = field(default_factory=dict)
    orders: dict[str, tuple[Level, ...]] = field(default_factory=dict)

    @property
    def _is_fitted(self) -> bool:
        return len(self.probes) > 0

    def gaps(self, inputs: Inputs) -> list[Gap]:
        """Find the missing values in its columns that the expression does not deal with itself."""
        columns = self._by_identifier(inputs)
        all_gaps = find_gaps(columns.values())
        if not all_gaps:
            return []

        with self._explained_errors():
            root = ast.parse(self.source, mode="eval").body
            handling = Handling(root, columns, self._resolved_scope())
        gaps = find_gaps(column for key, column in columns.items() if key in handling.required)
        if len(gaps) == len(all_gaps):
            return gaps

        # The rows that remain are incomplete only if a missing value gets through a check.
        n_rows = len(self._first_column(inputs))
        left_out = incomplete_rows(gaps)
        rows = np.arange(n_rows) if left_out is None else np.flatnonzero(~left_out)
        if not len(rows):
            return gaps

        remaining = self._take(inputs, rows)
        for check, code in zip(handling.checks, compile_parts(root, handling.checks), strict=True):
            gets_through = np.zeros(n_rows, dtype=bool)
            for gap in find_gaps(self._columns_of_part(remaining, code)):
                gets_through[rows] |= gap.rows

            used = {self.columns.get(word) for word in words_in(check)}
            for column, is_missing in all_gaps:
                if column.name in used:
                    gaps.append(Gap(column, is_missing & gets_through))
        return [gap for gap in gaps if gap.rows.any()]

    def _columns_of_part(self, inputs: Inputs, part: CodeType) -> list[Column]:
        """Evaluate a part of the expression, which may give missing values, or no column at all."""
        value = self._run(inputs, part=part).value
        if isinstance(value, Categorical):
            value = value.values
        return [
            read_column(values, self.label)
            for values in split_columns(value).values()
            if np.shape(values) == (len(self._first_column(inputs)),)
        ]

    def learn(
        self, inputs: Inputs, counts: np.ndarray | None = None
    ) -> tuple["Expression", Variable]:
        """Evaluate on the rows of a fit, and return the fitted expression and its values."""
        run = self._run(inputs)
        is_row_wise = run.is_row_wise
        if run.learnt and counts is not None and counts.max() > 1:
            # Knots and means are to be those of the subjects, and not of the rows.
            learnt = self._run(self._take(inputs, _repeated_rows(counts))).learnt
            run = self._run(inputs, learnt=learnt)

        like = self._first_column(inputs)
        variable = read_variable(run.value, self.label, like)
        self._check_spellings(
            inputs,
            result=variable.columns[0],
            read=lambda value: read_variable(value, self.label, like).columns[0],
        )

        columns = self._by_identifier(inputs)
        fitted = replace(
            self,
            learnt=run.learnt,
            probes=choose_probes(list(columns.values()), variable, is_row_wise=is_row_wise),
            dtypes=_dtypes(columns),
            orders=_orders(columns),
        )
        return fitted, variable

    def column(self, inputs: Inputs) -> Column:
        """Evaluate as one column, for a part of the model that new rows lack, such as the time."""

        def read(value: Any) -> Column:
            return read_single_column(value, self.label, like=self._first_column(inputs))

        column = read(self._run(inputs).value)
        self._check_spellings(inputs, result=column, read=read)
        return column

    def replay(self, inputs: Inputs) -> Variable:
        """Evaluate a fitted expression on new rows, after checking it on the probes."""
        for probe in self.probes:
            self._check_probe(probe, inputs)
        return self._evaluate(inputs)

    def _evaluate(self, inputs: Inputs) -> Variable:
        return read_variable(self._run(inputs).value, self.label, like=self._first_column(inputs))

    def _check_probe(self, probe: Probe, inputs: Inputs) -> None:
        """Raise unless a row of the fit gives what it gave. `inputs` supply the columns' types."""
        row = {
            name: replace(inputs[name], values=values, rows=None)
            for name, values in probe.inputs.items()
        }
        cause = None
        try:
            if agrees(probe, self._evaluate(row)):
                return
        except ValueError as error:
            cause = error

        raise ValueError(
            f"Cannot predict: {self.label!r} does not give a row of the fit the value that it "
            "had. Either it depends on the other rows, as x.rank() does (use center() or "
            "scale(), or add it to the data as a column), or a function that it calls has "
            f"changed or is gone (fit again). {cause or ''}".rstrip()
        ) from cause

    def _check_spellings(
        self, inputs: Inputs, *, result: Column, read: Callable[[Any], Column]
    ) -> None:
        """Warn if merging two spellings of a factor level would change the `result`.

        `read` turns a value of the expression into a column to compare with it.
        """
        for name in self.columns.values():
            column = inputs[name]
            if not column.is_factor or column.form == "digits":
                continue
            usual_spellings = respellings(column, _text_constants(self.source))
            if not usual_spellings:
                continue

            labels = [usual_spellings.get(level, level) for level in column.levels]
            merged = column.relabel(labels, list(dict.fromkeys(labels)))
            try:
                merged_result = read(self._run({**inputs, name: merged}).value)
            except ValueError:
                continue
            if not _are_equivalent(result, merged_result):
                warn_of_respellings(column, usual_spellings)

    def _run(
        self, inputs: Inputs, *, learnt: dict[int, Any] | None = None, part: CodeType | None = None
    ) -> _Run:
        """Run the code, or a `part` of it.

        The run learns from these rows, unless the expression is fitted or is given `learnt`.
        """
        columns = self._by_identifier(inputs)
        learning = learnt is None and not self._is_fitted
        if learnt is None:
            learnt = copy.deepcopy(self.learnt)  # A transform may write to its state.

        with self._explained_errors(), np.errstate(all="ignore"):
            evaluation = Evaluation(
                self.source,
                columns,
                learnt=learnt,
                learning=learning,
                dtypes=self.dtypes if self._is_fitted else _dtypes(columns),
                orders=self.orders if self._is_fitted else _orders(columns),
            )
            value = evaluation.run(part or compile_source(self.source), self._resolved_scope())
        return _Run(value, learnt, evaluation.is_row_wise)

    def _by_identifier(self, inputs: Inputs) -> dict[str, Column]:
        return {identifier: inputs[name] for identifier, name in self.columns.items()}

    def _first_column(self, inputs: Inputs) -> Column:
        return inputs[next(iter(self.columns.values()))]

    def _take(self, inputs: Inputs, rows: np.ndarray) -> Inputs:
        return {name: inputs[name].take(rows) for name in self.columns.values()}

    def _resolved_scope(self) -> dict[str, Any]:
        return {name: resolve(name, binding) for name, binding in self.scope.items()}

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        """Turn any error in the user's code into a ValueError that names the expression."""
        vocabulary()  # If formulaic is absent, that is an ImportError and no fault of the code.
        try:
            yield
        except Exception as error:
            if isinstance(error, ImportError) and "formulaic" in str(error):
                raise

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

    def to_state(self) -> dict[str, Any]:
        """Return the expression as built-in values and arrays only."""
        try:
            learnt = to_plain(self.learnt)
        except TypeError:  # The transform is the user's own. The probes will show what is lost.
            learnt = {}

        return {
            "label": self.label,
            "source": self.source,
            "columns": dict(self.columns),
            "scope": {name: save(binding) for name, binding in self.scope.items()},
            "learnt": learnt,
            "probes": tuple(copy.deepcopy(tuple(probe)) for probe in self.probes),
            "dtypes": dict(self.dtypes),
            "orders": dict(self.orders),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Expression":
        """Rebuild an expression from `to_state`."""
        fields = copy.deepcopy(dict(state))
        fields["probes"] = tuple(Probe(*saved) for saved in fields["probes"])
        return cls(**fields)


def _dtypes(columns: Mapping[str, Column]) -> dict[str, str]:
    dtypes = {identifier: dtype_name(column) for identifier, column in columns.items()}
    return {identifier: dtype for identifier, dtype in dtypes.items() if dtype is not None}


def _orders(columns: Mapping[str, Column]) -> dict[str, tuple[Level, ...]]:
    return {
        identifier: column.declared
        for identifier, column in columns.items()
        if column.kind == "category" and column.declared
    }


def _repeated_rows(counts: np.ndarray) -> np.ndarray:
    """List each row as often as it counts or, for very many subjects, in about that proportion."""
    # Every row appears at least once, so a long table needs more room than its own length.
    room = max(_MOST_REPEATED_ROWS, 2 * len(counts))
    share = min(room / counts.sum(), 1)
    repeats = np.rint(counts * share).clip(min=1).astype(np.intp)
    return np.repeat(np.arange(len(counts)), repeats)


def _text_constants(source: str) -> list[str]:
    nodes = ast.walk(ast.parse(source, mode="eval"))
    constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
    return [constant for constant in constants if isinstance(constant, str)]


def _are_equivalent(first: Column, second: Column) -> bool:
    """Say whether two columns have the same numbers, or the same groups under any names."""
    if not (first.is_factor and second.is_factor):
        return np.array_equal(first.values, second.values)

    n_cells = len(np.unique(first.values * len(second.levels) + second.values))
    return n_cells == len(np.unique(first.values)) == len(np.unique(second.values))

"""Evaluate one piece of Python from a formula, when fitting and again when predicting."""

import ast
import copy
import functools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from censel._frontend.choices import listing
from censel._frontend.columns.checks import Gap, find_gaps, incomplete_rows
from censel._frontend.columns.column import Column, Level, plain_level
from censel._frontend.columns.plain import to_plain
from censel._frontend.columns.reading import is_pandas, read_column
from censel._frontend.columns.spelling import respellings, warn_of_respellings
from censel._frontend.columns.text import as_factor, as_numbers, match_levels, parse_number
from censel._frontend.formula.evaluation import Evaluation, own_type
from censel._frontend.formula.missing import find_handling
from censel._frontend.formula.scope import Binding, Categorical, resolve, save, unwrap, vocabulary
from censel._frontend.formula.steps import compile_steps, parse
from censel._frontend.formula.terms import Variable
from censel._frontend.limits import check_shape

_SPREAD_PROBES = 5
_MOST_REPEATS = 2**20


@functools.lru_cache(maxsize=256)
def _code(source: str) -> Any:
    return compile_steps(parse(source))


@dataclass(frozen=True, eq=False)
class Expression:
    """Python source, with what it needs to give the same values for new rows."""

    label: str
    source: str
    columns: dict[str, str]  # Identifier in the source -> column name.
    scope: dict[str, Binding]
    learnt: dict[int, Any] = field(default_factory=dict)  # Knots, means and the like, by call.
    probes: tuple[tuple[dict[str, Any], list[Any]], ...] = ()  # Rows of the fit, and results.
    # By identifier, as they were in the fit. An expression that was saved without these saw its
    # columns in double precision and in microseconds, and still does.
    dtypes: dict[str, str] = field(default_factory=dict)
    orders: dict[str, tuple[Level, ...]] = field(default_factory=dict)

    def gaps(self, inputs: Mapping[str, Column]) -> list[Gap]:
        """The blanks in its columns that the expression does not deal with itself."""
        columns = {alias: inputs[name] for alias, name in self.columns.items()}
        if not (blanks := find_gaps(list(columns.values()))):
            return []
        with self._errors():
            handling = find_handling(parse(self.source), columns, self._names())
        gaps = find_gaps([columns[alias] for alias in columns if alias in handling.strict])
        left_out = incomplete_rows(gaps)
        rows = np.arange(len(blanks[0][1])) if left_out is None else np.flatnonzero(~left_out)
        if len(gaps) == len(blanks) or not len(rows):
            return gaps
        rest = {name: inputs[name].take(rows) for name in self.columns.values()}
        for node in handling.checks:
            learnt = copy.deepcopy(self.learnt)
            value = self._run(rest, learnt, not self.probes, compile_steps(node))[0]
            results = _parts(value.values if isinstance(value, Categorical) else value)
            results = {k: part for k, part in results.items() if np.shape(part) == rows.shape}
            unfilled = incomplete_rows(
                find_gaps(read_column(v, self.label) for v in results.values())
            )
            if unfilled is None:
                continue
            through = np.zeros(len(blanks[0][1]), dtype=bool)
            through[rows] = unfilled
            used = {self.columns.get(getattr(part, "id", "")) for part in ast.walk(node)}
            gaps += [Gap(c, blank & through) for c, blank in blanks if c.name in used]
        return [Gap(column, absent) for column, absent in gaps if absent.any()]

    def learn(
        self, inputs: Mapping[str, Column], counts: np.ndarray | None = None
    ) -> tuple["Expression", Variable]:
        """Evaluate on the rows of the fit, and remember what the transforms learnt there."""
        learnt: dict[int, Any] = {}
        value, row_wise = self._run(inputs, learnt, True)
        if learnt and counts is not None and counts.max() > 1:
            subjects, learnt = _repeated_rows(counts), {}
            self._run({n: inputs[n].take(subjects) for n in self.columns.values()}, learnt, True)
            value = self._run(inputs, learnt, False)[0]
        variable = self._variable(value, inputs)
        self._check_spellings(inputs, variable)
        columns = [inputs[name] for name in self.columns.values()]
        telling = variable.columns[:1] if row_wise else [variable.columns[0], *columns]
        rows = [row for column in telling for row in _extremes(column)]
        if not row_wise:
            rows += np.linspace(0, len(columns[0]) - 1, _SPREAD_PROBES).astype(int).tolist()
        probes = tuple(
            ({column.name: column.values[[row]] for column in columns}, _row(variable, row))
            for row in dict.fromkeys(rows)
        )
        dtypes, orders = self._types(inputs)
        return replace(self, learnt=learnt, probes=probes, dtypes=dtypes, orders=orders), variable

    def replay(self, inputs: Mapping[str, Column]) -> Variable:
        """Evaluate on new rows.

        Some rows of the fit are evaluated first, each alone. If they do not give what they gave
        then, the expression depends on the other rows, or the code behind it has changed.
        """
        for cells, expected in self.probes:
            row = {name: replace(inputs[name], values=cells[name], rows=None) for name in cells}
            cause = None
            try:
                if _same(_row(self._again(row), 0), expected):
                    continue
            except ValueError as error:
                cause = error
            raise ValueError(
                f"Cannot predict: {self.label!r} does not give a row of the fit the value that it "
                "had. Either it depends on the other rows, as x.rank() does (use center() or "
                "scale(), or add it to the data as a column), or a function that it calls has "
                f"changed or is gone (fit again). {cause or ''}".rstrip()
            ) from cause
        return self._again(inputs)

    def column(self, inputs: Mapping[str, Column]) -> Column:
        """The value as one column, for a part of the model that new rows do not have."""

        variable = self._afresh(inputs, raw=True)
        self._check_spellings(inputs, variable, raw=True)
        return variable.columns[0]

    def _afresh(self, inputs: Mapping[str, Column], raw: bool) -> Variable:
        """With `raw`, the value must be one column, and may be of any kind."""
        value = self._run(inputs, {}, True)[0]
        if not raw or isinstance(value, Categorical):
            return self._variable(value, inputs)
        return Variable([self._read(unwrap(value)[0], self.label, inputs)])

    def _again(self, inputs: Mapping[str, Column]) -> Variable:
        return self._variable(self._run(inputs, copy.deepcopy(self.learnt), False)[0], inputs)

    def _check_spellings(
        self, inputs: Mapping[str, Column], found: Variable, raw: bool = False
    ) -> None:
        """Warn if two spellings of one level give different results."""
        for name in self.columns.values():
            if not (column := inputs[name]).is_factor or column.form == "digits":
                continue
            constants = [getattr(part, "value", None) for part in ast.walk(parse(self.source))]
            if not (twins := respellings(column, [c for c in constants if isinstance(c, str)])):
                continue
            labels = [twins.get(level, level) for level in column.levels]
            merged = {**inputs, name: column.relabel(labels, list(dict.fromkeys(labels)))}
            try:
                other = self._afresh(merged, raw)
            except ValueError:
                continue
            a, b = found.columns[0], other.columns[0]
            if a.is_factor and b.is_factor:  # The same groups under other names are no change.
                cells = np.unique(a.values * len(b.levels) + b.values)
                same = len(cells) == len(np.unique(a.values)) == len(np.unique(b.values))
            else:
                same = np.array_equal(a.values, b.values)
            if not same:
                warn_of_respellings(column, twins)

    def _types(
        self, inputs: Mapping[str, Column]
    ) -> tuple[dict[str, str], dict[str, tuple[Level, ...]]]:
        """The precisions and units of the columns, and the declared levels of the categories.

        Once the expression is fitted they are those of the fit, so new rows are read as its were.
        """
        if self.probes:
            return self.dtypes, self.orders
        columns = {alias: inputs[name] for alias, name in self.columns.items()}
        dtypes = {alias: dtype for alias, c in columns.items() if (dtype := own_type(c))}
        categories = {alias: c for alias, c in columns.items() if c.kind == "category"}
        return dtypes, {alias: c.declared for alias, c in categories.items() if c.declared}

    def _names(self) -> dict[str, Any]:
        return {name: resolve(name, binding) for name, binding in self.scope.items()}

    def _run(
        self, inputs: Mapping[str, Column], learnt: dict[int, Any], learning: bool, code: Any = None
    ) -> tuple[Any, bool]:
        """The raw value, and whether it is sure to treat each row alone."""
        columns = {alias: inputs[name] for alias, name in self.columns.items()}
        dtypes, orders = self._types(inputs)
        with self._errors(), np.errstate(all="ignore"):
            evaluation = Evaluation(
                self.source, columns, learnt, learning=learning, dtypes=dtypes, orders=orders
            )
            return evaluation.run(code or _code(self.source), self._names()), evaluation.row_wise

    @contextmanager
    def _errors(self) -> Iterator[None]:
        vocabulary()  # A missing formulaic is an ImportError, not a fault of the formula.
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

    def _read(self, value: Any, name: str, inputs: Mapping[str, Column]) -> Column:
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

    def _variable(self, value: Any, inputs: Mapping[str, Column]) -> Variable:
        if isinstance(value, Categorical):
            values = unwrap(value.values)[0]
            return _categorical(as_factor(self._read(values, self.label, inputs)), value)
        if None in (parts := _parts(value)):
            column = self._read(parts[None], self.label, inputs)
            return Variable([column if column.is_factor else as_numbers(column)])
        check_shape(0, len(parts), repr(self.label))
        columns = [
            as_numbers(self._read(v, f"{self.label}[{k}]", inputs)) for k, v in parts.items()
        ]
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
            "dtypes": dict(self.dtypes),
            "orders": dict(self.orders),
        }


def _repeated_rows(counts: np.ndarray) -> np.ndarray:
    """Each row as often as it counts or, for very many subjects, in about that proportion."""
    share = min(max(_MOST_REPEATS, 2 * len(counts)) / counts.sum(), 1)
    return np.repeat(np.arange(len(counts)), np.rint(counts * share).clip(1).astype(np.intp))


def _parts(value: Any) -> dict[Any, Any]:
    """The columns of a result by name; a single column is under None."""
    value, fields = unwrap(value)
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return dict(zip(fields or range(value.shape[1]), value.T, strict=True))
    several = isinstance(value, dict) or is_pandas(value, "DataFrame")
    return dict(value.items()) if several else {None: value}


def _categorical(column: Column, request: Categorical) -> Variable:
    if request.digits and None not in map(parse_number, column.levels):
        column = column.relabel(column.levels, sorted(column.levels, key=float))
    if request.levels is not None:
        listed = list(map(plain_level, request.levels))
        found = zip(match_levels(listed, column.levels), listed, strict=True)
        wanted = list(dict.fromkeys(given if level is None else level for level, given in found))
        if any(unlisted := [level not in wanted for level in column.levels]):
            raise ValueError(
                f"{column.name!r} has a value outside its levels, {listing(wanted)}, in "
                f"{column.where(column.per_row(unlisted, False))}. Add it to levels=."
            )
        column = column.relabel(column.levels, wanted).without_unused_levels()
    contrasts = request.contrasts
    if isinstance(contrasts, type):
        contrasts = contrasts()
    if isinstance(base := getattr(contrasts, "base", None), str | int | float):
        if (level := match_levels([plain_level(base)], column.levels)[0]) is not None:
            contrasts = replace(contrasts, base=level)
    elif contrasts is not None and not hasattr(contrasts, "get_coding_matrix"):
        if not isinstance(contrasts, dict) and np.ndim(contrasts) != 2:
            raise ValueError(
                f"The second argument in {column.name!r} must be contrasts. "
                f"To choose the baseline, write contr.treatment({contrasts!r})."
            )
        contrasts = vocabulary()["contr"].custom(contrasts)
    return Variable([column], contrasts)


def _extremes(column: Column) -> list[int]:
    """The rows with the least and the greatest value, and a blank one if there is any."""
    if (blank := column.incomplete()) is None:
        return [int(column.values.argmin()), int(column.values.argmax())]
    rows = np.flatnonzero(~blank)
    ends = rows[_extremes(column.take(rows))].tolist() if len(rows) else []
    return [int(blank.argmax()), *ends]


def _row(variable: Variable, row: int) -> list[Any]:
    return [
        column.levels[column.values[row]] if column.is_factor else float(column.values[row])
        for column in variable.columns
    ]


def _same(found: list[Any], expected: list[Any]) -> bool:
    if len(found) != len(expected) or any(isinstance(v, str) for v in (*found, *expected)):
        return found == expected
    return np.allclose(found, expected, rtol=1e-6, atol=1e-9 * max(map(abs, expected)))

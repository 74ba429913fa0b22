"""How the user's columns became the model's, so that new rows can be coded the same way."""

import copy
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from censel._frontend.choices import count, listing
from censel._frontend.columns.checks import (
    check_alignment,
    check_complete,
    find_gaps,
)
from censel._frontend.columns.column import Column, Level, plain_level
from censel._frontend.columns.reading import as_array, is_pandas, read_column
from censel._frontend.columns.tables import (
    as_records,
    as_table,
    is_scalar,
    is_series,
    rereadable,
    split_matrix,
)
from censel._frontend.columns.text import as_digits, as_factor, as_numbers, match_levels
from censel._frontend.formula.evaluation import own_series
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.quantiles import Quantiles
from censel._frontend.formula.strata import Strata
from censel._frontend.formula.terms import Recipe, Variable, assemble

_STATE_VERSION = 3
# Version 1 has no "integer", "duration", "digits" or "date in <zone>". It showed expressions
# those columns as "number" and as "date", in UTC, and those kinds still mean that.
# Versions 1 and 2 have no "quantiles", "stratum_level" or "interacting_strata".
_NUMERIC = ("number", "boolean", "integer", "duration")
_ZONED = "date in "


@dataclass(frozen=True, eq=False)
class Encoder:
    """The columns of a model.

    Attributes
    ----------
    names : the name of each column.
    terms : the positions of the columns of each factor, spline, interaction or plain column.
    baselines : the baseline level of each factor that has one, as text.
    formula : the formula, if there was one.
    strata : the strata, if there were any.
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
    strata: Strata | None = field(default=None, repr=False)
    _stratifiers: "Encoder | None" = field(default=None, repr=False)  # Of strata(age > 50).
    # Of the numeric inputs that are not themselves columns of the model.
    _quantiles: Mapping[str, Quantiles] = field(default_factory=dict, repr=False)
    # The variables of interactions that are constant within every stratum.
    _stratum_level: tuple[str, ...] = field(default=(), repr=False)
    # For each strata() in an interaction, the combinations of its factors that occur.
    _interacting_strata: tuple[Strata, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for name in ("terms", "baselines", "_inputs", "_levels", "_quantiles"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    def encode(self, new: Any) -> np.ndarray:
        """Code new rows as an (m, p) matrix, as the rows of the fit were coded."""
        columns = self._find_inputs(new)
        n_rows = check_alignment(columns)
        if n_rows == 0:
            return np.empty((0, len(self.names)))
        return assemble(self._recipes, self._variables(columns), n_rows)

    def strata_of(self, new: Any, strata: Any = None) -> np.ndarray | None:
        """The int32 code of each new row's stratum, or None if the fit has no strata.

        `strata` has labels for each row, or for all. Without it they are columns of `new`.
        """
        if self.strata is None:
            if strata is not None:
                raise ValueError("This fit has no strata, so leave out strata=.")
            return None
        new = self._by_name(new)
        given = self._find_inputs(new)
        if strata is not None:
            columns = self.strata.read(strata, len(given[0]))
        else:
            columns = self._find_strata(new, self.strata)
        check_alignment([*given, *columns])
        return self.strata.codes(columns)

    def strata_inputs(self) -> list[str]:
        """The columns of new rows from which their strata are found."""
        if self.strata is None or not self.strata.named:
            return []
        if (coder := self._stratifiers) is None:
            return list(self.strata.variables)
        computed = [expression.label for expression in coder._expressions]
        plain = [name for name in self.strata.variables if name not in computed]
        return list(dict.fromkeys([*plain, *coder._inputs]))

    def _find_strata(self, new: Any, strata: Strata) -> list[Column]:
        coder, needed = self._stratifiers, self.strata_inputs()
        table = as_table(_broadcast(new), "The new data")
        if table is None or not strata.named or not set(needed) <= set(table.names):
            column = f"give the new data {listing(needed)} or " if strata.named else ""
            label = strata.label(0)
            raise ValueError(
                "The fit has strata, each with its own error distribution, so each new row needs "
                f"one: {column}pass strata=, such as "
                f"strata={label if len(label) > 1 else label[0]!r}."
            )
        found = {}
        if coder is not None and table.n_rows:
            found = coder._variables([table.column(name) for name in coder._inputs])
        return [
            found[name][0] if name in found else table.column(name if table.n_rows else needed[0])
            for name in strata.variables
        ]

    def _variables(self, columns: Sequence[Column]) -> dict[str, Sequence[Column]]:
        """The variables that the terms use, from the inputs of new rows."""
        inputs = {column.name: self._conform(column) for column in columns}
        bare = {name for recipe in self._recipes for name, _ in recipe} & inputs.keys()
        gaps = [gap for expression in self._expressions for gap in expression.gaps(inputs)]
        gaps += find_gaps(column for name, column in inputs.items() if name in bare)
        check_complete(gaps, "Fill them in, or leave those rows out of the prediction.")
        variables = {name: as_term(inputs[name]).columns for name in bare}
        for expression in self._expressions:
            values = expression.replay(inputs).columns
            variables[expression.label] = (
                [self._match_levels(values[0])]
                if expression.label in self._levels
                else [as_numbers(column) for column in values]
            )
        return variables

    def index_of(self, new: Any) -> Any:
        """The pandas index of new rows, or None if they have none."""
        if is_pandas(new, "DataFrame"):
            return new.index
        if is_pandas(new, "Series") and not self._is_row(new):
            return new.index
        if isinstance(new, Mapping):
            given = [new[name] for name in self._inputs if name in new]
            return next((value.index for value in given if is_pandas(value, "Series")), None)
        return None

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

    def _is_row(self, series: Any) -> bool:
        """Whether a pandas series is one row with named values, and not one column."""
        first = next(iter(self._inputs))
        if series.index.inferred_type != "string":
            return False
        is_row = self._named and len(self._inputs) > 1
        return is_row or (first in series.index and series.name != first)

    def _by_name(self, new: Any) -> Any:
        """Rows whose values have names, such as named tuples, as dicts; anything else as it is."""
        if is_pandas(new, "Series"):
            return new.to_dict() if self._is_row(new) else new
        new = rereadable(new)
        if isinstance(new, Mapping) or (records := as_records(new)) is None:
            return new
        names, given = list(self._inputs), list(records[0])
        if isinstance(new, tuple | list) and not isinstance(new[0], Mapping):
            # itertuples renames a column such as ph.ecog to _1, which leaves only the order.
            lost = [name for name in given if re.fullmatch(r"_\d+", str(name))]
            absent = [name for name in names if name not in given]
            if len(lost) == len(absent) == 1 and not absent[0].isidentifier():
                return [{**record, absent[0]: record[lost[0]]} for record in records]
            in_order = all(a == b or a not in names for a, b in zip(given, names, strict=False))
            if absent and in_order and len(given) == len(names):
                return [dict(zip(names, record.values(), strict=True)) for record in records]
        return records

    def _find_inputs(self, new: Any) -> list[Column]:
        names, what, new = list(self._inputs), "The new data", self._by_name(new)
        if (table := as_table(_broadcast(new), what)) is not None:
            if self._named or set(names) <= set(table.names):
                if not {*names, *self.strata_inputs()}.isdisjoint(table.names):
                    table = replace(table, has_header=True)
                return [table.column(name) for name in names]
            columns, shape = table.columns(), (table.n_rows, len(table.names))
            if self.strata is not None and len(columns) > len(names):
                columns = [column for column in columns if column.name not in self.strata.variables]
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
        """Give a new column the type that it had in the fit."""
        kind = self._inputs[column.name]
        if kind in _NUMERIC:
            values = (column := as_numbers(column)).values
            if kind == "boolean" and np.isin(values, (0, 1)).all():
                values = values != 0
            elif values.dtype.kind == "b":
                values = values.astype(np.float64)
            form: Any = kind if kind in ("integer", "duration") else ""
            return replace(column, values=values, form=form)
        if kind == "digits":
            return self._extend_digits(column)
        if not kind.startswith("date"):
            column = self._match_levels(column)
            return replace(column, kind="text" if kind == "text" else "category", form="")
        if column.kind != "date":
            if not np.all(column.incomplete()):
                raise TypeError(
                    f"{column.name!r} held dates in the fit. Pass it as dates here too."
                )
            column = replace(column, values=np.full(len(column), "NaT", "M8[us]"), kind="date")
        zone = kind.removeprefix(_ZONED) if kind != "date" else ""
        if kind != "date" and bool(zone) != bool(column.zone):  # Keep the time on the clock.
            dates = own_series(column).dt.tz_localize(zone or None)
            column = replace(column, values=read_column(dates, column.name).values)
        return replace(column, zone=zone)

    def _extend_digits(self, column: Column) -> Column:
        """Spell numbers as the fit's text spelt them. They are numbers too, so may be new."""
        known = self._levels[column.name]
        numbers = as_numbers(column).values
        if not (column := column.as_written()).is_factor:
            distinct, codes = np.unique(numbers, return_inverse=True)
            levels = tuple(str(plain_level(number)) for number in distinct)
            column = replace(column, values=codes, kind="text", levels=levels)
        column = as_digits(column)
        pairs = zip(match_levels(column.levels, known), column.levels, strict=True)
        labels = [str(given) if level is None else level for level, given in pairs]
        return column.relabel(labels, list(dict.fromkeys([*known, *labels])))

    def _match_levels(self, column: Column) -> Column:
        """Code a column by the levels of the fit."""
        known = self._levels[column.name]
        column = as_factor(column)
        found = match_levels(column.levels, known)
        if any(unseen := [level is None for level in found]):
            raise ValueError(
                f"{column.name!r} has a level that the fit did not see in "
                f"{column.where(column.per_row(unseen, False))}. The known levels are "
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
            "strata": None if self.strata is None else self.strata.to_state(),
            "stratifiers": None if self._stratifiers is None else self._stratifiers.to_state(),
            "quantiles": {name: asdict(kept) for name, kept in self._quantiles.items()},
            "stratum_level": self._stratum_level,
            "interacting_strata": [strata.to_state() for strata in self._interacting_strata],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Encoder":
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
            Strata(**copy.deepcopy(state["strata"])) if state.get("strata") else None,
            cls.from_state(state["stratifiers"]) if state.get("stratifiers") else None,
            _quantiles={
                name: Quantiles(**saved) for name, saved in state.get("quantiles", {}).items()
            },
            _stratum_level=tuple(state.get("stratum_level", ())),
            _interacting_strata=tuple(
                Strata(**copy.deepcopy(saved)) for saved in state.get("interacting_strata", ())
            ),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Encoder.from_state, (self.to_state(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Encoder":
        return self


def _broadcast(new: Any) -> Any:
    """A dict with its single values repeated for each row; anything else as it is."""
    if not isinstance(new, Mapping):
        return new
    n_rows = max((len(v) for v in new.values() if not is_scalar(v)), default=1)
    return {k: [v] * n_rows if is_scalar(v) else v for k, v in new.items()}


def as_term(column: Column) -> Variable:
    """A column that stands alone in a model."""
    return Variable(
        [as_numbers(column) if column.form == "digits" or column.kind == "date" else column]
    )


def kind_of(column: Column) -> str:
    if column.kind == "date":
        return _ZONED + column.zone
    if column.values.dtype.kind == "b":
        return "boolean"
    has_blanks = column.form == "integer" and column.incomplete() is not None
    return column.kind if has_blanks else column.form or column.kind


@functools.lru_cache(maxsize=64)
def array_encoder(n_columns: int) -> Encoder:
    """The design of a bare numeric array."""
    names = tuple(f"x{j}" for j in range(n_columns))
    return Encoder(
        names=names,
        terms={name: (j,) for j, name in enumerate(names)},
        baselines={},
        formula=None,
        _inputs=dict.fromkeys(names, "number"),
        _levels={},
        _expressions=(),
        _recipes=tuple(((name, 0),) for name in names),
        _named=False,
    )

"""How the user's columns became the model's, so that new rows can be coded in the same way.

formulaic's ``ModelSpec`` cannot serve, since it codes an unseen level as the baseline, and a fit
that held one could not be opened without formulaic.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from censel._cached import cached_property
from censel._frontend.choices import listing
from censel._frontend.columns.checks import check_alignment, check_complete, find_gaps
from censel._frontend.columns.column import Column, Level
from censel._frontend.columns.text import as_numbers
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.input_kinds import as_covariate, conform, with_fitted_levels
from censel._frontend.formula.new_rows import RowReader, listed_values
from censel._frontend.formula.quantiles import Quantiles
from censel._frontend.formula.strata import Strata
from censel._frontend.formula.terms import Recipe, assemble, plain_recipe

_STATE_VERSION = 3
"""The version of the saved form.

Versions 1 and 2 lack the keys "quantiles", "stratum_level" and "interacting_strata". Version 1
also has fewer kinds of input: see `censel._frontend.formula.input_kinds`.
"""

_MOST_LABELLED_INPUTS = 3
"""Rows that differ in more inputs than this are numbered, to keep a plot's legend short."""


@dataclass(frozen=True, eq=False)
class Encoder:
    """The columns of a model, and how they are made from the user's.

    An *input* is one of the user's columns. A *variable* is an input that stands alone in a term,
    or an expression of inputs. Each column of the model is a product of parts of variables.

    Attributes
    ----------
    names : tuple of str
        The name of each column of the model.
    terms : mapping
        The positions of the columns of each factor, spline, interaction or plain covariate.
    baselines : mapping
        The baseline level of each factor that has one, as text.
    formula : str or None
        The formula, if there was one.
    input_kinds : mapping
        The kind of each input, such as "number" or "text".
    factor_levels : mapping
        The levels of each input or expression that has any.
    expressions : tuple of Expression
        The fitted expressions among the variables.
    recipes : tuple
        How each column of the model is made from the variables.
    named : bool
        Whether the inputs came with names.
    strata : Strata or None
        The strata, if there were any.
    strata_encoder : Encoder or None
        It evaluates the expressions in the strata, as in ``strata(age > 50)``, if there are any.
    quantiles : mapping
        The quantiles of each numeric input that is not itself a column of the model.
    stratum_constants : tuple of str
        The variables of interactions that are constant within every stratum.
    interacting_strata : tuple of Strata
        For each ``strata()`` in an interaction, the combinations of its factors that occur.
    """

    names: tuple[str, ...]
    terms: Mapping[str, tuple[int, ...]]
    baselines: Mapping[str, str]
    formula: str | None
    input_kinds: Mapping[str, str] = field(repr=False)
    factor_levels: Mapping[str, tuple[Level, ...]] = field(repr=False)
    expressions: tuple[Expression, ...] = field(repr=False)
    recipes: tuple[Recipe, ...] = field(repr=False)
    named: bool = field(repr=False)
    strata: Strata | None = field(default=None, repr=False)
    strata_encoder: "Encoder | None" = field(default=None, repr=False)
    quantiles: Mapping[str, Quantiles] = field(default_factory=dict, repr=False)
    stratum_constants: tuple[str, ...] = field(default=(), repr=False)
    interacting_strata: tuple[Strata, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        # A fit is immutable, so its mappings are read-only copies.
        for name in ("terms", "baselines", "input_kinds", "factor_levels", "quantiles"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    @cached_property
    def reader(self) -> RowReader:
        """What finds the inputs in new rows."""
        inputs = list(self.input_kinds)
        is_transformed = self.formula is not None and tuple(inputs) != self.names
        return RowReader(
            names=inputs,
            named=self.named,
            needs_names=is_transformed and len(inputs) > 1,
            strata_variables=() if self.strata is None else self.strata.variables,
            strata_inputs=self.strata_inputs(),
        )

    def encode(self, new: Any) -> np.ndarray:
        """Return the model matrix of new rows, coded as the rows of the fit were."""
        columns = self.reader.columns(new)
        n_rows = check_alignment(columns)
        if n_rows == 0:
            return np.empty((0, len(self.names)))
        return assemble(self.recipes, self.variables(columns), n_rows)

    def variables(self, columns: Sequence[Column]) -> dict[str, Sequence[Column]]:
        """Return the columns of each variable, given the inputs of new rows."""
        inputs = {column.name: self.conform(column) for column in columns}
        in_terms = {name for recipe in self.recipes for name, _ in recipe}
        standalone = [column for name, column in inputs.items() if name in in_terms]

        gaps = [gap for expression in self.expressions for gap in expression.gaps(inputs)]
        gaps += find_gaps(standalone)
        check_complete(gaps, "Fill them in, or leave those rows out of the prediction.")

        variables: dict[str, Sequence[Column]] = {}
        for column in standalone:
            variables[column.name] = [as_covariate(column)]
        for expression in self.expressions:
            label = expression.label
            results = expression.replay(inputs).columns
            if label in self.factor_levels:
                variables[label] = [with_fitted_levels(results[0], self.factor_levels[label])]
            else:
                variables[label] = [as_numbers(column) for column in results]
        return variables

    def conform(self, column: Column) -> Column:
        """Give an input of new rows the kind and the levels that it had in the fit."""
        levels = self.factor_levels.get(column.name, ())
        return conform(column, self.input_kinds[column.name], levels)

    def strata_of(self, new: Any, strata: Any = None) -> np.ndarray | None:
        """Return the int32 code of each new row's stratum, or None if the fit has no strata.

        `strata` has labels for each row, or for all. Without it, they are found from `new`.
        """
        if self.strata is None:
            if strata is not None:
                raise ValueError("This fit has no strata, so leave out strata=.")
            return None

        new = self.reader.with_names(new)
        inputs = self.reader.columns(new)
        if strata is None:
            labels = self._find_strata(new, self.strata)
        else:
            labels = self.strata.read(strata, n_rows=len(inputs[0]))
        check_alignment([*inputs, *labels])
        return self.strata.codes(labels)

    def strata_inputs(self) -> list[str]:
        """Return the names of the columns from which the strata of new rows are found."""
        if self.strata is None or not self.strata.named:
            return []
        if self.strata_encoder is None:
            return list(self.strata.variables)

        computed = [expression.label for expression in self.strata_encoder.expressions]
        plain = [name for name in self.strata.variables if name not in computed]
        return list(dict.fromkeys([*plain, *self.strata_encoder.input_kinds]))

    def _find_strata(self, new: Any, strata: Strata) -> list[Column]:
        """Return each variable of the strata from the columns of new rows."""
        needed = self.strata_inputs()
        table = self.reader.table(new)
        if table is None or not strata.named or not set(needed) <= set(table.names):
            raise _strata_not_given(strata, needed)
        if table.n_rows == 0:  # There is nothing to evaluate, and any empty column will do.
            return [table.column(needed[0])] * len(strata.variables)

        computed = {}
        if self.strata_encoder is not None:
            inputs = [table.column(name) for name in self.strata_encoder.input_kinds]
            computed = self.strata_encoder.variables(inputs)
        return [
            computed[name][0] if name in computed else table.column(name)
            for name in strata.variables
        ]

    def index_of(self, new: Any) -> Any:
        """Return the pandas index of new rows, or None if they have none."""
        return self.reader.index(new)

    def describe(self, new: Any) -> list[str]:
        """Label each of a few complete new rows by the values in which the rows differ."""
        columns = self.reader.columns(new)
        varying = []
        for column in columns:
            values = listed_values(column)
            if len(set(values)) > 1:
                shown = [f"{value:g}" if isinstance(value, float) else value for value in values]
                varying.append([f"{column.name} = {value}" for value in shown])

        if 0 < len(varying) <= _MOST_LABELLED_INPUTS:
            return [", ".join(row) for row in zip(*varying, strict=True)]
        n_rows = len(columns[0])
        return [f"row {i}" for i in range(n_rows)] if n_rows > 1 else [""]

    def to_state(self) -> dict[str, Any]:
        """Return the encoder as built-in values and arrays only."""
        return {
            "version": _STATE_VERSION,
            "names": self.names,
            "terms": dict(self.terms),
            "baselines": dict(self.baselines),
            "formula": self.formula,
            "inputs": dict(self.input_kinds),
            "levels": dict(self.factor_levels),
            "expressions": [expression.to_state() for expression in self.expressions],
            "recipes": self.recipes,
            "named": self.named,
            "strata": None if self.strata is None else self.strata.to_state(),
            "stratifiers": None if self.strata_encoder is None else self.strata_encoder.to_state(),
            "quantiles": {name: asdict(kept) for name, kept in self.quantiles.items()},
            "stratum_level": self.stratum_constants,
            "interacting_strata": [strata.to_state() for strata in self.interacting_strata],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> "Encoder":
        """Rebuild an encoder from `to_state`. Nothing is imported or evaluated until `encode`."""
        if state["version"] > _STATE_VERSION:
            raise ValueError("This fit was saved by a later release of censel. Upgrade to open it.")

        strata = state.get("strata")
        strata_encoder = state.get("stratifiers")
        quantiles = state.get("quantiles", {})
        return cls(
            names=tuple(state["names"]),
            terms=state["terms"],
            baselines=state["baselines"],
            formula=state["formula"],
            input_kinds=state["inputs"],
            factor_levels=state["levels"],
            expressions=tuple(map(Expression.from_state, state["expressions"])),
            recipes=state["recipes"],
            named=state["named"],
            strata=None if strata is None else Strata.from_state(strata),
            strata_encoder=None if strata_encoder is None else cls.from_state(strata_encoder),
            quantiles={name: Quantiles(**saved) for name, saved in quantiles.items()},
            stratum_constants=tuple(state.get("stratum_level", ())),
            interacting_strata=tuple(map(Strata.from_state, state.get("interacting_strata", ()))),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Encoder.from_state, (self.to_state(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Encoder":
        # It is immutable, and a copy through `to_state` would lose any lambda in the formula.
        return self


def _strata_not_given(strata: Strata, needed: list[str]) -> ValueError:
    """Return the error for new rows whose strata cannot be found."""
    labels = strata.label(0)
    example = labels if len(labels) > 1 else labels[0]
    remedy = f"pass strata=, such as strata={example!r}"
    if strata.named:
        remedy = f"give the new data {listing(needed)} or {remedy}"
    return ValueError(
        "The fit has strata, each with its own error distribution, so each new row needs one: "
        f"{remedy}."
    )


@functools.lru_cache(maxsize=64)
def array_encoder(n_columns: int) -> Encoder:
    """Return the encoder of a bare numeric array, whose columns are x0, x1 and so on."""
    names = tuple(f"x{j}" for j in range(n_columns))
    return Encoder(
        names=names,
        terms={name: (j,) for j, name in enumerate(names)},
        baselines={},
        formula=None,
        input_kinds=dict.fromkeys(names, "number"),
        factor_levels={},
        expressions=(),
        recipes=tuple(map(plain_recipe, names)),
        named=False,
    )

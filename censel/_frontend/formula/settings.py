"""A fitted model in terms of the user's own columns, for effects, comparisons and checks."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from censel._frontend.choices import nearest
from censel._frontend.columns.column import Level
from censel._frontend.formula.encoder import Encoder
from censel._frontend.formula.expression import Expression
from censel._frontend.formula.input_kinds import is_date
from censel._frontend.formula.new_rows import listed_values
from censel._frontend.formula.read_back import invert, possible_ends
from censel._frontend.formula.terms import plain_recipe
from censel._types import Floats


def in_words(value: Any) -> str:
    """Format the value of an input for a label."""
    return f"{value:.7g}" if isinstance(value, float | np.floating) else str(value)


class Settings:
    """Builds and reads settings of a model's inputs.

    A setting gives values to some of the user's columns, as ``{"arm": "placebo"}`` does. Unlike
    new rows for a prediction, it may leave out the inputs that cancel from a comparison.

    Attributes
    ----------
    inputs : tuple of str
        The user's columns behind the terms.
    uses : list of frozenset
        For each column of the model, the inputs on which it depends.
    """

    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self.inputs = tuple(encoder.input_kinds)

        inputs_of = {name: {name} for name in self.inputs}
        for expression in encoder.expressions:
            inputs_of[expression.label] = set(expression.columns.values())
        self.uses = [
            frozenset(name for variable, _ in recipe for name in inputs_of[variable])
            for recipe in encoder.recipes
        ]

    def partners(self, names: Collection[str]) -> list[str]:
        """Return the other inputs that share a column of the model with some of these."""
        linked = {name for used in self.uses if not used.isdisjoint(names) for name in used}
        return [name for name in self.inputs if name in linked and name not in names]

    def levels(self, name: str) -> tuple[Level, ...] | None:
        """Return the levels of an input that is a factor, itself or through C(), or else None."""
        kind = self._encoder.input_kinds[name]
        factor_levels = self._encoder.factor_levels
        if kind == "boolean":
            return (False, True)

        for expression in self._expressions_of(name):
            if expression.label in factor_levels and _is_plain_factor(expression):
                return factor_levels[expression.label]
        return None if kind == "digits" else factor_levels.get(name)

    def baseline(self, name: str) -> Level:
        """Return the level of a factor that the coefficients are against, or else its first."""
        levels = self.levels(name)
        assert levels is not None

        labels = [name, *(expression.label for expression in self._expressions_of(name))]
        baselines = [self._encoder.baselines.get(label) for label in labels]
        return next((level for level in levels if str(level) in baselines), levels[0])

    def transformed_inputs(self) -> list[str]:
        """Return the numeric inputs that are not themselves columns of the model."""
        return [
            name
            for name in self.inputs
            if plain_recipe(name) not in self._encoder.recipes and self._is_numeric(name)
        ]

    def filled(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Complete a setting with an arbitrary valid value for each input that it leaves out."""
        fillers = {name: self._any_value(name) for name in self.inputs if name not in given}
        return fillers | dict(given)

    def encode(self, given: Mapping[str, Any]) -> Floats:
        """Code a setting. Only the columns that depend on the given inputs alone mean anything."""
        return self._encoder.encode(self.filled(given))

    def words(self, new: Any) -> dict[str, list[str]]:
        """Return the values of each input in some complete rows, as text."""
        columns = self._encoder.reader.columns(new)
        return {column.name: list(map(in_words, listed_values(column))) for column in columns}

    def named(self, new: Any) -> dict[str, Any] | None:
        """Return the columns of some rows by name if they have some inputs but not all, or None."""
        table = self._encoder.reader.table(new)
        if table is None:
            return None

        n_given = len(set(table.names).intersection(self.inputs))
        if n_given in (0, len(self.inputs)):
            return None
        return {name: table.fetch(position) for position, name in enumerate(table.names)}

    def misspellings(self, new: Any) -> dict[str, str]:
        """Map each of the fit's columns that some rows lack to an unused name that is near it."""
        table = self._encoder.reader.table(new)
        if table is None:
            return {}

        known = [*self.inputs, *self._encoder.strata_inputs()]
        absent = [name for name in known if name not in table.names]
        meant = {typed: nearest(typed, absent) for typed in table.names if typed not in known}
        return {name: typed for typed, name in meant.items() if name is not None}

    def read_back(self, name: str, x: Floats, shift: Floats, scale: Floats) -> Floats | None:
        """Recover a numeric input in each row of the fit, or return None if that is not possible.

        The model matrix is ``x / scale + shift``. Through a transform or a spline, the values are
        right to within a small share of the input's range.
        """
        recipes = self._encoder.recipes
        if not self._is_numeric(name):
            return None
        if plain_recipe(name) in recipes:
            j = recipes.index(plain_recipe(name))
            return x[:, j] / scale[j] + shift[j]

        own_columns = [j for j, used in enumerate(self.uses) if used == {name}]
        if not own_columns:
            return None

        def code(values: Any) -> Floats:
            standardised = (self.encode({name: values}) - shift) * scale
            return standardised[:, own_columns]

        return invert(
            code,
            x[:, own_columns],
            known_values=[float(value) for value in self._probed_values(name)],
            possible_values=possible_ends(self._expressions_of(name)),
            is_integer=self._encoder.input_kinds[name] == "integer",
        )

    def _is_numeric(self, name: str) -> bool:
        return not is_date(self._encoder.input_kinds[name]) and self.levels(name) is None

    def _expressions_of(self, name: str) -> list[Expression]:
        expressions = self._encoder.expressions
        return [expression for expression in expressions if name in expression.columns.values()]

    def _probed_values(self, name: str) -> list[Any]:
        """Return the values that an input has in the rows that its expressions kept."""
        probes = [probe for expression in self._expressions_of(name) for probe in expression.probes]
        values = [probe.inputs[name][0] for probe in probes]
        return [value for value in values if value == value]  # NaN and NaT are left out.

    def _any_value(self, name: str) -> Any:
        """Return a value of an input that the model can code."""
        levels = self.levels(name)
        if levels is not None:
            return levels[0]

        kind = self._encoder.input_kinds[name]
        if kind == "digits":
            return self._encoder.factor_levels[name][0]

        # A spline or a logarithm needs a value within the range of the fit.
        probed = self._probed_values(name)
        if probed:
            return probed[0]
        return np.datetime64(0, "us") if is_date(kind) else 0.0


def _is_plain_factor(expression: Expression) -> bool:
    """Say whether an expression is ``C(column)``, with or without further arguments."""
    if len(expression.columns) != 1:
        return False
    (identifier,) = expression.columns
    return expression.source.startswith((f"C({identifier})", f"C({identifier},"))

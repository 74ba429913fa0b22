"""The user's variables, as far as a design and its model matrix show them.

A fit keeps its model matrix and not the frame that it came from. So a variable's value in each row
is read back from the columns that depend on it alone.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from censel._frontend.choices import nearest
from censel._frontend.columns.column import Level
from censel._frontend.columns.tables import InputTable, as_table
from censel._frontend.formula.encoder import Encoder, _broadcast
from censel._types import Floats


def in_words(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float | np.floating) else str(value)


def _round_numbers(low: float, high: float, whole: bool) -> Floats:
    """Some hundreds of values across a range, among them any that data often take."""
    decimals = 2 - math.floor(math.log10(high - low))
    grid = np.arange(low, high, 10.0**-decimals).round(decimals)
    if 0 < 10 * low < high:  # a logarithm needs more of them at the low end
        small = np.geomspace(low, high, 500)
        unit = 10.0 ** (np.floor(np.log10(small)) - 1)
        grid = np.r_[grid, (np.rint(small / unit) * unit).round(12 - math.floor(math.log10(high)))]
    grid = grid.round() if whole else grid
    margin = 1e-9 * (high - low)
    return np.unique(np.r_[low, grid[(low + margin < grid) & (grid < high - margin)], high])


class Settings:
    def __init__(self, encoder: Encoder) -> None:
        self._encoder = encoder
        self.inputs = tuple(encoder._inputs)
        inside = {e.label: set(e.columns.values()) for e in encoder._expressions}
        self.uses = [
            frozenset().union(*(inside.get(name, {name}) for name, _ in recipe))
            for recipe in encoder._recipes
        ]
        """The inputs on which each of the model's columns depends."""

    def partners(self, names: Collection[str]) -> list[str]:
        """The other inputs that share a column with some of these."""
        linked = frozenset().union(*(used for used in self.uses if not used.isdisjoint(names)))
        return [name for name in self.inputs if name in linked and name not in names]

    def levels(self, name: str) -> tuple[Level, ...] | None:
        """Those of an input that is a factor, itself or through C()."""
        encoder = self._encoder
        if encoder._inputs[name] == "boolean":
            return (False, True)
        for expression in encoder._expressions:
            if len(expression.columns) == 1 and expression.label in encoder._levels:
                ((alias, source),) = expression.columns.items()
                if source == name and expression.source.startswith((f"C({alias})", f"C({alias},")):
                    return encoder._levels[expression.label]
        return None if encoder._inputs[name] == "digits" else encoder._levels.get(name)

    def transformed_inputs(self) -> list[str]:
        """The numeric inputs that are not themselves columns of the model."""
        encoder = self._encoder
        return [
            name
            for name, kind in encoder._inputs.items()
            if ((name, 0),) not in encoder._recipes
            and not kind.startswith("date")
            and self.levels(name) is None
        ]

    def baseline(self, name: str) -> Level:
        """Of a factor: the level that the coefficients are against, or else its first."""
        encoder, levels = self._encoder, self.levels(name)
        assert levels is not None
        labels = [name, *(e.label for e in encoder._expressions if name in e.columns.values())]
        bases = [encoder.baselines.get(label) for label in labels]
        return next((level for level in levels if str(level) in bases), levels[0])

    def _probed(self, name: str) -> list[Any]:
        """Some values that an input had in the fit."""
        probes = (cells for e in self._encoder._expressions for cells, _ in e.probes)
        return [cells[name][0] for cells in probes if name in cells and cells[name] == cells[name]]

    def _filler(self, name: str) -> Any:
        """Any valid value, for an input that cancels."""
        if (levels := self.levels(name)) is not None:
            return levels[0]
        if self._encoder._inputs[name] == "digits":
            return self._encoder._levels[name][0]
        dated = self._encoder._inputs[name].startswith("date")
        return next(iter(self._probed(name)), np.datetime64(0, "us") if dated else 0.0)

    def encode(self, given: Mapping[str, Any]) -> Floats:
        """The model's columns, of which only those that ``given`` settles mean anything."""
        return self._encoder.encode(self.filled(given))

    def filled(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self._filler(name) for name in self.inputs if name not in given} | dict(given)

    def words(self, new: Any) -> dict[str, list[str]]:
        """Each input's values in some complete rows, as text."""
        return {
            column.name: [
                in_words(column.levels[value] if column.is_factor else value)
                for value in column.values.tolist()
            ]
            for column in self._encoder._find_inputs(new)
        }

    def table(self, new: Any) -> InputTable | None:
        """Some rows as a table, or None if their columns have no names."""
        return as_table(_broadcast(self._encoder._by_name(new)), "The new data")

    def named(self, new: Any) -> dict[str, Any] | None:
        """The columns of some rows by name, if they give some of the inputs but not all."""
        table = self.table(new)
        if table is None or not 0 < len(set(table.names) & set(self.inputs)) < len(self.inputs):
            return None
        return {name: table.fetch(k) for k, name in enumerate(table.names)}

    def misspellings(self, new: Any) -> dict[str, str]:
        """Each variable of the fit that some rows lack, with the unused name that is near it."""
        if (table := self.table(new)) is None:
            return {}
        known = [*self.inputs, *self._encoder.strata_inputs()]
        absent = [name for name in known if name not in table.names]
        unused = [name for name in table.names if name not in known]
        near = {name: nearest(name, absent) for name in unused}
        return {meant: name for name, meant in near.items() if meant is not None}

    def read_back(self, name: str, x: Floats, shift: Floats, scale: Floats) -> Floats | None:
        """A numeric input's value in each row of ``x / scale + shift``; None if that is unclear.

        Through a transform or a spline, it is right to within a small share of its range.
        """
        encoder = self._encoder
        if self.levels(name) is not None or encoder._inputs[name].startswith("date"):
            return None
        if ((name, 0),) in encoder._recipes:
            j = encoder._recipes.index(((name, 0),))
            return x[:, j] / scale[j] + shift[j]
        if not (own := [j for j, used in enumerate(self.uses) if used == {name}]):
            return None
        from scipy.spatial import KDTree

        def coded(values: Any) -> Floats:
            return ((self.encode({name: values}) - shift) * scale)[:, own]

        points, seen = x[:, own], [float(value) for value in self._probed(name)]
        tolerance = 1e-7 * np.abs(points).max()
        for bound in self._bounds(name):
            with suppress(ValueError):
                if np.abs(points - coded([bound])).max(axis=1).min() <= tolerance:
                    seen.append(bound)
        low, high = min(seen, default=0.0), max(seen, default=0.0)
        if not low < high:
            return None
        grid = _round_numbers(low, high, encoder._inputs[name] == "integer")
        try:
            curve = coded(grid)
        except ValueError:
            return None
        gaps = np.linalg.norm(np.diff(curve, axis=0), axis=1)
        distances, nearest = KDTree(curve).query(points)
        return grid[nearest] if np.mean(gaps > 0) > 0.99 and distances.max() <= gaps.max() else None

    def _bounds(self, name: str) -> list[float]:
        """What an input may have been at the ends of a spline in it, its logarithm or its root."""
        ends = [
            float(state[end])
            for expression in self._encoder._expressions
            for state in expression.learnt.values()
            for end in ("lower_bound", "upper_bound")
            if name in expression.columns.values() and isinstance(state, dict) and end in state
        ]
        powers = [base**end for end in ends if abs(end) < 100 for base in (math.e, 2, 10)]
        return [*ends, *powers, *(end**2 for end in ends)]

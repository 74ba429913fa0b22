"""The columns that a call to `censel.fit` asks for, before any row is dropped.

Unusable text and event codes were refused as the columns were read. Their lengths, missing values
and ranges are still to be checked.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from censel._frontend.columns.column import Column
from censel._frontend.formula.expression import Expression
from censel._study_design import DesignOptions

Part = Column | Expression
"""A time, an event or a column of the design. In a formula it can be computed from other columns,
and is then evaluated only once the incomplete rows are gone."""
DesignParts = DesignOptions[Sequence[Part], Sequence[Part]]


@dataclass(frozen=True, kw_only=True)
class Request:
    time: Part
    event: Part | None
    """None if a formula says that no time is censored."""
    design: DesignParts
    part_inputs: dict[str, Column] = field(default_factory=dict)
    """The columns from which those three are computed, by name."""

    inputs: dict[str, Column]
    """The columns from which the covariates are made, by name."""
    terms: list[tuple[str, ...]]
    """Each term of the model, as the inputs or expressions that are multiplied in it."""
    expressions: list[Expression] = field(default_factory=list)
    """The expressions among the terms."""
    interacting_strata: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """Each strata() in an interaction, with the labels of the expressions that make it up."""

    formula: str | None = None
    named: bool = True
    """Whether the inputs came with names, so that new rows are matched by name."""
    strata_named: bool = True
    """Whether the strata are named columns, which new rows can have too."""

    def parts(self) -> list[Part]:
        """List the time, the event and every column of the design."""
        parts = [self.time] if self.event is None else [self.time, self.event]
        for option in self.design.given().values():
            parts += option
        return parts

    def columns(self) -> list[Column]:
        """List every column that was read."""
        plain = [part for part in self.parts() if isinstance(part, Column)]
        return [*self.inputs.values(), *self.part_inputs.values(), *plain]

    def inputs_of(self, part: Part, rows: np.ndarray | None) -> dict[str, Column]:
        """Return the columns from which a part is computed, at some rows or (with None) at all."""
        if isinstance(part, Column):
            return {}
        return {name: self.part_inputs[name].take(rows) for name in part.columns.values()}

    def evaluate(self, part: Part, rows: np.ndarray | None) -> Column:
        """Return a part's values at some complete rows."""
        if isinstance(part, Column):
            return part.take(rows)
        return part.column(self.inputs_of(part, rows))

    def evaluate_all(self, parts: Sequence[Part], rows: np.ndarray | None) -> list[Column]:
        return [self.evaluate(part, rows) for part in parts]

"""Everything that a fit consists of."""

from __future__ import annotations

from dataclasses import dataclass

from censel._frontend.formula.encoder import Encoder
from censel._models.base import Model
from censel._models.separated import SeparatedModel
from censel._results.source import Source


@dataclass(frozen=True, kw_only=True)
class FitState:
    """`censel.fit` makes this record, a pickle stores it, and every result follows from it."""

    model: Model
    row_model: Model
    """The model that has a residual and an influence for each row that was passed. It is ``model``
    itself, unless rows that continue one another were joined for the fit."""
    encoder: Encoder
    """Turns new rows into the model's columns."""
    source: Source

    @property
    def message(self) -> str:
        """What there is to say about infinite estimates or the solver; often nothing."""
        notes = [self.model.solution.note]
        if isinstance(self.model, SeparatedModel):
            notes.insert(0, self.model.note(self.encoder.names))
        return " ".join(notes).strip()

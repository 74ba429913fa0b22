"""What a fit remembers of the rows that were passed to it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._sample.rounding.assumptions import Rounding
from censel._types import Index


@dataclass(frozen=True, kw_only=True)
class Source:
    """The rows as they were passed, and what was found in them. A model knows only its records."""

    event: NDArray[np.bool_]
    """The event flag of each fitted row, as it was recorded."""
    n_obs: int
    n_events: int
    n_dropped: int = 0
    """The rows that had a missing value."""
    n_left_out: int = 0
    """The rows that had a weight or count of zero."""
    kept: NDArray[np.intp] | None = None
    """The positions of the fitted rows among those passed, or None if all were fitted."""
    record: Index | None = None
    """The record of each fitted row, or None if row i is record i."""
    index: Any = None
    """The fitted rows' pandas index, if they had one."""
    rounding: Rounding = field(default_factory=Rounding)
    design_description: str = ""
    """The study's design, in the words of the summary."""
    violations: tuple[str, ...] = ()
    """A message for each of the method's assumptions that the data visibly break."""
    recurrent: bool = False
    """Whether subjects stay at risk after an event."""
    other_convention_shift: float = 0.0
    """The most standard errors by which another ``censored_at`` would move a slope."""

    def by_row(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give each fitted row the value, or the row of values, of its record."""
        return values if self.record is None else values[self.record]

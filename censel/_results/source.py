"""How a fit's records relate to the rows that were passed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._sample.rounding.decision import Rounding
from censel._types import Index


@dataclass(frozen=True)
class Source:
    event: NDArray[np.bool_]
    """For each fitted row, as it was recorded."""
    n_obs: int
    n_events: int
    n_dropped: int = 0
    n_left_out: int = 0
    """Rows with a weight or count of zero."""
    kept: NDArray[np.intp] | None = None
    """Where the fitted rows were among those passed, if some were not fitted."""
    record: Index | None = None
    """Each fitted row's record, unless row i is record i."""
    index: Any = None
    """The fitted rows' pandas index."""
    rounding: Rounding = field(default_factory=Rounding)
    study: str = ""
    """The design, in words."""
    doubts: tuple[str, ...] = ()
    """The method's assumptions that the data visibly break."""
    recurrent: bool = False
    """Whether subjects stay at risk after an event."""
    other_reading_shift: float = 0.0
    """The most standard errors by which `Rounding.other_reading` moves a slope."""

    def by_row(self, values: NDArray[Any]) -> NDArray[Any]:
        """From one value, or one row of them, for each record."""
        return values if self.record is None else values[self.record]

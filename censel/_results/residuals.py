"""A fit's residuals."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._optional import require
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Residuals:
    """One entry for each fitted row, in the data's order. From `Fit.residuals`.

    ``numpy.asarray`` of it gives ``values``.

    Attributes
    ----------
    values : ndarray
        ``transform(time) - intercept - X @ coef``. Where ``event`` is false it is a lower bound.
    event : ndarray of bool
    martingale : ndarray
        ``event`` less the residuals' Nelson-Aalen hazard up to the row's own residual.
    rows : ndarray of int
        The position of each row in the data that was passed, which counts dropped rows too.
    """

    values: Floats
    event: NDArray[np.bool_]
    martingale: Floats
    rows: NDArray[np.intp]
    _n_given: int = field(repr=False)
    _index: Any = field(default=None, repr=False)
    _risk: list[Floats] | None = field(default=None, repr=False)
    """Each row's residual at entry, event as the fit counted it, and mass."""

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype)

    def to_pandas(self) -> Any:
        """A data frame with the index of a pandas input, or else indexed by ``rows``."""
        columns = {"residual": self.values, "event": self.event, "martingale": self.martingale}
        return require("pandas").DataFrame(
            columns, index=self.rows if self._index is None else self._index
        )

    def plot(self, by: Any = None, *, ax: Axes | None = None) -> Axes:
        """Draw the residuals' Kaplan-Meier curve in each group of ``by``.

        If the errors have one law for all subjects, the curves differ only by chance. ``by`` has
        one label for each row, with or without the dropped ones. A numeric ``by`` with more than
        six values is cut into thirds.
        """
        from censel._results.drawing.residuals import draw_residuals

        return draw_residuals(self, by, ax)

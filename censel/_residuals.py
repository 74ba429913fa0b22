"""Residuals, and the Kaplan-Meier law that predictions take from them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._core.ordering import Ordering
from censel._data.sample import Floats
from censel._optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class ResidualLaw:
    """A Kaplan-Meier estimate, at each distinct residual. Those within ``blur`` are one."""

    values: Floats
    survival: Floats
    hazard: Floats
    """The Nelson-Aalen sum."""
    blur: float

    @classmethod
    def estimate(cls, residuals: Floats, event: NDArray[np.bool_]) -> ResidualLaw:
        finite = np.isfinite(residuals)
        if not finite.any():
            return cls(np.full(1, np.nan), np.full(1, np.nan), np.full(1, np.nan), 0.0)
        values, flags = residuals[finite], event[finite].view(np.uint8)
        # A rank estimate ties some residuals, up to its solver's error.
        blur = 1e-9 * float(np.median(np.abs(values))) * min(1.0, 300 / len(values))
        ordering = Ordering(values[:, None], values, flags, np.zeros(2), blur)
        ordering.sort(np.zeros(1))
        return cls(*ordering.kaplan_meier(), blur)

    def _look_up(self, table: Floats, before: float, residuals: Floats) -> Floats:
        places = self.values.searchsorted(residuals + self.blur, side="right")
        return np.where(np.isnan(residuals), np.nan, np.concatenate([[before], table])[places])

    def survival_at(self, residuals: Floats) -> Floats:
        return self._look_up(self.survival, 1.0, residuals)

    def hazard_at(self, residuals: Floats) -> Floats:
        return self._look_up(self.hazard, 0.0, residuals)

    def quantile(self, fraction: float) -> float:
        """The first residual by which that fraction has failed; NaN if it is never seen to."""
        reached = self.survival <= 1 - fraction + 1e-12
        return float(self.values[reached.argmax()]) if reached[-1] else np.nan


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

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype)

    def to_pandas(self) -> Any:
        """A data frame indexed by ``rows``."""
        columns = {"residual": self.values, "event": self.event, "martingale": self.martingale}
        return require("pandas").DataFrame(columns, index=self.rows)

    def plot(self, by: Any = None, *, ax: Axes | None = None) -> Axes:
        """Draw the residuals' Kaplan-Meier curve in each group of ``by``.

        If the errors have one law for all subjects, the curves differ only by chance. ``by`` has
        one label for each row, with or without the dropped ones. A numeric ``by`` with more than
        six values is cut into thirds.
        """
        from censel.plots._survival import draw_residuals

        return draw_residuals(self, by, ax)

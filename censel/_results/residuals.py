"""A fit's residuals."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._optional import require
from censel._pickling import PickledByPublicName
from censel._results.drawing.survival import ResidualsToDraw, draw_residual_curves
from censel._results.residual_groups import read_groups
from censel._results.state import FitState
from censel._types import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAJORITY = 0.5
"""A rounded row can be counted as an event in part. A plot takes it as one if it mostly is."""


@dataclass(frozen=True, eq=False)
class Residuals(PickledByPublicName):
    """The residuals of the n fitted rows, in the order of the data, from `Fit.residuals`.

    ``numpy.asarray`` of this object gives ``values``.

    Attributes
    ----------
    values : ndarray of shape (n,)
        ``transform(time) - intercept - X @ coef``. Where ``event`` is false, the residual is
        censored, so the true one is larger.
    event : ndarray of bool, of shape (n,)
        Whether the row's event was observed.
    martingale : ndarray of shape (n,)
        The martingale residuals: ``event`` minus the residuals' Nelson-Aalen cumulative hazard, up
        to the row's own residual.
    rows : ndarray of int, of shape (n,)
        The position of each row in the data that were passed, counting any dropped rows too.
    """

    values: Floats
    event: Flags
    martingale: Floats
    rows: NDArray[np.intp]
    _n_given: int = field(repr=False)
    _index: Any = field(default=None, repr=False)
    _risk: list[Floats] | None = field(default=None, repr=False)
    """The ``at_entry``, ``event`` and ``mass`` of `RecordResiduals`, for each row. Residuals that
    were saved without them are of unweighted rows, followed from the start."""

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype)

    def to_pandas(self) -> Any:
        """Return the residuals as a data frame.

        Returns
        -------
        pandas.DataFrame
            The columns ``residual``, ``event`` and ``martingale``, with the index of a pandas
            input, or else indexed by ``rows``.
        """
        columns = {"residual": self.values, "event": self.event, "martingale": self.martingale}
        index = self.rows if self._index is None else self._index
        return require("pandas").DataFrame(columns, index=index)

    def plot(self, by: Any = None, *, ax: Axes | None = None) -> Axes:
        """Draw the Kaplan-Meier curve of the residuals in each of some groups.

        If the errors have the same distribution for all subjects, as the model assumes, the curves
        differ only by chance.

        Parameters
        ----------
        by : array_like, optional
            The group of each row, with or without the rows that were dropped. There can be up to
            20 groups. A numeric variable with more than six values is cut into thirds. By default
            one curve is drawn for all rows.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that was drawn on.
        """
        if by is None:
            groups = {"": np.ones(len(self), bool)}
        else:
            groups = read_groups(by, fitted_rows=self.rows, n_given=self._n_given)
        name = getattr(by, "name", None)

        return draw_residual_curves(
            ax,
            self._to_draw(),
            groups=groups,
            title="" if name is None else str(name),
            n_censored=int(np.count_nonzero(np.isfinite(self.values) & ~self.event)),
        )

    def _to_draw(self) -> ResidualsToDraw:
        at_entry: Floats
        mass: Floats
        if self._risk is None:
            at_entry = np.full(len(self), -np.inf)
            event = self.event
            mass = np.ones(len(self))
        else:
            at_entry, event_share, mass = self._risk
            event = event_share > _MAJORITY
        return ResidualsToDraw(values=self.values, at_entry=at_entry, event=event, mass=mass)


def make_residuals(state: FitState) -> Residuals:
    """Give each fitted row the residuals of its record."""
    source = state.source
    records = state.row_model.residuals()

    mass = records.mass
    if source.record is not None:  # the rows of a record share its mass
        mass = mass / np.bincount(source.record)

    n_fitted = len(source.event)
    return Residuals(
        values=source.by_row(records.values),
        event=source.event.copy(),
        martingale=source.by_row(records.martingale),
        rows=np.arange(n_fitted) if source.kept is None else source.kept.copy(),
        _n_given=n_fitted + source.n_dropped + source.n_left_out,
        _index=source.index,
        _risk=[source.by_row(array) for array in (records.at_entry, records.event, mass)],
    )

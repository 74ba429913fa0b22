"""What predictions may ask of the errors' distribution.

Every question is about some new rows, so an estimate is free to differ from one row to the next.
Times are on the scale of the model, such as the logarithm, and are called ``y``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._types import Flags, Floats


@dataclass(frozen=True, kw_only=True)
class ModelRows:
    """New rows in the model's terms. Each array has an entry for each row."""

    x: Floats
    """The rows of the model matrix."""
    fitted: Floats
    """The linear predictor. It is infinite beyond a separation, and NaN if there is no estimate."""
    stratum: NDArray[np.intp]
    """The position of the row's stratum among those that have a distribution."""
    given: Floats
    """The time that the row is known to have survived, or minus infinity."""

    def __len__(self) -> int:
        return len(self.fitted)

    def take(self, which: NDArray[np.intp] | Flags | slice) -> ModelRows:
        """Select some of the rows."""
        return ModelRows(
            x=self.x[which],
            fitted=self.fitted[which],
            stratum=self.stratum[which],
            given=self.given[which],
        )


def residuals_of(y: Floats, fitted: Floats) -> Floats:
    """Subtract fitted values from times. Time zero precedes even a fitted time of zero."""
    is_time_zero = (y == -np.inf) & ~np.isnan(fitted)
    with np.errstate(invalid="ignore"):  # both may be infinite
        return np.where(is_time_zero, -np.inf, y - fitted)


class PredictedQuantiles(NamedTuple):
    """Each array has a row for each new row, and a column for each fraction."""

    y: Floats
    """NaN where censoring hides the quantile."""
    below: Flags
    """Whether the quantile comes before the earliest event, whose time stands in for it."""


class VisibleRange(NamedTuple):
    """The part of each row's distribution that the data show, conditional on ``given``."""

    first_fraction: Floats
    """The fraction that have failed at the earliest event."""
    last_survival: Floats
    """The fraction that survive to the end of the follow-up."""


class SurvivalCurve(NamedTuple):
    """The survival of one row, conditional on ``given``, at increasing times."""

    y: Floats
    survival: Floats


class Band(NamedTuple):
    """A prediction for each row, with its confidence interval."""

    value: Floats
    lower: Floats
    upper: Floats
    below: Flags
    """Whether the interval reaches before the earliest event, so that one end is unbounded."""
    beyond: Flags
    """Whether it reaches past the follow-up, so that one end is unbounded."""


class ErrorDistribution(ABC):
    """An estimate of the errors' distribution, and so of the time to event at any covariates.

    The methods for intervals take only rows that have a finite fitted value and do not outlast the
    data. They allow for the error of the slopes as well as that of the distribution.
    """

    @property
    @abstractmethod
    def roundoff(self) -> float:
        """The difference below which two times count as equal."""

    # Predictions

    @abstractmethod
    def survival(self, rows: ModelRows, y: Floats) -> Floats:
        """Return the probability of surviving past each time, ignoring ``given``.

        ``y`` has a row of times for each new row, or one row for all. Past the follow-up, the last
        survival is carried forward.
        """

    @abstractmethod
    def quantiles(self, rows: ModelRows, fractions: Sequence[float]) -> PredictedQuantiles:
        """Return the times by which these fractions of those who survive ``given`` have failed."""

    @abstractmethod
    def curves(self, rows: ModelRows) -> list[SurvivalCurve]:
        """Return each row's curve from ``given`` to the end of the follow-up, for drawing."""

    @abstractmethod
    def shift_by_hazard(self, rows: ModelRows, y: Floats, hazard: Floats) -> Floats:
        """Return how far the quantile at ``y`` would move if this much more hazard preceded it."""

    # How far the data reach

    @abstractmethod
    def outlasts_data(self, rows: ModelRows) -> Flags:
        """Tell for each row whether no comparable subject was seen to survive past ``given``."""

    @abstractmethod
    def is_past_follow_up(self, rows: ModelRows, y: Floats) -> Flags:
        """Tell for each row whether no comparable subject was followed until its time in ``y``."""

    @abstractmethod
    def visible_range(self, rows: ModelRows) -> VisibleRange:
        """Return the quantiles that the data show, for rows that do not outlast the data."""

    # Intervals

    @abstractmethod
    def quantile_band(self, rows: ModelRows, fraction: float, level: float) -> Band:
        """Return the intervals of one of the `quantiles`."""

    @abstractmethod
    def survival_band(self, rows: ModelRows, y: Floats, level: float) -> Band:
        """Return the intervals of the survival from ``given`` to each row's time in ``y``."""

    @abstractmethod
    def restricted_mean_band(self, rows: ModelRows, y: Floats, level: float) -> Band:
        """Return E[min(T, horizon) | T > given] and its intervals, on the original scale of time.

        ``y`` has each row's horizon, which is later than ``given``.
        """

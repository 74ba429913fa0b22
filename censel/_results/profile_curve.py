"""A statistic along one coefficient."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._inference.engine import Hypothesis
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class ProfileCurve:
    """A statistic along one coefficient, the others profiled out. From `Fit.profile`.

    Attributes
    ----------
    term : str
    values, statistic : ndarray
        Values of the coefficient, and the statistic at each.
    estimate : float
    interval : (float, float)
    cutoff, level : float
        The interval at ``level`` is where the statistic is at most ``cutoff``.
    statistic_name, calibration : str
    """

    term: str
    values: Floats = field(repr=False)
    statistic: Floats = field(repr=False)
    estimate: float
    interval: tuple[float, float]
    cutoff: float
    level: float
    statistic_name: str
    calibration: str

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the curve and its cut-off. ``style`` goes to the curve's `Axes.plot`."""
        from censel._results.drawing.profiles import draw_profile

        return draw_profile(self, ax, style)


def span(hypothesis: Hypothesis, ends: Floats, n_points: int) -> Floats:
    """A grid a little wider than an interval, or a few standard errors where that has no end."""
    centre, unit = hypothesis.profile.centre[0], hypothesis.profile.std_err
    usable = np.isfinite(ends) & (ends[0] != ends[1])
    low, high = np.where(usable, ends, [centre - 5 * unit, centre + 5 * unit])
    margin = 0.2 * (high - low)
    return np.linspace(low - margin, high + margin, n_points)

"""Profile curves and joint regions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._data.sample import Floats
from censel._questions import Hypothesis, Questions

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
        from censel.plots._inference import draw_profile

        return draw_profile(self, ax, style)


@dataclass(frozen=True, eq=False)
class Region:
    """A statistic over two coefficients, the others profiled out. From `Fit.region`.

    Attributes
    ----------
    terms : (str, str)
    x, y : ndarray
        Values of the first and of the second coefficient.
    statistic : ndarray
        ``statistic[i, j]`` is at ``(x[j], y[i])``, as matplotlib's ``contour`` expects.
    estimate : (float, float)
    cutoff, level : float
        The region at ``level`` is where the statistic is at most ``cutoff``.
    statistic_name, calibration : str
    """

    terms: tuple[str, str]
    x: Floats = field(repr=False)
    y: Floats = field(repr=False)
    statistic: Floats = field(repr=False)
    estimate: tuple[float, float]
    cutoff: float
    level: float
    statistic_name: str
    calibration: str

    def plot(
        self,
        ax: Axes | None = None,
        *,
        color: Any = None,
        alpha: float = 0.2,
        label: str | None = None,
    ) -> Axes:
        """Draw the region and the estimate. It has no outline where it runs off the grid."""
        from censel.plots._inference import draw_region

        return draw_region(self, ax, color, alpha, label)


def span(hypothesis: Hypothesis, ends: Floats, n_points: int) -> Floats:
    """A grid a little wider than an interval, or a few standard errors where that has no end."""
    centre, unit = hypothesis.profile.centre[0], hypothesis.profile.unit
    usable = np.isfinite(ends) & (ends[0] != ends[1])
    low, high = np.where(usable, ends, [centre - 5 * unit, centre + 5 * unit])
    margin = 0.2 * (high - low)
    return np.linspace(low - margin, high + margin, n_points)


def trace_region(
    questions: Questions, combinations: Floats, level: float, n_points: int
) -> tuple[Floats, Floats, Floats, float]:
    """The grid's axes, the statistic on it, and the cut-off."""
    joint, *single = questions.hypotheses([combinations, combinations[:1], combinations[1:]])
    cutoff = joint.law.cutoff(level)
    # Each profile's interval at the joint cut-off is the region's shadow on that axis.
    shadows = questions.ends(single, [cutoff, cutoff])
    x, y = (span(h, ends, n_points) for h, ends in zip(single, shadows, strict=True))
    grid = questions.statistics([(joint, np.array([a, b])) for b in y for a in x])
    return x, y, grid.reshape(n_points, n_points), cutoff

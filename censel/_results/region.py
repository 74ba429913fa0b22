"""The joint confidence region of two coefficients."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._frontend.arguments import as_count
from censel._frontend.limits import check_memory
from censel._models.base import Model
from censel._pickling import PickledByPublicName
from censel._results.coefficients import estimate_of
from censel._results.drawing.regions import RegionToDraw, draw_region
from censel._results.inference import Inference
from censel._results.profile_curve import affords_fine_grid, grid_across
from censel._results.selection import Selection
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_COEFFICIENTS = 2
_FINE_POINTS = 51
"""The default points along each side for a small sample, whose region can have a ragged edge."""
_COARSE_POINTS = 15
"""The default for a large sample. Its region is nearly an ellipse, which a plot interpolates."""
_FEWEST_POINTS = 4
"""The outermost points lie outside the region, so this leaves two along each side within it."""
_BYTES_PER_POINT = 300.0
"""The memory allowed for the Python objects that pose the test at one point."""


@dataclass(frozen=True, eq=False)
class Region(PickledByPublicName):
    """The joint confidence region of two coefficients, from `Fit.region`.

    It holds a test statistic on a grid of the two, with any other coefficients profiled out.

    Attributes
    ----------
    terms : (str, str)
        The names of the two coefficients.
    x : ndarray of shape (n_points,)
        The grid's values of the first coefficient.
    y : ndarray of shape (n_points,)
        The grid's values of the second coefficient.
    statistic : ndarray of shape (n_points, n_points)
        ``statistic[i, j]`` is the statistic at ``(x[j], y[i])``, as matplotlib's ``contour``
        expects.
    estimate : (float, float)
        The estimates of the two coefficients.
    cutoff : float
        The critical value. The region is where the statistic is at most this.
    level : float
        The confidence level of the region.
    statistic_name : str
        The statistic that was used.
    calibration : {"asymptotic", "bootstrap"}
        The calibration that was used.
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
        """Draw the region and the estimate. The region has no outline where it runs off the grid.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure. Several regions can share one Axes.
        color : matplotlib colour, optional
            By default, the next in the Axes' cycle.
        alpha : float, default 0.2
            The opacity of the shading.
        label : str, optional
            The region's entry in the legend. By default, its level and statistic.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that was drawn on.
        """
        region = RegionToDraw(
            terms=self.terms,
            x=self.x,
            y=self.y,
            statistic=self.statistic,
            estimate=self.estimate,
            cutoff=self.cutoff,
            level=self.level,
            statistic_name=self.statistic_name,
        )
        return draw_region(ax, region, color=color, alpha=alpha, label=label)


def make_region(
    model: Model, inference: Inference, selection: Selection, *, n_points: int | None, level: float
) -> Region:
    """Compute the joint statistic of two coefficients, on a grid that covers their region."""
    if len(selection.labels) != _N_COEFFICIENTS:
        raise ValueError(
            f"A region is of exactly two coefficients, but terms gives {selection.labels}."
        )
    if n_points is None:
        n_points = _FINE_POINTS if affords_fine_grid(model) else _COARSE_POINTS
    n_points = as_count(n_points, "n_points", least=_FEWEST_POINTS)
    check_memory(_BYTES_PER_POINT * n_points**2, f"A grid of {n_points} by {n_points} points")

    x_name, y_name = selection.labels
    x_row, y_row = selection.combinations
    joint, of_x, of_y = inference.hypotheses([selection.combinations, x_row[None], y_row[None]])
    cutoff = joint.distribution.cutoff(level)

    # At the joint cut-off, a coefficient's own interval is the region's projection on its axis.
    x_ends, y_ends = inference.ends([of_x, of_y], cutoffs=[cutoff, cutoff])
    x = grid_across(of_x, x_ends, n_points=n_points)
    y = grid_across(of_y, y_ends, n_points=n_points)
    nulls = [(joint, np.array([x_value, y_value])) for y_value in y for x_value in x]

    return Region(
        terms=(x_name, y_name),
        x=x,
        y=y,
        statistic=inference.statistics(nulls).reshape(n_points, n_points),
        estimate=(estimate_of(model, x_row), estimate_of(model, y_row)),
        cutoff=cutoff,
        level=level,
        statistic_name=inference.statistic,
        calibration=inference.calibration,
    )

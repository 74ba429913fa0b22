"""The joint confidence region of two coefficients."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from censel._results.drawing.canvas import (
    GUIDE_LINE,
    axes_or_new,
    draw_legend,
    literal,
    space_x_ticks,
)
from censel._results.formatting import show_level
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURE_SIZE = (4.6, 4.0)
"""The width and height of a new figure, in inches."""
_SMOOTH_STEPS = 150
"""With at least so many steps along each side, an outline looks curved."""
_CUTOFF_FLOOR = 1e-13
"""Added to a cut-off before dividing by it, since it can be zero."""
_HIGHEST = 2
"""Heights are capped here, well outside the region, so that huge ones cannot bend the outline."""
_ADJACENT = [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
"""A grid point and its four neighbours."""


class RegionToDraw(NamedTuple):
    """The fields mean what they do in `censel.Region`."""

    terms: tuple[str, str]
    x: Floats
    y: Floats
    statistic: Floats
    estimate: tuple[float, float]
    cutoff: float
    level: float
    statistic_name: str


class _Surface(NamedTuple):
    """A finite height at each point of a grid. The region is where it is below 1."""

    x: Floats
    y: Floats
    height: Floats


def draw_region(
    ax: Axes | None, region: RegionToDraw, *, color: Any, alpha: float, label: str | None
) -> Axes:
    """Shade and outline a region, and mark the estimate."""
    ax = axes_or_new(ax, size=_FIGURE_SIZE)
    from matplotlib.colors import to_rgba  # the line above explains a missing matplotlib

    # A marker with no position still takes the next colour.
    position: Any = region.estimate if np.isfinite(region.estimate).all() else ([], [])
    (point,) = ax.plot(*position, "o", color=color, markersize=5, zorder=3)
    color = point.get_color()

    x, y, height = _surface(region)
    label = label or f"{show_level(region.level)} region ({region.statistic_name})"
    if height.min() < 1:
        ax.contourf(x, y, height, levels=[-1, 1], colors=[color], alpha=alpha)
        if height.max() > 1:
            ax.contour(x, y, height, levels=[1], colors=[color], linewidths=1.5)
    else:
        label += ": empty"

    # Contours have no legend entry, so an empty patch stands for them.
    ax.fill([], [], facecolor=to_rgba(color, alpha), edgecolor=color, label=literal(label))
    _frame(ax, x=x, y=y, terms=region.terms)
    draw_legend(ax, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return ax


def _frame(ax: Axes, *, x: Floats, y: Floats, terms: tuple[str, str]) -> None:
    """Show the whole grid, and any earlier ones, with a line where a coefficient is zero."""
    ax.use_sticky_edges = False
    ax.update_datalim([(x[0], y[0]), (x[-1], y[-1])])
    ax.margins(0)
    space_x_ticks(ax)

    if x[0] < 0 < x[-1]:
        ax.axvline(0, linestyle=":", **GUIDE_LINE)
    if y[0] < 0 < y[-1]:
        ax.axhline(0, linestyle=":", **GUIDE_LINE)

    x_term, y_term = terms
    ax.set_xlabel(literal(f"Coefficient of {x_term}"))
    ax.set_ylabel(literal(f"Coefficient of {y_term}"))


def _surface(region: RegionToDraw) -> _Surface:
    """Interpolate the square root of the statistic over its cut-off, on a fine grid.

    The square root is nearly linear. The interpolation is monotone between grid points, so it
    invents no island or hole.
    """
    from scipy.interpolate import pchip_interpolate
    from scipy.ndimage import maximum_filter

    if region.cutoff == np.inf:
        return _Surface(region.x, region.y, height=np.zeros(region.statistic.shape))

    is_finite = np.isfinite(region.statistic)
    statistic = np.where(is_finite, region.statistic, 0).clip(min=0)
    height = np.sqrt(statistic / (region.cutoff + _CUTOFF_FLOOR))

    # A cliff would bend the outline beside it. So an infinite point is put outside the region, and
    # one usual step above its neighbours. Across the grid the height falls by about 1 and rises.
    usual_step = 2 / len(region.x)
    above_neighbours = maximum_filter(height, footprint=_ADJACENT).clip(min=1) + usual_step
    height = np.where(is_finite, height, above_neighbours).clip(0, _HIGHEST)

    x = _subdivided(region.x)
    y = _subdivided(region.y)
    height = pchip_interpolate(region.y, height, y, axis=0)
    height = pchip_interpolate(region.x, height, x, axis=1)
    return _Surface(x, y, height)


def _subdivided(grid: Floats) -> Floats:
    """Divide each step of an even grid equally, so that the original points remain."""
    n_steps = len(grid) - 1
    parts_per_step = math.ceil(_SMOOTH_STEPS / n_steps)
    return np.linspace(grid[0], grid[-1], n_steps * parts_per_step + 1)

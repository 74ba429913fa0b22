"""Profile curves and joint regions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from censel._results.drawing.canvas import GUIDE, axes, legend, literal, percent
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censel._results.profile_curve import ProfileCurve
    from censel._results.region import Region

_SMOOTH = 150  # points a side that make an outline look curved


def draw_profile(curve: ProfileCurve, ax: Axes | None, style: dict[str, Any]) -> Axes:
    ax = axes(ax)
    order = np.argsort(curve.values)
    values, statistic = curve.values[order], curve.statistic[order]
    bounded = 0 < curve.cutoff < np.inf
    highest = statistic[np.isfinite(statistic)].max(initial=0.0)
    top = 1.05 * (np.clip(highest, 1.3 * curve.cutoff, 4 * curve.cutoff) if bounded else highest)
    first = not ax.has_data()
    top = max(top, 0.0 if first else ax.get_ylim()[1]) or 1.0
    if "label" in style:
        style = style | {"label": literal(style["label"])}
    # An infinite statistic leaves by the top of the plot.
    (line,) = ax.plot(values, np.where(statistic == np.inf, 100 * top, statistic), **style)
    color = line.get_color()
    if bounded:
        ax.axhline(curve.cutoff, color=color, linewidth=0.8, linestyle="--")
        if first:
            ax.annotate(
                literal(f"{percent(curve.level)} cut-off"), (0.5, curve.cutoff),
                xycoords=("axes fraction", "data"), ha="center", va="center", color="0.25",
                bbox={"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 2},
            )  # fmt: skip
        ends = [end for end in curve.interval if values[0] <= end <= values[-1]]
        ax.vlines(ends, 0, curve.cutoff, colors=color, linewidth=0.8, linestyle=":")
    if values[0] <= curve.estimate <= values[-1]:
        ax.plot(curve.estimate, 0, "o", color=color, markersize=5, clip_on=False, zorder=3)
    ax.set_ylim(0, top)
    _space_ticks(ax)
    ax.set_xlabel(literal(f"Coefficient of {curve.term}"))
    name = f"Profile statistic ({curve.statistic_name})"
    ax.set_ylabel(name if ax.get_ylabel() in ("", name) else "Profile statistic")
    legend(ax, loc="upper center")
    return ax


def draw_region(
    region: Region, ax: Axes | None, color: Any, alpha: float, label: str | None
) -> Axes:
    ax = axes(ax, (4.6, 4.0))
    x, y, height = _surface(region)
    estimate: Any = region.estimate if np.isfinite(region.estimate).all() else ([], [])
    (point,) = ax.plot(*estimate, "o", color=color, markersize=5, zorder=3)
    color = point.get_color()
    if height.min() < 1:
        ax.contourf(x, y, height, [-1, 1], colors=[color], alpha=alpha)
        if height.max() > 1:
            ax.contour(x, y, height, [1], colors=[color], linewidths=1.5)
    name = label or f"{percent(region.level)} region ({region.statistic_name})"
    name += "" if height.min() < 1 else ": empty"
    from matplotlib.colors import to_rgba

    ax.fill([], [], facecolor=to_rgba(color, alpha), edgecolor=color, label=literal(name))
    ax.use_sticky_edges = False
    ax.update_datalim([(x[0], y[0]), (x[-1], y[-1])])
    ax.margins(0)
    _space_ticks(ax)
    if x[0] < 0 < x[-1]:
        ax.axvline(0, linestyle=":", **GUIDE)
    if y[0] < 0 < y[-1]:
        ax.axhline(0, linestyle=":", **GUIDE)
    ax.set_xlabel(literal(f"Coefficient of {region.terms[0]}"))
    ax.set_ylabel(literal(f"Coefficient of {region.terms[1]}"))
    legend(ax, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return ax


def _space_ticks(ax: Axes) -> None:
    """Coefficients have long labels, which matplotlib's default number of ticks runs together."""
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])


def _surface(region: Region) -> tuple[Floats, Floats, Floats]:
    """The root of the statistic over its cut-off, finite everywhere and on a fine grid.

    The root is nearly linear, and the interpolation is monotone between grid points, so it
    invents no island or hole.
    """
    from scipy.interpolate import pchip_interpolate
    from scipy.ndimage import maximum_filter

    if region.cutoff == np.inf:
        return region.x, region.y, np.zeros(region.statistic.shape)
    known = np.isfinite(region.statistic)
    height = np.sqrt(np.where(known, region.statistic, 0).clip(0) / (region.cutoff + 1e-13))
    # A cliff would bend the outline beside it, so an infinite point stands one usual step above
    # its neighbours, and outside.
    neighbours = maximum_filter(height, footprint=[[0, 1, 0], [1, 1, 1], [0, 1, 0]])
    height = np.where(known, height, neighbours.clip(1) + 2 / len(region.x)).clip(0, 2)
    grids = []
    for axis, coarse in enumerate((region.y, region.x)):
        steps = len(coarse) - 1
        fine = np.linspace(coarse[0], coarse[-1], steps * -(-_SMOOTH // steps) + 1)
        height = pchip_interpolate(coarse, height, fine, axis=axis)
        grids.append(fine)
    return grids[1], grids[0], height

"""A test statistic along one coefficient."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from censel._results.drawing.canvas import axes_or_new, draw_legend, literal, space_x_ticks
from censel._results.formatting import show_level
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOWEST_TOP = 1.3
"""The plot shows at least this multiple of the cut-off, so that the cut-off's label has room."""
_HIGHEST_TOP = 4
"""It shows at most this multiple, so that a steep curve does not flatten the part that matters."""
_HEADROOM = 1.05
"""The factor that leaves a little space above the highest point."""
_OFF_THE_TOP = 100
"""An infinite statistic is drawn at this multiple of the plot's height, to look vertical."""


class CurveToDraw(NamedTuple):
    """The fields mean what they do in `censel.ProfileCurve`."""

    term: str
    values: Floats
    statistic: Floats
    estimate: float
    interval: tuple[float, float]
    cutoff: float
    level: float
    statistic_name: str

    @property
    def has_cutoff(self) -> bool:
        return 0 < self.cutoff < np.inf


def draw_profile(ax: Axes | None, curve: CurveToDraw, style: dict[str, Any]) -> Axes:
    """Draw a curve in the given style, with its cut-off, its interval and its estimate."""
    ax = axes_or_new(ax)
    is_first_curve = not ax.has_data()
    top = _top_of_plot(ax, curve)

    order = np.argsort(curve.values)
    values = curve.values[order]
    statistic = curve.statistic[order]
    heights = np.where(statistic == np.inf, _OFF_THE_TOP * top, statistic)
    if "label" in style:
        style = style | {"label": literal(style["label"])}
    (line,) = ax.plot(values, heights, **style)
    color = line.get_color()

    if curve.has_cutoff:
        ax.axhline(curve.cutoff, color=color, linewidth=0.8, linestyle="--")
        if is_first_curve:
            _label_cutoff(ax, curve)
        ends = [end for end in curve.interval if values[0] <= end <= values[-1]]
        ax.vlines(ends, ymin=0, ymax=curve.cutoff, colors=color, linewidth=0.8, linestyle=":")
    if values[0] <= curve.estimate <= values[-1]:
        ax.plot(curve.estimate, 0, "o", color=color, markersize=5, clip_on=False, zorder=3)

    ax.set_ylim(0, top)
    space_x_ticks(ax)
    _name_axes(ax, curve)
    draw_legend(ax, loc="upper center")
    return ax


def _top_of_plot(ax: Axes, curve: CurveToDraw) -> float:
    highest = curve.statistic[np.isfinite(curve.statistic)].max(initial=0.0)
    if curve.has_cutoff:
        highest = np.clip(highest, _LOWEST_TOP * curve.cutoff, _HIGHEST_TOP * curve.cutoff)
    top = _HEADROOM * highest

    if ax.has_data():
        _, earlier_top = ax.get_ylim()
        top = max(top, earlier_top)
    return top or 1.0


def _label_cutoff(ax: Axes, curve: CurveToDraw) -> None:
    ax.annotate(
        literal(f"{show_level(curve.level)} cut-off"),
        xy=(0.5, curve.cutoff),
        xycoords=("axes fraction", "data"),
        ha="center",
        va="center",
        color="0.25",
        bbox={"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 2},
    )


def _name_axes(ax: Axes, curve: CurveToDraw) -> None:
    ax.set_xlabel(literal(f"Coefficient of {curve.term}"))

    y_name = f"Profile statistic ({curve.statistic_name})"
    if ax.get_ylabel() not in ("", y_name):  # an earlier curve is of another statistic
        y_name = "Profile statistic"
    ax.set_ylabel(y_name)

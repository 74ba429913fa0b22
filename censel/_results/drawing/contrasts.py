"""Comparisons as a forest plot, and an effect as a curve with its band."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._results.drawing.canvas import (
    GUIDE_LINE,
    axes_or_new,
    draw_legend,
    legend_entry,
    literal,
)
from censel._results.drawing.intervals import EffectAxis, Intervals, draw_bars, frame_forest
from censel._results.formatting import show_level

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 100
"""A forest plot of so many rows is already three feet tall."""
_FOREST_WIDTH = 6.0
_FRAME_HEIGHT = 1.2
_ROW_HEIGHT = 0.35
"""In inches, as are the two above. A new figure is as tall as its frame and its rows."""
_SMALLEST_RATIO = 1e-80
"""Stands for an axis limit of zero or less, which has no logarithm."""


def draw_forest(
    ax: Axes | None, intervals: Intervals, *, labels: Sequence[str], caption: str
) -> Axes:
    """Draw one labelled row for each interval. The caption goes under the axis's name."""
    n_rows = len(intervals.values)
    if n_rows > _MOST_ROWS:
        raise ValueError(f"A forest plot takes {_MOST_ROWS} rows, not {n_rows:,}. Pass fewer.")
    ax = axes_or_new(ax, size=(_FOREST_WIDTH, _FRAME_HEIGHT + _ROW_HEIGHT * n_rows))

    axis = EffectAxis.covering([intervals])
    draw_bars(ax, intervals, axis, y=np.arange(n_rows, dtype=float), marker="s")

    name = f"{_quantity(intervals)}, with {show_level(intervals.level)} interval"
    frame_forest(ax, axis, rows=labels, x_label=f"{name}\n{caption}".strip())
    return ax


def draw_curve(
    ax: Axes | None,
    intervals: Intervals,
    *,
    name: str,
    values: NDArray[Any],
    reference: Any,
    caption: str,
    label: str,
) -> Axes:
    """Draw estimates and their band against the values of the variable ``name``."""
    ax = axes_or_new(ax)
    axis = EffectAxis.covering([intervals])
    if ax.has_data():
        axis = _widened_to_earlier_curves(axis, ax)

    # An infinite end is drawn a whole plot's height outside the plot.
    bottom, top = axis.limits
    height = top - bottom
    order = np.argsort(values)
    clipped = intervals.values[order].clip(bottom - height, top + height)
    estimate, lower, upper = axis.coordinates(clipped).T

    (line,) = ax.plot(values[order], estimate, label=legend_entry(label))
    ax.fill_between(values[order], lower, upper, color=line.get_color(), alpha=0.18, linewidth=0)
    ax.axhline(axis.no_effect, linestyle="--", **GUIDE_LINE)
    ax.plot([reference], [axis.no_effect], "o", color="0.2", markersize=4)

    axis.apply(ax, "y")
    ax.set_xlabel(literal(name))
    y_name = f"{_quantity(intervals)}, with {show_level(intervals.level)} band"
    ax.set_ylabel(literal(f"{y_name}\n{caption}"))
    draw_legend(ax, loc="best")
    return ax


def _widened_to_earlier_curves(axis: EffectAxis, ax: Axes) -> EffectAxis:
    earlier = np.array(ax.get_ylim())
    if axis.is_ratio:
        earlier = np.log(earlier.clip(min=_SMALLEST_RATIO))
    earlier_bottom, earlier_top = earlier

    bottom, top = axis.limits
    return axis._replace(limits=np.array([min(bottom, earlier_bottom), max(top, earlier_top)]))


def _quantity(intervals: Intervals) -> str:
    return "Time ratio" if intervals.are_ratios else "Difference in time"

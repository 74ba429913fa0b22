"""Estimates and their intervals, on a plain axis or an axis of time ratios.

Time ratios are laid out by their natural logarithms, and converted only as they are drawn. That way
an infinite or huge value is cut off before it can overflow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from censel._frontend.transforms import inverse_transform
from censel._results.drawing.canvas import GUIDE_LINE, legend_entry, literal
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARGIN = 0.08
"""The space left at each end of an axis, as a share of the range of the values."""
_LARGEST_LOG_RATIO = 200
"""An axis of ratios stops at the exponential of this, which is still far from overflow."""
_EVEN_TICKS_BELOW = math.log(5)
"""An axis that spans less than a factor of 5 gets evenly spaced ticks."""
_TICKS_1_2_5_BELOW = math.log(1000)
"""One that spans less than a factor of 1000 gets ticks at 1, 2 and 5 times each power of ten."""


class Intervals(NamedTuple):
    """Some estimates with their confidence intervals."""

    values: Floats
    """Each row has an estimate, a lower end and an upper end. Ratios are given as logarithms."""
    are_ratios: bool
    level: float


def intervals_to_draw(
    coef: Floats, conf_int: Floats, *, transform: str, as_ratios: bool, level: float
) -> Intervals:
    """Collect estimates and intervals that are on the scale of the transformed time."""
    values = np.column_stack([coef, conf_int])
    if as_ratios and transform == "log10":
        values *= np.log(10)
    return Intervals(values=values, are_ratios=as_ratios, level=level)


class EffectAxis(NamedTuple):
    """The axis along which estimates are drawn."""

    limits: Floats
    """Its two ends, on the scale of `Intervals.values`."""
    is_ratio: bool

    @classmethod
    def covering(cls, sets: Sequence[Intervals]) -> EffectAxis:
        """Make an axis that shows every finite value, and the value of no effect."""
        values = np.concatenate([intervals.values for intervals in sets])
        finite = np.append(values[np.isfinite(values)], 0.0)
        margin = _MARGIN * (np.ptp(finite) or 1.0)
        limits = np.array([finite.min() - margin, finite.max() + margin])

        is_ratio = sets[0].are_ratios
        if is_ratio:
            limits = limits.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        return cls(limits, is_ratio)

    @property
    def no_effect(self) -> int:
        return 1 if self.is_ratio else 0

    def coordinates(self, values: Floats) -> Floats:
        """Convert values to the coordinates in which they are drawn."""
        return inverse_transform(values, "log" if self.is_ratio else "identity")

    def apply(self, ax: Axes, which: Literal["x", "y"]) -> None:
        """Give the x or y axis these limits and, for ratios, a log scale with plain numbers."""
        if self.is_ratio:
            _use_log_scale(ax, which, log_width=float(np.ptp(self.limits)))
        set_limits = ax.set_xlim if which == "x" else ax.set_ylim
        set_limits(*self.coordinates(self.limits))


def _use_log_scale(ax: Axes, which: Literal["x", "y"], *, log_width: float) -> None:
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    if log_width < _EVEN_TICKS_BELOW:
        axis.set_major_locator(ticker.MaxNLocator(nbins=6, steps=[1, 2, 5, 10]))
    elif log_width < _TICKS_1_2_5_BELOW:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def draw_bars(
    ax: Axes, intervals: Intervals, axis: EffectAxis, *, y: Floats, marker: str, label: str = ""
) -> None:
    """Draw each interval as a bar at its height in ``y``, with an arrow where it is cut off."""
    estimate, lower, upper = intervals.values.T
    x_estimate, x_lower, x_upper = axis.coordinates(intervals.values.clip(*axis.limits)).T

    (points,) = ax.plot(
        np.where(np.isfinite(estimate), x_estimate, np.nan),
        y,
        linestyle="none",
        marker=marker,
        markersize=5,
        zorder=3,
        label=legend_entry(label),
    )
    color = points.get_color()
    ax.hlines(y, x_lower, x_upper, colors=color, linewidth=1.5)

    left, right = axis.limits
    for x_end, is_cut, arrow in ((x_lower, lower < left, "<"), (x_upper, upper > right, ">")):
        if is_cut.any():
            ax.plot(x_end[is_cut], y[is_cut], arrow, color=color, markersize=6, clip_on=False)


def frame_forest(ax: Axes, axis: EffectAxis, *, rows: Sequence[str], x_label: str) -> None:
    """Finish a forest plot, whose rows are at heights 0, 1, 2 and so on from the top."""
    ax.axvline(axis.no_effect, linestyle="--", **GUIDE_LINE)
    axis.apply(ax, "x")
    ax.set_xlabel(literal(x_label))

    ax.set_yticks(range(len(rows)), [literal(row) for row in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)

"""Survival curves, such as those of groups of residuals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from censel._residuals.kaplan_meier import KaplanMeier
from censel._results.drawing.canvas import axes_or_new, draw_legend, legend_entry
from censel._types import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 20
"""More curves than this could not be told apart in one plot."""
SURVIVAL_LIMITS = (0, 1.02)
"""An axis of survival has a little room above 1, so that a curve there is not cut in half."""

_MOST_MARKS = 300
"""With more censored rows than this, their marks would only thicken the curves."""
_VISIBLE_HEIGHTS = 1000
"""A plot is not as many pixels tall as this, so finer steps in survival cannot be seen."""


class ResidualsToDraw(NamedTuple):
    """Each array has an entry for each row."""

    values: Floats
    at_entry: Floats
    event: Flags
    mass: Floats

    def take(self, which: Flags) -> ResidualsToDraw:
        """Select some of the rows."""
        return ResidualsToDraw(
            values=self.values[which],
            at_entry=self.at_entry[which],
            event=self.event[which],
            mass=self.mass[which],
        )


def visible_steps(times: Floats, survival: Floats) -> tuple[Floats, Floats]:
    """Keep the steps of a survival curve that can be seen in a plot, and the last."""
    if len(survival) <= _VISIBLE_HEIGHTS:
        return times, survival

    heights = np.ceil(survival * _VISIBLE_HEIGHTS)
    keep = np.diff(heights, prepend=_VISIBLE_HEIGHTS) != 0
    keep[-1] = True
    return times[keep], survival[keep]


def draw_residual_curves(
    ax: Axes | None,
    residuals: ResidualsToDraw,
    *,
    groups: Mapping[str, Flags],
    title: str,
    n_censored: int,
) -> Axes:
    """Draw the Kaplan-Meier curve of each group. ``title`` heads the legend."""
    ax = axes_or_new(ax)
    start = residuals.values[np.isfinite(residuals.values)].min(initial=0.0)
    for name, members in groups.items():
        group = residuals.take(members)
        _draw_group(
            ax,
            group.take(np.isfinite(group.values)),
            start=start,
            label=_label(name, group),
            mark_censored=n_censored <= _MOST_MARKS,
        )

    ax.set(ylim=SURVIVAL_LIMITS, xlabel="Residual", ylabel="Kaplan–Meier survival")
    draw_legend(ax, loc="lower left", title=legend_entry(title), alignment="left")
    return ax


def _label(name: str, group: ResidualsToDraw) -> str | None:
    if not name:
        return None
    size = f"n = {len(group.values):,}"
    if not group.event.any():
        size += ", no events"
    return legend_entry(f"{name} ({size})")


def _draw_group(
    ax: Axes, group: ResidualsToDraw, *, start: float, label: str | None, mark_censored: bool
) -> None:
    if not len(group.values):  # there is nothing to draw, but the group still has its legend entry
        ax.step([start, np.nan], [1.0, np.nan], where="post", label=label)
        return

    curve = KaplanMeier.estimate(
        group.values, entry=group.at_entry, event=group.event, mass=group.mass
    )
    steps, survival = visible_steps(*curve.steps_after())
    (line,) = ax.step(np.r_[start, steps], np.r_[1.0, survival], where="post", label=label)

    if mark_censored:
        censored = group.values[~group.event]
        ax.plot(censored, curve.survival_at(censored), "|", color=line.get_color(), markersize=5)

"""What all the plots share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from censel._optional import require
from censel._results.latex import definitions, escape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
"""The style of reference lines."""


def axes(ax: Axes | None, size: tuple[float, float] = (5.2, 3.6)) -> Axes:
    """The caller's Axes as it is, or that of a new figure."""
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object) -> str:
    """A label that shows as it is spelt, also in a legend that the caller redraws."""
    text, settings = str(name), require("matplotlib", "plot").rcParams
    if settings["text.usetex"]:  # matplotlib hands each line to LaTeX on its own
        return "\n".join(definitions(line) + line for line in map(escape, text.split("\n")))
    if settings["text.parse_math"]:
        text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # legends skip a leading underscore


def legend(ax: Axes, **options: Any) -> None:
    """Draw a legend if anything has a label."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, **options)


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def ratio_axis(ax: Axes, width: float, which: str = "x") -> None:
    """A log axis with plain numbers, whose ticks suit its ``width`` in logarithms."""
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    if width < math.log(5):
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif width < math.log(1000):
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())

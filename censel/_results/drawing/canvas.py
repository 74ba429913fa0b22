"""Figures, labels and legends, which every plot needs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from censel._optional import require
from censel._results.latex import definitions, escape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GUIDE_LINE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}
"""The style of a reference line, such as that of no effect."""

_DEFAULT_SIZE = (5.2, 3.6)
"""The width and height of a new figure, in inches."""


def axes_or_new(ax: Axes | None, *, size: tuple[float, float] = _DEFAULT_SIZE) -> Axes:
    """Return the caller's Axes as it is, or else that of a new figure."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        _, ax = pyplot.subplots(figsize=size, layout="constrained")
        open_frame(ax)
    return ax


def open_frame(ax: Axes) -> None:
    """Hide the top and right sides of the frame."""
    ax.spines[["top", "right"]].set_visible(False)


def literal(label: object) -> str:
    """Escape a label so that it shows as it is spelt, even in a legend that the caller redraws."""
    text = str(label)
    settings = require("matplotlib", "plot").rcParams
    if settings["text.usetex"]:  # matplotlib hands each line to LaTeX on its own
        lines = map(escape, text.split("\n"))
        return "\n".join(definitions(line) + line for line in lines)

    if settings["text.parse_math"]:
        text = text.replace("$", r"\$")
    if text.startswith("_"):  # a legend would skip it
        text = f" {text}"
    return text


def legend_entry(label: str | None) -> str | None:
    """Escape a label for a legend. An empty label makes no entry."""
    return literal(label) if label else None


def draw_legend(ax: Axes, **options: Any) -> None:
    """Draw a legend if anything has a label."""
    handles, _ = ax.get_legend_handles_labels()
    if handles:
        ax.legend(frameon=False, **options)


def space_x_ticks(ax: Axes) -> None:
    """Use few ticks, since matplotlib's default number would run long coefficients together."""
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6, steps=[1, 2, 5, 10])

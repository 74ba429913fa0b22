"""The observed process of a model check, among some that were simulated under the model."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from censel._optional import require
from censel._residuals.processes import Process
from censel._results.drawing.canvas import GUIDE_LINE, axes_or_new, literal, open_frame
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12
"""Three rows of four fill a screen."""

_MOST_IN_THREE_COLUMNS = 9
_PANEL_WIDTH = 3.0
_PANEL_HEIGHT = 2.5
_HEADING_HEIGHT = 0.3
"""In inches, as are the two above."""
_TITLE_WIDTH = 34
"""The characters of a title that fit above one panel."""
_TICK_SHARES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
"""How far along the grid the ticks are."""
_TICK_PRECISION = 3
"""Tick labels are rounded at the second significant digit of this multiple of their smallest gap.
That keeps them short but distinct."""


class Panel(NamedTuple):
    """One test."""

    process: Process
    name: str
    pvalue: str
    """As an equation or inequality, such as ``"p = 0.120"``."""
    ordered_by: str
    """The name of the quantity in whose order the sum runs."""
    fails: bool


def draw_panels(panels: Sequence[Panel]) -> Figure:
    """Draw several tests in a new figure."""
    n_columns = _n_columns(len(panels))
    n_rows = math.ceil(len(panels) / n_columns)
    size = (_PANEL_WIDTH * n_columns, _PANEL_HEIGHT * n_rows + _HEADING_HEIGHT)
    figure = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")

    for position, panel in enumerate(panels):
        ax = draw_panel(figure.add_subplot(n_rows, n_columns, position + 1), panel)
        open_frame(ax)
        if position % n_columns != 0:
            ax.set_ylabel("")

    heading = "Observed sums (bold) among sums simulated under the model (grey)"
    figure.suptitle(heading, fontsize="medium")
    return figure


def _n_columns(n_panels: int) -> int:
    if n_panels in (2, 4):
        return 2
    if n_panels <= _MOST_IN_THREE_COLUMNS:
        return 3
    return 4


def draw_panel(ax: Axes | None, panel: Panel) -> Axes:
    """Draw one test. Its grid cuts the data into equal shares, so the points are evenly spaced."""
    ax = axes_or_new(ax)
    process = panel.process

    positions = np.arange(1 + len(process.grid))  # every sum starts from zero, at position 0
    for path in process.simulated:
        ax.plot(positions, np.r_[0.0, path], color="0.75", linewidth=0.6)
    color = "C3" if panel.fails else "C0"
    ax.plot(positions, np.r_[0.0, process.observed], color=color, linewidth=2)
    ax.axhline(0, **GUIDE_LINE)

    _label_ticks(ax, process.grid)
    title = f"{textwrap.fill(panel.name, _TITLE_WIDTH)}\n{panel.pvalue}"
    ax.set_title(literal(title), fontsize="medium", loc="left")
    ax.set_xlabel(f"{literal(panel.ordered_by)} (by rank)")
    ax.set_ylabel("Standardised sum")
    return ax


def _label_ticks(ax: Axes, grid: Floats) -> None:
    """Label a few positions with the grid's values there."""
    ticks = np.unique((_TICK_SHARES * len(grid)).astype(int))
    ticks = ticks[np.isfinite(grid[ticks])]
    values = grid[ticks]

    smallest_gap = np.diff(values).min() if len(values) > 1 else 1.0
    decimals = 1 - int(np.floor(np.log10(_TICK_PRECISION * smallest_gap)))
    labels = [f"{round(value, decimals):zg}".replace("-", "−") for value in values.tolist()]
    ax.set_xticks(ticks + 1, labels)

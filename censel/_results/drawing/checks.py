"""Each check's observed process among simulated ones."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from censel._frontend.choices import choose
from censel._optional import require
from censel._results.drawing.canvas import GUIDE, axes, literal
from censel._results.selection import uncoded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from censel._results.check import Check

_MOST_PANELS = 12


def draw_checks(
    result: Check, check: str | None, term: str | None, ax: Axes | None
) -> Figure | Axes:
    chosen = list(range(len(result.term)))
    for asked, names, what in ((check, result.check, "check"), (term, result.term, "term")):
        if asked is not None:
            asked = choose(asked, list(dict.fromkeys(names[k] for k in chosen)), what)
            chosen = [k for k in chosen if names[k] == asked]
    if len(chosen) == 1:
        return _panel(result, chosen[0], axes(ax))
    if ax is not None:
        raise ValueError(
            f"One Axes takes one test, and these are {len(chosen)}. Choose it with check= and "
            "term=, or leave out ax."
        )
    chosen = sorted(sorted(chosen, key=lambda k: result.pvalue[k])[:_MOST_PANELS])
    across = 2 if len(chosen) in (2, 4) else 3 if len(chosen) <= 9 else 4
    down = -(-len(chosen) // across)
    figure = require("matplotlib.pyplot", "plot").figure(
        figsize=(3.0 * across, 2.5 * down + 0.3), layout="constrained"
    )
    for place, k in enumerate(chosen):
        panel = _panel(result, k, figure.add_subplot(down, across, place + 1))
        panel.spines[["top", "right"]].set_visible(False)
        if place % across:
            panel.set_ylabel("")
    note = "Observed sums (bold) among sums simulated under the model (grey)"
    figure.suptitle(note, fontsize="medium")
    return figure


def _panel(result: Check, k: int, ax: Axes) -> Axes:
    """The grid holds equal shares of the data, so it is drawn evenly and labelled by its values."""
    process, over_time = result._processes[k], result.check[k] == "spread"
    places = np.arange(len(process.grid) + 1)
    for path in process.simulated:
        ax.plot(places, np.r_[0.0, path], color="0.75", linewidth=0.6)
    color = "C3" if result.advice[k] else "C0"
    ax.plot(places, np.r_[0.0, process.observed], color=color, linewidth=2)
    ax.axhline(0, **GUIDE)
    ticks = np.unique((np.array([0.1, 0.3, 0.5, 0.7, 0.9]) * len(process.grid)).astype(int))
    ticks = ticks[np.isfinite(process.grid[ticks])]
    values = process.grid[ticks]
    step = np.diff(values).min() if len(values) > 1 else 1.0
    decimals = 1 - int(np.floor(np.log10(3 * step)))
    ax.set_xticks(
        ticks + 1,
        [f"{round(value, decimals) + 0.0:g}".replace("-", "−") for value in values.tolist()],
    )
    pvalue = result._shown_pvalue(k)
    pvalue = pvalue.replace("<=", "≤ ") if "<" in pvalue else f"= {pvalue}"
    term = uncoded(result.term[k])
    name = "Link" if result.check[k] == "link" else f"{result.check[k].title()} of {term}"
    ax.set_title(literal(f"{textwrap.fill(name, 34)}\np {pvalue}"), fontsize="medium", loc="left")
    ax.set_xlabel(f"{'Residual' if over_time else literal(term)} (by rank)")
    ax.set_ylabel("Standardised sum")
    return ax

"""The forest plot of one or more fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._optional import require
from censel._results.drawing.canvas import axes_or_new, draw_legend
from censel._results.drawing.intervals import (
    EffectAxis,
    Intervals,
    draw_bars,
    frame_forest,
    intervals_to_draw,
)
from censel._results.fit import DEFAULT_LEVEL, Fit, internals
from censel._results.formatting import TIME_SCALES, show_level
from censel._results.selection import as_list, find_columns, named_columns
from censel._results.summary import ModelOutline, Summary, outline_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vPX*"
"""Each fit has its own marker, so that they can be told apart in black and white."""
_WIDEST_GAP = 0.22
"""The distance between two fits' bars in one row, where rows are 1 apart."""
_FILLED_SHARE = 0.7
"""Many fits are packed closer, so that they take up at most this share of a row."""

# The size of a new figure, in inches. It grows with the labels, the rows and the fits.
_PLOT_WIDTH = 3.8
_CHARACTER_WIDTH = 0.08
_SMALLEST_WIDTH = 5.6
_LARGEST_WIDTH = 16
_FRAME_HEIGHT = 1.2
_ROW_HEIGHT = 0.2
_BAR_HEIGHT = 0.13
_LARGEST_HEIGHT = 60


def forest(
    fits: Fit | Summary | Sequence[Fit | Summary] | Mapping[str, Fit | Summary],
    *,
    terms: str | Sequence[str] | None = None,
    time_ratio: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw each coefficient with its confidence interval, for one fit or for several side by side.

    An arrow marks an infinite end. An infinite estimate has no marker.

    Parameters
    ----------
    fits : Fit or Summary, or a list or dict of them
        A fit shows its default 95% intervals. For another level or statistic, pass the result of
        `Fit.summary` instead. The keys of a dict label the fits in the legend.
    terms : str or sequence of str, optional
        The coefficients, factors or splines to show, from the top down. By default, all of them.
    time_ratio : bool, default False
        Whether to show the factor by which one unit of each covariate multiplies time, on a
        logarithmic axis, instead of the coefficient.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on.
    """
    require("matplotlib", "plot")
    labelled = _labelled(fits)
    results = list(labelled.values())
    quantity = _quantity(results, time_ratio=time_ratio)

    rows = _rows(results, terms)
    intervals = [_intervals(result, rows, time_ratio=time_ratio) for result in results]
    axis = EffectAxis.covering(intervals)
    ax = axes_or_new(ax, size=_figure_size(rows, n_fits=len(results)))

    gap = min(_WIDEST_GAP, _FILLED_SHARE / len(results))
    middle = (len(results) - 1) / 2
    for k, (label, result) in enumerate(labelled.items()):
        own_rows = np.flatnonzero([name in result.names for name in rows])
        y = own_rows + gap * (k - middle)
        draw_bars(ax, intervals[k], axis, y=y, marker=_MARKERS[k % len(_MARKERS)], label=label)

    levels = " or ".join(map(show_level, sorted({each.level for each in intervals})))
    frame_forest(ax, axis, rows=rows, x_label=f"{quantity}, with {levels} interval")
    draw_legend(
        ax,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        ncols=3,
        handletextpad=0.1,
        columnspacing=1.0,
    )
    return ax


def _outline(result: Fit | Summary) -> ModelOutline:
    if isinstance(result, Summary):
        return outline_of(result)
    terms = internals(result).state.encoder.terms
    return ModelOutline(method=result.method, transform=result.transform, terms=terms)


def _labelled(fits: Any) -> dict[str, Fit | Summary]:
    """Give each fit its label in the legend. A single fit has none, unless it comes in a dict."""
    if isinstance(fits, Mapping):
        results = list(fits.values())
    elif isinstance(fits, list | tuple):
        results = list(fits)
    else:
        results = [fits]
    if not results or not all(isinstance(result, Fit | Summary) for result in results):
        raise TypeError("fits must be a Fit or a Summary, or a list or dict of one or more.")

    if isinstance(fits, Mapping):
        labels = [str(label) for label in fits]
    elif len(results) == 1:
        labels = [""]
    else:
        labels = [_outline(result).method for result in results]
        if len(set(labels)) < len(labels):
            labels = [f"{number}: {label}" for number, label in enumerate(labels, start=1)]
    return dict(zip(labels, results, strict=True))


def _quantity(results: list[Fit | Summary], *, time_ratio: bool) -> str:
    """Name what the axis shows, after checking that the fits can share it."""
    transforms = {_outline(result).transform for result in results}
    if time_ratio:
        if "identity" in transforms:
            raise ValueError(
                'With transform="identity" there is no time ratio. Leave out time_ratio.'
            )
        return "Time ratio"

    if len(transforms) > 1:
        raise ValueError(
            f"The fits have different transforms, {sorted(transforms)}, so their coefficients "
            "cannot share an axis. Refit them with one, or compare logs with time_ratio=True."
        )
    return f"Effect on {TIME_SCALES[transforms.pop()]}"


def _rows(results: list[Fit | Summary], terms: str | Sequence[str] | None) -> list[str]:
    """List the names to show, in order. A name need not be in every fit."""
    names = list(dict.fromkeys(name for result in results for name in result.names))
    if terms is None:
        return names

    # For each term of any fit, the positions in `names` of its coefficients.
    known: dict[str, list[int]] = {}
    for result in results:
        for term, columns in named_columns(result.names, _outline(result).terms).items():
            positions = [names.index(result.names[column]) for column in columns]
            known.setdefault(term, []).extend(positions)

    chosen = [names[position] for term in as_list(terms) for position in find_columns(known, term)]
    if not chosen:
        raise ValueError("terms must name one or more coefficients.")
    return list(dict.fromkeys(chosen))


def _intervals(result: Fit | Summary, rows: list[str], *, time_ratio: bool) -> Intervals:
    """Collect the intervals of those rows that a fit has."""
    columns = [result.names.index(name) for name in rows if name in result.names]
    level = DEFAULT_LEVEL
    if isinstance(result, Summary):
        conf_int = result.conf_int[columns]
        level = result.level
    elif columns:
        conf_int = result.conf_int(terms=columns)
    else:
        conf_int = np.empty((0, 2))

    return intervals_to_draw(
        result.coef[columns],
        conf_int,
        transform=_outline(result).transform,
        as_ratios=time_ratio,
        level=level,
    )


def _figure_size(rows: list[str], *, n_fits: int) -> tuple[float, float]:
    width = _PLOT_WIDTH + _CHARACTER_WIDTH * max(map(len, rows))
    width = min(max(width, _SMALLEST_WIDTH), _LARGEST_WIDTH)

    height = _FRAME_HEIGHT + len(rows) * (_ROW_HEIGHT + _BAR_HEIGHT * n_fits)
    height = min(height, _LARGEST_HEIGHT)
    return width, height

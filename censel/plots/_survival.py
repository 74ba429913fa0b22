"""Predicted survival curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._frontend.arguments import as_fraction
from censel._frontend.transforms import forward_transform, inverse_transform
from censel._residuals.distribution import ModelRows
from censel._results.drawing.canvas import axes, legend, literal, percent
from censel._results.drawing.residuals import MOST_CURVES, visible_steps
from censel._results.fit import Fit
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_POINTS = 120


def survival(
    fit: Fit,
    new: Any,
    *,
    given: Any = None,
    strata: Any = None,
    level: float | None = 0.95,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the predicted survival curve of each new row, with its pointwise band.

    Times past the longest in the data are shaded. A curve that ends in an open circle is unknown
    from there on, because the largest residual is censored.

    Parameters
    ----------
    fit : Fit
    new : array, data frame or dict
        Up to 20 rows, as for `Fit.predict`.
    given, strata : optional
        As for `Fit.predict`.
    level : float or None
        Of the bands, which are `Fit.estimate`'s intervals, drawn where the data bound them. None
        draws none, and nor does a fit whose strata are its independent units.
    labels : sequence of str, optional
        One for each row. By default, the values in which the rows differ.
    ax : Axes, optional
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be what censel.fit returns, not {type(fit).__name__}.")
    level = None if level is None else as_fraction(level, "level", 0.95)
    predictor = fit._predictor
    rows = predictor.read_rows(new, given=given, strata=strata)
    fitted = rows.fitted
    if not 0 < len(fitted) <= MOST_CURVES:
        raise ValueError(
            f"The new data have {len(fitted):,} rows, and a plot takes 1 to {MOST_CURVES}. Pass "
            "a few typical rows, or use predict_survival."
        )
    if np.isnan(fitted).any():
        raise ValueError(f"There is no estimate to predict from. {fit.message}")
    lost = predictor.distribution.outlasts_data(rows)
    if lost.any():
        raise ValueError(
            f"given lies beyond the data in row {lost.argmax()}, so there is no curve to draw. "
            "Leave that row out, or pass an earlier time."
        )
    if labels is None:
        labels = predictor.describe_rows(rows)
    labels = [labels] if isinstance(labels, str) else list(labels)
    if len(labels) != len(fitted):
        raise ValueError(f"There are {len(labels)} labels for {len(fitted)} rows. Pass one each.")
    ax = axes(ax)
    y = fit._model.sample.y
    shortest, longest = inverse_transform([y.min(), y.max()], fit.transform)
    start = min(shortest, 0.0)
    steps = [visible_steps(*curve) for curve in predictor.distribution.curves(rows)]
    halfway = [values[np.argmax(heights <= (1 + heights[-1]) / 2)] for values, heights in steps]
    soonest = float(inverse_transform(np.min(halfway), fit.transform))
    far = 1.5 * soonest if longest < soonest < 1e100 else longest  # so that some curve falls
    stop = far + 0.1 * (far - start)
    grid = np.linspace(start, stop, _BAND_POINTS + 1)[1:]
    predictor.bias_checks.warn(rows, forward_transform(grid[None], fit.transform))
    bands = None if level is None or not predictor.has_intervals else _bands(fit, rows, grid, level)
    for k, (steps_y, heights) in enumerate(steps):
        label = labels[k]
        # Off the plot the times are only kept finite, so that the caller can widen it.
        times = inverse_transform(steps_y, fit.transform)
        times = times.clip(start - 100 * (stop - start), stop + 100 * (stop - start))
        xs, ys = np.r_[min(start, times[0]), times], np.r_[1.0, heights]
        (line,) = ax.step(xs, ys, where="post", label=literal(label) if label else None)
        if bands is not None:
            ax.fill_between(grid, *bands[:, k], color=line.get_color(), alpha=0.15, linewidth=0)
        if heights[-1] > 0:
            ax.plot(times[-1], heights[-1], "o", color=line.get_color(), markersize=5, mfc="white")
    ax.axvspan(longest, stop + 100 * (stop - start), color="0.5", alpha=0.12, linewidth=0)
    ax.text(
        (far + stop) / 2, 0.97, "past the data", transform=ax.get_xaxis_transform(),
        rotation=90, ha="center", va="top", color="0.4", fontsize="small", clip_on=True,
    )  # fmt: skip
    what = "Predicted survival"
    if level is not None and bands is not None:
        what += f", with {percent(level)} band"
    ax.set(xlim=(start, stop), ylim=(0, 1.02), xlabel="Time", ylabel=literal(what))
    legend(ax, loc="best", bbox_to_anchor=(0, 0, 0.9, 1))
    return ax


def _bands(fit: Fit, rows: ModelRows, times: Floats, level: float) -> Floats:
    """The lower and upper ends, for each row and time; NaN past the follow-up."""
    each = np.repeat(np.arange(len(rows.fitted)), len(times))
    y = forward_transform(np.tile(times, len(rows.fitted)), fit.transform)
    band = fit._predictor.intervals.of_survival(rows.take(each), y, level)
    return np.where(band.beyond, np.nan, [band.lower, band.upper]).reshape(2, -1, len(times))

"""Predicted survival curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from censel._frontend.transforms import forward_transform, inverse_transform
from censel._residuals.distribution import ModelRows, SurvivalCurve
from censel._results.drawing.canvas import axes_or_new, draw_legend, legend_entry, literal
from censel._results.drawing.survival import MOST_CURVES, SURVIVAL_LIMITS, visible_steps
from censel._results.fit import DEFAULT_LEVEL, Fit, internals, read_level
from censel._results.formatting import show_level
from censel._results.prediction import Predictor
from censel._sample.sample import Sample
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND_POINTS = 120
"""The times at which a band is computed. They are a few pixels apart in a new figure."""
_MARGIN = 0.1
"""The share by which the axis goes on past its last time of interest, to leave room for a label."""
_PAST_FIRST_FALL = 1.5
"""If no curve has made half of its fall by the end of the data, the last time of interest is this
multiple of the time at which the first one has."""
_LATEST_TIME = 1e100
"""The axis is not extended to a fall as late as this, which is as good as infinite."""
_WIDTHS_OFF_PLOT = 100
"""Curves and shading go on for so many widths of the plot, so that the caller can widen it."""


class _TimeAxis(NamedTuple):
    """The range of times that is shown."""

    start: float
    stop: float
    end_of_data: float
    margin_start: float
    """The last time of interest. It is ``end_of_data``, unless the curves fall later."""

    @property
    def overhang(self) -> float:
        """How far things are drawn outside the plot."""
        return _WIDTHS_OFF_PLOT * (self.stop - self.start)


class _Bands(NamedTuple):
    """The ends have a row for each curve and a column for each time. Some may be NaN."""

    lower: Floats
    upper: Floats


def survival(
    fit: Fit,
    new: Any,
    *,
    given: Any = None,
    strata: Any = None,
    level: float | None = DEFAULT_LEVEL,
    labels: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the predicted survival curve of each new row, with its pointwise confidence band.

    Times past the longest in the data are shaded. A curve that ends in an open circle is unknown
    from there on, because the largest residual is censored.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    new : array_like, data frame or dict
        The covariates of up to 20 rows, as in `Fit.predict`.
    given, strata : optional
        As in `Fit.predict`.
    level : float or None, default 0.95
        The confidence level of the bands, or None for no bands. They are the intervals of
        `Fit.estimate`, drawn where the data bound them. There are none if the fit's strata are its
        independent units, as matched sets are.
    labels : sequence of str, optional
        A legend entry for each row. By default, the values in which the rows differ.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be what censel.fit returns, not {type(fit).__name__}.")
    if level is not None:
        level = read_level(level)
    state, predictor = internals(fit)
    rows = predictor.read_rows(new, given=given, strata=strata)
    _check_rows(rows, predictor, message=fit.message)
    if labels is None:
        labels = predictor.describe_rows(rows)
    labels = _read_labels(labels, n_rows=len(rows))
    ax = axes_or_new(ax)

    curves = [SurvivalCurve(*visible_steps(*each)) for each in predictor.distribution.curves(rows)]
    axis = _time_axis(state.model.sample, curves)
    times = np.linspace(axis.start, axis.stop, _BAND_POINTS + 1)[1:]
    y = forward_transform(times, fit.transform)
    predictor.bias_checks.warn(rows, y[None])

    bands = None
    y_label = "Predicted survival"
    if level is not None and predictor.has_intervals:
        bands = _bands(predictor, rows, y=y, level=level)
        y_label += f", with {show_level(level)} band"

    for k, curve in enumerate(curves):
        color = _draw_curve(ax, curve, axis, transform=fit.transform, label=labels[k])
        if bands is not None:
            lower, upper = bands.lower[k], bands.upper[k]
            ax.fill_between(times, lower, upper, color=color, alpha=0.15, linewidth=0)

    _shade_past_the_data(ax, axis)
    ax.set_xlim(axis.start, axis.stop)
    ax.set(ylim=SURVIVAL_LIMITS, xlabel="Time", ylabel=literal(y_label))
    draw_legend(ax, loc="best", bbox_to_anchor=(0, 0, 1 - _MARGIN, 1))
    return ax


def _check_rows(rows: ModelRows, predictor: Predictor, *, message: str) -> None:
    if not 0 < len(rows) <= MOST_CURVES:
        raise ValueError(
            f"The new data have {len(rows):,} rows, and a plot takes 1 to {MOST_CURVES}. Pass "
            "a few typical rows, or use predict_survival."
        )
    if np.isnan(rows.fitted).any():
        raise ValueError(f"There is no estimate to predict from. {message}")

    outlasts_data = predictor.distribution.outlasts_data(rows)
    if outlasts_data.any():
        raise ValueError(
            f"given lies beyond the data in row {outlasts_data.argmax()}, so there is no curve to "
            "draw. Leave that row out, or pass an earlier time."
        )


def _read_labels(labels: Sequence[str], *, n_rows: int) -> list[str]:
    labels = [labels] if isinstance(labels, str) else list(labels)
    if len(labels) != n_rows:
        raise ValueError(f"There are {len(labels)} labels for {n_rows} rows. Pass one each.")
    return labels


def _time_axis(sample: Sample, curves: list[SurvivalCurve]) -> _TimeAxis:
    """Cover the times in the data, and go further if no curve would otherwise be seen to fall."""
    shortest, longest = inverse_transform([sample.y.min(), sample.y.max()], sample.transform)
    start = min(shortest, 0.0)

    first_fall_y = np.min([_halfway_down(curve) for curve in curves])
    first_fall = float(inverse_transform(first_fall_y, sample.transform))
    margin_start = longest
    if longest < first_fall < _LATEST_TIME:
        margin_start = _PAST_FIRST_FALL * first_fall

    stop = margin_start + _MARGIN * (margin_start - start)
    return _TimeAxis(start=start, stop=stop, end_of_data=longest, margin_start=margin_start)


def _halfway_down(curve: SurvivalCurve) -> float:
    """Find where a curve is first halfway from 1 to its last value, on the model's scale."""
    halfway = (1 + curve.survival[-1]) / 2
    return curve.y[np.argmax(curve.survival <= halfway)]


def _bands(predictor: Predictor, rows: ModelRows, *, y: Floats, level: float) -> _Bands:
    """Compute the interval of every row at every time, with NaN past the follow-up."""
    each_row = np.repeat(np.arange(len(rows)), len(y))
    band = predictor.intervals.of_survival(rows.take(each_row), np.tile(y, len(rows)), level)

    shape = (len(rows), len(y))
    return _Bands(
        lower=np.where(band.beyond, np.nan, band.lower).reshape(shape),
        upper=np.where(band.beyond, np.nan, band.upper).reshape(shape),
    )


def _draw_curve(
    ax: Axes, curve: SurvivalCurve, axis: _TimeAxis, *, transform: str, label: str
) -> Any:
    """Draw one curve, and return its colour."""
    times = inverse_transform(curve.y, transform)
    times = times.clip(axis.start - axis.overhang, axis.stop + axis.overhang)
    first_time = min(axis.start, times[0])
    (line,) = ax.step(
        np.r_[first_time, times],
        np.r_[1.0, curve.survival],
        where="post",
        label=legend_entry(label),
    )

    color = line.get_color()
    last_survival = curve.survival[-1]
    if last_survival > 0:
        ax.plot(times[-1], last_survival, "o", color=color, markersize=5, markerfacecolor="white")
    return color


def _shade_past_the_data(ax: Axes, axis: _TimeAxis) -> None:
    ax.axvspan(axis.end_of_data, axis.stop + axis.overhang, color="0.5", alpha=0.12, linewidth=0)
    ax.text(
        x=(axis.margin_start + axis.stop) / 2,
        y=0.97,
        s="past the data",
        transform=ax.get_xaxis_transform(),
        rotation=90,
        ha="center",
        va="top",
        color="0.4",
        fontsize="small",
        clip_on=True,
    )

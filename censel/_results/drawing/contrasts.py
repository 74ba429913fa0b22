"""Comparisons as a forest plot, and an effect as a curve with its band."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from censel._frontend.transforms import inverse_transform
from censel._results.drawing.canvas import GUIDE, axes, legend, literal, percent, ratio_axis
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censel._results.contrasts import Contrasts
    from censel._results.effect import Effect

_MOST_ROWS = 100


def _layout(result: Contrasts) -> tuple[Floats, Floats, str]:
    """The estimates and ends, the limits of an axis for them, and the scale that both are on."""
    values = np.column_stack([result.coef, result.conf_int])
    values *= np.log(10) if result._transform == "log10" else 1.0
    finite = np.r_[0.0, values[np.isfinite(values)]]
    margin = 0.08 * (np.ptp(finite) or 1.0)
    limits = np.array([finite.min() - margin, finite.max() + margin])
    return (
        (values, limits.clip(-200, 200), "log")
        if result._has_ratios
        else (values, limits, "identity")
    )


def _quantity(result: Contrasts) -> str:
    return "Time ratio" if result._has_ratios else "Difference in time"


def draw_forest(result: Contrasts, labels: list[str], subject: str, ax: Axes | None) -> Axes:
    if len(result) > _MOST_ROWS:
        raise ValueError(f"A forest plot takes {_MOST_ROWS} rows, not {len(result):,}. Pass fewer.")
    ax = axes(ax, (6.0, 1.2 + 0.35 * len(result)))
    values, limits, scale = _layout(result)
    estimate, low, high = inverse_transform(values.clip(*limits), scale).T
    y = np.arange(len(result))
    shown = np.where(np.isfinite(values[:, 0]), estimate, np.nan)
    (points,) = ax.plot(shown, y, "s", markersize=5, zorder=3)
    color = points.get_color()
    ax.hlines(y, low, high, colors=color, linewidth=1.5)
    for end, cut, arrow in (
        (low, values[:, 1] < limits[0], "<"),
        (high, values[:, 2] > limits[1], ">"),
    ):
        if cut.any():
            ax.plot(end[cut], y[cut], arrow, color=color, markersize=6, clip_on=False)
    ax.axvline(int(result._has_ratios), linestyle="--", **GUIDE)
    if result._has_ratios:
        ratio_axis(ax, float(np.ptp(limits)))
    ax.set_xlim(*inverse_transform(limits, scale))
    ax.set_yticks(y, [literal(label) for label in labels])
    ax.set_ylim(len(result) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    what = f"{_quantity(result)}, with {percent(result.level)} interval"
    ax.set_xlabel(literal(f"{what}\n{subject}".strip()))
    return ax


def draw_curve(effect: Effect, label: str | None, ax: Axes | None) -> Axes:
    ax = axes(ax)
    values, limits, scale = _layout(effect)
    if ax.has_data():
        shown = np.array(ax.get_ylim())
        shown = np.log(shown.clip(1e-80)) if effect._has_ratios else shown
        limits = np.array([min(limits[0], shown[0]), max(limits[1], shown[1])])
    # An infinite end runs off the plot.
    far = limits + np.ptp(limits) * np.array([-1, 1])
    order = np.argsort(effect.values)
    estimate, low, high = inverse_transform(values[order].clip(*far), scale).T
    reference, setting = effect._words()
    label = setting.removeprefix("at ") if label is None else label
    (line,) = ax.plot(effect.values[order], estimate, label=literal(label) if label else None)
    ax.fill_between(
        effect.values[order], low, high, color=line.get_color(), alpha=0.18, linewidth=0
    )
    ax.axhline(int(effect._has_ratios), linestyle="--", **GUIDE)
    ax.plot([effect.reference], [int(effect._has_ratios)], "o", color="0.2", markersize=4)
    if effect._has_ratios:
        ratio_axis(ax, float(np.ptp(limits)), "y")
    ax.set_ylim(*inverse_transform(limits, scale))
    ax.set_xlabel(literal(effect.name))
    ax.set_ylabel(literal(f"{_quantity(effect)}, with {percent(effect.level)} band\n{reference}"))
    legend(ax, loc="best")
    return ax

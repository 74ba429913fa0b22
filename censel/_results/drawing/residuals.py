"""The residuals' Kaplan-Meier curves, by group."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._frontend.columns.column import plain_level
from censel._frontend.columns.reading import read_column
from censel._frontend.columns.text import interpret
from censel._residuals.kaplan_meier import KaplanMeier
from censel._results.drawing.canvas import axes, legend, literal
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from censel._results.residuals import Residuals

MOST_CURVES = 20
_MOST_MARKS = 300  # censoring marks; more would only thicken the curves
_RESOLUTION = 1000  # steps of a curve between survival 1 and 0


def draw_residuals(residuals: Residuals, by: Any, ax: Axes | None) -> Axes:
    title, groups = ("", {"": np.ones(len(residuals), bool)})
    if by is not None:
        title, groups = _groups(residuals, by)
    ax = axes(ax)
    finite = np.isfinite(residuals.values)
    marked = np.count_nonzero(finite & ~residuals.event) <= _MOST_MARKS
    start = residuals.values[finite].min(initial=0.0)
    ones = np.ones(len(residuals))  # residuals saved by an earlier release are of plain rows
    entry, counted, mass = residuals._risk or (-np.inf * ones, residuals.event, ones)
    for label, members in groups.items():
        values, event = residuals.values[members], counted[members] > 0.5
        seen = finite[members]
        columns = values[seen], entry[members][seen], event[seen], mass[members][seen]
        distribution = KaplanMeier.estimate(*columns) if seen.any() else None
        xs, ys = (
            ([np.nan], [np.nan])
            if distribution is None
            else visible_steps(*distribution.steps_after())
        )
        counts = f"n = {len(values):,}{'' if event.any() else ', no events'}"
        (line,) = ax.step(
            np.r_[start, xs], np.r_[1.0, ys], where="post",
            label=literal(f"{label} ({counts})") if label else None,
        )  # fmt: skip
        if marked and distribution is not None:
            censored = values[~event & seen]
            ax.plot(
                censored,
                distribution.survival_at(censored),
                "|",
                color=line.get_color(),
                markersize=5,
            )
    ax.set(ylim=(0, 1.02), xlabel="Residual", ylabel="Kaplan–Meier survival")
    legend(ax, loc="lower left", title=literal(title) if title else None, alignment="left")
    return ax


def visible_steps(values: Floats, survival: Floats) -> tuple[Floats, Floats]:
    """Keep the steps of a survival curve that can be seen in a plot, and the last."""
    keep = np.diff(np.ceil(survival * _RESOLUTION), prepend=_RESOLUTION) != 0
    if len(keep) <= _RESOLUTION:
        keep[:] = True
    keep[-1] = True
    return values[keep], survival[keep]


def _groups(residuals: Residuals, by: Any) -> tuple[str, dict[str, NDArray[np.bool_]]]:
    """The name of ``by``, and the members of each group."""
    if isinstance(by, str):
        raise TypeError(f"by takes a label for each row, not a name. Pass data[{by!r}].")
    name = getattr(by, "name", None)
    column = interpret(read_column(by, "by"))
    if len(column) == residuals._n_given:
        column = column.take(residuals.rows)
    elif len(column) != len(residuals):
        lengths = " or ".join(map(str, sorted({len(residuals), residuals._n_given})))
        raise ValueError(f"by has {len(column)} labels, but needs one for each row: {lengths}.")
    missing = column.incomplete()
    if column.is_factor:
        column = column.without_unused_levels()
        if len(column.levels) > MOST_CURVES:
            raise ValueError(
                f"by has {len(column.levels):,} levels, and a plot takes {MOST_CURVES}. Merge some."
            )
        groups = {str(level): column.values == k for k, level in enumerate(column.levels)}
    else:
        if missing is not None:
            column = replace(column, values=np.where(missing, np.nan, column.values))
        groups = _numeric_groups(column.values)
    if missing is not None:
        groups["missing"] = missing
    return "" if name is None else str(name), {k: v for k, v in groups.items() if v.any()}


def _numeric_groups(values: NDArray[Any]) -> dict[str, NDArray[np.bool_]]:
    present = values[~np.isnan(values)]
    distinct = np.unique(present)
    if len(distinct) <= 6:
        return {str(plain_level(value)): values == value for value in distinct.tolist()}
    cuts = np.unique(np.quantile(present, [1 / 3, 2 / 3], method="inverted_cdf"))
    cuts = np.unique(np.minimum(cuts, distinct[-2]))
    decimals = max(2 - int(np.floor(np.log10(np.ptp(cuts) or np.ptp(distinct)))), 0)
    shown = [np.format_float_positional(float(cut), decimals, trim="-") for cut in cuts]
    labels = [f"≤ {shown[0]}", *(f"{a} to {b}" for a, b in pairwise(shown)), f"> {shown[-1]}"]
    limits = pairwise([-np.inf, *cuts, np.inf])
    return {k: (a < values) & (values <= b) for k, (a, b) in zip(labels, limits, strict=True)}

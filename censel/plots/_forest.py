"""The forest plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from censel._frontend.transforms import inverse_transform
from censel._optional import require
from censel._results.drawing.canvas import GUIDE, axes, legend, literal, percent, ratio_axis
from censel._results.figures import SCALES
from censel._results.fit import Fit
from censel._results.selection import find_columns, named_columns
from censel._results.summary import Summary
from censel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vPX*"  # so that fits can be told apart in black and white


@dataclass(frozen=True)
class _Series:
    """One fit: the estimate and the two ends for each of its names."""

    names: list[str]
    values: Floats
    level: float


def forest(
    fits: Fit | Summary | Sequence[Fit | Summary] | Mapping[str, Fit | Summary],
    *,
    terms: str | Sequence[str] | None = None,
    time_ratio: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw each coefficient with its interval, for one fit or for several side by side.

    An arrow marks an infinite end. An infinite estimate has no marker.

    Parameters
    ----------
    fits : Fit or Summary, or a list or dict of them
        A fit shows its default 95% intervals; for any others, pass ``fit.summary(...)``. The keys
        of a dict label the fits.
    terms : str or sequence of str, optional
        The coefficients, factors or splines to show, from the top. By default all.
    time_ratio : bool
        Show the factor by which one unit of each covariate multiplies time, on a log axis.
    ax : Axes, optional
    """
    require("matplotlib", "plot")
    labelled = _label(fits)
    transforms = {_facts(fit)[1] for fit in labelled.values()}
    if time_ratio and "identity" in transforms:
        raise ValueError('With transform="identity" there is no time ratio. Leave out time_ratio.')
    if not time_ratio and len(transforms) > 1:
        raise ValueError(
            f"The fits have different transforms, {sorted(transforms)}, so their coefficients "
            "cannot share an axis. Refit them with one, or compare logs with time_ratio=True."
        )
    rows = _rows(list(labelled.values()), terms)
    series = [_series(fit, rows, time_ratio) for fit in labelled.values()]
    width = min(max(5.6, 3.8 + 0.08 * max(map(len, rows))), 16)
    ax = axes(ax, (width, min(1.2 + len(rows) * (0.2 + 0.13 * len(series)), 60)))

    # Ratios are laid out by their logarithms.
    finite = np.concatenate([[0.0], *(s.values[np.isfinite(s.values)] for s in series)])
    margin = 0.08 * (np.ptp(finite) or 1.0)
    limits = np.array([finite.min() - margin, finite.max() + margin])
    if time_ratio:
        limits = limits.clip(-200, 200)
    scale = "log" if time_ratio else "identity"
    gap = min(0.22, 0.7 / len(series))
    for k, (label, one) in enumerate(zip(labelled, series, strict=True)):
        y = np.array([rows.index(name) for name in one.names]) + gap * (k - (len(series) - 1) / 2)
        estimate, low, high = inverse_transform(one.values.clip(*limits), scale).T
        (points,) = ax.plot(
            np.where(np.isfinite(one.values[:, 0]), estimate, np.nan), y, linestyle="none",
            marker=_MARKERS[k % len(_MARKERS)], markersize=5, zorder=3,
            label=literal(label) if label else None,
        )  # fmt: skip
        color = points.get_color()
        ax.hlines(y, low, high, colors=color, linewidth=1.5)
        for end, cut, arrow in (
            (low, one.values[:, 1] < limits[0], "<"),
            (high, one.values[:, 2] > limits[1], ">"),
        ):
            if cut.any():
                ax.plot(end[cut], y[cut], arrow, color=color, markersize=6, clip_on=False)

    ax.axvline(1 if time_ratio else 0, linestyle="--", **GUIDE)
    if time_ratio:
        ratio_axis(ax, float(np.ptp(limits)))
    ax.set_xlim(*inverse_transform(limits, scale))
    ax.set_yticks(range(len(rows)), [literal(name) for name in rows])
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    what = "Time ratio" if time_ratio else f"Effect on {SCALES[transforms.pop()]}"
    levels = " or ".join(map(percent, sorted({one.level for one in series})))
    ax.set_xlabel(literal(f"{what}, with {levels} interval"))
    legend(ax, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, ncols=3,
           handletextpad=0.1, columnspacing=1.0)  # fmt: skip
    return ax


def _facts(fit: Fit | Summary) -> tuple[str, str, Mapping[str, tuple[int, ...]]]:
    """The method, the transform, and the columns of each term."""
    if isinstance(fit, Fit):
        return fit.method, fit.transform, fit._encoder.terms
    return fit._method, fit._transform, fit._terms


def _label(fits: object) -> dict[str, Fit | Summary]:
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    listed: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not listed or not all(isinstance(fit, Fit | Summary) for fit in listed):
        raise TypeError("fits must be a Fit or a Summary, or a list or dict of one or more.")
    if isinstance(fits, Mapping):
        return {str(label): fit for label, fit in fits.items()}
    labels = [_facts(fit)[0] for fit in listed] if len(listed) > 1 else [""]
    if len(set(labels)) < len(labels):
        labels = [f"{k + 1}: {label}" for k, label in enumerate(labels)]
    return dict(zip(labels, listed, strict=True))


def _rows(fits: list[Fit | Summary], terms: str | Sequence[str] | None) -> list[str]:
    """The names to show, in order. A name need not be in every fit."""
    names = list(dict.fromkeys(name for fit in fits for name in fit.names))
    if terms is None:
        return names
    known: dict[str, list[int]] = {}
    for fit in fits:
        for term, columns in named_columns(fit.names, _facts(fit)[2]).items():
            known.setdefault(term, []).extend(names.index(fit.names[j]) for j in columns)
    listed = terms if np.iterable(terms) and not isinstance(terms, str) else [terms]
    rows = list(dict.fromkeys(names[j] for term in listed for j in find_columns(known, term)))
    if not rows:
        raise ValueError("terms must name one or more coefficients.")
    return rows


def _series(fit: Fit | Summary, rows: list[str], time_ratio: bool) -> _Series:
    names = [name for name in rows if name in fit.names]
    places = [fit.names.index(name) for name in names]
    if isinstance(fit, Summary):
        ends, level = fit.conf_int[places], fit.level
    else:
        ends, level = fit.conf_int(terms=places) if places else np.empty((0, 2)), 0.95
    unit = np.log(10) if time_ratio and _facts(fit)[1] == "log10" else 1.0
    return _Series(names, unit * np.column_stack([fit.coef[places], ends]), level)

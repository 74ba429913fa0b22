"""Predictions with their intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._frontend.arguments import as_fraction
from censel._frontend.choices import count
from censel._frontend.limits import check_memory
from censel._frontend.transforms import apply_transform, forward_transform, inverse_transform
from censel._models.base import Model
from censel._optional import require
from censel._residuals.bands import Band, Bands, Targets, restricted_means
from censel._residuals.influence import Influence
from censel._results.prediction import (
    NewRows,
    describe_rows,
    outlasted,
    quantiles,
    row_times,
    warn_if_before_given,
    warn_of_outlasting,
    warn_of_unused_last_bin,
)
from censel._results.table import Table, Tabular, abridged
from censel._types import Floats
from censel._warnings import IntervalWarning, PredictionWarning, warn

if TYPE_CHECKING:
    from censel._results.fit import Fit

_DESCRIBED = 20
_FLAGS = np.array(["", "below", "beyond", "both", "unknown"])
_NOTES = {
    "below": "the interval reaches before the first comparable event, so that end is unbounded",
    "beyond": "the interval reaches past the follow-up: a time has no upper bound, and a "
    "survival or a mean may be too high",
    "both": "the data bound neither end, so the interval is the widest possible",
    "unknown": "there is no interval, for want of a finite estimate or of subjects to learn from",
}
_FEW_AT_RISK = "it rests on a time when few or none were at risk, so survival may be too high"


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Tabular):
    """From `Fit.estimate`. Print it, show it in a notebook, or call `to_pandas`.

    Attributes
    ----------
    value : ndarray
        For each new row: a time on the original scale, or a probability.
    conf_int : (rows, 2) ndarray
    flag : ndarray of str
        Empty for an ordinary interval. ``"below"``, ``"beyond"`` or ``"both"`` if it reaches to
        before the earliest event or past the follow-up; that end is then the widest possible, such
        as infinity. ``"unknown"`` if there is no interval. ``"few"`` if it rests on a time when
        delayed entry left few or none at risk.
    level : float
    """

    value: Floats
    conf_int: Floats
    flag: NDArray[np.str_]
    level: float
    _title: str
    _name: str
    _labels: Sequence[Any]
    _index: Any
    _times: dict[str, Floats]
    """Those that were asked about, where they differ between the rows."""
    _remarks: list[str]

    def __len__(self) -> int:
        return len(self.value)

    def to_pandas(self) -> Any:
        """The columns value, lower, upper and flag, with the index of a pandas input."""
        lower, upper = self.conf_int.T
        columns = {"value": self.value, "lower": lower, "upper": upper, "flag": self.flag}
        frame = require("pandas").DataFrame(columns, index=self._index)
        frame.attrs = {"quantity": self._title, "level": self.level}
        return frame

    def _table(self) -> Table:
        def row(k: int) -> list[str]:
            value, lower, upper = _figures(self.value[k], *self.conf_int[k])
            own = [f"{times[k]:g}" for times in self._times.values()]
            return [str(self._labels[k]), *own, value, f"({lower}, {upper})", str(self.flag[k])]

        heading = ["", *self._times, self._name, f"{100 * self.level:g}% interval", ""]
        meanings = _NOTES | {"few": _FEW_AT_RISK}
        notes = [f"{flag}: {note}." for flag, note in meanings.items() if flag in self.flag]
        return Table(self._title, abridged(heading, len(self), row), notes + self._remarks)


def _figures(value: float, lower: float, upper: float) -> list[str]:
    """To three digits of the value, or two of the interval's width if that is finer."""
    sizes = [size for size in (abs(value), 10 * (upper - lower)) if 0 < size < math.inf]
    decimals = max(2 - math.floor(math.log10(min(sizes, default=1.0))), 0)
    return [
        f"{v:.3g}" if decimals > 8 or abs(v) >= 1e9 else f"{v:.{decimals}f}"
        for v in (value, lower, upper)
    ]


def finite_influence(model: Model, x: Floats) -> tuple[Influence, float, Floats]:
    """The influences and the intercept of a model's finite part, and ``x`` on its scale."""
    part = model.finite_part()
    influence = Influence.of_rows(part.sample, part.slopes, model.finite_influence())
    influence = replace(influence, workers=model.method.options.workers)
    return influence, part.intercept, part.standardised(x)


def refusal(fit: Fit) -> str | None:
    """Why this fit's predictions have no intervals, if so."""
    if fit._model.sample.layout.isolated:
        return (
            "Each stratum is one independent unit, as a matched set or a cluster is, so the error "
            "of its own law cannot be measured. Fit with those groups as cluster= and without "
            "strata, or use compare for time ratios."
        )
    return None


def find_band(fit: Fit, rows: NewRows, kind: str, asked: Any, level: float) -> Band:
    """Without warnings. ``asked`` is a fraction, or a time on the model's scale for each row.

    The values and ends are on the original scale, and NaN where there is no interval.
    """
    n_rows, distribution = len(rows.fitted), fit._distribution
    check_memory(n_rows * (400.0 + 40 * rows.x.shape[1]), f"Intervals for {n_rows:,} rows")
    numbers, flags = np.full((3, n_rows), np.nan), np.zeros((2, n_rows), bool)
    usable = np.isfinite(rows.fitted) & ~outlasted(distribution, rows)[1]
    if usable.any():
        influence, intercept, x = finite_influence(fit._model, rows.x[usable])
        targets = Targets(x, rows.fitted[usable], rows.stratum[usable], rows.given[usable])
        if kind == "mean_to":
            band = restricted_means(
                influence, intercept, distribution, targets, asked[usable], level
            )
        else:
            bands = Bands(influence, intercept, targets, level)
            band = bands.quantile(asked) if kind == "quantile" else bands.survival(asked[usable])
        numbers[:, usable], flags[:, usable] = band[:3], band[3:]
        sample = fit._model.sample
        if sample.design.entry is not None and not sample.earlier_rules:
            missed = fit._checks.allowance(rows, numbers[0] if kind == "quantile" else asked)
            numbers[1] = _lowered(fit, rows, kind, numbers[1], missed)
    value, lower, upper = (
        inverse_transform(numbers, fit.transform) if kind == "quantile" else numbers
    )
    # One event, or one cluster's, shows no variance. That is ignorance and not precision.
    point = ((upper < lower) | np.isclose(lower, upper, rtol=1e-9, atol=0)) & ~flags.any(axis=0)
    point &= kind != "survival_at" or asked > rows.given
    lower, upper = np.where(point, np.nan, [lower, upper])
    return Band(value, lower, upper, flags[0], flags[1])


def _lowered(fit: Fit, rows: NewRows, kind: str, lower: Floats, missed: Floats) -> Floats:
    """The lower ends of a band, if so much more hazard had come at the start of each row's time."""
    lower, k = lower.copy(), np.flatnonzero((missed > 0) & np.isfinite(lower))
    left = np.exp(-missed[k])
    if kind == "survival_at":
        lower[k] *= left
    elif kind == "mean_to":
        start = inverse_transform(np.maximum(rows.given[k], fit._checks.origin), fit.transform)
        lower[k] = start + (lower[k] - start) * left
    else:
        distribution, fitted, stratum = fit._distribution, rows.fitted[k], rows.stratum[k]
        at_end = distribution.survival_at(lower[k] - fitted, stratum)
        earlier = distribution.step_falling_to(at_end / left, stratum)
        moved = (
            distribution.values[earlier]
            - distribution.values[distribution.step_falling_to(at_end, stratum)]
        )
        lower[k] = np.maximum(lower[k] + moved, rows.given[k])
    return lower


def make_estimate(fit: Fit, rows: NewRows, asked: dict[str, Any], level: float) -> Estimate:
    chosen = [name for name, value in asked.items() if value is not None]
    if len(chosen) > 1:
        raise ValueError(
            f"Pass one of {' and '.join(chosen)}, and call estimate again for another."
        )
    if reason := refusal(fit):
        raise ValueError(reason)
    kind = chosen[0] if chosen else "quantile"
    times = {"given": inverse_transform(rows.given, fit.transform)}
    if kind == "quantile":
        fraction = asked[kind] if chosen else fit._model.method.options.quantile
        band, title, name = _quantile(fit, rows, as_fraction(fraction, kind, 0.5), level)
    else:
        times[kind] = row_times(fit, asked[kind], kind, rows.source, len(rows.fitted))
        band, title, name = _at_time(fit, rows, kind, times[kind], level)
    if (rows.given > -np.inf).any():
        title += f", given survival to {_one(times['given'])}"
    flag = _FLAGS[np.where(np.isnan(band.lower), 4, band.below + 2 * band.beyond)]
    if found := [f"{n:,} {word!r}" for word in _NOTES if (n := np.count_nonzero(flag == word))]:
        warn(
            f"The data do not bound the interval in {count(int(np.sum(flag != '')), 'row')}: flag "
            f"marks {', '.join(found)}. Report only the ends that they bound, or ask about a time "
            "or covariates that the follow-up covers better.",
            IntervalWarning,
        )
    until = times.get(kind, band.value)
    with np.errstate(divide="ignore"):
        few = fit._checks.warn(rows, apply_transform(until, fit.transform)[:, None])
    flag[few & (flag == "")] = "few"
    labels: Sequence[Any] = range(len(flag)) if rows.index is None else rows.index
    if 0 < len(flag) <= _DESCRIBED and not (words := describe_rows(fit, rows))[0].startswith("row"):
        labels = words
    ends = np.column_stack([band.lower, band.upper])
    remarks = _past_the_data(fit, until[flag == ""])
    own = {what: time for what, time in times.items() if (time != time[:1]).any()}
    return Estimate(band.value, ends, flag, level, title, name, labels, rows.index, own, remarks)


def _past_the_data(fit: Fit, times: Floats) -> list[str]:
    longest = inverse_transform(
        fit._model.sample.y.max() + fit._distribution.roundoff, fit.transform
    )
    n_rows = np.count_nonzero(times > longest + fit.resolution)  # a rounded one lies within a bin
    remark = (
        f"In {count(int(n_rows), 'row')} the time is longer than any in the data, so the answer "
        "rests on the model alone."
    )
    return [remark] if n_rows else []


def _one(times: Floats) -> str:
    return f"{times[0]:g}" if len(times) and (times == times[0]).all() else "each row's own time"


def _quantile(fit: Fit, rows: NewRows, fraction: float, level: float) -> tuple[Band, str, str]:
    value = inverse_transform(quantiles(fit, rows, [fraction])[0][:, 0], fit.transform)
    band = find_band(fit, rows, "quantile", fraction, level)
    # A fit of one quantile predicts its own line, which can lie a step from the law's quantile.
    lower, upper = (
        np.where(band.lower > value, value, band.lower),
        np.where(band.upper < value, value, band.upper),
    )
    title = "Median time" if fraction == 0.5 else f"Time by which {100 * fraction:g}% fail"
    return band._replace(value=value, lower=lower, upper=upper), title, "time"


def _at_time(
    fit: Fit, rows: NewRows, kind: str, times: Floats, level: float
) -> tuple[Band, str, str]:
    distribution, y = fit._distribution, forward_transform(times, fit.transform)
    if kind == "mean_to" and (early := y <= rows.given).any():
        raise ValueError(
            f"mean_to must be later than given, and than time zero, but is not in "
            f"{count(int(early.sum()), 'row')}. It counts from zero too: for the next 12 units of "
            "time, pass mean_to=given + 12."
        )
    warn_if_before_given(rows, y[:, None], kind)
    warn_of_unused_last_bin(fit, rows, y[:, None])
    band = find_band(fit, rows, kind, y, level)
    endless = rows.fitted == np.inf
    band.value[endless] = times[endless] if kind == "mean_to" else 1.0
    band.value[rows.fitted == -np.inf] = 0.0 if fit.transform != "identity" else np.nan
    lost, last = outlasted(distribution, rows)[1], distribution.last(rows.stratum)
    past = (rows.residuals(y) > distribution.values[last] + distribution.roundoff) & (
        distribution.survival[last] > 0
    )
    warn_of_outlasting(lost)
    if not fit._model.solution.exists:
        warn(f"There is no estimate to predict from. {fit.message}", PredictionWarning)
    elif (past := past & ~lost).any():
        warn(
            f"{kind} lies beyond the data in {count(int(past.sum()), 'row')}. The last known "
            "survival is carried on, so the value is only an upper bound. Ask about an earlier "
            "time.",
            PredictionWarning,
        )
    if kind == "mean_to":
        return band, f"Mean time, counted up to {_one(times)}", "mean"
    if fit._source.recurrent:
        return band, f"exp(-mean count of events) by {_one(times)}", "value"
    return band, f"Probability of surviving {_one(times)}", "survival"

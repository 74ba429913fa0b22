"""New rows as the residuals' law sees them, and their predicted times and survival."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from censel._frontend.arguments import as_fraction
from censel._frontend.choices import count
from censel._frontend.columns.reading import as_array, is_pandas, read_column
from censel._frontend.columns.tables import as_table, is_scalar, rereadable
from censel._frontend.columns.text import as_numbers
from censel._frontend.limits import check_memory
from censel._frontend.transforms import forward_transform, inverse_transform
from censel._residuals.kaplan_meier import KaplanMeier, Steps
from censel._types import Floats
from censel._warnings import PredictionWarning, warn

if TYPE_CHECKING:
    from censel._results.fit import Fit

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class NewRows:
    """Times here are on the scale of the model."""

    source: Any
    """What the caller passed, in a form that can be read again."""
    index: Any
    x: Floats
    fitted: Floats
    """Infinite beyond a separation, and NaN if there is no estimate."""
    codes: NDArray[np.int32] | None
    """Each row's stratum, as the design numbers them."""
    stratum: Steps
    """The same, as the law does."""
    given: Floats
    """What each row is known to have outlasted; minus infinity if nothing."""

    def residuals(self, y: Floats) -> Floats:
        """Of one time for each row."""
        return residuals_of(y, self.fitted)


def residuals_of(y: Floats, fitted: Floats) -> Floats:
    with np.errstate(invalid="ignore"):  # time 0 under a log, beyond a separation
        return np.where((y == -np.inf) & ~np.isnan(fitted), -np.inf, y - fitted)


def read_rows(fit: Fit, new: Any, strata: Any = None, given: Any = None) -> NewRows:
    """Read the arguments that all predictions share."""
    new, encoder = rereadable(new), fit._encoder
    x, codes, index = encoder.encode(new), encoder.strata_of(new, strata), encoder.index_of(new)
    fitted, stratum = fit._model.fitted(x), np.zeros(len(x), np.intp)
    if codes is not None and len(known := fit._strata_with_laws):
        stratum = np.minimum(known.searchsorted(codes), len(known) - 1)
        fitted[(known[stratum] != codes) & np.isfinite(fitted)] = np.nan
    lasted = np.full(len(x), -np.inf)
    if given is not None:
        lasted = forward_transform(row_times(fit, given, "given", new, len(x)), fit.transform)
    return NewRows(new, index, x, fitted, codes, stratum, lasted)


def row_times(fit: Fit, value: Any, what: str, new: Any, n_rows: int) -> Floats:
    """A time for each new row, from one time, one for each, or the name of a column of ``new``."""
    if isinstance(value, str):
        table = as_table(new, "The new data")
        if table is None:
            raise TypeError(f"{what}={value!r} names a column, so pass the new data as a frame.")
        value = (
            table.fetch(table.names.index(value)) if value in table.names else table.column(value)
        )
    index = fit._encoder.index_of(new)
    if is_pandas(value, "Series") and index is not None and not value.index.equals(index):
        raise ValueError(
            f"The pandas indexes of {what} and the new data differ, so their rows may be different "
            "subjects. Take both from one frame, or pass .to_numpy() to match rows by position."
        )
    column = as_numbers(read_column(as_array([value], what) if is_scalar(value) else value, what))
    if len(column) not in (1, n_rows):
        raise ValueError(
            f"{what} has {count(len(column), 'time')}. Pass one, or one for each of the "
            f"{count(n_rows, 'new row')}."
        )
    times = column.values.astype(float)
    if (bad := ~np.isfinite(times) | (times < 0) & (fit.transform != "identity")).any():
        kind = "finite times" + " of zero or more" * (fit.transform != "identity")
        raise ValueError(f"{what} is not a valid time in {column.where(bad)}. Pass {kind}.")
    return times + np.zeros(n_rows)


def describe_rows(fit: Fit, rows: NewRows) -> list[str]:
    """A label for each of a few rows: the values, strata and given times in which they differ."""
    parts, strata = [], fit._encoder.strata
    if strata is not None and rows.codes is not None and np.ptp(rows.codes):
        parts.append([strata.name(code) for code in rows.codes.tolist()])
    if (rows.given != rows.given[0]).any():
        parts.append([f"given {t:g}" for t in inverse_transform(rows.given, fit.transform)])
    if not parts or np.ptp(rows.x, axis=0).any():
        parts.insert(0, fit._encoder.describe(rows.source))
    pieces = (", ".join(row).split(", ") for row in zip(*parts, strict=True))
    return [", ".join(dict.fromkeys(row)) for row in pieces]  # a stratum can be a covariate too


def outlasted(distribution: KaplanMeier, rows: NewRows) -> tuple[Steps, Flags]:
    """The step that each row has outlasted, and whether no subject was seen to last longer."""
    after = distribution.step_at(rows.residuals(rows.given), rows.stratum)
    return after, (after == distribution.last(rows.stratum)) | (distribution.survival[after] == 0)


def warn_of_outlasting(lost: Flags) -> None:
    if lost.any():
        warn(
            f"given lies beyond the data in {count(int(lost.sum()), 'row')} (the first is at "
            f"position {lost.argmax()}): no comparable subject was followed for longer, so the "
            "answer there is NaN. Leave those rows out, or pass an earlier time.",
            PredictionWarning,
        )


def warn_if_before_given(rows: NewRows, y: Floats, what: str) -> None:
    """For times that all lie before ``given``: they were probably meant to count from it.

    ``y`` has one row of times for each new row, or one for all.
    """
    if y.size and len(rows.given) and (y.max(axis=1) < rows.given).all():
        warn(
            f"Every time in {what} is before given, so survival is 1. Times count from zero, and "
            f"not from given: for the next 12 units of time, ask for given + 12.",
            PredictionWarning,
        )


def warn_of_unused_last_bin(fit: Fit, rows: NewRows, y: Floats) -> None:
    """For times in a last bin whose events were not used, where no other subjects make up for it.

    ``y`` is as for `warn_if_before_given`.
    """
    rounding, distribution = fit._source.rounding, fit._distribution
    if not rounding.unused_in_last_bin or not y.size:
        return
    start = fit._model.sample.y.max()  # everyone in that bin was placed at its start
    end_time = inverse_transform(start, fit.transform) + rounding.resolution
    latest = np.where(y <= forward_transform(end_time, fit.transform), y, -np.inf).max(axis=1)
    past = (
        rows.residuals(latest)
        > distribution.values[distribution.last(rows.stratum)] + distribution.roundoff
    )
    past &= latest > start
    if past.any():
        warn(
            f"The events of the last bin are not used, because with censored_at="
            f"{rounding.censored_at!r} its time at risk is unknown. So survival there is only an "
            f"upper bound for {count(int(past.sum()), 'row')}. If subjects were observed to the "
            'end of that bin, fit with censored_at="end".',
            PredictionWarning,
        )


def quantiles(fit: Fit, rows: NewRows, fractions: list[float]) -> tuple[Floats, Flags]:
    """Each row's quantiles on the scale of the model, and which lie below the data."""
    distribution, method = fit._distribution, fit._model.method
    after, lost = outlasted(distribution, rows)
    finite, opening = np.isfinite(rows.fitted), distribution.first[rows.stratum]
    result = np.empty((len(after), len(fractions)))
    below = np.zeros(result.shape, bool)
    for k, fraction in enumerate(fractions):
        step, reached = distribution.quantile_step(fraction, after, rows.stratum)
        offsets = np.where(reached, distribution.values[step], np.nan)
        below[:, k] = (
            finite & (step == opening + 1) & (1 - distribution.survival[step] > fraction + 1e-12)
        )
        if "quantile" in method.supports and fraction == method.options.quantile:
            unconditional = rows.given == -np.inf
            offsets[unconditional], below[unconditional, k] = 0.0, False
        result[:, k] = rows.fitted + offsets
    below &= ~lost[:, None]
    if not fit._model.solution.exists:
        warn(f"There is no estimate to predict from. {fit.message}", PredictionWarning)
        return result, below
    warn_of_outlasting(lost)
    if (hidden := np.isnan(result) & ~lost[:, None]).any():
        some = hidden.any(axis=1)
        left = (
            distribution.survival[distribution.last(rows.stratum[some])]
            / distribution.survival[after[some]]
        )
        where = "" if some.all() else f" in {count(int(some.sum()), 'row')}"
        warn(
            f"The {_listed(fractions, hidden)} quantile lies beyond the data and is NaN{where}: "
            f"censoring hides every quantile above {1 - left.max():.3f}. Ask for a lower one, or "
            "use predict_survival.",
            PredictionWarning,
        )
    if below.any():
        jump = 1 - distribution.survival[opening[below.any(axis=1)] + 1].min()
        warn(
            f"The {_listed(fractions, below)} quantile lies below the data: every quantile up to "
            f"{jump:.3g} is given the time of the earliest event, which is likely too late. Ask "
            "for a higher one.",
            PredictionWarning,
        )
    return result, below


def _listed(fractions: list[float], flags: Flags) -> str:
    return ", ".join(f"{q:g}" for q in np.compress(flags.any(axis=0), fractions))


def predict_times(fit: Fit, rows: NewRows, quantile: Any) -> Floats:
    asked = fit._model.method.options.quantile if quantile is None else quantile
    fractions = [as_fraction(q, "quantile", 0.5) for q in np.ravel(asked).tolist()]
    check_memory(20.0 * len(rows.fitted) * len(fractions), "These predictions")
    y = quantiles(fit, rows, fractions)[0]
    fit._checks.warn(rows, y)
    times = inverse_transform(y, fit.transform)
    return times if np.ndim(asked) else times[:, 0]


def predict_curves(fit: Fit, rows: NewRows, times: Any) -> Floats:
    distribution, n_rows = fit._distribution, len(rows.fitted)
    y = np.atleast_1d(forward_transform(times, fit.transform))
    if y.ndim > 1:
        raise ValueError(f"times must be one number or a list of them, not shape {y.shape}.")
    check_memory(8.0 * n_rows * len(y), f"{n_rows} curves at {len(y)} times")
    after, lost = outlasted(distribution, rows)
    warn_of_outlasting(lost)
    warn_if_before_given(rows, y[None], "times")
    warn_of_unused_last_bin(fit, rows, y[None])
    fit._checks.warn(rows, y[None])
    so_far = np.where(lost, np.nan, distribution.survival[after])
    result = np.empty((n_rows, len(y)))
    block = max(1, 2**19 // max(len(y), 1))
    for first in range(0, n_rows, block):
        part = np.s_[first : first + block, None]
        survival = distribution.survival_at(residuals_of(y, rows.fitted[part]), rows.stratum[part])
        result[first : first + block] = np.minimum(survival / so_far[part], 1.0)
    result[lost] = np.where(y <= rows.given[lost, None], 1.0, np.nan)
    return result

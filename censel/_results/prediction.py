"""Predicted times, survival probabilities and restricted means for new rows.

Times called ``y`` are on the scale of the model, such as the logarithm.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from censel._cached import cached_property
from censel._frontend.arguments import as_fraction
from censel._frontend.choices import count
from censel._frontend.limits import check_memory
from censel._frontend.transforms import apply_transform, forward_transform, inverse_transform
from censel._models.base import Model
from censel._residuals.distribution import Band, ErrorDistribution, ModelRows
from censel._residuals.influence import Influence
from censel._residuals.kaplan_meier_errors import KaplanMeierErrors
from censel._results import prediction_warnings
from censel._results.estimate import Estimate, flag_unbounded
from censel._results.new_rows import NewRows, describe_rows, read_new_rows, read_times
from censel._results.prediction_bias import BiasChecks
from censel._results.prediction_intervals import PredictionIntervals, why_no_intervals
from censel._results.state import FitState
from censel._types import Codes, Floats

_MEDIAN = 0.5

_BYTES_PER_QUANTILE = 20.0
"""A predicted quantile is held on two scales, 8 bytes each, and has a few flags."""
_BYTES_PER_SURVIVAL = 8.0

_SURVIVALS_PER_BLOCK = 2**19
"""Curves are computed this many values at a time, so that a temporary array takes 4 MB however
large the result is."""

_MOST_ROWS_DESCRIBED = 20
"""An `Estimate` of up to this many rows labels them by their covariates, and a longer one by its
index."""


class _Quantity(NamedTuple):
    """What `Predictor.estimate` was asked for, computed for each row."""

    band: Band
    title: str
    heading: str
    until: Floats
    """The time up to which each prediction uses the survival curve, on the original scale."""
    times: dict[str, Floats]
    """The argument that gave those times, if one did."""


def error_distribution(model: Model) -> ErrorDistribution:
    """Estimate the distribution of a model's errors. Predictions know only its interface."""
    part = model.finite_part()
    return KaplanMeierErrors(
        part.sample,
        part.slopes,
        intercept=part.intercept,
        find_influence=partial(_finite_influence, model),
        standardise=part.standardised,
    )


def _finite_influence(model: Model) -> Influence:
    part = model.finite_part()
    return Influence.of_rows(
        part.sample, part.slopes, model.finite_influence(), workers=model.method.options.workers
    )


class Predictor:
    """Makes one fit's predictions. What they share is computed when it is first needed.

    The arguments of `predict`, `predict_survival` and `estimate` are those of the public methods
    of the same names.
    """

    def __init__(self, state: FitState) -> None:
        self._state = state
        self._model = state.model
        self._transform = state.model.sample.transform

    @cached_property
    def distribution(self) -> ErrorDistribution:
        return error_distribution(self._model)

    @cached_property
    def bias_checks(self) -> BiasChecks:
        return BiasChecks.of_fit(self._state)

    @cached_property
    def intervals(self) -> PredictionIntervals:
        return PredictionIntervals(
            sample=self._model.sample, distribution=self.distribution, bias_checks=self.bias_checks
        )

    @property
    def has_intervals(self) -> bool:
        return why_no_intervals(self._model.sample) is None

    @cached_property
    def _known_strata(self) -> Codes:
        """The strata that have a distribution. A separation can take all the rows of one."""
        codes = self._model.finite_part().sample.design.strata
        if codes is None:
            return np.empty(0, np.int32)
        return np.unique(codes)

    def read_rows(self, new: Any, *, given: Any = None, strata: Any = None) -> NewRows:
        """Check the new rows, and put them in the model's terms."""
        return read_new_rows(
            self._state, new, strata=strata, given=given, known_strata=self._known_strata
        )

    def describe_rows(self, rows: NewRows) -> list[str]:
        """Label each of a few rows by what sets it apart from the others."""
        return describe_rows(self._state, rows)

    # Quantiles

    def predict(self, new: Any, *, quantile: Any, given: Any, strata: Any) -> Floats:
        """Predict one or more quantiles of each new row's time."""
        rows = self.read_rows(new, given=given, strata=strata)
        if quantile is None:
            quantile = self._model.method.options.quantile
        fractions = [as_fraction(q, "quantile", _MEDIAN) for q in np.ravel(quantile).tolist()]
        check_memory(_BYTES_PER_QUANTILE * len(rows) * len(fractions), "These predictions")

        y = self._quantiles(rows, fractions)
        self.bias_checks.warn(rows, y)

        times = inverse_transform(y, self._transform)
        if np.ndim(quantile) == 0:
            return times[:, 0]
        return times

    def _quantiles(self, rows: ModelRows, fractions: list[float]) -> Floats:
        """Find a column of quantiles for each fraction, and warn of any outside the data."""
        distribution, method = self.distribution, self._model.method
        y, below = distribution.quantiles(rows, fractions)

        # A quantile regression predicts its own quantile by its fitted line.
        if "quantile" in method.supports:
            is_unconditional = rows.given == -np.inf
            for k, fraction in enumerate(fractions):
                if fraction == method.options.quantile:
                    np.copyto(y[:, k], rows.fitted, where=is_unconditional)
                    below[is_unconditional, k] = False

        if not self._model.solution.exists:
            prediction_warnings.warn_of_no_estimate(self._state)
            return y
        outlasts = distribution.outlasts_data(rows)
        hidden = np.isnan(y) & ~outlasts[:, None]
        prediction_warnings.warn_of_given_beyond_data(outlasts)
        prediction_warnings.warn_of_hidden_quantiles(distribution, rows, fractions, hidden)
        prediction_warnings.warn_of_quantiles_below_data(distribution, rows, fractions, below)
        return y

    # Survival curves

    def predict_survival(self, new: Any, times: Any, *, given: Any, strata: Any) -> Floats:
        """Predict each new row's probability of surviving past each of the times."""
        rows = self.read_rows(new, given=given, strata=strata)
        y = np.atleast_1d(forward_transform(times, self._transform))
        if y.ndim > 1:
            raise ValueError(f"times must be one number or a list of them, not shape {y.shape}.")
        n_rows, n_times = len(rows), len(y)
        check_memory(_BYTES_PER_SURVIVAL * n_rows * n_times, f"{n_rows} curves at {n_times} times")

        distribution = self.distribution
        outlasts = distribution.outlasts_data(rows)
        prediction_warnings.warn_of_given_beyond_data(outlasts)
        prediction_warnings.warn_of_times_before_given(rows, y[None], "times")
        prediction_warnings.warn_of_unused_last_bin(self._state, distribution, rows, y[None])
        self.bias_checks.warn(rows, y[None])

        # The survival conditional on given is S(y) / S(given), and 1 before given.
        curves = np.empty((n_rows, n_times))
        rows_per_block = max(1, _SURVIVALS_PER_BLOCK // max(n_times, 1))
        for start in range(0, n_rows, rows_per_block):
            block = slice(start, start + rows_per_block)
            some = rows.take(block)
            survival = distribution.survival(some, y[None])
            if given is not None:
                at_given = distribution.survival(some, some.given[:, None])
                at_given[outlasts[block]] = np.nan
                survival = np.minimum(survival / at_given, 1.0)
            curves[block] = survival
        curves[outlasts] = np.where(y <= rows.given[outlasts, None], 1.0, np.nan)
        return curves

    def survival_from_fitted(self, fitted: float, times: Any) -> Any:
        """Evaluate one row's survival at times of any shape, with no warnings.

        This serves a fit in which the fitted value is all that sets one row's curve apart from
        another's, so it has no strata.
        """
        y = forward_transform(times, self._transform)
        row = ModelRows(
            x=np.empty((1, 0)),
            fitted=np.array([fitted]),
            stratum=np.zeros(1, np.intp),
            given=np.array([-np.inf]),
        )
        survival = self.distribution.survival(row, y.reshape(1, -1))
        return survival.reshape(y.shape)[()]  # one time gives a scalar

    # Predictions with intervals

    def estimate(
        self,
        new: Any,
        *,
        quantile: float | None,
        survival_at: Any,
        mean_to: Any,
        given: Any,
        strata: Any,
        level: float,
    ) -> Estimate:
        """Predict one quantity for each new row, with its confidence interval."""
        rows = self.read_rows(new, given=given, strata=strata)
        _check_one_quantity(quantile=quantile, survival_at=survival_at, mean_to=mean_to)
        reason = why_no_intervals(self._model.sample)
        if reason is not None:
            raise ValueError(reason)

        if survival_at is not None:
            quantity = self._estimate_survival(rows, survival_at, level)
        elif mean_to is not None:
            quantity = self._estimate_mean(rows, mean_to, level)
        else:
            quantity = self._estimate_quantile(rows, quantile, level)
        return self._report(rows, quantity, level)

    def _estimate_quantile(self, rows: NewRows, quantile: float | None, level: float) -> _Quantity:
        if quantile is None:
            quantile = self._model.method.options.quantile
        fraction = as_fraction(quantile, "quantile", _MEDIAN)
        value = inverse_transform(self._quantiles(rows, [fraction])[:, 0], self._transform)

        # The fitted line of a quantile regression can lie just outside the distribution's interval.
        band = self.intervals.of_quantile(rows, fraction, level)
        band = band._replace(
            value=value,
            lower=np.where(band.lower > value, value, band.lower),
            upper=np.where(band.upper < value, value, band.upper),
        )

        title = f"Time by which {100 * fraction:g}% fail"
        if fraction == _MEDIAN:
            title = "Median time"
        return _Quantity(band, title, heading="time", until=value, times={})

    def _estimate_survival(self, rows: NewRows, survival_at: Any, level: float) -> _Quantity:
        times = self._read_times(rows, survival_at, "survival_at")
        y = forward_transform(times, self._transform)
        prediction_warnings.warn_of_times_before_given(rows, y[:, None], "survival_at")
        prediction_warnings.warn_of_unused_last_bin(
            self._state, self.distribution, rows, y[:, None]
        )

        band = self.intervals.of_survival(rows, y, level)
        band.value[rows.fitted == np.inf] = 1.0
        band.value[rows.fitted == -np.inf] = self._value_if_failing_at_once
        self._warn_of_times_outside_data(rows, y, "survival_at")

        if self._state.source.recurrent:
            title = f"exp(-mean count of events) by {_describe_times(times)}"
            heading = "value"
        else:
            title = f"Probability of surviving {_describe_times(times)}"
            heading = "survival"
        return _Quantity(band, title, heading=heading, until=times, times={"survival_at": times})

    def _estimate_mean(self, rows: NewRows, mean_to: Any, level: float) -> _Quantity:
        horizons = self._read_times(rows, mean_to, "mean_to")
        y = forward_transform(horizons, self._transform)
        too_early = y <= rows.given
        if too_early.any():
            raise ValueError(
                f"mean_to must be later than given, and than time zero, but is not in "
                f"{count(int(too_early.sum()), 'row')}. It counts from zero too: for the next 12 "
                "units of time, pass mean_to=given + 12."
            )
        prediction_warnings.warn_of_unused_last_bin(
            self._state, self.distribution, rows, y[:, None]
        )

        band = self.intervals.of_restricted_mean(rows, y, level)
        never_fails = rows.fitted == np.inf
        band.value[never_fails] = horizons[never_fails]
        band.value[rows.fitted == -np.inf] = self._value_if_failing_at_once
        self._warn_of_times_outside_data(rows, y, "mean_to")

        title = f"Mean time, counted up to {_describe_times(horizons)}"
        return _Quantity(band, title, heading="mean", until=horizons, times={"mean_to": horizons})

    def _read_times(self, rows: NewRows, value: Any, argument: str) -> Floats:
        return read_times(
            value,
            argument,
            data=rows.data,
            index=rows.index,
            n_rows=len(rows),
            transform=self._transform,
        )

    @property
    def _value_if_failing_at_once(self) -> float:
        """The survival or the mean where the fitted value is minus infinity.

        Under a logarithm that is a time of zero. Without one it is no time at all.
        """
        return np.nan if self._transform == "identity" else 0.0

    def _warn_of_times_outside_data(self, rows: ModelRows, y: Floats, argument: str) -> None:
        distribution = self.distribution
        outlasts = distribution.outlasts_data(rows)
        prediction_warnings.warn_of_given_beyond_data(outlasts)
        if not self._model.solution.exists:
            prediction_warnings.warn_of_no_estimate(self._state)
            return
        past_follow_up = distribution.is_past_follow_up(rows, y) & ~outlasts
        prediction_warnings.warn_of_times_beyond_data(distribution, rows, past_follow_up, argument)

    def _report(self, rows: NewRows, quantity: _Quantity, level: float) -> Estimate:
        """Flag, label and annotate the predictions."""
        band = quantity.band
        flag = flag_unbounded(band)
        with np.errstate(divide="ignore"):  # time zero has no logarithm
            until_y = apply_transform(quantity.until, self._transform)
        few_at_risk = self.bias_checks.warn(rows, until_y[:, None])
        flag[few_at_risk & (flag == "")] = "few"

        title = quantity.title
        given = inverse_transform(rows.given, self._transform)
        if (rows.given > -np.inf).any():
            title += f", given survival to {_describe_times(given)}"
        times = {"given": given} | quantity.times

        return Estimate(
            value=band.value,
            conf_int=np.column_stack([band.lower, band.upper]),
            flag=flag,
            level=level,
            _title=title,
            _name=quantity.heading,
            _labels=self._labels(rows),
            _index=rows.index,
            _times={name: time for name, time in times.items() if _differ(time)},
            _remarks=self._remarks_on_extrapolation(quantity.until[flag == ""]),
        )

    def _labels(self, rows: NewRows) -> Sequence[Any]:
        if 0 < len(rows) <= _MOST_ROWS_DESCRIBED:
            descriptions = self.describe_rows(rows)
            if not descriptions[0].startswith("row"):  # the index says more than "row 0" does
                return descriptions
        if rows.index is None:
            return range(len(rows))
        return rows.index

    def _remarks_on_extrapolation(self, times: Floats) -> list[str]:
        longest_y = self._model.sample.y.max() + self.distribution.roundoff
        # A rounded time may have been recorded up to one bin later than the fit has it.
        resolution = self._state.source.rounding.resolution
        longest = inverse_transform(longest_y, self._transform) + resolution
        n_rows = int(np.count_nonzero(times > longest))
        if n_rows == 0:
            return []
        return [
            f"In {count(n_rows, 'row')} the time is longer than any in the data, so the "
            "prediction rests on the model alone."
        ]


def _check_one_quantity(**arguments: Any) -> None:
    passed = [name for name, value in arguments.items() if value is not None]
    if len(passed) > 1:
        raise ValueError(
            f"Pass one of {' and '.join(passed)}, and call estimate again for another."
        )


def _differ(times: Floats) -> bool:
    return len(times) > 0 and bool((times != times[0]).any())


def _describe_times(times: Floats) -> str:
    if len(times) > 0 and (times == times[0]).all():
        return f"{times[0]:g}"
    return "each row's own time"

"""A scikit-learn estimator. Importing this module needs scikit-learn."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field
from typing import Any, Self, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from censel._core.order.concordance import count_pairs
from censel._fit import fit
from censel._frontend.arguments import as_finite, as_fraction
from censel._frontend.choices import choose
from censel._frontend.columns.checks import check_complete, find_gaps
from censel._frontend.columns.reading import as_float64, is_pandas, read_column
from censel._frontend.columns.text import as_numbers
from censel._frontend.outcome import as_indicator
from censel._optional import require
from censel._results.fit import Fit, internals
from censel._results.saved import portable
from censel._types import Flags, Floats

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["CensoredRegressor"]

_OUTPUTS = ("time", "risk")
_TIE_TOLERANCE = 1e-14
"""A matrix product can round identical rows differently. So fitted values are tied if they differ
by no more than this share of the largest."""


class CensoredRegressor(RegressorMixin, BaseEstimator):
    """`censel.fit` as a scikit-learn estimator, which predicts times and scores by concordance.

    Parameters
    ----------
    method : str, default "gehan"
        As in `censel.fit`.
    time_transform : {"log", "log10", "identity"}, default "log"
        The ``transform`` of `censel.fit`. scikit-learn reserves that name.
    quantile : float, default 0.5
        The quantile of time that `predict` gives, and that ``method="median"`` fits.
    output : {"time", "risk"}, default "time"
        What `predict` gives. scikit-survival's concordance scorers need ``"risk"``.
    resolution, rounding, censored_at, workers : optional
        As in `censel.fit`.

    Attributes
    ----------
    result_ : Fit
        The fitted model, for tests, intervals, survival curves and residuals.
    coef_ : ndarray
        The slopes, one for each of ``result_.names``. A factor has one for each level but its
        baseline.
    intercept_ : float
        The intercept, as in `Fit.intercept`.
    unique_times_ : ndarray
        The distinct times in the training data, in increasing order.
    n_features_in_ : int
        The number of columns of ``X``.
    feature_names_in_ : ndarray of str
        Their names. This exists only if ``X`` had column names.

    Examples
    --------
    >>> import numpy as np
    >>> from censel.datasets import load_freireich
    >>> from censel.sklearn import CensoredRegressor
    >>> data = load_freireich()
    >>> X = data["treated"][:, None]
    >>> y = np.empty(len(X), dtype=[("event", bool), ("time", float)])
    >>> y["event"], y["time"] = data["event"] == 1, data["weeks"]
    >>> round(CensoredRegressor().fit(X, y).score(X, y), 2)
    0.69
    """

    def __init__(
        self,
        *,
        method: str = "gehan",
        time_transform: str = "log",
        quantile: float = 0.5,
        output: str = "time",
        resolution: float | str = "auto",
        rounding: str | None = None,
        censored_at: str | None = None,
        workers: int | None = None,
    ) -> None:
        self.method = method
        self.time_transform = time_transform
        self.quantile = quantile
        self.output = output
        self.resolution = resolution
        self.rounding = rounding
        self.censored_at = censored_at
        self.workers = workers

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or data frame of shape (n_samples, n_features)
            The covariates. Text and categorical columns of a data frame are coded as factors.
        y : structured array of shape (n_samples,)
            Two fields in either order, a boolean event and a time, as in scikit-survival.
        sample_weight : array_like of shape (n_samples,), optional
            The ``weights`` of `censel.fit`.

        Returns
        -------
        CensoredRegressor
            This estimator, now fitted.
        """
        quantile = as_fraction(self.quantile, "quantile", example=0.5)
        choose(self.output, _OUTPUTS, "output")
        time, event = _read_outcome(y)
        result = fit(
            X,
            time,
            event,
            method=self.method,
            transform=self.time_transform,
            quantile=quantile if self.method == "median" else None,
            resolution=self.resolution,
            rounding=self.rounding,
            censored_at=self.censored_at,
            weights=_read_weights(sample_weight, n_rows=len(time)),
            workers=self.workers,
        )

        validate_data(self, X, skip_check_array=True)  # records the columns' number and names
        self.result_ = result
        self.coef_ = result.coef
        self.intercept_ = result.intercept
        self.unique_times_ = np.unique(time)
        return self

    def predict(self, X: Any) -> Floats:
        """Predict each row's time, or its risk score.

        Parameters
        ----------
        X : array_like or data frame of shape (n_samples, n_features)
            The covariates.

        Returns
        -------
        ndarray of shape (n_samples,)
            With ``output="time"``, the ``quantile`` of time, so larger means longer. It is NaN,
            with a `PredictionWarning`, if censoring hides that quantile. With ``output="risk"``,
            minus the linear predictor, so larger means shorter.
        """
        X = self._read_covariates(X)
        if choose(self.output, _OUTPUTS, "output") == "time":
            return self.result_.predict(X, quantile=self.quantile)
        return -self._linear_predictor(X)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> NDArray[Any]:
        """Predict each row's survival curve, in scikit-survival's form.

        Parameters
        ----------
        X : array_like or data frame of shape (n_samples, n_features)
            The covariates.
        return_array : bool, default False
            Whether to return the curves' values instead of functions.

        Returns
        -------
        ndarray
            A function of time for each row. Its attributes are ``x``, which is ``unique_times_``;
            ``y``, the survival at those times; and ``domain``, the range of times in the fit. With
            ``return_array``, a matrix with each row's ``y``.
        """
        X = self._read_covariates(X)
        if return_array:
            return self.result_.predict_survival(X, self.unique_times_)
        curves = [
            _Curve(fit=self.result_, fitted=fitted, x=self.unique_times_)
            for fitted in self._linear_predictor(X)
        ]
        return np.array(curves, object)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute Harrell's concordance index.

        Every quantile orders the rows as the linear predictor does. So the score is the same for
        either ``output``, and exists even if censoring hides the median.

        Parameters
        ----------
        X, y : array_like
            As in `CensoredRegressor.fit`.
        sample_weight : array_like of shape (n_samples,), optional
            A weight for each row. A pair of rows counts as the product of its weights.

        Returns
        -------
        float
            The share of comparable pairs whose predictions are in the order of their times, where
            equal predictions count a half. It is 1 for a perfect order, and 0.5 by chance.
        """
        X = self._read_covariates(X)
        time, event = _read_outcome(y)
        fitted = self._linear_predictor(X)
        if len(fitted) != len(time):
            raise ValueError(f"X has {len(fitted)} rows, but y has {len(time)}.")
        weights = _read_weights(sample_weight, n_rows=len(time))
        return _concordance(fitted, time=time, event=event, weights=weights)

    @property
    def coef_(self) -> Floats:
        """The slopes, one for each of ``result_.names``.

        A factor has one for each level but its baseline. scikit-learn's feature selectors need one
        slope for each column of ``X``, so they get a ``ValueError`` if the two numbers differ.
        """
        if "coef_" not in vars(self):
            raise AttributeError("CensoredRegressor has no coef_ until it is fitted.")
        coef = vars(self)["coef_"]
        n_columns = getattr(self, "n_features_in_", len(coef))

        # scikit-learn's selectors match coefficients to columns by position, without a check and
        # without telling the estimator. Any other caller may have them.
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if len(coef) != n_columns and caller.startswith("sklearn.feature_selection"):
            raise ValueError(
                f"Selecting features needs one coefficient for each column, but the factors in X "
                f"turn its {n_columns} columns into {len(coef)}. Encode them first, with "
                'OneHotEncoder(drop="first") or pandas.get_dummies(X, drop_first=True).'
            )
        return coef

    @coef_.setter
    def coef_(self, coef: Floats) -> None:
        self.__dict__["coef_"] = coef

    def _read_covariates(self, X: Any) -> Any:
        """Check new rows. As in scikit-learn, a data frame is read by position unless both it and
        the training data have text names."""
        check_is_fitted(self)
        validate_data(self, X, reset=False, skip_check_array=True)

        encoder = internals(self.result_).state.encoder
        names = list(encoder.input_kinds)
        if not is_pandas(X, "DataFrame") or X.shape[1] != len(names):
            return X
        if encoder.named and all(isinstance(name, str) for name in X.columns):
            return X
        return X.set_axis(names, axis="columns")

    def _linear_predictor(self, X: Any) -> Floats:
        state = internals(self.result_).state
        fitted = state.model.fitted(state.encoder.encode(X))
        if np.isnan(fitted).any():
            raise ValueError(
                f"There is no estimate to score or predict from. {self.result_.message}"
            )
        return fitted

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.input_tags.sparse = True
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        tags.target_tags.positive_only = self.time_transform != "identity"
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An estimator that was saved before it had some parameters takes their defaults.
        defaults = vars(CensoredRegressor())
        super().__setstate__(defaults | state)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return portable(super().__reduce_ex__(protocol), int(protocol))


@dataclass(frozen=True, eq=False)
class _Curve:
    """One row's survival function. It holds no values, so many rows take little memory."""

    fit: Fit = field(repr=False)
    fitted: float
    """The row's linear predictor."""
    x: Floats = field(repr=False)

    def __call__(self, times: Any) -> Any:
        return internals(self.fit).predictor.survival_from_fitted(self.fitted, times)

    @property
    def y(self) -> Floats:
        """The survival at each of the times ``x``."""
        return self(self.x)

    @property
    def domain(self) -> tuple[float, float]:
        """The times that the fit covers, as scikit-survival gives them: from zero to the last."""
        return min(0.0, float(self.x[0])), float(self.x[-1])


def _read_outcome(y: Any) -> tuple[Floats, Flags]:
    """Read the times and event flags of a structured array. The boolean field is the event."""
    fields = y.dtype.names if isinstance(y, np.ndarray) else None
    boolean_fields = [name for name in fields or () if y.dtype[name].kind == "b"]
    other_fields = [name for name in fields or () if name not in boolean_fields]
    if len(boolean_fields) != 1 or len(other_fields) != 1:
        raise TypeError(
            "y must be a structured array with two fields, a boolean event and a time. Make it "
            'with numpy.array(list(zip(status == 1, time)), [("event", bool), ("time", float)]), '
            "or with scikit-survival's Surv.from_arrays."
        )

    (time_field,) = other_fields
    (event_field,) = boolean_fields
    time = as_numbers(read_column(y[time_field], time_field))
    event = as_indicator(read_column(y[event_field], event_field), "status == {}")
    check_complete(find_gaps([time, event]), "Leave those rows out of X and y.")
    return as_float64(time.values), event.values != 0


def _read_weights(sample_weight: Any, *, n_rows: int) -> Floats | None:
    """Read weights by position, as scikit-learn does, even if they have an index."""
    if sample_weight is None:
        return None
    weights = as_finite(sample_weight, "sample_weight")
    if weights.shape not in ((), (n_rows,)) or (weights < 0).any():
        raise ValueError(
            f"sample_weight must hold a number of zero or more for each of the {n_rows} rows."
        )
    return weights + np.zeros(n_rows)


def _concordance(fitted: Floats, *, time: Floats, event: Flags, weights: Floats | None) -> float:
    """Compute Harrell's index for predictions in which larger means longer."""
    order = np.argsort(time)
    concordant, tied, discordant = count_pairs(
        time[order],
        event[order].view(np.uint8),
        _dense_ranks(fitted)[order],
        None if weights is None else weights[order],
    )
    comparable = concordant + tied + discordant
    if not comparable:
        raise ValueError(
            f"No pair of these {len(time)} rows is comparable: concordance needs an event that "
            "another subject is known to outlive. Use larger folds."
        )
    return (concordant + tied / 2) / comparable


def _dense_ranks(fitted: Floats) -> NDArray[np.uint32]:
    """Number the distinct values from 0 in increasing order."""
    order = np.argsort(fitted)
    ordered = fitted[order]
    tolerance = _TIE_TOLERANCE * np.abs(ordered[np.isfinite(ordered)]).max(initial=0.0)
    is_new_value = ordered[1:] > ordered[:-1] + tolerance

    ranks = np.zeros(len(fitted), np.uint32)
    ranks[order[1:]] = np.cumsum(is_new_value)
    return ranks

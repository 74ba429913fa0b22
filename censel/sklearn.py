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
from censel._results.fit import Fit
from censel._results.saved import portable
from censel._types import Floats

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["CensoredRegressor"]

_OUTPUTS = ("time", "risk")


class CensoredRegressor(RegressorMixin, BaseEstimator):
    """`censel.fit` as a scikit-learn estimator, which predicts times and scores by concordance.

    ``y`` is a structured array with a boolean event field and a time field, as scikit-survival
    makes it.

    Parameters
    ----------
    method : str
        As in `censel.fit`.
    time_transform : {"log", "log10", "identity"}
        The ``transform`` of `censel.fit`. scikit-learn reserves that name.
    quantile : float
        The quantile of time that `predict` gives, and that ``method="median"`` fits.
    output : {"time", "risk"}
        What `predict` gives. scikit-survival's concordance scorers need ``"risk"``.
    resolution : "auto" or float
    rounding : {"up", "down", "nearest"}, optional
    censored_at : {"end", "within", "start"}, optional
    workers : int, optional
        These four are as in `censel.fit`.

    Attributes
    ----------
    result_ : Fit
        For intervals, tests, survival curves and residuals.
    coef_ : ndarray
        One for each of ``result_.names``. A factor has one for each level but its baseline.
    intercept_ : float
    unique_times_ : ndarray
        The distinct times of the fit.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        If ``X`` had column names.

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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = True
        tags.input_tags.sparse = True
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        tags.target_tags.positive_only = self.time_transform != "identity"
        return tags

    @property
    def coef_(self) -> Floats:
        """The slopes of the fit."""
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. Text and categorical columns of a frame are coded as factors.

        ``sample_weight`` is the ``weights`` of `censel.fit`.
        """
        quantile = as_fraction(self.quantile, "quantile", 0.5)
        choose(self.output, _OUTPUTS, "output")
        time, event = _outcome(y)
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
            weights=None if sample_weight is None else _weights(sample_weight, len(time)),
            workers=self.workers,
        )
        validate_data(self, X, skip_check_array=True)
        self.result_, self.coef_, self.intercept_ = result, result.coef, result.intercept
        self.unique_times_ = np.unique(time)
        return self

    def predict(self, X: Any) -> Floats:
        """The ``quantile`` of time for each row: larger means longer, unlike a risk score.

        It is NaN, with a `PredictionWarning`, if censoring hides that quantile. With
        ``output="risk"`` it is minus the linear predictor, so larger means shorter.
        """
        X = self._checked(X)
        if choose(self.output, _OUTPUTS, "output") == "time":
            return self.result_.predict(X, quantile=self.quantile)
        return -self._fitted(X)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> NDArray[Any]:
        """Each row's survival curve, in scikit-survival's form.

        That is an array of functions of time, whose ``x`` and ``y`` are `unique_times_` and the
        survival at them; or with ``return_array``, a row of those values for each row of ``X``.
        """
        X = self._checked(X)
        if return_array:
            return self.result_.predict_survival(X, self.unique_times_)
        curves = [_Curve(self.result_, centre, self.unique_times_) for centre in self._fitted(X)]
        return np.array(curves, object)

    def _fitted(self, X: Any) -> Floats:
        fitted = self.result_._fitted(X)
        if np.isnan(fitted).any():
            raise ValueError(
                f"There is no estimate to score or predict from. {self.result_.message}"
            )
        return fitted

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An estimator that was saved before it had some parameters takes their defaults."""
        super().__setstate__(vars(CensoredRegressor()) | state)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return portable(super().__reduce_ex__(protocol), int(protocol))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Harrell's concordance: 1 if the times are ordered perfectly, 0.5 by chance.

        Every quantile orders the rows as ``X @ coef_`` does, so the score exists even if censoring
        hides the median. Equal predictions count a half, and a pair the product of its weights.
        """
        X = self._checked(X)
        time, event = _outcome(y)
        fitted = self._fitted(X)
        if len(fitted) != len(time):
            raise ValueError(f"X has {len(fitted)} rows, but y has {len(time)}.")
        order = np.argsort(time)
        weights = None if sample_weight is None else _weights(sample_weight, len(time))[order]
        longer, equal, shorter = count_pairs(
            time[order], event[order].view(np.uint8), _ranks(fitted)[order], weights
        )
        if not longer + equal + shorter:
            raise ValueError(
                f"No pair of these {len(time)} rows is comparable: concordance needs an event that "
                "another subject is known to outlive. Use larger folds."
            )
        return (longer + equal / 2) / (longer + equal + shorter)

    def _checked(self, X: Any) -> Any:
        """New rows. As in scikit-learn, a frame is read by position unless both have text names."""
        check_is_fitted(self)
        validate_data(self, X, reset=False, skip_check_array=True)
        encoder = self.result_._encoder
        if not is_pandas(X, "DataFrame") or X.shape[1] != len(encoder.input_kinds):
            return X
        if encoder.named and all(isinstance(name, str) for name in X.columns):
            return X
        return X.set_axis(list(encoder.input_kinds), axis="columns")


@dataclass(frozen=True, eq=False)
class _Curve:
    """One row's survival function. It holds no values, so many rows take little memory."""

    fit: Fit = field(repr=False)
    fitted: float
    x: Floats = field(repr=False)

    def __call__(self, times: Any) -> Any:
        return self.fit._predictor.survival_from_fitted(self.fitted, times)

    @property
    def y(self) -> Floats:
        return self(self.x)

    @property
    def domain(self) -> tuple[float, float]:
        """The times that the fit covers, as scikit-survival gives them: from zero to the last."""
        return min(0.0, float(self.x[0])), float(self.x[-1])


def _outcome(y: Any) -> tuple[Floats, NDArray[np.bool_]]:
    """The times and event flags of a structured array. The boolean field is the event."""
    fields = (y.dtype.names if isinstance(y, np.ndarray) else None) or ()
    flags = [name for name in fields if y.dtype[name].kind == "b"]
    if len(fields) != 2 or len(flags) != 1:
        raise TypeError(
            "y must be a structured array with two fields, a boolean event and a time. Make it "
            'with numpy.array(list(zip(status == 1, time)), [("event", bool), ("time", float)]), '
            "or with scikit-survival's Surv.from_arrays."
        )
    name = fields[1 - fields.index(flags[0])]
    time = as_numbers(read_column(y[name], name))
    event = as_indicator(read_column(y[flags[0]], flags[0]), "status == {}")
    check_complete(find_gaps([time, event]), "Leave those rows out of X and y.")
    return as_float64(time.values), event.values != 0


def _weights(sample_weight: Any, n_rows: int) -> Floats:
    """By position, as scikit-learn takes them."""
    weights = as_finite(sample_weight, "sample_weight")
    if weights.shape not in ((), (n_rows,)) or (weights < 0).any():
        raise ValueError(
            f"sample_weight must hold a number of zero or more for each of the {n_rows} rows."
        )
    return weights + np.zeros(n_rows)


def _ranks(fitted: Floats) -> NDArray[np.uint32]:
    """Dense ranks. A matrix product can round identical rows differently, so near ties are ties."""
    order = np.argsort(fitted)
    ordered = fitted[order]
    blur = 1e-14 * np.abs(ordered[np.isfinite(ordered)]).max(initial=0.0)
    ranks = np.zeros(len(fitted), np.uint32)
    ranks[order[1:]] = np.cumsum(ordered[1:] > ordered[:-1] + blur)
    return ranks

"""`Fit`, which `censel.fit` returns.

Each of its methods reads its arguments and hands the work to another file of this package. Most of
this file is their documentation.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, SupportsIndex

from censel._cached import cached_property
from censel._frontend.arguments import as_fraction
from censel._inference.tasks import progress
from censel._methods.synthetic import Synthetic
from censel._models.base import Model
from censel._pickling import PickledByPublicName
from censel._results.check import Check, make_check
from censel._results.coefficients import coefficients_of, has_converged, intercept_of
from censel._results.comparison import Comparison, make_comparison
from censel._results.effect import Effect, make_effect
from censel._results.effect_request import read_effect_request
from censel._results.estimate import Estimate
from censel._results.inference import N_RESAMPLES, Inference
from censel._results.prediction import Predictor
from censel._results.profile_curve import ProfileCurve, make_profile_curve
from censel._results.region import Region, make_region
from censel._results.residuals import Residuals, make_residuals
from censel._results.saved import from_stored, portable, to_stored
from censel._results.selection import Terms, null_values, select
from censel._results.state import FitState
from censel._results.summary import Summary, make_summary
from censel._results.test_result import TestResult
from censel._types import Floats

DEFAULT_LEVEL = 0.95
"""The confidence level of every interval, unless another is asked for."""


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Fit(PickledByPublicName):
    """A fitted model with p slopes, from `censel.fit`.

    Attributes
    ----------
    names : tuple of str
        The name of each slope.
    coef : ndarray of shape (p,)
        The slopes, on the scale of the transformed time. A positive slope means a longer time.
    std_err : ndarray of shape (p,)
        Their sandwich standard errors.
    cov : ndarray of shape (p, p)
        Their sandwich covariance matrix.
    converged : bool
        Whether there is a finite estimate and the solver found it.
    message : str
        Any remark on infinite estimates or from the solver. It is usually empty.
    n_obs : int
        The number of rows that were fitted, each counted as often as ``counts`` says.
    n_events : int
        The number of events among them.
    n_dropped : int
        The number of rows that were left out because they had a missing value.
    method : str
        The estimator.
    transform : {"log", "log10", "identity"}
        The scale of time on which the covariates' effects add up.
    resolution : float
        The unit to which the times were taken to be rounded, or 0 if they were taken as exact.
    rounding : {"up", "down", "nearest"} or None
        The direction of that rounding, or None for exact times.
    censored_at : {"end", "within", "start"} or None
        Where in its bin a censored row's follow-up was taken to end, or None for exact times.

    Notes
    -----
    A fit cannot be changed, so threads can share it, and ``copy.copy`` and ``copy.deepcopy`` return
    the fit itself. It holds its own copy of the data, and so does its pickle.

    A long call shows a progress bar in a terminal or notebook. Ctrl-C stops the call and leaves the
    fit usable.
    """

    coef: Floats
    std_err: Floats
    cov: Floats
    names: tuple[str, ...]
    converged: bool
    message: str
    n_obs: int
    n_events: int
    n_dropped: int
    method: str
    transform: str
    resolution: float
    rounding: str | None
    censored_at: str | None
    _state: FitState

    def __init__(self) -> None:
        raise TypeError("A Fit is made by censel.fit().")

    def __repr__(self) -> str:
        slopes = ", ".join(
            f"{name}={slope:.4g}" for name, slope in zip(self.names, self.coef, strict=True)
        )
        remark = "" if self.converged else ", not converged"
        return (
            f"<censel.Fit {self.method}, {self.transform} time, {self.n_obs} rows, "
            f"{self.n_events} events{remark}: {slopes}>"
        )

    @property
    def intercept(self) -> float:
        """The intercept, on the scale of the transformed time.

        If the method's equations have none, it is the mean of the residuals' Kaplan-Meier
        distribution.
        """
        return intercept_of(self._model)

    # Tests and intervals

    def summary(
        self,
        *,
        level: float = DEFAULT_LEVEL,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Summary:
        """Tabulate each slope with its time ratio, confidence interval and p-value.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        statistic, calibration, rng, n_resamples : optional
            As in `Fit.test`.

        Returns
        -------
        Summary
            The table, with a joint test of each factor or spline.
        """
        level = read_level(level)
        with progress("Summary"):
            inference = Inference(
                self._model,
                statistic=statistic,
                calibration=calibration,
                rng=rng,
                n_resamples=n_resamples,
            )
            return make_summary(self._state, inference, level=level)

    def test(
        self,
        value: Any = 0.0,
        *,
        terms: Terms = None,
        contrast: Any = None,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> TestResult:
        """Test that some coefficients jointly equal ``value``, with the others profiled out.

        Parameters
        ----------
        value : float, sequence or dict, default 0
            The value of each coefficient under the null hypothesis, or one number for them all. A
            dict or a labelled Series is read by name.
        terms : str, int or a sequence of them, optional
            The names or positions of the coefficients. By default, all the slopes. The name of a
            factor or spline stands for all its columns, and a factor's ``C(...)`` can be left out.
            ``"Intercept"`` is valid if the statistic has an intercept.
        contrast : array_like of shape (k, p) or dict, optional
            Instead of ``terms``: the weights of k linear combinations of the slopes. A dict, a
            labelled Series or a data frame is read by name, with zero for any slope that it omits.
        statistic : str, optional
            One of the method's :doc:`test statistics </guide/choosing-a-method>`, such as
            ``"wald"``. The default is a form of empirical likelihood.
        calibration : {"auto", "asymptotic", "bootstrap"}, default "auto"
            Where p-values and critical values come from. ``"auto"`` uses the bootstrap if events
            are few and the statistic has one; see :doc:`/methods/calibration`.
        rng : int, numpy.random.SeedSequence or numpy.random.Generator, optional
            The source of random numbers. The default is a fixed seed, so results are reproducible.
        n_resamples : int, default 999
            The number of bootstrap resamples.

        Returns
        -------
        TestResult
            The statistic, its degrees of freedom and the p-value.

        Warns
        -----
        ConvergenceWarning
            If the fit has no estimate, or the statistic could not be computed.
        """
        selection = select(self._state.encoder, terms, contrast)
        values = null_values(value, selection.labels, by_name=contrast is None)
        with progress("Testing"):
            inference = Inference(
                self._model,
                statistic=statistic,
                calibration=calibration,
                rng=rng,
                n_resamples=n_resamples,
            )
            (hypothesis,) = inference.hypotheses([selection.combinations])
            (result,) = inference.tests([(hypothesis, values)])
            return result

    def conf_int(
        self,
        *,
        level: float = DEFAULT_LEVEL,
        terms: Terms = None,
        contrast: Any = None,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Floats:
        """Find a confidence interval for each of k coefficients, by inverting its test.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level of each interval by itself.
        terms, contrast, statistic, calibration, rng, n_resamples : optional
            As in `Fit.test`.

        Returns
        -------
        ndarray of shape (k, 2)
            The lower and upper ends, on the scale of the transformed time. An end that the data do
            not bound is infinite. If the confidence set is empty, both ends are NaN.

        Warns
        -----
        IntervalWarning
            If a confidence set is empty or a single point, or has an infinite or unreliable end.
        """
        level = read_level(level)
        selection = select(self._state.encoder, terms, contrast)
        with progress("Intervals"):
            inference = Inference(
                self._model,
                statistic=statistic,
                calibration=calibration,
                rng=rng,
                n_resamples=n_resamples,
            )
            hypotheses = inference.separate_hypotheses(selection.combinations)
            return inference.intervals(hypotheses, selection.labels, level)

    def profile(
        self,
        term: str | int,
        *,
        values: Any = None,
        level: float = DEFAULT_LEVEL,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> ProfileCurve:
        """Compute the test statistic along one coefficient, with the others profiled out.

        Parameters
        ----------
        term : str or int
            The name or position of the coefficient.
        values : array_like, optional
            Where to compute the statistic. By default, on a grid across the confidence interval.
        level : float, default 0.95
            The confidence level of that interval.
        statistic, calibration, rng, n_resamples : optional
            As in `Fit.test`.

        Returns
        -------
        ProfileCurve
            The curve, which can be plotted.
        """
        level = read_level(level)
        selection = select(self._state.encoder, term)
        with progress("Profile"):
            inference = Inference(
                self._model,
                statistic=statistic,
                calibration=calibration,
                rng=rng,
                n_resamples=n_resamples,
            )
            return make_profile_curve(self._model, inference, selection, values=values, level=level)

    def region(
        self,
        terms: Terms = None,
        *,
        level: float = DEFAULT_LEVEL,
        n_points: int | None = None,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Region:
        """Find the joint confidence region of two coefficients, on a grid.

        Parameters
        ----------
        terms : str or sequence, optional
            The two coefficients, given as in `Fit.test`. A model with two slopes needs none.
        level : float, default 0.95
            The confidence level.
        n_points : int, optional
            The number of points along each side of the grid, at least 4. The default is 51 for a
            small sample, and otherwise 15.
        statistic, calibration, rng, n_resamples : optional
            As in `Fit.test`.

        Returns
        -------
        Region
            The statistic on the grid, which can be plotted.
        """
        level = read_level(level)
        selection = select(self._state.encoder, terms)
        with progress("Region"):
            inference = Inference(
                self._model,
                statistic=statistic,
                calibration=calibration,
                rng=rng,
                n_resamples=n_resamples,
            )
            return make_region(self._model, inference, selection, n_points=n_points, level=level)

    def compare(
        self,
        a: Any,
        b: Any,
        *,
        labels: Sequence[str] | None = None,
        level: float = DEFAULT_LEVEL,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Comparison:
        """Estimate the time ratio of each row of ``a`` to the same row of ``b``.

        Parameters
        ----------
        a, b : array_like, data frame or dict
            Covariates, as in `Fit.predict`. If either has one row, it is compared with every row of
            the other. Both may omit variables that do not interact with those that differ.
        labels : sequence of str, optional
            A label for each comparison. By default, the values that tell the rows apart.
        level : float, default 0.95
            The confidence level.
        statistic, calibration, rng, n_resamples : optional
            As in `Fit.test`.

        Returns
        -------
        Comparison
            The time ratios, each with its confidence interval and p-value.
        """
        level = read_level(level)
        with progress("Comparing"):
            inference = Inference(
                self._model,
                statistic=statistic,
                calibration=calibration,
                rng=rng,
                n_resamples=n_resamples,
            )
            return make_comparison(self._state, inference, a=a, b=b, labels=labels, level=level)

    def effect(
        self,
        name: str,
        *,
        values: Any = None,
        reference: Any = None,
        at: Mapping[str, Any] | None = None,
        level: float = DEFAULT_LEVEL,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Effect:
        """Estimate the time ratio along one variable, through all the terms that it is in.

        Parameters
        ----------
        name : str
            The variable, which is a column of the data.
        values : array_like, optional
            The values to compare. By default a factor's levels, or 25 points across the middle 95%
            of the data.
        reference : scalar, optional
            The value with which each is compared. By default it is the median, or a factor's
            baseline. For a numeric variable that takes only two values, it is the lower one.
        at : dict, optional
            A value for each variable that interacts with it. By default, medians and baselines.
        level : float, default 0.95
            The confidence level.
        statistic, calibration, rng, n_resamples : optional
            As in `Fit.test`.

        Returns
        -------
        Effect
            The time ratios, each with its confidence interval and p-value.
        """
        level = read_level(level)
        with progress("Effect"):
            inference = Inference(
                self._model,
                statistic=statistic,
                calibration=calibration,
                rng=rng,
                n_resamples=n_resamples,
            )
            request = read_effect_request(
                self._state, name=name, values=values, reference=reference, at=at
            )
            return make_effect(self._state, inference, request, level=level)

    # Predictions

    def predict(
        self, new: Any, *, quantile: Any = None, given: Any = None, strata: Any = None
    ) -> Floats:
        """Predict the median, or other quantiles, of each new row's time.

        Parameters
        ----------
        new : array_like, data frame or dict
            The covariates, in the form that was used for the fit.
        quantile : float or sequence of float, optional
            The fraction who have had the event by the predicted time. The default is 0.5, or for
            ``method="median"`` the quantile that was fitted.
        given : float, array_like or column name, optional
            A time that each row is known to have survived, on which the prediction is conditional.
            Times still count from zero, so subtract it to get the time that remains.
        strata : label or array_like, optional
            The stratum of all rows or of each, if ``new`` lacks the columns that define the strata.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_quantiles)
            Times on the original scale. A quantile is NaN if the row's predicted survival curve
            ends before reaching it. One that is lower than the curve's first step is given the
            time of that step. With ``transform="identity"`` a time can be negative.

        Warns
        -----
        PredictionWarning
            If a quantile lies outside the data; if it depends on a period when few were at risk; if
            another ``censored_at`` that the data allow would move it; or if subjects have several
            events.
        """
        return self._predictor.predict(new, quantile=quantile, given=given, strata=strata)

    def predict_survival(
        self, new: Any, times: Any, *, given: Any = None, strata: Any = None
    ) -> Floats:
        """Predict each new row's probability of surviving past each of ``times``.

        The probabilities come from the residuals' Kaplan-Meier curve. That is unknown beyond the
        largest residual, so its last value, an upper bound, is used from there on.

        Parameters
        ----------
        new : array_like, data frame or dict
            As in `Fit.predict`.
        times : float or sequence of float
            Times on the original scale.
        given, strata : optional
            As in `Fit.predict`.

        Returns
        -------
        ndarray of shape (n_rows, n_times)
            The survival probabilities.
        """
        return self._predictor.predict_survival(new, times, given=given, strata=strata)

    def estimate(
        self,
        new: Any,
        *,
        quantile: float | None = None,
        survival_at: Any = None,
        mean_to: Any = None,
        given: Any = None,
        strata: Any = None,
        level: float = DEFAULT_LEVEL,
    ) -> Estimate:
        """Predict a quantile, survival probability or restricted mean, with a confidence interval.

        Parameters
        ----------
        new : array_like, data frame or dict
            As in `Fit.predict`.
        quantile : float, optional
            One quantile, as in `Fit.predict`.
        survival_at : float, array_like or column name, optional
            Predict instead the probability of surviving past this time.
        mean_to : float, array_like or column name, optional
            Predict instead the restricted mean: the area under the survival curve up to this time,
            which is called the horizon.
        given, strata : optional
            As in `Fit.predict`.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Estimate
            The prediction and its interval for each new row.

        Warns
        -----
        IntervalWarning
            If the data do not bound an end. The result's ``flag`` says in which rows.
        PredictionWarning
            If the prediction itself lies outside the data.
        """
        level = read_level(level)
        with progress("Estimating"):
            return self._predictor.estimate(
                new,
                quantile=quantile,
                survival_at=survival_at,
                mean_to=mean_to,
                given=given,
                strata=strata,
                level=level,
            )

    # Diagnostics

    def check(self, *, rng: Any = None, n_resamples: int = N_RESAMPLES) -> Check:
        """Test the model's assumptions, by cumulative sums of martingale residuals.

        The sums stay near zero if the model is right. A test of *form* asks whether a covariate's
        effect has the shape that it was given. The test of the *link* asks whether the effects add
        up on this scale of time. A test of *spread* asks whether the errors have the same
        distribution at every value of a covariate.

        Parameters
        ----------
        rng : optional
            As in `Fit.test`.
        n_resamples : int, default 999
            The number of sums that are simulated under the model for each test, at least 19.

        Returns
        -------
        Check
            The tests, with advice on any that fail.
        """
        with progress("Checking"):
            return make_check(self._state, rng=rng, n_resamples=n_resamples)

    def residuals(self) -> Residuals:
        """Compute the residuals of the rows that were fitted.

        Returns
        -------
        Residuals
            The residuals, which of them are censored, and the martingale residuals.
        """
        return make_residuals(self._state)

    def influence(self) -> Floats:
        """Approximate how much each row moves the slopes.

        Returns
        -------
        ndarray of shape (n_rows, p)
            For each row that was fitted, ``coef`` minus its value without that row, to first order.
            With ``counts`` there are fewer rows than ``n_obs``, and each gives the effect of one of
            its subjects.
        """
        return self._state.source.by_row(self._state.row_model.influence())

    def synthetic_responses(self) -> Floats:
        """Compute the responses that ``"koul"`` and ``"leurgans"`` regress on the covariates.

        Returns
        -------
        ndarray of shape (n_rows,)
            The response of each row that was fitted, on the scale of the transformed time.
        """
        method = self._model.method
        if not isinstance(method, Synthetic):
            raise ValueError(
                f"method={self.method!r} has no synthetic responses. Use 'koul' or 'leurgans'."
            )
        sample = self._model.observed_sample()
        responses = sample.by_record(method.responses(sample))
        return self._state.source.by_row(responses)

    # What the methods above share

    @property
    def _model(self) -> Model:
        return self._state.model

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._state)

    # Saving and copying

    def __getstate__(self) -> dict[str, Any]:
        return to_stored(self._state)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(_attributes_of(from_stored(stored)))

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return portable(super().__reduce_ex__(protocol), int(protocol))

    def __copy__(self) -> Fit:
        # A fit cannot change, so it is its own copy. That also keeps what a pickle would lose.
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Fit:
        return self


def make_fit(state: FitState) -> Fit:
    """Make a `Fit`. Its constructor is closed, since users have nothing to pass to it."""
    fit = object.__new__(Fit)
    vars(fit).update(_attributes_of(state))
    return fit


def _attributes_of(state: FitState) -> dict[str, Any]:
    model = state.model
    source = state.source
    coefficients = coefficients_of(model)
    return {
        "coef": coefficients.coef,
        "std_err": coefficients.std_err,
        "cov": coefficients.cov,
        "names": state.encoder.names,
        "converged": has_converged(model),
        "message": state.message,
        "n_obs": source.n_obs,
        "n_events": source.n_events,
        "n_dropped": source.n_dropped,
        "method": model.method.name,
        "transform": model.sample.transform,
        "resolution": source.rounding.resolution,
        "rounding": source.rounding.direction,
        "censored_at": source.rounding.censored_at,
        "_state": state,
    }


class Internals(NamedTuple):
    """What `censel.plots` and `censel.sklearn` need of a fit beyond its public attributes."""

    state: FitState
    predictor: Predictor


def internals(fit: Fit) -> Internals:
    """Open a fit to the rest of the package. No other file uses its private attributes."""
    return Internals(state=fit._state, predictor=fit._predictor)


def read_level(level: Any) -> float:
    """Check a confidence level."""
    return as_fraction(level, "level", example=DEFAULT_LEVEL)

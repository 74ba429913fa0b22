"""What `censel.fit` returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._frontend.arguments import as_count, as_finite, as_fraction
from censel._frontend.formula.encoder import Encoder
from censel._frontend.limits import check_memory
from censel._inference.effort import spare_evaluations
from censel._inference.tasks import progress
from censel._methods.synthetic import Synthetic
from censel._models.base import Model
from censel._results.check import Check, make_check
from censel._results.comparison import Comparison, make_comparison
from censel._results.effect import Effect, make_effect
from censel._results.estimate import Estimate
from censel._results.inference import N_RESAMPLES, Inference
from censel._results.prediction import Predictor
from censel._results.profile_curve import ProfileCurve, span
from censel._results.region import Region, trace_region
from censel._results.residuals import Residuals
from censel._results.saved import from_stored, portable, to_stored
from censel._results.selection import Terms, as_values, select
from censel._results.source import Source
from censel._results.state import FitState
from censel._results.summary import Summary, summarise
from censel._results.test_result import TestResult
from censel._types import Floats

Array = TypeVar("Array", bound=NDArray[Any])


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Fit:
    """A fitted model, made by `censel.fit`. It is immutable, thread-safe and can be pickled.

    `test`, `conf_int`, `profile`, `region`, `summary`, `compare` and `effect` share these options.

    statistic : str, optional
        One of the method's statistics; by default its first.
    calibration : {"auto", "asymptotic", "bootstrap"}
        ``"auto"`` resamples when events are few and the statistic allows it.
    rng : int, SeedSequence or Generator, optional
        For the bootstrap. The default is a fixed seed, so answers are reproducible.
    n_resamples : int

    Attributes
    ----------
    coef, std_err : ndarray
        The slopes, on the transformed time, and their sandwich standard errors.
    cov : ndarray
    names : tuple of str
    intercept : float
        For methods whose equations have none, the mean of the residuals' Kaplan-Meier law.
    converged : bool
        Whether there is a finite estimate and the solver found it.
    message : str
        What there is to say about that; often nothing.
    n_obs, n_events, n_dropped : int
        The rows fitted and the events among them, each as often as ``counts`` says, and the
        incomplete rows left out.
    method, transform : str
    resolution : float
        The unit to which the times were taken to be rounded; 0 if they were taken as exact.
    rounding : str or None
        The direction of that rounding.
    censored_at : str or None
        Where in its bin a censored row's follow-up was taken to end; None for exact times.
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
    _model: Model
    _encoder: Encoder
    _source: Source

    def __init__(self) -> None:
        raise TypeError("A Fit is made by censel.fit().")

    def __getstate__(self) -> dict[str, Any]:
        return to_stored(self._state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(self._assemble(from_stored(state)).__dict__)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return portable(super().__reduce_ex__(protocol), int(protocol))

    def __copy__(self) -> Fit:
        """A fit cannot change, so it is its own copy, and keeps what a pickle would lose."""
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Fit:
        return self

    @classmethod
    def _assemble(cls, state: FitState) -> Fit:
        model, encoder, source = state.model, state.encoder, state.source
        coef, cov = model.coefficients()
        self = object.__new__(cls)
        self.__dict__.update(
            coef=_frozen(coef),
            std_err=_frozen(np.sqrt(cov.diagonal())),
            cov=_frozen(cov),
            names=encoder.names,
            converged=model.solution.converged and model.is_finite,
            message=state.message,
            n_obs=source.n_obs,
            n_events=source.n_events,
            n_dropped=source.n_dropped,
            method=model.method.name,
            transform=model.sample.transform,
            resolution=source.rounding.resolution,
            rounding=source.rounding.direction,
            censored_at=source.rounding.censored_at,
            _state=state,
            _model=model,
            _encoder=encoder,
            _source=source,
        )
        return self

    def __repr__(self) -> str:
        slopes = ", ".join(f"{n}={c:.4g}" for n, c in zip(self.names, self.coef, strict=True))
        state = "" if self.converged else ", not converged"
        return (
            f"<censel.Fit {self.method}, {self.transform} time, {self.n_obs} rows, "
            f"{self.n_events} events{state}: {slopes}>"
        )

    @property
    def intercept(self) -> float:
        return float(self._model.fitted(np.zeros((1, len(self.names))))[0])

    @property
    def _is_small(self) -> bool:
        return spare_evaluations(self._model.sample.n, len(self.names)) >= 25

    def _estimate(self, combination: Floats) -> float:
        """The value of a row of `select` that picks one parameter."""
        place = int(combination.argmax())
        return float(self.coef[place - 1]) if place else self.intercept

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
        """Test that some coefficients jointly equal ``value``, the others profiled out.

        Parameters
        ----------
        value : float or sequence
            One number is repeated. A dict or a labelled Series is read by name.
        terms : str, int or a sequence of them, optional
            Names or positions; by default all slopes. A factor's or spline's name stands for
            all its columns. ``"Intercept"`` is valid where the statistic has one.
        contrast : (k, p) array, optional
            Instead of ``terms``: linear combinations of the slopes. A dict, a labelled Series or
            a DataFrame is read by name, with zero for the slopes that it leaves out.
        """
        combinations, labels = select(self._encoder, terms, contrast)
        values = as_values(value, labels, by_name=contrast is None)
        with progress("Testing"):
            inference = Inference(self._model, statistic, calibration, rng, n_resamples)
            (hypothesis,) = inference.hypotheses([combinations])
            return inference.tests([(hypothesis, values)])[0]

    def conf_int(
        self,
        *,
        level: float = 0.95,
        terms: Terms = None,
        contrast: Any = None,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Floats:
        """A (k, 2) array of profile intervals: one for each slope, term or row of ``contrast``.

        An end that does not exist is infinite and an empty set is NaN, each with an
        `IntervalWarning`.
        """
        level = as_fraction(level, "level", 0.95)
        combinations, labels = select(self._encoder, terms, contrast)
        with progress("Intervals"):
            inference = Inference(self._model, statistic, calibration, rng, n_resamples)
            hypotheses = inference.hypotheses(list(combinations[:, None]))
            return inference.intervals(hypotheses, labels, level)

    def profile(
        self,
        term: str | int,
        *,
        values: Any = None,
        level: float = 0.95,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> ProfileCurve:
        """The statistic along one coefficient, at ``values`` or across its interval."""
        level = as_fraction(level, "level", 0.95)
        combination, labels = select(self._encoder, term)
        if len(labels) != 1:
            raise ValueError(f"A profile is of one coefficient. Choose one of {labels}.")
        grid = None if values is None else as_finite(values, "values").ravel()
        if grid is not None and not grid.size:
            raise ValueError("values is empty. Pass one or more, or leave it out.")
        with progress("Profile"):
            inference = Inference(self._model, statistic, calibration, rng, n_resamples)
            (hypothesis,) = inference.hypotheses([combination])
            (ends,) = inference.intervals([hypothesis], labels, level)
            if grid is None:
                grid = span(hypothesis, ends, 121 if self._is_small else 31)
            curve = inference.statistics([(hypothesis, point) for point in grid[:, None]])
        return ProfileCurve(
            labels[0], grid, curve, self._estimate(combination[0]), tuple(ends.tolist()),
            hypothesis.distribution.cutoff(level), level,
            inference.statistic, inference.calibration,
        )  # fmt: skip

    def region(
        self,
        terms: Terms = None,
        *,
        level: float = 0.95,
        n_points: int | None = None,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Region:
        """The joint confidence region of two coefficients, on a grid ``n_points`` a side."""
        level = as_fraction(level, "level", 0.95)
        combinations, labels = select(self._encoder, terms)
        if len(labels) != 2:
            raise ValueError(f"A region is of exactly two coefficients, but terms gives {labels}.")
        if n_points is None:
            n_points = 51 if self._is_small else 15
        n_points = as_count(n_points, "n_points", 4)
        check_memory(300.0 * n_points**2, f"A grid of {n_points} by {n_points} points")
        with progress("Region"):
            inference = Inference(self._model, statistic, calibration, rng, n_resamples)
            x, y, grid, cutoff = trace_region(inference, combinations, level, n_points)
        first, second = (self._estimate(row) for row in combinations)
        return Region(
            (labels[0], labels[1]), x, y, grid, (first, second),
            cutoff, level, inference.statistic, inference.calibration,
        )  # fmt: skip

    def summary(
        self,
        *,
        level: float = 0.95,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Summary:
        """Each coefficient with its time ratio, interval and p-value; each factor's joint test."""
        level = as_fraction(level, "level", 0.95)
        with progress("Summary"):
            inference = Inference(self._model, statistic, calibration, rng, n_resamples)
            return summarise(self, inference, level)

    def compare(
        self,
        a: Any,
        b: Any,
        *,
        labels: Sequence[str] | None = None,
        level: float = 0.95,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Comparison:
        """The time ratio of each row of ``a`` to that of ``b``, with its interval and p-value.

        Parameters
        ----------
        a, b : array, data frame or dict
            Covariates, as for `predict`. Either may be one row. Both may leave out variables that
            do not interact with those that differ.
        labels : sequence of str, optional
            One for each row. By default, the values that tell the rows apart.
        """
        level = as_fraction(level, "level", 0.95)
        with progress("Comparing"):
            inference = Inference(self._model, statistic, calibration, rng, n_resamples)
            return make_comparison(self, inference, a, b, labels, level)

    def effect(
        self,
        name: str,
        *,
        values: Any = None,
        reference: Any = None,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        statistic: str | None = None,
        calibration: str = "auto",
        rng: Any = None,
        n_resamples: int = N_RESAMPLES,
    ) -> Effect:
        """The time ratio along one variable, through its transforms, splines and interactions.

        Parameters
        ----------
        name : str
            A column of the data.
        values : sequence, optional
            By default a factor's levels, or 25 points across the middle 95% of the data.
        reference : optional
            The value that the others are compared with. By default the median, a factor's
            baseline, or the lower of two values.
        at : dict, optional
            Values of the variables that it interacts with. By default, medians and baselines.
        """
        level = as_fraction(level, "level", 0.95)
        with progress("Effect"):
            inference = Inference(self._model, statistic, calibration, rng, n_resamples)
            return make_effect(self, inference, name, values, reference, at, level)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._state)

    def _fitted(self, new: Any) -> Floats:
        """``intercept + x @ coef`` for new rows."""
        return self._model.fitted(self._encoder.encode(new))

    def predict(
        self, new: Any, *, quantile: Any = None, given: Any = None, strata: Any = None
    ) -> Floats:
        """A quantile of time for each new row, on the original scale.

        Parameters
        ----------
        new : array, data frame or dict
            Covariates, in the form used for the fit.
        quantile : float or sequence, optional
            By default the median, or for ``method="median"`` the quantile that was fitted. A
            sequence gives one column for each.
        given : float, array or column name, optional
            A time that each row is known to have outlasted. Times still count from zero, so
            subtract it to have what remains.
        strata : label or array, optional
            The stratum of all rows or of each, if ``new`` does not have those columns.

        Warns
        -----
        PredictionWarning
            If a quantile lies beyond the data, and is NaN; if it lies below them, and is the
            earliest event; if it rests on a time when few were at risk; if another ``censored_at``
            that the data allow would move it; or if subjects have several events.
        """
        return self._predictor.predict(new, quantile=quantile, given=given, strata=strata)

    def predict_survival(
        self, new: Any, times: Any, *, given: Any = None, strata: Any = None
    ) -> Floats:
        """The probability of outliving each of ``times``: one row for each new row.

        It comes from the residuals' Kaplan-Meier law. Beyond the largest residual that law is
        unknown, and its last value, an upper bound, is carried on. The options are as in `predict`.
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
        level: float = 0.95,
    ) -> Estimate:
        """A prediction for each new row, with an interval that allows for the error of both the
        coefficients and the residuals' law.

        Parameters
        ----------
        new, given, strata
            As in `predict`.
        quantile : float, optional
            The time by which this fraction fail. By default, what `predict` gives.
        survival_at : float, array or column name, optional
            Instead, the probability of outliving this time.
        mean_to : float, array or column name, optional
            Instead, the restricted mean: that of the time or this horizon, whichever is first.
        level : float

        Warns
        -----
        IntervalWarning
            If the data do not bound an end. The result's ``flag`` says in which rows.
        PredictionWarning
            If the value itself lies outside the data.
        """
        level = as_fraction(level, "level", 0.95)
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

    def check(self, *, rng: Any = None, n_resamples: int = N_RESAMPLES) -> Check:
        """Test the model by sums of martingale residuals, which stay near zero if it is right.

        *Form* asks whether a covariate's effect has the shape that it was given, *link* whether the
        effects add up on this scale, and *spread* whether the errors' law is the same at every
        value of a covariate. The default seed is fixed, so the answer is reproducible.
        """
        with progress("Checking"):
            return make_check(self, rng, n_resamples)

    def residuals(self) -> Residuals:
        """The residuals, with their event flags and the martingale residuals."""
        source = self._source
        table = np.column_stack(self._state.row_model.residuals())
        if source.record is not None:
            table[:, -1] /= np.bincount(source.record)
        values, martingale, *risk = source.by_row(table).T.copy()
        rows = np.arange(len(values)) if source.kept is None else source.kept.copy()
        n_given = len(rows) + source.n_dropped + source.n_left_out
        return Residuals(values, source.event.copy(), martingale, rows, n_given, source.index, risk)

    def influence(self) -> Floats:
        """To first order, ``coef`` less its value without each row.

        There is one row for each input row that was fitted, and one column for each slope. With
        ``counts`` that is fewer than ``n_obs``, and a row gives the effect of one of its subjects.
        """
        return self._source.by_row(self._state.row_model.influence())

    def synthetic_responses(self) -> Floats:
        """For ``"koul"`` and ``"leurgans"``: each row's response, on the transformed scale."""
        method = self._model.method
        if not isinstance(method, Synthetic):
            raise ValueError(
                f"method={self.method!r} has no synthetic responses. Use 'koul' or 'leurgans'."
            )
        sample = self._model.observed_sample()
        return self._source.by_row(sample.by_record(method.responses(sample)))

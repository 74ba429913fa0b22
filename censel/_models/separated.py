"""A fit in which some coefficients are infinite, as when a factor's level has no events.

`censel._sample.separation` finds the direction in which the estimate runs off, and the censored
subjects whose fitted times go to infinity with it. Two finite fits then stand for the model:

- The *limit* is the fit to the other subjects, with the columns that they still identify. It gives
  everything that is finite: coefficients, their intervals, residuals and predictions.
- The *recoded* fit counts the longest-lived of those censored subjects as an event. That can only
  draw an infinite coefficient in, so it gives a cautious finite end to that coefficient's interval,
  and its p-value.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from censel._inference.statistics import TestStatistic
from censel._methods import Method, Solution
from censel._models.base import (
    FinitePart,
    Model,
    RecordResiduals,
    reportable,
    residuals_of_records,
)
from censel._models.regular import RegularModel
from censel._sample.records import Records
from censel._sample.sample import Sample
from censel._sample.separation import Separation, find_separation, with_recoded
from censel._types import Floats


@dataclass(frozen=True)
class Limit:
    """The fit to the subjects whose fitted times stay finite."""

    model: Model
    """It can be separated in turn."""
    columns: NDArray[np.intp]
    """Which of the user's columns it has."""


class SeparatedModel(Model):
    def __init__(self, recoded: RegularModel, separation: Separation, limit: Limit | None) -> None:
        """``limit`` is None if the remaining subjects identify no slope."""
        self.recoded = recoded
        self.separation = separation
        self.limit = limit

    @classmethod
    def fit(
        cls, method: Method, sample: Sample, separation: Separation, names: Sequence[str]
    ) -> SeparatedModel:
        recoded = RegularModel.fit(method, with_recoded(sample, separation))
        columns = separation.identified_columns()
        if not columns.size:
            return cls(recoded, separation, limit=None)

        rest = separation.finite_rows(sample)
        records = Records(
            x=np.ascontiguousarray((rest.x / rest.scale + rest.shift)[:, columns]),
            y=rest.y,
            event=rest.event,
            record=rest.record,
            design=rest.design,
        )
        names = [names[j] for j in columns]
        model = fit_model(method, Sample.build(records, sample.transform, names), names)
        return cls(recoded, separation, Limit(model, columns))

    @property
    def method(self) -> Method:
        return self.recoded.method

    @property
    def full_solution(self) -> Solution:
        return self.recoded.solution

    @property
    def solution(self) -> Solution:
        return self.recoded.solution if self.limit is None else self.limit.model.solution

    @property
    def is_finite(self) -> bool:
        return False

    def observed_sample(self) -> Sample:
        is_recoded = np.isin(self.sample.record, self.separation.recoded)
        return self.sample.with_events(self.sample.event.view(bool) & ~is_recoded)

    def infinite_signs(self, combinations: Floats) -> NDArray[np.int_]:
        return self.separation.infinite_signs(combinations @ self.sample.to_user)

    def _signs_of_slopes(self) -> NDArray[np.int_]:
        return self.infinite_signs(np.eye(self.sample.p + 1)[1:])

    def coefficients(self) -> tuple[Floats, Floats]:
        coef, cov = self.recoded.unchecked_coefficients()
        if self.limit is not None:
            columns = self.limit.columns
            coef[columns], cov[np.ix_(columns, columns)] = self.limit.model.coefficients()
        coef, cov = reportable(coef, cov, exists=self.solution.exists)

        signs = self._signs_of_slopes()
        infinite = np.flatnonzero(signs)
        coef[infinite] = signs[infinite] * np.inf
        cov[infinite, :] = np.nan
        cov[:, infinite] = np.nan
        cov[infinite, infinite] = np.inf
        return coef, cov

    def test_statistic(self, name: str) -> TestStatistic:
        return self.recoded.test_statistic(name)

    def test_of(self, name: str, combinations: Floats) -> tuple[TestStatistic, Floats]:
        if self.limit is None or self.infinite_signs(combinations).any():
            return self.recoded.test_of(name, combinations)
        with_intercept = [0, *(self.limit.columns + 1)]
        return self.limit.model.test_of(name, combinations[:, with_intercept])

    def fitted(self, x: Floats) -> Floats:
        if self.limit is None:
            fitted = self.recoded.fitted(x)
        else:
            fitted = self.limit.model.fitted(x[:, self.limit.columns])
        signs = self.infinite_signs(np.column_stack([np.ones(len(x)), x]))
        fitted[signs != 0] = signs[signs != 0] * np.inf
        return fitted

    def finite_part(self) -> FinitePart:
        if self.limit is None:
            rows = self.separation.finite_rows(self.sample)
            return replace(self.recoded.finite_part(), sample=rows)
        part = self.limit.model.finite_part()
        return replace(part, columns=self.limit.columns[part.columns])

    def finite_influence(self) -> Floats | None:
        return None if self.limit is None else self.limit.model.finite_influence()

    def residuals(self) -> RecordResiduals:
        if self.limit is None:
            finite = residuals_of_records(self.finite_part())
        else:
            finite = self.limit.model.residuals()

        def of_all_records(values: Floats, *, otherwise: float) -> Floats:
            result = np.full(len(self.separation.beyond), otherwise)
            result[~self.separation.beyond] = values
            return result

        return RecordResiduals(
            values=of_all_records(finite.values, otherwise=-np.inf),
            martingale=of_all_records(finite.martingale, otherwise=0.0),
            at_entry=of_all_records(finite.at_entry, otherwise=-np.inf),
            event=of_all_records(finite.event, otherwise=0.0),
            mass=of_all_records(finite.mass, otherwise=1.0),
        )

    def influence(self) -> Floats:
        """The influence on an infinite coefficient is NaN."""
        beyond = self.separation.beyond
        influence = np.zeros((len(beyond), self.sample.p))
        if self.limit is not None:
            influence[np.ix_(~beyond, self.limit.columns)] = self.limit.model.influence()
        influence[:, self._signs_of_slopes() != 0] = np.nan
        return influence

    def note(self, names: Sequence[str]) -> str:
        """Say which coefficients are infinite, why, and what to do."""
        beyond = self.sample.take(np.flatnonzero(self.separation.beyond[self.sample.record]))
        columns = np.flatnonzero(self._signs_of_slopes()).tolist()
        infinite = ", ".join(repr(names[j]) for j in columns)
        return (
            f"The coefficient of {infinite} is not finite: there are no events among the "
            f"{beyond.n_counted:.0f} rows on one side, as when a level has no "
            "events. One end of its interval is infinite. Merge that level with another, or "
            "report the finite end. That end and the p-value come from counting the longest-lived "
            "of those rows as an event."
        )


def fit_model(method: Method, sample: Sample, names: Sequence[str]) -> Model:
    """Fit a sample, whether or not its coefficients are all finite."""
    separation = find_separation(sample, names)
    if separation is None:
        return RegularModel.fit(method, sample)
    return SeparatedModel.fit(method, sample, separation, names)

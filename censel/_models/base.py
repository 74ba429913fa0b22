"""What the results may ask of a solved method."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from censel._inference.statistics import TestStatistic
from censel._methods import Method, Solution
from censel._sample.sample import Sample
from censel._types import Floats


@dataclass(frozen=True)
class FinitePart:
    """The rows whose residuals are finite, with the fit to them. Usually that is every row."""

    sample: Sample
    slopes: Floats
    """On the sample's standardised covariates."""
    intercept: float
    """At the mean of the covariates; NaN if there is no estimate."""
    columns: NDArray[np.intp] | slice
    """Which of the user's columns the sample has."""

    def standardised(self, x: Floats) -> Floats:
        """Put rows of the user's covariates on the sample's scale."""
        return (x[:, self.columns] - self.sample.shift) * self.sample.scale


class RecordResiduals(NamedTuple):
    """Each array has an entry for each record."""

    values: Floats
    """Minus infinity for a record whose fitted time is infinite."""
    martingale: Floats
    at_entry: Floats
    """The residual of the entry time; minus infinity for a row followed from the start."""
    event: Floats
    """The share of the record's subjects whose events the fit counted."""
    mass: Floats


class Model(ABC):
    """A solved method. A combination is a row of weights on the user's (intercept, slopes)."""

    @property
    @abstractmethod
    def method(self) -> Method: ...

    @property
    @abstractmethod
    def full_solution(self) -> Solution:
        """The solution on all the rows and columns."""

    @property
    def sample(self) -> Sample:
        return self.full_solution.sample

    @property
    @abstractmethod
    def solution(self) -> Solution:
        """The solver's report on the finite coefficients. Usually that is `full_solution`."""

    @property
    def default_statistic(self) -> str:
        return self.method.default_statistic(self.sample)

    @abstractmethod
    def observed_sample(self) -> Sample:
        """Return `sample` with only the events that were really seen."""

    @abstractmethod
    def coefficients(self) -> tuple[Floats, Floats]:
        """Return the user's slopes and their covariance, with NaN where there is no estimate."""

    @abstractmethod
    def infinite_signs(self, combinations: Floats) -> NDArray[np.int_]:
        """Return 0 for each combination that is finite, and otherwise the sign of its infinity."""

    @property
    @abstractmethod
    def is_finite(self) -> bool:
        """Whether no coefficient is infinite."""

    @abstractmethod
    def test_statistic(self, name: str) -> TestStatistic:
        """Return the named statistic on `sample`."""

    @abstractmethod
    def test_of(self, name: str, combinations: Floats) -> tuple[TestStatistic, Floats]:
        """Return the statistic that tests some combinations, and those on its sample's scale."""

    @abstractmethod
    def fitted(self, x: Floats) -> Floats:
        """Return ``intercept + x @ coef``, in a way that keeps its digits and its infinities."""

    @abstractmethod
    def finite_part(self) -> FinitePart: ...

    @abstractmethod
    def finite_influence(self) -> Floats | None:
        """Return `Method.influence` for the finite part, or None if it has no slope to estimate."""

    @abstractmethod
    def residuals(self) -> RecordResiduals: ...

    @abstractmethod
    def influence(self) -> Floats:
        """Return the first-order effect on the user's slopes of one subject from each record."""


def reportable(coef: Floats, cov: Floats, *, exists: bool) -> tuple[Floats, Floats]:
    """Make a covariance symmetric, with NaN for a missing estimate or a negative variance."""
    if not exists:
        return np.full_like(coef, np.nan), np.full_like(cov, np.nan)
    cov = (cov + cov.T) / 2
    negative = cov.diagonal() < 0
    cov[negative, :] = np.nan
    cov[:, negative] = np.nan
    return coef, cov


def residuals_of_records(part: FinitePart) -> RecordResiduals:
    """Compute the residuals of a sample's rows, and average them within its records."""
    sample = part.sample
    ordering = sample.ordering()
    ordering.sort(part.slopes)
    _, _, hazard = ordering.kaplan_meier()
    expected_events = ordering.by_row(np.repeat(hazard, np.diff(ordering.group_starts())))
    martingale = sample.event - expected_events
    if np.isnan(part.intercept):
        martingale[:] = np.nan

    at_entry = np.full(sample.n, -np.inf)
    factors = ordering.factors()
    if factors is not None:  # the ordering holds entries as well as exits, with negative factors
        is_entry = factors < 0
        at_entry[ordering.order()[is_entry]] = ordering.residuals()[is_entry] - part.intercept

    return RecordResiduals(
        values=sample.by_record(ordering.exits() - part.intercept),
        martingale=sample.by_record(martingale),
        at_entry=sample.by_record(at_entry),
        event=sample.by_record(sample.event.astype(float)),
        mass=np.bincount(sample.record, sample.design.mass).astype(float),
    )

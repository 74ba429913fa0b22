"""A solved method in the user's coordinates, also when some coefficients are infinite."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._methods import Method, Options, Solution
from censel._sample.records import Records
from censel._sample.sample import Sample
from censel._sample.separation import Separation, find_separation, with_recoded
from censel._types import Floats


@dataclass(frozen=True)
class Model:
    """Vectors here are (intercept, slopes).

    With a separation, ``limit`` is the fit to the subjects and ``columns`` that remain when the
    infinite coefficients have gone to infinity; it answers for everything finite. ``method``
    then holds data in which the separation's few recoded subjects count as events. That can
    only draw an infinite coefficient in, so it gives a cautious finite end to its interval.
    """

    method: Method
    separation: Separation | None = None
    limit: Model | None = None
    columns: NDArray[np.intp] | None = None
    uncut: Model | None = None
    """If rows were joined for the fit: its solution, on the rows as they were given."""

    @classmethod
    def solve(
        cls, kind: type[Method], built: list[Sample], options: Options, names: Sequence[str]
    ) -> Model:
        """Solve for the one sample in ``built``, taking it out."""
        separation = find_separation(built[0], names)
        if separation is None:
            method = kind(built.pop(), options)
            return cls(method.solved())
        sample = built.pop()
        method = kind(with_recoded(sample, separation), options).solved()

        from scipy.linalg import qr

        free = separation.unidentified[1:]
        columns = np.sort(qr(free.T, pivoting=True, mode="r")[1][free.shape[1] :]).astype(np.intp)
        if not columns.size:
            return cls(method, separation)
        rest = sample.take(np.flatnonzero(~separation.beyond[sample.position]))
        x = np.ascontiguousarray((rest.x / rest.scale + rest.shift)[:, columns])
        position = (np.cumsum(~separation.beyond, dtype=np.uint32) - 1)[rest.position]
        names = [names[j] for j in columns]
        rest = Sample.build(
            Records(x, rest.y, rest.event, position, rest.design), rest.transform, names
        )
        return cls(method, separation, cls.solve(kind, [rest], options, names), columns)

    def with_uncut(self, sample: Sample) -> Model:
        """Add the rows as they were given, with the weights that their subjects have here."""
        whole = self.sample
        if sample.design.weights is not None:
            factor = whole.event_mass / sample.event_mass
            sample = sample.with_design(weights=sample.design.weights * factor)
        assert whole.layout.scale is not None
        sample = replace(sample, stratum_totals=whole.n_units / whole.layout.scale)
        method = type(self.method)(sample, self.method.options)
        method.solution = self.method.solution
        return replace(self, uncut=Model(method))

    @property
    def sample(self) -> Sample:
        return self.method.sample

    @property
    def solution(self) -> Solution:
        """The solver's report for the finite coefficients."""
        return self.method.solution if self.limit is None else self.limit.solution

    @cached_property
    def to_user(self) -> Floats:
        """Takes parameters from the sample's scale to the user's."""
        matrix = np.eye(self.sample.p + 1)
        matrix[1:, 1:] *= self.sample.scale
        matrix[0, 1:] = -self.sample.origin
        return matrix

    def _within_limit(self, combinations: Floats) -> Floats:
        assert self.columns is not None
        return combinations[:, [0, *(self.columns + 1)]]

    def sides(self, combinations: Floats) -> NDArray[np.int_]:
        """For each row: 0 if that combination is finite, else the sign of its infinity."""
        if self.separation is None:
            return np.zeros(len(combinations), int)
        return self.separation.sides(combinations @ self.to_user)

    def route(self, combinations: Floats) -> tuple[Method, Floats]:
        """The method that answers for some combinations, and them on its sample's scale."""
        if self.limit is not None and not self.sides(combinations).any():
            return self.limit.route(self._within_limit(combinations))
        return self.method, combinations @ self.to_user

    @cached_property
    def _level(self) -> float:
        return self.method.intercept()

    def fitted(self, x: Floats) -> Floats:
        """``intercept + x @ coef``, in a form that keeps its digits and its infinities."""
        if self.limit is not None:
            result = self.limit.fitted(x[:, self.columns])
        else:
            result = (x - self.sample.shift) @ (self.method.slopes * self.sample.scale)
            result += self._level if self.solution.exists else np.nan
        if self.separation is not None:
            sides = self.sides(np.column_stack([np.ones(len(x)), x]))
            result[sides != 0] = sides[sides != 0] * np.inf
        return result

    @cached_property
    def _slope_sides(self) -> NDArray[np.int_]:
        return self.sides(np.eye(self.sample.p + 1)[1:])

    def slopes(self) -> tuple[Floats, Floats]:
        """The user's slopes and their covariance."""
        p, scale = self.sample.p, self.sample.scale
        coef = self.method.slopes * scale
        cov = self.method.solution.linear.reported_cov[-p:, -p:] * scale * scale[:, None]
        if self.limit is not None and self.columns is not None:
            coef[self.columns], cov[np.ix_(self.columns, self.columns)] = self.limit.slopes()
        if not self.solution.exists:
            coef, cov = coef * np.nan, cov * np.nan
        for j in np.flatnonzero(cov.diagonal() < 0):
            cov[j] = cov[:, j] = np.nan
        if self.separation is not None:
            for j in np.flatnonzero(self._slope_sides):
                cov[j] = cov[:, j] = np.nan
                coef[j], cov[j, j] = self._slope_sides[j] * np.inf, np.inf
        return coef, (cov + cov.T) / 2

    def without_recoding(self) -> Sample:
        """The sample, with only its real events."""
        if self.separation is None:
            return self.sample
        recoded = np.isin(self.sample.position, self.separation.recoded)
        return self.sample.with_events(self.sample.event.view(bool) & ~recoded)

    def finite_part(self) -> tuple[Sample, Floats, float]:
        """The rows whose residuals are finite, with the slopes and the intercept on their scale."""
        if self.limit is not None:
            return self.limit.finite_part()
        sample = self.sample
        if self.separation is not None:
            sample = sample.take(np.flatnonzero(~self.separation.beyond[sample.position]))
        return sample, self.method.slopes, self._level if self.solution.exists else np.nan

    def residuals(self) -> Floats:
        """For each record: its residual, its martingale residual, its residual at entry, whether
        the fit counted its event, and its mass. Beyond a separation the first is minus infinity.
        """
        if self.limit is not None:
            finite = self.limit.residuals()
        else:
            sample, slopes, level = self.finite_part()
            ordering = sample.ordering()
            ordering.sort(slopes)
            hazard = np.repeat(ordering.kaplan_meier()[2], np.diff(ordering.group_starts()))
            values = ordering.exits() - level
            martingale = sample.event - ordering.by_row(hazard) + 0 * level  # NaN with no estimate
            entry = np.full(sample.n, -np.inf)
            if (factors := ordering.factors()) is not None:
                entry[ordering.order()[factors < 0]] = ordering.residuals()[factors < 0] - level
            mass = np.bincount(sample.position, sample.design.mass)[sample.position]
            if self.separation is not None:
                position = np.cumsum(~self.separation.beyond, dtype=np.uint32) - 1
                sample = replace(sample, position=position[sample.position])
            finite = sample.by_record(
                np.column_stack([values, martingale, entry, sample.event, mass])
            )
        if self.separation is None:
            return finite
        result = np.tile([-np.inf, 0.0, -np.inf, 0.0, 1.0], (len(self.separation.beyond), 1))
        result[~self.separation.beyond] = finite
        return result

    def influence(self) -> Floats:
        """For each record. It is NaN for an infinite coefficient."""
        sample = self.sample
        if self.separation is None:
            effects = self.method.influence() * (sample.scale if self.solution.exists else np.nan)
            return sample.by_record(effects)
        result = np.zeros((len(self.separation.beyond), sample.p))
        if self.limit is not None and self.columns is not None:
            result[np.ix_(~self.separation.beyond, self.columns)] = self.limit.influence()
        result[:, self._slope_sides != 0] = np.nan
        return result

    def separation_note(self, names: Sequence[str]) -> str:
        assert self.separation is not None
        beyond = np.flatnonzero(self.separation.beyond[self.sample.position])
        infinite = ", ".join(repr(names[j]) for j in np.flatnonzero(self._slope_sides).tolist())
        return (
            f"The coefficient of {infinite} is not finite: there are no events among the "
            f"{self.sample.take(beyond).n_counted:.0f} rows on one side, as when a level has no "
            "events. One end of its interval is infinite. Merge that level with another, or "
            "report the finite end."
        )

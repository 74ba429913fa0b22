"""A solved method in the user's coordinates, also when some coefficients are infinite."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._inference.linear import Linear
from censel._methods import METHODS, Method, Options, Solution
from censel._sample.sample import Sample
from censel._sample.separation import Separation, find_separation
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

    @classmethod
    def solve(
        cls, kind: type[Method], built: list[Sample], options: Options, names: Sequence[str]
    ) -> Model:
        """Solve for the one sample in ``built``, taking it out."""
        separation = find_separation(built[0])
        if separation is None:
            method = kind(built.pop(), options)
            return cls(method.solved())
        sample = built.pop()
        event = sample.event.view(bool) | np.isin(sample.position, separation.recoded)
        method = kind(sample.with_events(event), options).solved()

        from scipy.linalg import qr

        free = separation.unidentified[1:]
        columns = np.sort(qr(free.T, pivoting=True, mode="r")[1][free.shape[1] :]).astype(np.intp)
        if not columns.size:
            return cls(method, separation)
        rest = sample.take(np.argsort(sample.position)[~separation.beyond].astype(np.uint32))
        x = np.ascontiguousarray((rest.x / rest.scale + rest.shift)[:, columns])
        names = [names[j] for j in columns]
        rest = Sample.build(x, rest.y, rest.event, names, rest.stratum, rest.auxiliary)
        return cls(method, separation, cls.solve(kind, [rest], options, names), columns)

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
        cov = self.method.solution.linear.cov[-p:, -p:] * scale * scale[:, None]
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

    def observed(self) -> NDArray[np.bool_]:
        """The event flags, in the user's order."""
        event = self.sample.in_user_order(self.sample.event).view(bool)
        if self.separation is not None:
            event[self.separation.recoded] = False
        return event

    def residuals(self) -> Floats:
        """In the user's order. Beyond a separation they are minus infinity."""
        sample = self.sample
        if self.limit is None:
            level = self._level if self.solution.exists else np.nan
            result = sample.in_user_order(sample.y - sample.x @ self.method.slopes - level)
        else:
            assert self.separation is not None
            result = np.empty(sample.n)
            result[~self.separation.beyond] = self.limit.residuals()
        if self.separation is not None:
            result[self.separation.beyond] = -np.inf
        return result

    def influence(self) -> Floats:
        """In the user's order. It is NaN for an infinite coefficient."""
        sample = self.sample
        if self.separation is None:
            effects = self.method.influence() * (sample.scale if self.solution.exists else np.nan)
            return sample.in_user_order(effects)
        result = np.zeros((sample.n, sample.p))
        if self.limit is not None and self.columns is not None:
            result[np.ix_(~self.separation.beyond, self.columns)] = self.limit.influence()
        result[:, self._slope_sides != 0] = np.nan
        return result

    def separation_note(self, names: Sequence[str]) -> str:
        assert self.separation is not None
        infinite = ", ".join(repr(names[j]) for j in np.flatnonzero(self._slope_sides).tolist())
        return (
            f"The coefficient of {infinite} is not finite: there are no events among the "
            f"{self.separation.beyond.sum()} rows on one side, as when a level has no events. One "
            "end of its interval is infinite. Merge that level with another, or report the "
            "finite end."
        )

    def to_state(self) -> dict[str, Any]:
        method, solution = self.method, self.method.solution
        return {
            "method": method.name,
            "options": _fields(method.options),
            "sample": _fields(method.sample),
            "solution": _fields(solution) | {"linear": _fields(solution.linear)},
            "separation": None if self.separation is None else _fields(self.separation),
            "limit": None if self.limit is None else self.limit.to_state(),
            "columns": self.columns,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Model:
        method = METHODS[state["method"]](
            Sample(*state["sample"].values()), Options(**state["options"])
        )
        linear = Linear(**state["solution"]["linear"])
        method.solution = Solution(**state["solution"] | {"linear": linear})
        return cls(
            method,
            None if state["separation"] is None else Separation(**state["separation"]),
            None if state["limit"] is None else cls.from_state(state["limit"]),
            state["columns"],
        )


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}

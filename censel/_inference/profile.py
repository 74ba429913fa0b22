"""A statistic for some combinations of the parameters, with the rest profiled out."""

from __future__ import annotations

import numpy as np

from censel._cached import cached_property
from censel._core.equations.base import Equations
from censel._core.searches.descent import Descent
from censel._inference.effort import Effort
from censel._inference.linear import invert
from censel._inference.statistics import TestStatistic
from censel._inference.tasks import checkpoint
from censel._types import Floats


class Profile:
    """The hypotheses ``constraint @ parameters == value``, for any value.

    The profiled statistic is a function of the value alone, never of earlier calls. That is
    why tests, curves and intervals agree with each other, on any number of threads.
    """

    def __init__(self, test: TestStatistic, constraint: Floats) -> None:
        self.test, self.constraint = test, constraint
        self.metric = metric = test.metric
        self.centre = constraint @ metric.point
        whitened = constraint @ metric.cov_factor
        k, size = whitened.shape
        basis, upper = (np.ones((1, 1)), whitened) if size == 1 else _factor(whitened.T)
        signs = np.sign(upper.diagonal())
        self._triangle, basis[:, :k] = upper[:k].T * signs, basis[:, :k] * signs
        self._toward, nuisance = metric.cov_factor @ basis[:, :k], metric.cov_factor @ basis[:, k:]
        # What the hypothesis fixes stays fixed to the bit, so that no sort is repeated for it.
        nuisance[np.abs(nuisance) < 1e-13 * np.abs(metric.cov_factor).max(axis=1)[:, None]] = 0
        self._nuisance, moves = nuisance, metric.whitened_slope @ basis  # orthonormal columns
        self._gauss_newton = -moves[:, k:].T @ metric.whitener
        self.df = len(metric.mean) - (size - k)
        tested = moves[:, :k] if self.df == k else _factor(moves[:, k:])[0][:, size - k :]
        self.projection = tested.T @ metric.whitener
        """Takes U/n to the ``df`` whitened directions that the nuisance parameters cannot move."""
        self.effort = Effort(test.sample.n, size, size - k, test.roughness)
        self.at_zero: float | None = None
        """The statistic of zero, if the search for an interval has needed it."""

    @property
    def unit(self) -> float:
        """For one combination: the distance from the centre at which the statistic is about 1."""
        return float(self._triangle[0, 0])

    @cached_property
    def cov(self) -> Floats:
        """The sandwich covariance of the combinations."""
        return self.constraint @ self.test.linear.reported_cov @ self.constraint.T

    def offset(self, value: Floats) -> Floats:
        """A value less the estimate, in standard errors."""
        return invert(self._triangle) @ (value - self.centre)

    def first_order_point(self, value: Floats) -> Floats:
        """The parameters nearest the estimate at which the hypothesis holds."""
        return self.metric.point + self._toward @ self.offset(value)

    def descent(self, equations: Equations) -> Descent:
        """The profiled statistic of an offset, on one thread's workspace."""
        search, whole = self.effort.search, self.test.statistic(equations)
        # A few scans along several directions can stay above the first-order answer.
        trusted = search.evaluations and (self.effort.nuisance == 1 or not search.roughness)
        alone = trusted or not self.effort.nuisance
        projected = whole if alone else self.test.statistic(equations, self.projection)
        matrices = self.metric.point, self._toward, self._nuisance, self._gauss_newton
        return Descent(whole, projected, *matrices, search, checkpoint)


def _factor(columns: Floats) -> tuple[Floats, Floats]:
    return np.linalg.qr(columns, mode="complete")

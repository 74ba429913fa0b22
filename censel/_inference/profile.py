"""A statistic for some combinations of the parameters, with the rest profiled out."""

from __future__ import annotations

import numpy as np

from censel._cached import cached_property
from censel._core.equations.base import Equations
from censel._core.searches.descent import Descent
from censel._inference.interval_effort import profile_effort
from censel._inference.linear import invert
from censel._inference.statistics import TestStatistic
from censel._inference.tasks import checkpoint
from censel._types import Floats

_ROUNDOFF = 1e-13
"""A move of a parameter by less than this share of its standard error is left by roundoff alone."""


class Profile:
    """The hypotheses ``constraint @ parameters == value``, for any value.

    The parameters are given new coordinates, uncorrelated and in standard errors. The first are an
    *offset* that changes the constrained combinations. The others change none of them, and are the
    nuisance parameters over which the statistic is minimised.

    The profiled statistic is a function of the value alone, never of earlier calls. That is why
    tests, curves and intervals agree with each other, on any number of threads.

    Attributes
    ----------
    metric
        The linear approximation at the estimate, on the statistic's own scale.
    centre
        The estimate of the combinations.
    df
        The number of equations, less the number of nuisance parameters.
    projection
        Takes U / n to the ``df`` whitened directions that the nuisance parameters cannot move.
    effort
        The work that its searches get.
    """

    def __init__(self, test: TestStatistic, constraint: Floats) -> None:
        metric = test.metric
        n_tested, size = constraint.shape
        n_nuisance = size - n_tested
        self.test = test
        self.constraint = constraint
        self.metric = metric
        self.centre = constraint @ metric.point
        self.df = len(metric.mean) - n_nuisance
        self.effort = profile_effort(
            rows=test.sample.n, size=size, n_nuisance=n_nuisance, roughness=test.roughness
        )

        basis, self._offset_to_value = _aligned_basis(constraint @ metric.cov_factor)
        self._tested_directions = metric.cov_factor @ basis[:, :n_tested]
        self._nuisance_directions = metric.cov_factor @ basis[:, n_tested:]
        # What the hypothesis fixes stays fixed to the bit, so that no sort is repeated for it.
        negligible = _ROUNDOFF * np.abs(metric.cov_factor).max(axis=1)[:, None]
        self._nuisance_directions[np.abs(self._nuisance_directions) < negligible] = 0

        # These orthonormal columns say how whitened U moves along each new coordinate.
        effects = metric.whitened_slope @ basis
        nuisance_effects = effects[:, n_tested:]
        self._gauss_newton = -nuisance_effects.T @ metric.whitener
        if self.df == n_tested:
            unmoved = effects[:, :n_tested]
        else:  # auxiliary information adds equations that no parameter moves
            completed, _ = np.linalg.qr(nuisance_effects, mode="complete")
            unmoved = completed[:, n_nuisance:]
        self.projection = unmoved.T @ metric.whitener

    @property
    def std_err(self) -> float:
        """For one combination, the distance from the centre at which the statistic is about 1."""
        return float(self._offset_to_value[0, 0])

    @cached_property
    def cov(self) -> Floats:
        """The sandwich covariance of the combinations."""
        return self.constraint @ self.test.linear.reported_cov @ self.constraint.T

    def offset(self, value: Floats) -> Floats:
        """Express a value as its offset from the estimate, in standard errors."""
        return invert(self._offset_to_value) @ (value - self.centre)

    def first_order_point(self, value: Floats) -> Floats:
        """Find the parameters nearest the estimate at which the hypothesis holds."""
        return self.metric.point + self._tested_directions @ self.offset(value)

    def descent(self, equations: Equations) -> Descent:
        """Make the search that computes the profiled statistic, on one thread's workspace."""
        whole = self.test.statistic(equations)
        if self._needs_first_order():
            projected = self.test.statistic(equations, self.projection)
        else:
            projected = whole
        return Descent(
            whole=whole,
            projected=projected,
            origin=self.metric.point,
            toward=self._tested_directions,
            directions=self._nuisance_directions,
            gauss_newton=self._gauss_newton,
            search=self.effort.search,
            checkpoint=checkpoint,
        )

    def _needs_first_order(self) -> bool:
        """Say whether to compute the statistic of the projected terms, the first-order minimum.

        It is not needed where a direct search is sure to do as well. A few scans of a step function
        along several directions are not.
        """
        effort = self.effort
        if effort.n_nuisance == 0:
            return False
        if effort.search.n_evaluations == 0:
            return True
        return effort.roughness > 0 and effort.n_nuisance > 1


def _aligned_basis(constraint: Floats) -> tuple[Floats, Floats]:
    """Find an orthonormal basis whose first columns span the rows of a constraint.

    Returns the basis, and the constraint's value on those first columns. That is a lower triangular
    matrix with a positive diagonal, so a positive offset raises a single combination.
    """
    n_tested, size = constraint.shape
    if size == 1:  # a call to LAPACK would cost more than the test
        basis, upper = np.ones((1, 1)), constraint
    else:
        basis, upper = np.linalg.qr(constraint.T, mode="complete")
    signs = np.sign(upper.diagonal())
    basis[:, :n_tested] *= signs
    return basis, upper[:n_tested].T * signs

"""A statistic for some combinations of the parameters, with the rest profiled out."""

from __future__ import annotations

import math

import numpy as np

from censel._cached import cached_property
from censel._core.dense import quadratic_form
from censel._data.sample import Floats
from censel._inference.linear import length, mean_at
from censel._inference.roots import SMALL_SAMPLE
from censel._inference.search import descend_smoothly, descend_steps, find_finite
from censel._inference.statistics import Procedure, Statistic

_FAR = 12.0  # standard errors; beyond this a p-value is below 1e-30
_RADII = (0.5, 0.25, 0.12)


class Profile:
    """The hypotheses ``constraint @ parameters == value``, for any value.

    The profiled statistic is a function of the value alone, never of earlier calls. That is
    why tests, curves and intervals agree with each other, on any number of threads.
    """

    def __init__(self, procedure: Procedure, constraint: Floats) -> None:
        self.procedure, self.constraint = procedure, constraint
        self.metric = metric = procedure.metric
        self.centre = constraint @ metric.point
        whitened = constraint @ metric.root
        k, size = whitened.shape
        if size == 1:
            basis, self._triangle = np.ones((1, 1)), whitened
        else:
            basis, upper = np.linalg.qr(whitened.T, mode="complete")
            self._triangle = upper[:k].T
        self._standardise = np.linalg.inv(self._triangle)
        self._toward = metric.root @ basis[:, :k] @ self._standardise
        self.nuisance = metric.root @ basis[:, k:]
        """Directions that keep the hypothesis, each one standard error long."""
        self.df = len(metric.mean) - (size - k)
        self._drift = metric.whitener @ metric.slope @ self.nuisance  # orthonormal columns
        self._gauss_newton = -self._drift.T @ metric.whitener
        small = metric.n <= SMALL_SAMPLE
        self.is_smooth = metric.roughness == 0
        self.is_rough = not self.is_smooth and (small or metric.roughness > 0.3)
        """Whether the statistic's steps are large enough to need searching around."""

    @property
    def unit(self) -> float:
        """For one combination: the distance from the centre at which the statistic is about 1."""
        return abs(float(self._triangle[0, 0]))

    @cached_property
    def projection(self) -> Floats:
        """Takes U/n to the ``df`` whitened directions that the nuisance parameters cannot move."""
        free = self.nuisance.shape[1]
        if free == 0:
            return self.metric.whitener
        return np.linalg.qr(self._drift, mode="complete")[0][:, free:].T @ self.metric.whitener

    @cached_property
    def cov(self) -> Floats:
        """The sandwich covariance of the combinations."""
        return self.constraint @ self.procedure.linear.cov @ self.constraint.T

    def wald(self, value: Floats) -> float:
        return quadratic_form(self.cov, value - self.centre)

    def __call__(self, statistic: Statistic, value: Floats, enough: float = 0.0) -> float:
        """The lowest statistic found under the hypothesis, or the first at or below ``enough``."""
        base = self.metric.point + self._toward @ (value - self.centre)
        if not self.nuisance.size:
            return statistic(base)
        computed = False

        def objective(z: Floats) -> float:
            nonlocal computed
            found = statistic(base + self.nuisance @ z)
            computed = computed or not math.isnan(found)
            return math.inf if math.isnan(found) else found

        z = best = np.zeros(self.nuisance.shape[1])
        far = length(self._standardise @ (value - self.centre)) > _FAR
        if far:
            z = best = self._approach(statistic, base)
        lowest = objective(z)
        if far and self.metric.n > SMALL_SAMPLE:
            return lowest if computed else math.nan

        gain, previous = 1.0, None
        negligible = 0.03 if self.is_rough else max(0.02, self.metric.roughness)
        for _ in range(4 if self.is_rough else 8):
            step = self._gauss_newton @ statistic.mean()
            if previous is not None and step @ previous < -0.5 * (previous @ previous):
                gain /= 2
            if lowest <= enough or gain * length(step) < negligible:
                break
            z, previous = z + gain * step, step
            if (found := objective(z)) < lowest * (1 - 1e-9):
                best, lowest = z, found
        if lowest == math.inf:
            best, lowest = find_finite(objective, best)
        if enough < lowest < math.inf:
            if self.is_rough:
                lowest = descend_steps(objective, best, lowest, _RADII, enough)[1]
            elif self.metric.n <= SMALL_SAMPLE:
                lowest = descend_smoothly(objective, best, lowest)[1]
        return lowest if computed else math.nan

    def _approach(self, statistic: Statistic, base: Floats) -> Floats:
        """Far from the estimate: Gauss-Newton on U alone, with a step length that adapts."""
        z = np.zeros(self.nuisance.shape[1])
        mean = mean_at(statistic.rows, base)
        size, gain = length(self.metric.whitener @ mean), 1.0
        for _ in range(12):
            step = self._gauss_newton @ mean
            if length(step) < 0.02 * size or gain < 0.1:
                break
            trial = mean_at(statistic.rows, base + self.nuisance @ (z + gain * step))
            if (found := length(self.metric.whitener @ trial)) < size:
                z, mean, size = z + gain * step, trial, found
                gain *= 2 if (self._gauss_newton @ trial) @ step > 0.5 * (step @ step) else 1
            else:
                gain /= 4
        return z

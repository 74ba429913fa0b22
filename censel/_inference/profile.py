"""A statistic for some combinations of the parameters, with the rest profiled out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from censel._cached import cached_property
from censel._core.dense import quadratic_form
from censel._core.likelihoods.statistic import Statistic
from censel._core.searches.descent import Descent
from censel._inference.linear import SMALL_SAMPLE, invert, length
from censel._inference.statistics import TestStatistic
from censel._inference.tasks import checkpoint
from censel._types import Floats

_RADII = np.array([0.5, 0.25, 0.12])
_ONE_RADIUS = np.array([0.3])
# A pattern search for every coefficient costs rows times parameters cubed. At the first of these
# sizes a full one takes seconds, and at the second even a brief one does.
_COSTLY, _TOO_COSTLY = 2e6, 1e7

# From a hypothesis's value less the estimate: the lowest statistic found under it, or the first
# at or below the second argument.
Evaluator = Callable[[Floats, float], float]


def _visible(n: int, size: int) -> float:
    """The roughness below which U is treated as smooth."""
    if n * size**3 > _TOO_COSTLY:
        return max(0.3, 0.25 * size**0.5)
    if n > SMALL_SAMPLE:
        return 0.3
    return 0.15 if n * size**3 > _COSTLY else 0.04 if n > 1_000 else 0.0


class Profile:
    """The hypotheses ``constraint @ parameters == value``, for any value.

    The profiled statistic is a function of the value alone, never of earlier calls. That is
    why tests, curves and intervals agree with each other, on any number of threads.
    """

    def __init__(self, test: TestStatistic, constraint: Floats) -> None:
        self.test, self.constraint = test, constraint
        self.metric = metric = test.metric
        self.centre = constraint @ metric.point
        whitened = constraint @ metric.root
        k, size = whitened.shape
        if size == 1:
            basis, self._triangle = np.ones((1, 1)), whitened
        else:
            basis, upper = np.linalg.qr(whitened.T, mode="complete")
            self._triangle = upper[:k].T
        self._standardise = invert(self._triangle)
        self._toward = metric.root @ basis[:, :k] @ self._standardise
        self.nuisance = metric.root @ basis[:, k:]
        """Directions that keep the hypothesis, each one standard error long."""
        # What the hypothesis fixes stays fixed to the bit, so that no sort is repeated for it.
        self.nuisance[np.abs(self.nuisance) < 1e-13 * np.abs(metric.root).max(axis=1)[:, None]] = 0
        self.df = len(metric.mean) - (size - k)
        self._drift = metric.whitener @ metric.slope @ self.nuisance  # orthonormal columns
        self.is_smooth = metric.roughness == 0
        self.is_rough = metric.roughness > _visible(metric.n, size)
        """Whether the statistic's steps are large enough to need searching around."""
        self.is_costly = metric.n * size**3 > _COSTLY
        self.radii = _RADII[:0]
        """Those of the pattern search over the nuisance parameters; none if there is no search."""
        if self.is_rough and size > k and metric.n * size**3 <= _TOO_COSTLY:
            self.radii = _ONE_RADIUS if self.is_costly else _RADII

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
        return self.constraint @ self.test.linear.cov @ self.constraint.T

    def wald(self, value: Floats) -> float:
        return quadratic_form(self.cov, value - self.centre)

    def evaluator(self, statistic: Statistic) -> Evaluator:
        """The profiled statistic on one thread's workspace."""
        point, toward, standardise = self.metric.point, self._toward, self._standardise

        def plain(offset: Floats, enough: float) -> float:
            checkpoint()
            return statistic(point + toward @ offset)

        if not self.nuisance.size:
            return plain
        radii, span = self.radii, 0
        if radii.size and self.nuisance.shape[1] == 1:
            # A step of U can undercut the minimum only this far from it.
            reach = min(max(3.5 * self.metric.roughness**0.5, 0.4), 2.0)
            span = 12 if reach < 1.2 else 24
            radii = _RADII * (reach / span)
        descent = Descent(
            statistic,
            np.ascontiguousarray(self.nuisance),
            np.ascontiguousarray(-self._drift.T @ self.metric.whitener),
            np.ascontiguousarray(self.metric.whitener),
            0.03 if self.is_rough else max(0.02, self.metric.roughness),
            radii,
            span,
            self.is_smooth and self.metric.n <= SMALL_SAMPLE,
            checkpoint,
        )

        def profiled(offset: Floats, enough: float) -> float:
            checkpoint()
            return descent.minimise(point, toward @ offset, length(standardise @ offset), enough)

        return profiled

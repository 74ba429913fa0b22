"""What a method must provide, and the steps that the iterative ones share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from censel._core.equations.base import Equations
from censel._inference.linear import Linear, linearise, symmetric_power
from censel._inference.roots import find_root, settle
from censel._inference.statistics import Form, TestStatistic, censored_variance
from censel._inference.tasks import Workers
from censel._sample.sample import Sample
from censel._sample.separation import events_span
from censel._types import Floats

_SUBSAMPLE_FROM = 20_000  # rows from which the first iterations run on every 16th subject


@dataclass(frozen=True)
class Options:
    quantile: float = 0.5
    censoring_ties: str = "events-first"
    workers: int = 1


@dataclass(frozen=True)
class Solution:
    linear: Linear
    """At the estimate. Its parameters are the slopes, after the intercept if there is one."""
    converged: bool = True
    note: str = ""
    """What the summary says of the solver, if anything."""
    exists: bool = True
    """False if the equation has no solution, so that ``linear`` is only a placeholder."""
    by_influence: bool = False
    """Whether the method's own variance estimate failed, and the influences' stands in for it."""


class Method(ABC):
    """An estimating function on one sample."""

    name: ClassVar[str]
    title: ClassVar[str]
    statistics: ClassVar[tuple[str, ...]]
    """The first is the default."""
    accepts: ClassVar[tuple[str, ...]] = ()
    """The options of `censel.fit` that it honours."""
    solution: Solution

    def __init__(self, sample: Sample, options: Options) -> None:
        self.sample, self.options = sample, options
        self._tests: dict[str, TestStatistic] = {}

    def solved(self) -> Self:
        """Solve, keep the solution, and return this object."""
        self.solution = self.solve()
        return self

    @abstractmethod
    def equations(self, merged: bool) -> Equations:
        """A new workspace for the rows that define the estimate.

        With ``merged``, it may hold one row for each set of identical subjects.
        """

    def kernel(self) -> Equations:
        return self.equations(self.sample.merges)

    @abstractmethod
    def solve(self) -> Solution: ...

    @abstractmethod
    def build(self, statistic: str) -> TestStatistic:
        """How to compute one of ``statistics``."""

    @property
    def default_statistic(self) -> str:
        return self.statistics[0]

    def test(self, statistic: str) -> TestStatistic:
        # Threads that race here build equal procedures, so no lock is needed.
        if statistic not in self._tests:
            self._tests[statistic] = self.build(statistic)
        return self._tests[statistic]

    @property
    def slopes(self) -> Floats:
        return self.solution.linear.point[-self.sample.p :]

    def intercept(self) -> float:
        """At the mean of x: a parameter, or else the mean of the residuals' Kaplan-Meier law."""
        point = self.solution.linear.point
        if len(point) > self.sample.p:
            return float(point[0])
        ordering = self.sample.ordering(self.sample.merges)
        ordering.sort(point)
        return ordering.mean()

    def influence(self) -> Floats:
        """Each subject's first-order effect on the slopes, in the sample's order."""
        linear, equations = self.solution.linear, self.equations(False)
        equations.move(linear.point)
        effects = equations.influence() @ (
            np.linalg.inv(linear.slope)[-self.sample.p :].T / -linear.n
        )
        effects -= effects.mean(axis=0)
        result = np.empty_like(effects)
        result[equations.ordering.order()] = effects
        return result

    def pool(self, kernel: Callable[[], Equations] | None = None) -> Workers[Equations]:
        return Workers(kernel or self.kernel, self.options.workers, self.sample.x.size)

    def plain(
        self, form: Form, equations: Callable[[bool], Equations] | None = None
    ) -> TestStatistic:
        """A statistic of the rows that define the estimate, or of others with the same sum."""
        equations = equations or self.equations
        kernel, unmerged = partial(equations, self.sample.merges), partial(equations, False)
        return TestStatistic(form, kernel, self.solution.linear, unmerged=unmerged)

    def censored(self, kernel: Callable[[], Equations]) -> TestStatistic:
        """The censored-data EL of event rows that add up to the same U."""
        linear, equations = self.solution.linear, kernel()
        equations.move(linear.point)
        variance = censored_variance(equations)
        return TestStatistic(Form.CENSORED_RATIO, kernel, replace(linear, variance=variance))


class Iterative(Method):
    """A method whose U is a step function of the residuals' order."""

    trusts_start: ClassVar[bool] = False
    """Whether the standard errors of `start` are those of a consistent estimate."""

    def start(self) -> tuple[Floats, Floats]:
        """A first guess at the parameters, and at their standard errors as `Linear.root`."""
        sample = self.sample
        root = symmetric_power(sample.covariance, -0.5) * sample.spread / sample.n_events**0.5
        return sample.least_squares, root

    def solve(self) -> Solution:
        pilot = self._pilot_from_subsample()
        if pilot is None:
            pool = self.pool()
            return self.refine(pool, self.first_pilot(pool))
        # Every later evaluation has nearly this order, and so reads memory nearly in sequence.
        ordering = self.sample.ordering()
        ordering.sort(pilot.point[-self.sample.p :])
        order = ordering.order()
        del ordering
        self.sample = self.sample.take(order)
        del order
        pool = self.pool()
        equations = pool.state()
        equations.move(pilot.point)
        return self.refine(pool, replace(pilot, mean=equations.mean()))

    def first_pilot(self, pool: Workers[Equations]) -> Linear:
        """A linear approximation within a few standard errors of the solution."""
        point, root = self.start()
        pilot = linearise(pool, point, root, trusted=self.trusts_start)
        for _ in range(4):
            if pilot.misfit < 5:
                break
            point, _ = settle(pool.state(), pilot, pilot.point, 0.5, 20)
            pilot = linearise(pool, point, pilot.root, trusted=self.trusts_start)
        return pilot

    def refine(self, pool: Workers[Equations], pilot: Linear) -> Solution:
        linear, solved = find_root(pool, pilot, pilot.point)
        if solved:
            return Solution(linear)
        return Solution(
            linear,
            converged=False,
            note=f"No root of the {self.title} equations was found: at the best point they are "
            f"{linear.misfit:.2g} standard deviations from zero. Try fewer covariates, or "
            'method="gehan", which always has a solution.',
        )

    def _pilot_from_subsample(self) -> Linear | None:
        sample = self.sample
        if sample.n < _SUBSAMPLE_FROM or sample.merges:
            return None
        few = sample.take(np.arange(8, sample.n, 16, dtype=np.uint32))
        if few.n_events < 20 * sample.p or not events_span(few):
            return None
        solution = type(self)(few, self.options).solve()
        if not solution.converged:
            return None
        return replace(solution.linear, n=sample.n)

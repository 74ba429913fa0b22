"""What a method must provide."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from censel._core.equations.base import Equations
from censel._core.order.few_at_risk import steadied_mean
from censel._inference import effort
from censel._inference.linear import Linear, invert
from censel._inference.statistics import Form, TestStatistic, censored_variance
from censel._inference.tasks import Workers
from censel._methods.assumptions import POOR_OVERLAP, overlap
from censel._sample.sample import ENOUGH_AT_RISK, Sample
from censel._types import Floats

Kernel = Callable[[Sample], Equations]
DESIGNS = ("weights", "strata", "cluster", "entry", "subject")
"""The options of `censel.fit` that describe a study, besides ``counts``."""


@dataclass(frozen=True)
class Options:
    quantile: float = 0.5
    censoring_ties: str = "events-first"
    workers: int = 1
    statistic: str | None = None
    """The default, for a saved fit that had another."""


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
    weighs_by_censoring: ClassVar[bool] = False
    """Whether it divides by the share of subjects not yet censored."""
    solution: Solution

    @staticmethod
    def parts(subjects: float) -> float:
        """Over how many rows to spread counted subjects, so that U's steps do not show."""
        return effort.SPREAD_ROWS

    def __init__(self, sample: Sample, options: Options) -> None:
        self.sample, self.options = sample, options
        self._tests: dict[str, TestStatistic] = {}

    def solved(self) -> Self:
        """Solve, keep the solution, and return this object."""
        self.solution = self.solve()
        return self

    @abstractmethod
    def kernel(self, sample: Sample) -> Equations:
        """A new workspace for the equations that define the estimate."""

    def equations(self) -> Equations:
        return self.kernel(self.sample)

    @abstractmethod
    def solve(self) -> Solution: ...

    @abstractmethod
    def build(self, statistic: str) -> TestStatistic:
        """How to compute one of ``statistics``."""

    @property
    def default_statistic(self) -> str:
        return self.options.statistic or self.statistics[0]

    def test(self, statistic: str) -> TestStatistic:
        # Threads that race here build equal procedures, so no lock is needed.
        if statistic not in self._tests:
            # A test keeps its builder. If that kept the test, a dropped fit's rows would linger.
            builder = copy.copy(self)
            builder._tests = {}
            self._tests[statistic] = builder.build(statistic)
        return self._tests[statistic]

    def doubts(self, names: Sequence[str]) -> list[str]:
        """The assumptions that the data visibly break, each with its remedy."""
        if self.sample.design.entry is None:
            return []
        least = overlap(self.sample, [self.slopes, 0 * self.slopes])
        poor = np.flatnonzero(least < POOR_OVERLAP).tolist()
        return [
            f"Subjects who differ in {', '.join(repr(names[j]) for j in poor)} are "
            "seldom at risk together, because of when they entered. The equations can then be "
            "near zero far from the truth. Keep to the times at which all groups are observed."
        ][: len(poor)]

    @property
    def slopes(self) -> Floats:
        return self.solution.linear.point[-self.sample.p :]

    def intercept(self) -> float:
        """At the mean of x: a parameter, or else the mean of the residuals' Kaplan-Meier law."""
        point = self.solution.linear.point
        if len(point) > self.sample.p:
            return float(point[0])
        ordering = self.sample.ordering()
        ordering.sort(point)
        if self.sample.design.entry is not None and not self.sample.earlier_rules:
            return steadied_mean(ordering, ENOUGH_AT_RISK)
        return ordering.mean()

    def influence(self) -> Floats:
        """The first-order effect on the slopes of one subject of each of the sample's rows."""
        linear, equations, design = self.solution.linear, self.equations(), self.sample.design
        equations.move(linear.point)
        effect = invert(linear.slope)[-self.sample.p :].T / -linear.n
        result = equations.ordering.by_row(equations.influence() @ effect)
        result -= np.average(result, 0, design.mass)
        return result if design.weights is None else result * design.weights[:, None]

    def pool(self, kernel: Kernel | None = None) -> Workers[Equations]:
        make = partial(kernel or self.kernel, self.sample)
        return Workers(make, self.options.workers, self.sample.n, self.sample.p)

    def reach(self, size: int) -> Floats:
        """How far to difference U along each parameter, an intercept first."""
        events = self.sample.n_events / self.sample.kurtosis
        return effort.reach(np.concatenate([[events.max()] * (size - len(events)), events]))

    def plain(self, form: Form, kernel: Kernel | None = None) -> TestStatistic:
        """A statistic of the terms that define the estimate, or of others with the same sum."""
        return TestStatistic(form, kernel or self.kernel, self.sample, self.solution.linear)

    def censored(self, kernel: Kernel) -> TestStatistic:
        """The censored-data EL of events' terms that add up to the same U."""
        self.refuse_designs("censored-el")
        linear, equations = self.solution.linear, kernel(self.sample)
        equations.move(linear.point)
        linear = replace(linear, variance=censored_variance(equations))
        return TestStatistic(Form.CENSORED_RATIO, kernel, self.sample, linear)

    def refuse_designs(self, statistic: str) -> None:
        """For a statistic that needs independent subjects of one law, followed from the start."""
        given = self.sample.design.given()
        if used := [name for name in DESIGNS if name in given]:
            raise ValueError(
                f"statistic={statistic!r} cannot honour {', '.join(used)}. Use "
                f"{self.statistics[0]!r}, 'score' or 'wald'."
            )

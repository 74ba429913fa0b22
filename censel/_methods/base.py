"""What a method must provide, and what all methods share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from censel._core.equations.base import Equations
from censel._core.order.few_at_risk import shrunk_mean
from censel._inference.effort import Differences, plan_differences
from censel._inference.linear import Linear, invert, mean_at
from censel._inference.statistics import Form, TestStatistic, censored_variance
from censel._inference.tasks import Workers
from censel._methods.assumptions import poor_overlap
from censel._numbers import TINY
from censel._sample.sample import ENOUGH_AT_RISK, Sample
from censel._types import Floats

Kernel = Callable[[Sample], Equations]
"""Makes a workspace that evaluates some estimating equations on a sample."""

DESIGNS = ("weights", "strata", "cluster", "entry", "subject")
"""The options under which subjects are no longer independent draws from one distribution, followed
from time zero. A method or a statistic supports all of them or none."""

MOST_SEARCH_ALLOWANCE = 0.25
"""The cap on `TestStatistic.search_allowance`, in standard deviations of U. Without one the
bootstrap's intervals cover more than their level, and with a larger one they cover less."""

_IMPUTED_ROWS = 2**16
"""Counted subjects with rounded times are imputed as about so many rows. U's steps are then small,
and a fit still takes only milliseconds."""


@dataclass(frozen=True)
class Options:
    """The arguments of `censel.fit` that tune a method."""

    quantile: float = 0.5
    censoring_ties: str = "events-first"
    workers: int = 1
    statistic: str | None = None
    """The default statistic of a saved fit, if it is not the method's."""


@dataclass(frozen=True)
class Solution:
    """What a method found on one sample."""

    sample: Sample
    linear: Linear
    """The equations near the estimate, which is ``linear.point``. That holds the slopes, after the
    intercept if the equations have one."""
    converged: bool = True
    note: str = ""
    """What the summary says of the solver, if anything."""
    exists: bool = True
    """False if the equations have no root, so that ``linear`` is only a placeholder."""
    by_influence: bool = False
    """Whether the method's own variance estimate failed, and the influences' stands in for it."""

    @property
    def slopes(self) -> Floats:
        """The slopes on the sample's standardised covariates."""
        return self.linear.point[-self.sample.p :]

    @property
    def std_err(self) -> Floats:
        """The standard error of each parameter, kept above zero so that it can be divided by."""
        return np.sqrt(np.maximum(self.linear.reported_cov.diagonal(), TINY))


class Method(ABC):
    """An estimator. It holds only its options, and does not change when it is fitted."""

    name: ClassVar[str]
    """The value of ``method=``."""
    title: ClassVar[str]
    """How summaries and messages call it."""
    statistics: ClassVar[tuple[str, ...]]
    """The values of ``statistic=``. The first is the default."""
    supports: ClassVar[tuple[str, ...]] = ()
    """The options of `censel.fit` that it supports, among those that not every method does. To
    list `DESIGNS` here, the method needs a kernel that is allocated with ``any_design``."""
    weighs_by_censoring: ClassVar[bool] = False
    """Whether it divides by the share of subjects not yet censored."""

    def __init__(self, options: Options) -> None:
        self.options = options

    # What a new method must define.

    @abstractmethod
    def kernel(self, sample: Sample) -> Equations:
        """Make a workspace for the equations that define the estimate."""

    @abstractmethod
    def solve(self, sample: Sample, pilot: Linear | None) -> Solution:
        """Find the estimate. Both arguments come from `warm_start`."""

    @abstractmethod
    def test_statistic(self, name: str, solution: Solution) -> TestStatistic:
        """Tell the inference engine how to compute one of `statistics`."""

    # What a method may change.

    def warm_start(self, sample: Sample) -> tuple[Sample, Linear | None]:
        """Return the rows in the order in which to solve, and a pilot estimate if there is one."""
        return sample, None

    def fitted_kernel(self, solution: Solution) -> Kernel:
        """Return the kernel with any choice that was made while solving."""
        return self.kernel

    def default_statistic(self, sample: Sample) -> str:
        return self.options.statistic or self.statistics[0]

    def rows_for_imputation(self, n_subjects: float) -> float:
        """Say into how many rows to cut counted, rounded times, so that U's steps do not show."""
        return _IMPUTED_ROWS

    def violations(self, solution: Solution, names: Sequence[str]) -> list[str]:
        """Describe each assumption that the data visibly break, with its remedy."""
        return poor_overlap(solution.sample, solution.slopes, names)

    # What follows from a solution.

    def equations(self, solution: Solution) -> Equations:
        """Make a workspace for the equations on the sample that was solved."""
        return self.fitted_kernel(solution)(solution.sample)

    def intercept(self, solution: Solution) -> float:
        """Return the intercept at the mean of the covariates.

        If the equations have none, it is the mean of the residuals' Kaplan-Meier distribution.
        """
        sample, point = solution.sample, solution.linear.point
        if len(point) > sample.p:
            return float(point[0])
        ordering = sample.ordering()
        ordering.sort(point)
        if sample.design.entry is not None and not sample.earlier_rules:
            return shrunk_mean(ordering, ENOUGH_AT_RISK)
        return ordering.mean()

    def influence(self, solution: Solution) -> Floats:
        """Return the first-order effect on the slopes of one subject from each row."""
        sample, linear = solution.sample, solution.linear
        equations = self.equations(solution)
        equations.move(linear.point)
        effect_of_term = invert(linear.slope)[-sample.p :].T / -linear.n
        influence = equations.ordering.by_row(equations.influence() @ effect_of_term)
        influence -= np.average(influence, axis=0, weights=sample.design.mass)
        if sample.design.weights is None:
            return influence
        return influence * sample.design.weights[:, None]

    def largest_shift(self, solution: Solution, other: Sample) -> float:
        """Say by how many standard errors a fit to slightly different data would move a slope.

        One Newton step from the solution stands for that fit.
        """
        linear = solution.linear
        change = mean_at(self.fitted_kernel(solution)(other), linear.point) - linear.mean
        step = invert(linear.slope) @ change
        return float(np.abs(step / solution.std_err)[-other.p :].max())

    # Tools for subclasses.

    def pool(self, sample: Sample, kernel: Kernel | None = None) -> Workers[Equations]:
        """Make a workspace for each thread, by default for the method's own equations."""
        make = partial(kernel or self.kernel, sample)
        return Workers(make, workers=self.options.workers, rows=sample.n, size=sample.p)

    def statistic_of_terms(
        self, form: Form, solution: Solution, kernel: Kernel | None = None
    ) -> TestStatistic:
        """Make a statistic from the method's own terms, or from others with the same sum."""
        return TestStatistic(
            form=form,
            kernel=kernel or self.fitted_kernel(solution),
            sample=solution.sample,
            linear=solution.linear,
        )

    def censored_likelihood(self, solution: Solution, kernel: Kernel) -> TestStatistic:
        """Make Zhou's (2005) statistic, from one term for each event. The terms add up to U."""
        self.refuse_designs("censored-el", solution.sample)
        equations = kernel(solution.sample)
        equations.move(solution.linear.point)
        linear = replace(solution.linear, variance=censored_variance(equations))
        return TestStatistic(
            form=Form.CENSORED_RATIO, kernel=kernel, sample=solution.sample, linear=linear
        )

    def refuse_designs(self, statistic: str, sample: Sample) -> None:
        """Raise if the sample has any of `DESIGNS`, which this statistic does not support."""
        given = sample.design.given()
        used = [name for name in DESIGNS if name in given]
        if used:
            raise ValueError(
                f"statistic={statistic!r} does not support {', '.join(used)}. Use "
                f"{self.statistics[0]!r}, 'score' or 'wald'."
            )


def slope_differences(sample: Sample, n_parameters: int) -> Differences:
    """Say over how many standard errors to measure U's slope, along each parameter.

    A covariate with heavy tails or a rare level is informed by fewer of the events.
    """
    informative_events = sample.n_events / sample.kurtosis
    if n_parameters > sample.p:  # the intercept comes first
        informative_events = np.concatenate([[informative_events.max()], informative_events])
    return plan_differences(informative_events)


def factor_with_intercept(sample: Sample, slopes_factor: Floats) -> Floats:
    """Extend the slopes' `Linear.cov_factor` by a rough standard error for an intercept."""
    cov_factor = np.zeros((sample.p + 1, sample.p + 1))
    cov_factor[0, 0] = sample.error_scale / sample.n_events**0.5
    cov_factor[1:, 1:] = slopes_factor
    return cov_factor

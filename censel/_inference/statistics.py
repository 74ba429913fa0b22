"""Test statistics at one parameter value, and how a method asks for them.

Each independent unit contributes a *term*, and U is their sum. V estimates the variance of
U / sqrt(n), and V1 is the terms' mean outer product. The two differ if the terms depend on each
other, as they do through a Kaplan-Meier estimate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import cast

import numpy as np

from censel._cached import cached_property
from censel._core.dense import quadratic_form
from censel._core.equations.base import Equations
from censel._core.equations.events import EventEquations
from censel._core.likelihoods.censored_likelihood import CensoredLikelihood
from censel._core.likelihoods.statistic import Ratio, Score, Statistic
from censel._inference.linear import Linear, is_variance
from censel._sample.sample import Sample
from censel._types import Floats


class Form(Enum):
    """How a statistic is made from the terms. EL is empirical likelihood (Owen 2001)."""

    RATIO = auto()
    """The EL ratio of terms for which V1 estimates V. It is asymptotically chi-square."""
    WEIGHTED_RATIO = auto()
    """The EL ratio of any terms. It is asymptotically a weighted sum of chi-squares."""
    ADJUSTED_RATIO = auto()
    """The EL ratio times U'V^-1 U / U'V1^-1 U, which makes it chi-square (Fang et al. 2013)."""
    CENSORED_RATIO = auto()
    """The EL ratio for censored data, with a term for each event (Zhou 2005)."""
    SCORE = auto()
    """U'V^-1 U / n, with V at the tested value."""
    FIXED_SCORE = auto()
    """U'V^-1 U / n, with V at the estimate."""
    WALD = auto()
    """The squared distance from the estimate, in standard errors."""


_RESAMPLED_FORMS = (Form.RATIO, Form.WEIGHTED_RATIO, Form.ADJUSTED_RATIO)


@dataclass(frozen=True, eq=False)
class TestStatistic:
    """All that the shared engine knows of a method's statistic."""

    form: Form
    kernel: Callable[[Sample], Equations]
    """Makes the estimating function of a sample, on a workspace of its own."""
    sample: Sample
    linear: Linear
    """The linear approximation at the estimate."""
    published: bool = False
    """Whether it reproduces a paper's own convention, of which the calibration is a part."""
    search_allowance: float = 0.0
    """What profiling takes off the statistic's square root just by picking the most favourable of
    U's random steps. Resamples are not searched, so the bootstrap takes it off theirs."""

    def equations(self) -> Equations:
        """Make the estimating function on a new workspace."""
        return self.kernel(self.sample)

    @property
    def roughness(self) -> float:
        """U's roughness, which is zero if it is smooth and otherwise at least one event's step.

        With few parameters it is measured at few points, and can come out too small by chance.
        """
        measured = self.linear.roughness
        if not measured:
            return 0.0
        n_steps = min(self.sample.n_events, self.sample.n)
        return max(measured, n_steps**-0.5)

    @property
    def resamples(self) -> bool:
        """Whether the bootstrap can calibrate it."""
        return self.form in _RESAMPLED_FORMS and not self.published

    @cached_property
    def is_indefinite(self) -> bool:
        """Whether V at the estimate is not positive definite, as a difference of two can be."""
        return math.isnan(quadratic_form(self.linear.variance, self.linear.mean))

    @cached_property
    def metric(self) -> Linear:
        """The linear approximation, with the variance by which the statistic measures U.

        That is V1 for a weighted ratio, and wherever V is unusable.
        """
        if self.form is not Form.WEIGHTED_RATIO and is_variance(self.linear.variance):
            return self.linear
        equations = self.equations()
        equations.move(self.linear.point)
        return replace(self.linear, variance=equations.second_moment())

    def statistic(self, equations: Equations, projection: Floats | None = None) -> Statistic:
        """Make the kernel that computes the statistic of all the equations, or of a projection."""
        tested = equations if projection is None else equations.projected(projection)
        if self.form is Form.CENSORED_RATIO:
            return CensoredLikelihood(cast(EventEquations, equations), tested)
        if self.form is Form.SCORE:
            return Score(tested)
        if self.form is Form.FIXED_SCORE:
            if projection is None:
                projection = np.eye(equations.width)
            return Score(tested, variance=projection @ self.linear.variance @ projection.T)
        return Ratio(tested, adjusted=self.form is Form.ADJUSTED_RATIO)


def censored_variance(equations: Equations) -> Floats:
    """Compute V for terms of events: the variance by which their likelihood ratio measures U."""
    return CensoredLikelihood(cast(EventEquations, equations)).variance()

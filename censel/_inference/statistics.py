"""Test statistics at one parameter value, and how a method asks for them."""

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
    """How a statistic is made from the terms."""

    RATIO = auto()
    """The EL ratio of terms whose mean square estimates V, against chi-square."""
    WEIGHTED_RATIO = auto()
    """The EL ratio of any terms, against a weighted sum of chi-squares."""
    ADJUSTED_RATIO = auto()
    """The EL ratio times U'V^-1 U / U'V1^-1 U."""
    CENSORED_RATIO = auto()
    """The censored-data EL ratio of event terms."""
    SCORE = auto()
    """U'V^-1 U / n, with V at the tested value."""
    FIXED_SCORE = auto()
    """U'V^-1 U / n, with V at the estimate."""
    WALD = auto()


@dataclass(frozen=True, eq=False)
class TestStatistic:
    """All that the shared engine knows of a method's statistic."""

    form: Form
    kernel: Callable[[Sample], Equations]
    sample: Sample
    linear: Linear
    """At the estimate."""
    published: bool = False
    """A paper's own convention, whose calibration is part of it."""
    search_gain: float = 0.0
    """What profiling takes off the statistic's root just by picking the most favourable of U's
    random steps. Resamples are not searched, so the bootstrap takes it off theirs."""

    def equations(self) -> Equations:
        return self.kernel(self.sample)

    @property
    def roughness(self) -> float:
        """With few parameters, the measured one can be small by chance."""
        measured = self.linear.roughness
        return measured and max(measured, min(self.sample.n_events, self.sample.n) ** -0.5)

    @property
    def resamples(self) -> bool:
        """Whether the bootstrap can calibrate it."""
        ratios = (Form.RATIO, Form.WEIGHTED_RATIO, Form.ADJUSTED_RATIO)
        return self.form in ratios and not self.published

    @cached_property
    def is_indefinite(self) -> bool:
        """Whether V at the estimate, if a difference of two variances, came out negative."""
        return math.isnan(quadratic_form(self.linear.variance, self.linear.mean))

    @cached_property
    def metric(self) -> Linear:
        """The linear approximation, with the variance in which the statistic measures U."""
        if self.form is not Form.WEIGHTED_RATIO and is_variance(self.linear.variance):
            return self.linear
        equations = self.equations()
        equations.move(self.linear.point)
        return replace(self.linear, variance=equations.second_moment())

    def statistic(self, equations: Equations, projection: Floats | None = None) -> Statistic:
        """Of all the equations, or of a projection of them."""
        seen = equations if projection is None else equations.projected(projection)
        if self.form is Form.CENSORED_RATIO:
            return CensoredLikelihood(cast(EventEquations, equations), seen)
        if self.form is Form.SCORE:
            return Score(seen)
        if self.form is Form.FIXED_SCORE:
            rows = np.eye(equations.width) if projection is None else projection
            return Score(seen, rows @ self.linear.variance @ rows.T)
        return Ratio(seen, self.form is Form.ADJUSTED_RATIO)


def censored_variance(equations: Equations) -> Floats:
    """V for event terms: the one by which their likelihood ratio measures U."""
    return CensoredLikelihood(cast(EventEquations, equations)).variance()

"""The null distributions that a statistic is compared with.

Each has a ``pvalue`` for a statistic, and a ``cutoff``: the largest statistic accepted at a level.
SciPy is imported on first use, which keeps ``import censel`` quick.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from censel._numbers import TINY
from censel._types import Floats

_EQUAL_WEIGHTS = 1e-9
"""Weights that differ by less than this share differ only by roundoff."""

# The tail of a weighted sum of chi-squares, with the largest weight scaled to 1.
_TAIL_IS_ONE = 1e-34
"""Below this the lower tail, which is under its square root, is lost in roundoff."""
_TAIL_IS_ZERO = 1e4
_TAIL_IS_ZERO_PER_DF = 100
"""Above the first number, plus the second for each weight, the upper tail underflows."""
_OFF_THE_POLE = 1e-9
_OFF_THE_BRANCH_POINT = 1e-12
"""The saddle point is sought so far from the integrand's singularities, at 0 and at 1/2."""
_SADDLE_TOLERANCE = 1e-12
"""The integral does not depend on the saddle point, so this need only keep the path near it."""
_QUADRATURE_STEP = 0.05
"""The step of the trapezoidal rule. The tests hold the result to eight digits."""
_DECAY = 200
"""Along the path the integrand falls as exp(-x width e^t / 4). It is followed until x width e^t
exceeds this, where that factor is under 1e-21,"""
_LONGEST_PATH = 80
"""but to no larger t than this."""
_BRACKET_MARGIN = 0.01
"""The bracket of a cut-off is widened by this share, since the cut-off can lie on its end."""

_RANK_ROUNDING = 1e-9
"""This keeps a rank such as 0.95 * 1000 from being rounded up past a whole number."""


@dataclass(frozen=True)
class ChiSquare:
    """The distribution of ``weight`` times a chi-square with ``df`` degrees of freedom."""

    df: int
    weight: float = 1.0

    def pvalue(self, statistic: float) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, statistic / self.weight))

    def cutoff(self, level: float) -> float:
        from scipy.special import chdtri

        return self.weight * float(chdtri(self.df, 1 - level))


@dataclass(frozen=True)
class WeightedChiSquare:
    """The distribution of a weighted sum of independent chi-squares on one degree of freedom."""

    weights: Floats

    @property
    def df(self) -> int:
        return len(self.weights)

    def pvalue(self, statistic: float) -> float:
        if math.isnan(statistic):
            return math.nan
        largest = self.weights.max()
        x = statistic / largest
        if x < _TAIL_IS_ONE:
            return 1.0
        if x > _TAIL_IS_ZERO + _TAIL_IS_ZERO_PER_DF * self.df:
            return 0.0
        return _upper_tail(self.weights / largest, x)

    def cutoff(self, level: float) -> float:
        from scipy.optimize import brentq

        # The sum is at least its heaviest term, and at most the sum with all weights that heavy.
        largest = self.weights.max()
        low = (1 - _BRACKET_MARGIN) * ChiSquare(df=1, weight=largest).cutoff(level)
        high = (1 + _BRACKET_MARGIN) * ChiSquare(df=self.df, weight=largest).cutoff(level)
        return float(brentq(lambda x: self.pvalue(x) - (1 - level), low, high))


def _upper_tail(weights: Floats, x: float) -> float:
    """Invert the moment generating function M, along a hyperbola through its saddle point.

    The tail is the integral of M(s) exp(-s x) / (2 pi i s). On that path the integrand does not
    oscillate, so the trapezoidal rule keeps its relative accuracy far into the tail.
    """
    is_below_mean = bool(x < weights.sum())
    saddle = _saddle_point(weights, x, negative=is_below_mean)
    curvature = 2 * ((weights / (1 - 2 * weights * saddle)) ** 2).sum() + saddle**-2
    width = curvature**-0.5

    # The path's lower half mirrors its upper half, so only that is summed.
    last = min(math.log(_DECAY / (x * width) + _DECAY), _LONGEST_PATH)
    t = np.arange(0, last, _QUADRATURE_STEP)
    s = saddle + width * (0.5 * (np.cosh(t) - 1) + 1j * np.sinh(t))
    tangent = 0.5 * np.sinh(t) + 1j * np.cosh(t)
    log_mgf = -0.5 * np.log(1 - 2 * weights[:, None] * s).sum(axis=0)
    with np.errstate(under="ignore"):
        terms = (np.exp(log_mgf - s * x) / s * width * tangent).imag
    tail = float(_QUADRATURE_STEP * (terms.sum() - terms[0] / 2) / math.pi)

    if is_below_mean:  # the path passes left of the pole at 0, whose residue is 1
        tail += 1
    return min(1.0, tail)


def _saddle_point(weights: Floats, x: float, *, negative: bool) -> float:
    """Find where log(M(s) exp(-s x) / s) is stationary, on one side of zero."""
    from scipy.optimize import brentq

    def derivative(s: float) -> float:
        return float((weights / (1 - 2 * weights * s)).sum()) - x - 1 / s

    if negative:
        low, high = -(len(weights) + 2) / x, -_OFF_THE_POLE
    else:
        low, high = _OFF_THE_POLE, 0.5 - _OFF_THE_BRANCH_POINT
    return brentq(derivative, low, high, xtol=_SADDLE_TOLERANCE)


def weighted_chi_square(weights: Floats) -> ChiSquare | WeightedChiSquare:
    """Make the distribution of a weighted sum, which is a plain one if the weights are equal."""
    weights = weights.clip(0)
    if weights.max() - weights.min() <= _EQUAL_WEIGHTS * weights.max():
        return ChiSquare(df=len(weights), weight=max(float(weights.mean()), TINY))
    return WeightedChiSquare(weights)


@dataclass(frozen=True)
class Resampled:
    """A bootstrap distribution. The data count as one more resample, so no p-value is zero."""

    asymptotic: NullDistribution
    statistics: Floats
    """The resamples' statistics, in increasing order."""
    ceiling: float = math.inf
    """No cut-off exceeds this multiple of the asymptotic one."""
    given_finite: bool = False
    """Whether p-values leave out the infinite resamples."""

    @property
    def df(self) -> int:
        return self.asymptotic.df

    @property
    def n_infinite(self) -> int:
        return int(np.isinf(self.statistics).sum())

    def pvalue(self, statistic: float) -> float:
        if math.isnan(statistic):
            return math.nan
        count = len(self.statistics)
        if self.given_finite:
            count -= self.n_infinite
        n_as_extreme = count - int(self.statistics.searchsorted(statistic))
        pvalue = (1 + n_as_extreme) / (1 + count)
        if self.ceiling == math.inf:
            return pvalue

        # The ceiling on cut-offs bounds the p-value too, so that tests and intervals agree.
        least_possible = 1 / (1 + count)
        bound = max(self.asymptotic.pvalue(statistic / self.ceiling), least_possible)
        return min(pvalue, bound)

    def cutoff(self, level: float) -> float:
        rank = math.ceil(level * (len(self.statistics) + 1) - _RANK_ROUNDING)
        if rank > len(self.statistics):
            return math.inf
        return min(float(self.statistics[rank - 1]), self.ceiling * self.asymptotic.cutoff(level))


NullDistribution = ChiSquare | WeightedChiSquare | Resampled

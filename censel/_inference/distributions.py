"""The laws that a statistic is referred to.

Each has a ``pvalue`` for a statistic, and a ``cutoff``: the largest one accepted at a level.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from censel._types import Floats


@dataclass(frozen=True)
class ChiSquare:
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
    """The law of the sum of weights[k] times independent chi-squares with one degree of freedom."""

    weights: Floats

    @property
    def df(self) -> int:
        return len(self.weights)

    def pvalue(self, statistic: float) -> float:
        """Invert the moment generating function M along a hyperbola through its saddle point.

        The tail is the integral of M(s) exp(-s x) / (2 pi i s). On that path the integrand
        does not oscillate, so the trapezoidal rule keeps its relative accuracy far in the tail.
        Below the mean the path passes left of the pole at 0, whose residue is 1.
        """
        if not 0 < statistic < math.inf:
            return math.nan if math.isnan(statistic) else float(statistic <= 0)
        from scipy.optimize import brentq

        weights, x = self.weights / self.weights.max(), statistic / self.weights.max()
        if x > 1e4 + 100 * self.df:
            return 0.0
        if x < 1e-34:
            return 1.0

        def derivative(s: float) -> float:
            return float((weights / (1 - 2 * weights * s)).sum()) - x - 1 / s

        below = bool(x < weights.sum())
        bracket = (-(self.df + 2) / x, -1e-9) if below else (1e-9, 0.5 - 1e-12)
        saddle = brentq(derivative, *bracket, xtol=1e-12)
        width = (2 * ((weights / (1 - 2 * weights * saddle)) ** 2).sum() + saddle**-2) ** -0.5
        t = np.arange(0, min(math.log(200 / (x * width) + 200), 80), 0.05)
        s = saddle + width * (0.5 * (np.cosh(t) - 1) + 1j * np.sinh(t))
        exponent = -0.5 * np.log(1 - 2 * weights[:, None] * s).sum(axis=0) - s * x
        with np.errstate(under="ignore"):
            terms = (np.exp(exponent) / s * width * (0.5 * np.sinh(t) + 1j * np.cosh(t))).imag
        return min(1.0, below + float(0.05 * (terms.sum() - terms[0] / 2) / math.pi))

    def cutoff(self, level: float) -> float:
        from scipy.optimize import brentq

        low, high = (ChiSquare(k, self.weights.max()).cutoff(level) for k in (1, self.df))
        return float(brentq(lambda x: self.pvalue(x) - (1 - level), 0.99 * low, 1.01 * high))


def weighted_chi_square(weights: Floats) -> NullDistribution:
    weights = weights.clip(0)
    if weights.max() - weights.min() <= 1e-9 * weights.max():
        return ChiSquare(len(weights), max(float(weights.mean()), 1e-300))
    return WeightedChiSquare(weights)


@dataclass(frozen=True)
class Resampled:
    """The statistics of resamples, in order. The data count as one more of them."""

    asymptotic: NullDistribution
    statistics: Floats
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
        count = len(self.statistics) - self.given_finite * self.n_infinite
        share = (1 + count - int(self.statistics.searchsorted(statistic))) / (1 + count)
        if self.ceiling == math.inf:
            return share
        return min(share, max(self.asymptotic.pvalue(statistic / self.ceiling), 1 / (1 + count)))

    def cutoff(self, level: float) -> float:
        rank = math.ceil(level * (len(self.statistics) + 1) - 1e-9)
        if rank > len(self.statistics):
            return math.inf
        return min(float(self.statistics[rank - 1]), self.ceiling * self.asymptotic.cutoff(level))


NullDistribution = ChiSquare | WeightedChiSquare | Resampled

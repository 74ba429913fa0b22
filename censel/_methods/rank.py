"""Rank methods: Gehan's and Kendall's pair sums, and the log-rank function."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial

import numpy as np
from numpy.typing import NDArray

from censel._cached import cached_property
from censel._core.equations.base import Equations
from censel._core.equations.events import RankEventEquations
from censel._core.equations.kendall import KendallEquations
from censel._core.equations.pairs import GehanEquations, gehan_loss
from censel._core.equations.risk_sets import LogRankEquations
from censel._core.order.sorting import dense_ranks
from censel._inference.convex import minimise_convex
from censel._inference.linear import SMALL_SAMPLE, Linear, linearise
from censel._inference.roots import settle
from censel._inference.statistics import Form, TestStatistic
from censel._inference.tasks import Workers
from censel._methods.base import Iterative, Solution
from censel._types import Floats

_CLOSE_ENOUGH = 2e-4  # standard errors; the loss is then exact to about 1e-11 in a large sample


class _Pairs(Iterative):
    """A U-statistic of pairs (Fygenson and Ritov 1994; Bouadoumou 2011)."""

    @abstractmethod
    def equations(self, merged: bool, jackknife: bool = False) -> Equations: ...

    def build(self, statistic: str) -> TestStatistic:
        if statistic == "jel":
            return self.plain(Form.RATIO, partial(self.equations, jackknife=True))
        forms = {"el": Form.WEIGHTED_RATIO, "score": Form.SCORE, "wald": Form.WALD}
        return self.plain(forms[statistic])

    def influence(self) -> Floats:
        return 2 * super().influence()  # a subject is in each pair's first place and its second


class Gehan(_Pairs):
    """The minimum of the convex loss: the sum over pairs of d_i max(e_j - e_i, 0)."""

    name, title = "gehan", "Gehan"
    statistics = ("jel", "el", "censored-el", "score", "wald")

    def equations(self, merged: bool, jackknife: bool = False) -> Equations:
        return GehanEquations(self.sample.ordering(merged), jackknife)

    def build(self, statistic: str) -> TestStatistic:
        if statistic == "censored-el":
            return self.censored(lambda: RankEventEquations(self.sample.ordering(), True))
        return super().build(statistic)

    def approximate(self) -> tuple[Floats, Floats]:
        """The estimate to a fraction of a standard error, and those as `Linear.root`."""
        pool = self.pool()
        pilot = self.first_pilot(pool)
        point, misfit = settle(pool.state(), pilot, pilot.point, 0.05, 10)
        if misfit > 0.5:  # U has large steps, which only the loss can see past
            pilot = self.refine(pool, pilot).linear
            point = pilot.point
        return point, pilot.root

    def refine(self, pool: Workers[Equations], pilot: Linear) -> Solution:
        """Newton's method while the loss looks smooth, then cutting planes to the exact minimum."""
        sample = self.sample
        smooth = sample.n > SMALL_SAMPLE and 2 * sample.n_distinct > sample.n
        tolerance, steps = (_CLOSE_ENOUGH, 15) if smooth else (0.05, 2 * sample.p)
        point, misfit = settle(pool.state(), pilot, pilot.point, tolerance, steps)
        if smooth and 0 < misfit < 2 * _CLOSE_ENOUGH:
            return Solution(linearise(pool, point, pilot.root))

        ordering, root = sample.ordering(sample.n_distinct < sample.n, strict=True), pilot.root
        # In these units the loss rises by about half the squared distance from its minimum.
        curvature = np.trace(root.T @ pilot.slope @ root) / sample.p
        unit = 2 / (sample.n * (sample.n - 1) * curvature)

        def oracle(z: Floats) -> tuple[float, Floats]:
            loss, gradient = gehan_loss(ordering, point + root @ z)
            return unit * loss, unit * (gradient @ root)

        z, proved = minimise_convex(oracle, sample.p, min(max(misfit, 1e-4), 1.0))
        linear = linearise(pool, point + root @ z, root)
        if proved:
            return Solution(linear)
        note = "The search for the minimum of Gehan's loss did not finish. Try fewer covariates."
        return Solution(linear, converged=False, note=note)


class _FromGehan(Iterative):
    """A function that need not be monotone, solved from Gehan's consistent estimate."""

    trusts_start = True

    def start(self) -> tuple[Floats, Floats]:
        return Gehan(self.sample, self.options).approximate()


class Kendall(_Pairs, _FromGehan):
    """Gehan's pairs with the sign of each covariate's difference."""

    name, title = "kendall", "Kendall"
    statistics = ("jel", "el", "score", "wald")

    @cached_property
    def _ranks(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
        return dense_ranks(self.sample.x)

    def equations(self, merged: bool, jackknife: bool = False) -> Equations:
        ranks = dense_ranks(self.sample.distinct[0].x) if merged else self._ranks
        return KendallEquations(self.sample.ordering(merged), jackknife, *ranks)


class LogRank(_FromGehan):
    """The sum over events of x less its mean over the risk set (Tsiatis 1990)."""

    name, title = "logrank", "log-rank"
    statistics = ("influence-el", "censored-el", "score", "wald")

    def equations(self, merged: bool) -> Equations:
        return LogRankEquations(self.sample.ordering(merged))

    def build(self, statistic: str) -> TestStatistic:
        if statistic == "censored-el":
            return self.censored(lambda: RankEventEquations(self.sample.ordering(), False))
        forms = {"influence-el": Form.RATIO, "score": Form.SCORE, "wald": Form.WALD}
        return self.plain(forms[statistic])

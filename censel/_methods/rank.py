"""Rank methods: Gehan's and Kendall's pair sums, and the log-rank function."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from censel._core.equations.base import Equations
from censel._core.equations.events import RankEventEquations
from censel._core.equations.kendall import KendallEquations
from censel._core.equations.pairs import GehanEquations, gehan_loss
from censel._core.equations.risk_sets import LogRankEquations
from censel._inference.convex import minimise_convex
from censel._inference.effort import MINIMISED, OWN_PAIRS, exact_minimum
from censel._inference.linear import Linear, linearise
from censel._inference.roots import settle
from censel._inference.statistics import Form, TestStatistic
from censel._inference.tasks import Workers
from censel._methods.base import DESIGNS, Kernel, Solution
from censel._methods.iterative import Iterative
from censel._sample.sample import Sample, WithinUnits
from censel._types import Floats


class _Ranks(Iterative):
    accepts = DESIGNS

    def plain(self, form: Form, kernel: Kernel | None = None) -> TestStatistic:
        """Within small strata U is a sum of signs, with steps as large as the median's. The
        allowance is measured in docs/calibration.md."""
        test = super().plain(form, kernel)
        gain = min(0.25, test.roughness / 2) * self.sample.design.strata_are_units
        return replace(test, search_gain=gain)


class _Pairs(_Ranks):
    """A U-statistic of pairs (Fygenson and Ritov 1994; Bouadoumou 2011)."""

    @abstractmethod
    def pairs(
        self, sample: Sample | WithinUnits, jackknife: bool, within: Equations | None
    ) -> Equations: ...

    def kernel(self, sample: Sample, jackknife: bool = False) -> Equations:
        apart = sample.share_of_pairs_within_units > OWN_PAIRS
        within = self.pairs(sample.within_units, False, None) if apart else None
        return self.pairs(sample, jackknife, within)

    def build(self, statistic: str) -> TestStatistic:
        if statistic == "jel":
            return self.plain(Form.RATIO, partial(self.kernel, jackknife=True))
        forms = {"el": Form.WEIGHTED_RATIO, "score": Form.SCORE, "wald": Form.WALD}
        return self.plain(forms[statistic])


class Gehan(_Pairs):
    """The minimum of the convex loss: the sum over pairs of d_i max(e_j - e_i, 0)."""

    name, title = "gehan", "Gehan"
    statistics = ("jel", "el", "censored-el", "score", "wald")

    def pairs(
        self, sample: Sample | WithinUnits, jackknife: bool, within: Equations | None
    ) -> Equations:
        return GehanEquations(sample.ordering(), jackknife, within)

    def build(self, statistic: str) -> TestStatistic:
        if statistic == "censored-el":
            return self.censored(lambda sample: RankEventEquations(sample.ordering(), True))
        return super().build(statistic)

    def start(self) -> tuple[Floats, Floats]:
        """With entry times U need not be monotone, and falls to zero again where risk sets part.
        Its sign still leads from zero to the true root, steered by the slope without them."""
        point, root = super().start()
        if self.sample.design.entry is None:
            return point, root
        convex = self.pool(
            lambda s: GehanEquations(
                s.ordering(s.layout._replace(entry=None, episodes=None)), False
            )
        )
        steering = linearise(convex, 0 * point, root, trusted=True)
        return settle(self.equations(), steering, 0 * point, 0.3, 60)[0], root

    def refine(self, pool: Workers[Equations], pilot: Linear) -> Solution:
        """Newton's method while the loss looks smooth, then cutting planes to the exact minimum."""
        sample, root, reach = self.sample, pilot.cov_factor, self.reach(self.sample.p)
        if sample.design.entry is not None:  # then U is the gradient of no convex loss
            return super().refine(pool, pilot)
        cuts, enough = exact_minimum(sample.n, sample.p)
        point, misfit = settle(pool.state(), pilot, pilot.point, MINIMISED if cuts else enough, 15)
        if not cuts and 0 < misfit < enough:
            return Solution(linearise(pool, point, root, reach=reach))

        ordering = sample.ordering(strict=True)
        # In these units the loss rises by about half the squared distance from its minimum.
        curvature = np.trace(root.T @ pilot.slope @ root) / sample.p
        unit = 2 / (pilot.n * (pilot.n - 1) * curvature)

        def oracle(z: Floats) -> tuple[float, Floats]:
            loss, gradient = gehan_loss(ordering, point + root @ z)
            return unit * loss, unit * (gradient @ root)

        z, proved = minimise_convex(oracle, sample.p, min(max(misfit, 1e-4), 1.0), cuts, enough)
        linear = linearise(pool, point + root @ z, root, reach=reach)
        if proved:
            return Solution(linear)
        note = "The search for the minimum of Gehan's loss did not finish. Try fewer covariates."
        return Solution(linear, converged=False, note=note)


def gehan_start(method: Iterative) -> tuple[Floats, Floats]:
    pilot = Gehan(method.sample, method.options).approximate()
    return pilot.point, pilot.cov_factor


class _FromGehan(_Ranks):
    """A function that need not be monotone, solved from Gehan's consistent estimate."""

    trusts_start = True

    def start(self) -> tuple[Floats, Floats]:
        return gehan_start(self)


class Kendall(_Pairs, _FromGehan):
    """Gehan's pairs with the sign of each covariate's difference."""

    name, title = "kendall", "Kendall"
    statistics = ("jel", "el", "score", "wald")

    def pairs(
        self, sample: Sample | WithinUnits, jackknife: bool, within: Equations | None
    ) -> Equations:
        return KendallEquations(sample.ordering(), jackknife, *sample.ranks, within)


class LogRank(_FromGehan):
    """The sum over events of x less its mean over the risk set (Tsiatis 1990)."""

    name, title = "logrank", "log-rank"
    statistics = ("influence-el", "censored-el", "score", "wald")

    def kernel(self, sample: Sample) -> Equations:
        return LogRankEquations(sample.ordering())

    def build(self, statistic: str) -> TestStatistic:
        if statistic == "censored-el":
            return self.censored(lambda sample: RankEventEquations(sample.ordering(), False))
        forms = {"influence-el": Form.RATIO, "score": Form.SCORE, "wald": Form.WALD}
        return self.plain(forms[statistic])

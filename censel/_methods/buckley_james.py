"""Least squares on imputed residuals (Buckley and James 1979; Fang, Li, Lu and Qin 2013)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from censel._core.equations.base import Equations
from censel._core.equations.events import ImputedEventEquations
from censel._core.equations.risk_sets import ImputedEquations, InfluenceEquations
from censel._inference.effort import NARROW_CYCLE, spare
from censel._inference.linear import invert, length, linearise, mean_at
from censel._inference.statistics import Form, TestStatistic, censored_variance
from censel._methods.assumptions import small_strata
from censel._methods.base import DESIGNS, Solution
from censel._methods.iterative import Iterative
from censel._methods.rank import gehan_start
from censel._sample.sample import Sample
from censel._types import Floats

_SETTLED = 1e-7  # of a rough standard error


class BuckleyJames(Iterative):
    name, title = "buckley-james", "Buckley-James"
    statistics = ("influence-el", "adjusted-el", "elee", "censored-el", "score", "wald")
    accepts = ("auxiliary", *DESIGNS)

    @property
    def default_statistic(self) -> str:
        return "influence-el" if self.sample.design.auxiliary is None else "adjusted-el"

    def kernel(self, sample: Sample) -> Equations:
        return InfluenceEquations(sample.ordering())

    def doubts(self, names: Sequence[str]) -> list[str]:
        errors = np.sqrt(np.maximum(self.solution.linear.reported_cov.diagonal(), 1e-300))
        doubt = small_strata(self.sample, float(np.abs(self.slopes / errors).max()))
        return super().doubts(names) + ([doubt] if doubt else [])

    def start(self) -> tuple[Floats, Floats]:
        return super().start() if self.sample.design.entry is None else gehan_start(self)

    def solve(self) -> Solution:
        """The classical iteration, while it costs little. In a larger sample its cycles are far
        narrower than a standard error, and Newton's method gets there in a few steps."""
        n, p = self.sample.x.shape
        steps = max(spare(n, p), 8 * bool(self.sample.event.all()))
        if steps < 8 or self.sample.design.entry is not None:
            return super().solve()
        pool = self.pool()
        start, root = self.start()
        orbit, closed = self._iterate(pool.state(), start, root, steps)
        linear = linearise(pool, orbit.mean(axis=0), root, reach=self.reach(p))
        if len(orbit) == 1:
            return Solution(linear)
        offsets = np.linalg.solve(linear.cov_factor, (orbit - linear.point).T)
        width = float(np.sqrt((offsets**2).sum(axis=0)).max())
        # The steps around a cycle cancel; those of a slow drift do not.
        drift = linear.whitener @ self._curvature @ (orbit[-1] - orbit[0]) / len(orbit)
        if not closed and (length(drift) > 0.01 or len(orbit) < 128):
            return self.refine(pool, linear)
        what = f"a cycle of {len(orbit)} points" if closed else "an irregular cycle"
        note = (
            f"The iteration ended in {what}, within {width:.2g} standard errors of their mean, "
            "which is the estimate."
        )
        if width > NARROW_CYCLE:
            note += ' That is too wide to call converged: compare method="gehan".'
        return Solution(linear, converged=width <= NARROW_CYCLE, note=note)

    @property
    def _curvature(self) -> Floats:
        """Minus the slope of U / n if nothing were censored."""
        return self.sample.covariance * self.sample.mass_per_unit

    def _iterate(
        self, equations: Equations, point: Floats, root: Floats, steps: int
    ) -> tuple[Floats, bool]:
        """The fixed point or cycle that the iteration ends in, by Brent's method, and whether it
        closed. If it did not, the latter half of the path."""
        update = invert(self._curvature)
        to_units = invert(root)
        whitened_update = to_units @ update
        z = to_units @ point
        orbit: list[Floats]
        for limit in (8, 16, 32, 64, 128, 256)[: (steps // 8 + 1).bit_length() - 1]:
            landmark, orbit = z, []
            for _ in range(limit):
                step = whitened_update @ mean_at(equations, root @ z)
                z = z + step
                orbit.append(z)
                if step @ step < _SETTLED**2:
                    return (root @ z)[None], True
                if (gap := z - landmark) @ gap < _SETTLED**2:
                    return np.array(orbit) @ root.T, True
        return np.array(orbit) @ root.T, False

    def build(self, statistic: str) -> TestStatistic:
        linear = self.solution.linear
        if statistic in ("adjusted-el", "elee") or self.sample.design.auxiliary is not None:
            forms = {"adjusted-el": Form.ADJUSTED_RATIO, "elee": Form.ADJUSTED_RATIO}
            forms["score"] = Form.SCORE
            if statistic not in forms:
                raise ValueError(
                    f"statistic={statistic!r} cannot use auxiliary information. Choose one of "
                    f"{', '.join(map(repr, forms))}, or fit without auxiliary."
                )
            self.refuse_designs(statistic)
            kernel = partial(_imputed, published=statistic == "elee")
            equations = kernel(self.sample)
            equations.move(linear.point)
            slope = np.vstack(
                [np.zeros((equations.width - equations.size, equations.size)), linear.slope]
            )
            linear = replace(
                linear, variance=equations.variance(), mean=equations.mean(), slope=slope
            )
            return TestStatistic(
                forms[statistic], kernel, self.sample, linear, published=statistic == "elee"
            )
        if statistic == "censored-el":
            return self._with_intercept()
        forms = {"influence-el": Form.RATIO, "score": Form.SCORE, "wald": Form.WALD}
        return self.plain(forms[statistic])

    def _with_intercept(self) -> TestStatistic:
        self.refuse_designs("censored-el")
        sample, linear = self.sample, self.solution.linear

        def kernel(rows: Sample) -> Equations:
            return ImputedEventEquations(rows.ordering())

        root = np.zeros((sample.p + 1, sample.p + 1))
        root[0, 0], root[1:, 1:] = sample.error_scale / sample.n_events**0.5, linear.cov_factor
        point = np.concatenate([[self.intercept()], linear.point])
        if spare(sample.n, sample.p) >= 4 * sample.p:
            wider = linearise(self.pool(kernel), point, root, variance_of=censored_variance)
            return TestStatistic(Form.CENSORED_RATIO, kernel, sample, wider)
        # x is centred, so only the intercept's own equation, the residuals' mean, is new.
        slope = np.zeros_like(root)
        slope[0, 0], slope[1:, 1:] = -1.0, linear.slope
        ordering = sample.ordering()
        for step, back in zip(4 * linear.cov_factor.T, invert(4 * linear.cov_factor), strict=True):
            ordering.sort(linear.point + step)
            slope[0, 1:] += (ordering.mean() - point[0]) * back
        del ordering
        equations = kernel(sample)
        equations.move(point)
        wider = replace(
            linear,
            point=point,
            mean=equations.mean(),
            slope=slope,
            variance=censored_variance(equations),
        )
        return TestStatistic(Form.CENSORED_RATIO, kernel, sample, wider)


def _imputed(sample: Sample, published: bool) -> Equations:
    return ImputedEquations(sample.ordering(), sample.origin, published, sample.design.auxiliary)

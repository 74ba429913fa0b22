"""The steps shared by the methods whose U is a step function of the residuals' order."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from censel._core.equations.base import Equations
from censel._inference.effort import APPROXIMATE, CENSORED_KEPT, PILOT_GAP, PILOT_LEAST, ROUGH
from censel._inference.linear import Linear, linearise, mean_at, stretched, symmetric_power
from censel._inference.roots import find_root, settle
from censel._inference.tasks import Workers
from censel._methods.assumptions import POOR_OVERLAP, overlap
from censel._methods.base import Method, Solution
from censel._sample.sample import Sample
from censel._sample.separation import events_span
from censel._sample.thinning import thinned
from censel._types import Floats

_VACUOUS = 1e-3  # of the standard error that as many uncensored subjects would give
_REJECTED = 1.96  # a misfit at which the best point would fail a test of itself


class Iterative(Method):
    trusts_start: ClassVar[bool] = False
    """Whether the standard errors of `start` are those of a consistent estimate."""
    simpler: ClassVar[str] = "fewer covariates"
    """What to try when no root is found."""

    def start(self) -> tuple[Floats, Floats]:
        """A first guess at the parameters, and at their standard errors as `Linear.root`."""
        sample = self.sample
        root = symmetric_power(sample.covariance, -0.5) * sample.error_scale / sample.n_events**0.5
        return sample.least_squares, root

    def solved(self) -> Self:
        solution = self.solve()
        if solution.linear.roughness > ROUGH:
            solution = replace(solution, linear=stretched(self.equations(), solution.linear))
        self.solution = self._unless_vacuous(solution)
        return self

    def _unless_vacuous(self, solution: Solution) -> Solution:
        """Strata and entry times can leave no subjects to compare. U and its variance are then
        both zero, which passes for a root of endless precision."""
        sample, late = self.sample, self.sample.design.entry is not None
        if not late and sample.design.strata is None:
            return solution
        variances = solution.linear.cov.diagonal() * sample.covariance.diagonal()
        if variances.min() * sample.n_events > (_VACUOUS * sample.error_scale) ** 2:
            return solution
        parted = late and bool(overlap(sample, [solution.linear.point]).min() < POOR_OVERLAP)
        if not parted and sample.n_events > 10 * sample.p:  # the errors are small, or tied
            return solution
        note = (
            "Too few subjects are at risk together where the equations vanish, so they have no "
            "variance there and the standard errors mean nothing. Try fewer covariates or strata"
            f"{', or keep to the times at which all groups are observed' * parted}."
        )
        return replace(solution, converged=False, exists=solution.exists and not parted, note=note)

    def solve(self) -> Solution:
        pilot = self._pilot_from_subsample()
        if pilot is not None:
            self.sample = self.sample.take(self.sample.local_order(pilot.point[-self.sample.p :]))
        pool = self.pool()
        return self.refine(pool, self._on_whole_sample(pool, pilot))

    def approximate(self) -> Linear:
        """The estimate to a fraction of a standard error, with a rough slope."""
        pilot, pool = self._pilot_from_subsample(), self.pool()
        pilot = self._on_whole_sample(pool, pilot)
        point, misfit = settle(pool.state(), pilot, pilot.point, APPROXIMATE, 10)
        if misfit > 0.5 * len(point) ** 0.5:  # U has large steps
            return self.refine(pool, pilot).linear
        return replace(pilot, point=point, mean=mean_at(pool.state(), point))

    def _on_whole_sample(self, pool: Workers[Equations], pilot: Linear | None) -> Linear:
        """A linear approximation near the solution: a subsample's, or else one found here."""
        if pilot is not None:
            return replace(pilot, mean=mean_at(pool.state(), pilot.point))
        point, root = self.start()
        trusted = self.trusts_start or self.sample.design.entry is not None
        reach = self.reach(len(point))
        pilot = linearise(pool, point, root, reach=reach, trusted=trusted)
        for _ in range(4):
            if pilot.misfit < 5 * np.abs(reach).min():
                break
            point, _ = settle(pool.state(), pilot, pilot.point, 0.5, 20)
            pilot = linearise(pool, point, pilot.cov_factor, reach=reach, trusted=trusted)
        return pilot

    def refine(self, pool: Workers[Equations], pilot: Linear) -> Solution:
        linear, solved = find_root(pool, pilot, pilot.point, self.reach(len(pilot.point)))
        if solved:
            return Solution(linear)
        remedy = f'Try {self.simpler}, or method="gehan", which always has a solution.'
        if self.sample.design.entry is not None:
            remedy = (
                "Try fewer covariates, and check that the groups are at risk at the same times."
            )
        return Solution(
            linear,
            converged=False,
            exists=linear.misfit < _REJECTED,
            note=f"No root of the {self.title} equations was found: at the best point they are "
            f"{linear.misfit:.2g} standard deviations from zero. {remedy}",
        )

    def _pilot_from_subsample(self) -> Linear | None:
        sample = self.sample
        few = _subsample(sample)
        if few is None or not events_span(few):
            return None
        pilot = type(self)(few, self.options).approximate()
        if not pilot.misfit < len(pilot.point) ** 0.5:
            return None
        scale = sample.mass_per_unit / few.mass_per_unit
        return replace(
            pilot, slope=pilot.slope * scale, variance=pilot.variance * scale, n=sample.n_units
        )


def _subsample(sample: Sample) -> Sample | None:
    """A third of the subjects or fewer, if they are enough for a pilot estimate."""
    struck = sample.event > 0  # whether each subject has an event
    if (subject := sample.design.subject) is not None:  # thinning keeps a subject's rows together
        struck = np.bincount(subject, sample.event)[np.bincount(subject) > 0] > 0
    least, events = max(PILOT_LEAST, 30 * sample.p), np.count_nonzero(struck)
    kinds = np.array([events, len(struck) - events])
    gaps = np.maximum(kinds // [least, np.clip(events, CENSORED_KEPT, least)], 1)
    gaps[0] = min(gaps[0], PILOT_GAP)
    gaps[1] = min(gaps[1], PILOT_GAP * max(kinds[1] // max(events, 1), 1))
    gaps[1] = max(gaps[1] // gaps[0], 1) * gaps[0]
    if 3 * (kinds / gaps).sum() > len(struck):
        return None
    stratum = sample.design.strata
    if stratum is not None and len(struck) < 50 * gaps.max() * len(np.unique(stratum)):
        few = sample.take(np.flatnonzero(stratum % gaps[0] == 0))  # thinning would leave few pairs
    else:
        gaps = gaps * int(sample.n_counted / sample.n)
        few = thinned(sample.with_design(cluster=None), event_gap=gaps[0], censored_gap=gaps[1])
    # A pilot has its own pilot, so each must be much smaller than the last.
    return few if 0 < 2 * few.n < sample.n else None

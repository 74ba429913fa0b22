"""Choosing the law that a statistic is referred to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from censel._core.likelihoods.bootstrap import Resampler
from censel._inference.laws import ChiSquare, Law, Resampled, weighted_chi_square
from censel._inference.profile import Profile
from censel._inference.statistics import Form, TestStatistic
from censel._inference.tasks import Workers, checkpoint
from censel._types import Floats

# A resample holds only about 63% of the distinct events. With a dozen of them, its statistic's far
# tail is much heavier than the data's, and often infinite. So "auto" keeps each cut-off within
# this multiple of the asymptotic one. docs/calibration.md has the measurements.
AUTO_CEILING = 4.5


@dataclass(frozen=True)
class Bootstrap:
    seed: int
    n_resamples: int
    ceiling: float


def asymptotic_law(profile: Profile) -> Law:
    test = profile.test
    if test.form is Form.WALD:
        return ChiSquare(len(profile.centre))
    if test.form is not Form.WEIGHTED_RATIO:
        return ChiSquare(profile.df)
    return weighted_chi_square(_weights(profile))


def _weights(profile: Profile) -> Floats:
    """The variances of U's components, in the units in which the statistic measures them."""
    linear, projection = profile.test.linear, profile.projection
    variance = projection @ linear.variance @ projection.T / linear.n
    return np.linalg.eigvalsh(variance) if len(variance) > 1 else variance[0]


def bootstrap_laws(
    test: TestStatistic, profiles: Sequence[Profile], bootstrap: Bootstrap, workers: int
) -> list[Law]:
    """Resample the subjects, and recompute the rows at the estimate.

    A hypothesis sees the rows in the directions that its nuisance parameters cannot move, which
    to first order is the same as profiling again. All the hypotheses, which must have equal
    degrees of freedom, share the resamples.
    """
    linear = test.linear
    projections = np.array([profile.projection for profile in profiles])
    work = linear.n * len(linear.mean)
    seeds = np.random.SeedSequence(bootstrap.seed).generate_state(bootstrap.n_resamples, np.uint64)

    def prepare() -> Resampler:
        equations = (test.unmerged or test.kernel)()
        equations.move(linear.point)
        return Resampler(equations)

    def run(resampler: Resampler, chunk: slice) -> Floats:
        checkpoint()
        return resampler.ratios(projections, seeds[chunk], test.form is Form.ADJUSTED_RATIO)

    size = max(1, 500_000 // work)
    chunks = [slice(first, first + size) for first in range(0, len(seeds), size)]
    ratios = np.hstack(Workers(prepare, workers, work * size).map(run, chunks))
    ratios[np.isnan(ratios)] = np.inf  # no variance, so no statistic: it counts against rejection
    if test.search_gain and profiles[0].radii.size:
        weights = np.array([[_weights(profile).mean()] for profile in profiles])
        ratios = np.maximum(np.sqrt(ratios.clip(0)) - test.search_gain * np.sqrt(weights), 0) ** 2
    ratios.sort()
    return [
        Resampled(asymptotic_law(profile), row, bootstrap.ceiling)
        for profile, row in zip(profiles, ratios, strict=True)
    ]


def few_events(n: int, n_events: int, p: int) -> bool:
    """Whether ``calibration="auto"`` resamples. docs/calibration.md has the measurements.

    A resample costs time for every row, so very long data resample only where it matters most.
    """
    return n_events < max(10, p) * (50 if n <= 20_000 else 10)

"""Choosing the law that a statistic is referred to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from censel._core.bootstrap import Resampler
from censel._data.sample import Floats
from censel._inference.laws import ChiSquare, Law, Resampled, weighted_chi_square
from censel._inference.profile import Profile
from censel._inference.statistics import Form, Procedure
from censel._inference.tasks import Crew, checkpoint


@dataclass(frozen=True)
class Bootstrap:
    seed: int
    n_resamples: int


def asymptotic_law(profile: Profile) -> Law:
    procedure = profile.procedure
    if procedure.form is Form.WALD:
        return ChiSquare(len(profile.centre))
    if procedure.form is not Form.WEIGHTED_RATIO:
        return ChiSquare(profile.df)
    linear, projection = procedure.linear, profile.projection
    variance = projection @ linear.variance @ projection.T / linear.n
    return weighted_chi_square(np.linalg.eigvalsh(variance))


def bootstrap_laws(
    procedure: Procedure, profiles: Sequence[Profile], bootstrap: Bootstrap, workers: int
) -> list[Law]:
    """Resample the subjects, and recompute the rows at the estimate.

    A hypothesis sees the rows in the directions that its nuisance parameters cannot move, which
    to first order is the same as profiling again. All the hypotheses, which must have equal
    degrees of freedom, share the resamples.
    """
    linear = procedure.linear
    projections = np.array([profile.projection for profile in profiles])
    work = linear.n * len(linear.mean)
    seeds = np.random.SeedSequence(bootstrap.seed).generate_state(bootstrap.n_resamples, np.uint64)

    def prepare() -> Resampler:
        rows = procedure.kernel()
        rows.move(linear.point)
        return Resampler(rows)

    def run(resampler: Resampler, chunk: slice) -> Floats:
        checkpoint()
        return resampler.ratios(projections, seeds[chunk], procedure.form is Form.ADJUSTED_RATIO)

    size = max(1, 500_000 // work)
    chunks = [slice(first, first + size) for first in range(0, len(seeds), size)]
    ratios = np.hstack(Crew(prepare, workers, work * size).map(run, chunks))
    ratios[np.isnan(ratios)] = np.inf  # no variance, so no statistic: it counts against rejection
    ratios.sort()
    return [Resampled(profile.df, row) for profile, row in zip(profiles, ratios, strict=True)]


def few_events(n_events: int, p: int) -> bool:
    """Whether ``calibration="auto"`` resamples. docs/calibration.md has the measurements."""
    return n_events < max(500, 50 * p)

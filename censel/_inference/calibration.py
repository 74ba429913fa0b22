"""Choosing the law that a statistic is referred to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from censel._core.likelihoods.bootstrap import Resampler
from censel._inference import effort
from censel._inference.distributions import (
    ChiSquare,
    NullDistribution,
    Resampled,
    weighted_chi_square,
)
from censel._inference.linear import Linear
from censel._inference.profile import Profile
from censel._inference.statistics import Form
from censel._inference.tasks import Workers, checkpoint
from censel._sample.sample import Sample
from censel._sample.thinning import thinned
from censel._types import Floats


@dataclass(frozen=True)
class Bootstrap:
    seed: int
    n_resamples: int
    ceiling: float


def asymptotic_distribution(profile: Profile) -> NullDistribution:
    if profile.test.form is Form.WALD:
        return ChiSquare(len(profile.centre))
    if profile.test.form is not Form.WEIGHTED_RATIO:
        return ChiSquare(profile.df)
    return weighted_chi_square(_weights(profile))


def _weights(profile: Profile) -> Floats:
    """The variances of U's components, in the units in which the statistic measures them."""
    linear, projection = profile.test.linear, profile.projection
    variance = projection @ linear.variance @ projection.T / linear.n
    return np.linalg.eigvalsh(variance) if len(variance) > 1 else variance[0]


def bootstrap_distributions(
    profiles: Sequence[Profile], bootstrap: Bootstrap, workers: int, at: Floats | None = None
) -> dict[Profile, Resampled]:
    """Resample the units, and recompute their terms. The profiles, of one test, share resamples.

    Each sees the terms in the directions that its nuisance parameters cannot move, which to first
    order is the same as profiling again. They are computed beside the estimate, or else ``at``.
    """
    test = profiles[0].test
    sample, design, adjusted = test.sample, test.sample.design, test.form is Form.ADJUSTED_RATIO
    many = sample.n > effort.RECOMPUTED_ROWS
    fixed = design.pools_subjects and (many or sample.layout.isolated)
    if not design.pools_subjects:  # the censored between two events count only through their sums
        kept = max(min(sample.n_events, sample.n), effort.CENSORED_KEPT)
        sample = thinned(
            sample, event_gap=1, censored_gap=(sample.n_units - sample.n_events) / kept
        )
    seeds = np.random.SeedSequence(bootstrap.seed).generate_state(bootstrap.n_resamples, np.uint64)
    points = _displaced(test.linear, test.sample.kurtosis) if at is None else np.array([at, at])
    points = points[: len(seeds)]
    width = sum(profile.df for profile in profiles)
    shares = min(1 + width // effort.RESAMPLED_AT_ONCE, len(profiles))
    batches = [profiles[first::shares] for first in range(shares)]

    def run(_: None, task: tuple[Sequence[Profile], int]) -> Floats:
        batch, k = task
        equations = test.kernel(sample).projected(np.vstack([each.projection for each in batch]))
        equations.move(points[k])
        resampler = Resampler(equations, [each.df for each in batch], fixed)
        ratios, chunk = [], 1 + 2 * effort.spare(equations.count, equations.width)
        for first in range(k, len(seeds), chunk * len(points)):
            checkpoint(chunk)
            some = seeds[first :: len(points)][:chunk].copy()
            ratios.append(resampler.ratios(some, adjusted, effort.RESAMPLED_RATIO))
        return np.hstack(ratios)

    tasks = [(batch, k) for batch in batches for k in range(len(points))]
    pool = Workers(lambda: None, workers, sample.n, width // shares)
    found = pool.map(run, tasks, len(seeds) / len(points))
    ratios = np.block([found[k : k + len(points)] for k in range(0, len(found), len(points))])
    ratios[np.isnan(ratios)] = np.inf  # no variance, so no statistic: it counts against rejection
    distributions = {}
    for profile, row in zip(chain(*batches), np.sort(ratios), strict=True):
        if test.search_gain and profile.effort.search.evaluations:
            gain = test.search_gain * _weights(profile).mean() ** 0.5
            row = np.maximum(np.sqrt(row.clip(0)) - gain, 0) ** 2
        distributions[profile] = Resampled(asymptotic_distribution(profile), row, bootstrap.ceiling)
    return distributions


def _displaced(linear: Linear, kurtosis: Floats) -> Floats:
    """Opposite pairs of points: along heavy-tailed covariates, as far off as the truth usually is.

    At the estimate itself, a subject with an extreme covariate has drawn the fit to it. Its term is
    then too small, and the resamples miss the tail that it gives the statistic at the truth.
    """
    size = len(linear.point)
    hadamard = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
    signs = hadamard[: size if size < 3 else 4, np.arange(size) % 4]
    signs[1::2, 4:] *= 1 - 2 * (np.arange(4, size) // 4 % 2)
    distances = effort.displacement(np.r_[np.zeros(size - len(kurtosis)), kurtosis])
    steps = distances * (signs if distances.any() else signs[:1]) @ linear.cov_factor.T
    return linear.point + np.stack([steps, -steps], axis=1).reshape(-1, size)


def few_events(sample: Sample) -> bool:
    """Whether ``calibration="auto"`` resamples. A cluster's events count as one."""
    events, design = sample.n_events, sample.design
    if design.unit is not None:
        struck = np.bincount(design.unit, sample.event) > 0
        events = float(struck.sum() if design.copies is None else design.copies @ struck)
    return events < effort.FEW_EVENTS * max(10, sample.p)

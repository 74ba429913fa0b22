"""Choosing the null distribution of a statistic: the asymptotic one, or a bootstrap's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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

_FEW_EVENTS = 500
_FEW_EVENTS_PER_COVARIATE = 50
"""Below the larger of these, asymptotic intervals are too short, and "auto" resamples.
``benchmarks/run_coverage.py`` measures the coverage just past the limit."""

AUTO_CEILING = 4.5
"""A resample holds only about 63% of the distinct events. With a dozen of them, its statistic's far
tail can be much heavier than the data's, and even infinite. So "auto" keeps each cut-off within
this multiple of the asymptotic one. In ``benchmarks/run_effort.py`` that shortens 13 of 600
intervals with few events or a skewed covariate, and makes 3 of them finite ("no ceiling"). The
manual's page on coverage has harder cases, in which it costs at most 0.02 of coverage."""

_TAIL_LEVEL = 0.99
_TAIL_SHARE = 0.01
_POWERLESS_TAIL = 2.0
"""Resamples whose 99% cut-off is over twice the asymptotic one leave a joint test no power."""

_LIGHT_KURTOSIS = 4
_HEAVY_KURTOSIS = 12
"""Resampling moves away from the estimate as a covariate's kurtosis grows between these. With light
tails that only widens intervals. With a log-normal covariate in 60 rows, it widens them by 12%, and
288 of 300 cover in place of 286, a gain within chance (``benchmarks/run_effort.py``, "resampled at
the estimate"). ``benchmarks/run_coverage.py --parts skewed`` measures the coverage in 200 rows."""
_MEAN_ERROR = 0.8
"""It moves at most so many standard errors, which is the mean size of a normal error."""

_HADAMARD = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
"""Four orthogonal patterns of signs, so that no two of four covariates always move together."""


@dataclass(frozen=True)
class Bootstrap:
    """The settings of a bootstrap calibration."""

    seed: int
    n_resamples: int
    ceiling: float
    """No cut-off exceeds this multiple of the asymptotic one."""


def few_events(sample: Sample) -> bool:
    """Say whether ``calibration="auto"`` resamples. The events of one unit count as one."""
    design = sample.design
    n_events = sample.n_events
    if design.unit is not None:
        has_event = np.bincount(design.unit, sample.event) > 0
        n_events = float(has_event.sum() if design.copies is None else design.copies @ has_event)
    return n_events < max(_FEW_EVENTS, _FEW_EVENTS_PER_COVARIATE * sample.p)


def has_no_power(distribution: Resampled) -> bool:
    """Say whether the resamples' tail is so heavy that a test could hardly ever reject."""
    limit = _POWERLESS_TAIL * distribution.asymptotic.cutoff(_TAIL_LEVEL)
    return bool(np.mean(distribution.statistics > limit) > _TAIL_SHARE)


def asymptotic_distribution(profile: Profile) -> NullDistribution:
    """Return the large-sample distribution of a profiled statistic."""
    if profile.test.form is Form.WALD:
        return ChiSquare(len(profile.centre))
    if profile.test.form is Form.WEIGHTED_RATIO:
        return weighted_chi_square(_chi_square_weights(profile))
    return ChiSquare(profile.df)


def _chi_square_weights(profile: Profile) -> Floats:
    """Find the variances of U's tested components, on the scale on which the statistic sees U."""
    linear, projection = profile.test.linear, profile.projection
    variance = projection @ linear.variance @ projection.T / linear.n
    if len(variance) == 1:
        return variance[0]
    return np.linalg.eigvalsh(variance)


class _Task(NamedTuple):
    """Some resamples, drawn at one parameter value, for profiles of one test."""

    sample: Sample
    profiles: Sequence[Profile]
    point: Floats
    seeds: NDArray[Any]
    """A 64-bit seed for each resample."""


def bootstrap_distributions(
    profiles: Sequence[Profile], bootstrap: Bootstrap, *, workers: int, at: Floats | None = None
) -> dict[Profile, Resampled]:
    """Resample the units, and recompute their terms. The profiles, of one test, share resamples.

    Each profile sees the terms in the directions that its nuisance parameters cannot move, which to
    first order is the same as profiling again. The terms are computed at the parameter value
    ``at``, or by default beside the estimate.
    """
    test = profiles[0].test
    sample = _sample_to_resample(test.sample)
    seeds = np.random.SeedSequence(bootstrap.seed).generate_state(bootstrap.n_resamples, np.uint64)
    if at is None:
        points = _points_beside_estimate(test.linear, test.sample.kurtosis)
    else:
        points = np.array([at, at])  # two tasks, so that two threads can share the work
    if len(points) > len(seeds):  # each point needs at least one resample
        points = points[: len(seeds)]
    n_points = len(points)

    n_equations = sum(profile.df for profile in profiles)
    n_batches = min(1 + n_equations // effort.EQUATIONS_PER_BATCH, len(profiles))
    batches = [profiles[first::n_batches] for first in range(n_batches)]
    tasks = [
        _Task(sample, profiles=batch, point=point, seeds=seeds[k::n_points])
        for batch in batches
        for k, point in enumerate(points)
    ]
    pool = Workers(lambda: None, workers=workers, rows=sample.n, size=n_equations // n_batches)
    results = pool.map(lambda _, task: _resample(task), tasks, evaluations=len(seeds) / n_points)

    distributions = {}
    for k, batch in enumerate(batches):
        statistics = np.hstack(results[k * n_points : (k + 1) * n_points])
        # A resample without variance has no statistic, which counts against rejection.
        statistics[np.isnan(statistics)] = np.inf
        statistics.sort()
        for profile, row in zip(batch, statistics, strict=True):
            distributions[profile] = Resampled(
                asymptotic=asymptotic_distribution(profile),
                statistics=_allow_for_search(profile, row),
                ceiling=bootstrap.ceiling,
            )
    return distributions


def _sample_to_resample(sample: Sample) -> Sample:
    """Thin the censored, since those between two events count only through their sums."""
    if sample.design.pools_subjects:
        return sample
    n_kept = max(min(sample.n_events, sample.n), effort.LEAST_CENSORED_KEPT)
    return thinned(sample, event_gap=1, censored_gap=(sample.n_units - sample.n_events) / n_kept)


def _keeps_terms(sample: Sample) -> bool:
    """Say whether to resample the units' terms as they are, without recomputing them.

    That is exact if no two units share a risk set, and saves much time in a large sample.
    """
    if not sample.design.pools_subjects:
        return False
    return sample.n > effort.MOST_ROWS_RECOMPUTED or sample.layout.isolated


def _resample(task: _Task) -> Floats:
    """Compute the statistics, with a row for each profile and a column for each resample."""
    test = task.profiles[0].test
    projection = np.vstack([profile.projection for profile in task.profiles])
    equations = test.kernel(task.sample).projected(projection)
    equations.move(task.point)
    sizes = [profile.df for profile in task.profiles]
    resampler = Resampler(equations, sizes, fixed=_keeps_terms(test.sample))
    adjusted = test.form is Form.ADJUSTED_RATIO

    # Each chunk takes a few milliseconds, after which Ctrl-C is noticed.
    per_chunk = 1 + 2 * effort.spare_evaluations(equations.count, equations.width)
    chunks = []
    for first in range(0, len(task.seeds), per_chunk):
        checkpoint(per_chunk)
        seeds = task.seeds[first : first + per_chunk].copy()  # the kernel needs them contiguous
        chunks.append(resampler.ratios(seeds, adjusted, tolerance=effort.RESAMPLE_TOLERANCE))
    return np.hstack(chunks)


def _allow_for_search(profile: Profile, statistics: Floats) -> Floats:
    """Lower the resamples' statistics as the search over nuisance parameters lowers the data's."""
    if not profile.test.search_allowance or not profile.effort.search.n_evaluations:
        return statistics
    allowance = profile.test.search_allowance * _chi_square_weights(profile).mean() ** 0.5
    return np.maximum(np.sqrt(statistics.clip(0)) - allowance, 0) ** 2


def _points_beside_estimate(linear: Linear, kurtosis: Floats) -> Floats:
    """Choose opposite pairs of points, as far off along heavy-tailed covariates as the truth is.

    At the estimate itself, a subject with an extreme covariate has drawn the fit to it. Its term is
    then too small, and the resamples miss the tail that it gives the statistic at the truth.
    """
    size = len(linear.point)
    distances = np.zeros(size)
    distances[size - len(kurtosis) :] = _displacement(kurtosis)  # an intercept comes first
    signs = _sign_patterns(size) if distances.any() else np.ones((1, size))
    steps = (distances * signs) @ linear.cov_factor.T
    return linear.point + np.stack([steps, -steps], axis=1).reshape(-1, size)


def _displacement(kurtosis: Floats) -> Floats:
    """Return how many standard errors from the estimate to resample, along each covariate."""
    heaviness = (kurtosis - _LIGHT_KURTOSIS) / (_HEAVY_KURTOSIS - _LIGHT_KURTOSIS)
    return _MEAN_ERROR * np.clip(heaviness, 0.0, 1.0)


def _sign_patterns(size: int) -> NDArray[np.int_]:
    """Return up to four rows of signs, with a column for each parameter.

    Beyond four parameters the columns repeat, with every second row reversed in every second block.
    """
    order = len(_HADAMARD)
    n_patterns = size if size <= order // 2 else order  # two rows are orthogonal in two columns
    block, column = np.divmod(np.arange(size), order)
    signs = _HADAMARD[:n_patterns, column]
    signs[1::2, block % 2 == 1] *= -1
    return signs

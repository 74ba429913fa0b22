"""Signs that a method's assumptions visibly fail."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from censel._core.dense import quadratic_form
from censel._core.equations.risk_sets import LogRankEquations
from censel._core.order.ordering import Ordering
from censel._inference.distributions import ChiSquare
from censel._sample.continuation import consecutive_rows
from censel._sample.sample import Sample
from censel._sample.thinning import thinned
from censel._study_design import bounds_of
from censel._types import Floats
from censel._warnings import VISIBLE

_UNSEEN = 0.05  # the share of subjects beyond the follow-up that biases least squares
_RARE = 0.005  # the p-value at which censoring is taken to depend on the covariates
_MATERIAL = 0.1  # and the least standard deviation of its log hazard that matters
_ENOUGH_ROWS = 50_000  # to see either
POOR_OVERLAP = 0.2
_REMEDY = 'Use method="gehan" or "buckley-james", which do not need this'


def short_follow_up(sample: Sample, title: str) -> str | None:
    """A method that weighs by the censoring law needs follow-up that reaches the longest times.

    It does not if the last few subjects are nearly all censored, while many have yet to fail.
    """
    counts = np.ones(sample.n) if sample.design.counts is None else sample.design.counts
    bounds, unseen = bounds_of(sample.design.censoring_strata), 0.0
    bounds = np.array([0, sample.n]) if bounds is None else bounds
    last = np.maximum(bounds[1:, None] - np.arange(1, 11), bounds[:-1, None])
    passed = counts[last].cumsum(axis=1) - counts[last]  # subjects later than each of those rows
    events = sample.event[last] * counts[last] * (np.diff(last, prepend=-1) != 0)
    open_ended = ((events * (passed < 4)).sum(axis=1) == 0) | (
        (events * (passed < 10)).sum(axis=1) < 2
    )
    for first, end in zip(bounds[:-1][open_ended], bounds[1:][open_ended], strict=True):
        at_risk = counts[first:end][::-1].cumsum()[::-1]
        hazard = (sample.event[first:end] * counts[first:end] / at_risk)[at_risk > 3]
        unseen += at_risk[0] * np.prod(1 - hazard) / counts.sum()
    if unseen <= _UNSEEN:
        return None
    return (
        f"Follow-up ends while about {unseen:.0%} of subjects have yet to have the event. The "
        f"{title} method needs it to reach the longest times, and is biased otherwise. {_REMEDY}."
    )


def dependent_censoring(sample: Sample, title: str, names: Sequence[str]) -> str | None:
    """The log-rank test of whether censoring depends on the covariates, within its strata."""
    if sample.n > _ENOUGH_ROWS:
        sample = sample.take(np.arange(0, sample.n, -(-sample.n // _ENOUGH_ROWS)))
    censored = replace(sample, event=1 - sample.event)
    if not censored.n_events:
        return None
    bounds = bounds_of(sample.design.censoring_strata)
    equations = LogRankEquations(
        censored.ordering(censored.layout._replace(bounds=bounds, scale=None))
    )
    equations.move(np.zeros(sample.p))
    mean, variance = equations.mean(), equations.variance() + 1e-10 * sample.covariance
    statistic = equations.n * quadratic_form(variance, mean)
    pvalue = ChiSquare(sample.p).pvalue(statistic)
    if not (pvalue < _RARE and statistic - sample.p > _MATERIAL**2 * censored.n_events):
        return None
    name = names[int(np.argmax(mean**2 / variance.diagonal()))]
    return (
        f"Censoring depends on the covariates, above all on {name!r} (log-rank p = "
        f"{max(pvalue, 1e-99):.1g}). The {title} method needs it not to, and is biased otherwise. "
        f"{_REMEDY}, or pass censoring_strata=."
    )


def small_strata(sample: Sample, largest_effect: float) -> str | None:
    """Buckley and James count a stratum's largest residual as an event, even if it is censored.

    In small strata that shrinks the slopes, by about the share censored over a stratum's size. This
    held to a factor of two for strata of 2 to 10, with 30% to 45% censored. ``largest_effect`` is
    that of the slopes, in standard errors.
    """
    design = sample.design
    if not design.strata_are_units:
        return None
    subjects = sample.n_counted if design.subject is None else len(np.unique(design.subject))
    censored = max(1 - sample.n_events / subjects, 0.0)
    shrinkage = censored * sample.n_units / subjects
    if shrinkage * largest_effect <= VISIBLE:
        return None
    return (
        "The strata are small, and the Buckley-James method takes the largest time of each as an "
        f"event. With {censored:.0%} censored, that can shrink the slopes by about "
        f'{shrinkage:.0%}. Use method="gehan" or "logrank", which do not.'
    )


def missing_subject(names: Sequence[str], transform: str) -> str:
    """For covariates that change between the consecutive rows of a cluster."""
    remedy = "pass that column as subject="
    if transform == "identity":
        remedy += ', with transform="log"'
    return (
        f"The rows of each cluster follow one another in time, and {', '.join(map(repr, names))} "
        "changes between them. Each row is taken as a subject of its own, who has had those "
        f"covariates since time zero. If they are episodes of one subject, {remedy}."
    )


def overlap(sample: Sample, points: Sequence[Floats]) -> Floats:
    """For each covariate, the least share of the log-rank information that delayed entry leaves
    at some slopes.

    It falls to zero as subjects with different values cease to be at risk together. A row
    that follows another of the same subject is no delayed entry.
    """
    if sample.n > _ENOUGH_ROWS and not sample.design.pools_subjects:
        gap = sample.n / _ENOUGH_ROWS
        sample = thinned(sample, event_gap=min(gap, sample.n_events / 2000), censored_gap=gap)

    def information(ordering: Ordering, slopes: Floats) -> Floats:
        equations = LogRankEquations(ordering)
        equations.move(slopes)
        return np.average(ordering.by_row(equations.influence()) ** 2, 0, sample.design.mass)

    from_start = None
    if (pairs := consecutive_rows(sample.y, sample.event, sample.design)) is not None:
        assert sample.design.entry is not None
        from_start = np.full(sample.n, -np.inf)
        from_start[pairs[1]] = sample.design.entry[pairs[1]]
        if np.array_equal(from_start, sample.design.entry):
            return np.ones(sample.p)
    whole = information(sample.ordering(sample.layout._replace(entry=from_start)), 0 * points[0])
    ordering = sample.ordering()
    return np.min([information(ordering, slopes) for slopes in points], axis=0) / (whole + 1e-300)

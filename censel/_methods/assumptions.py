"""Signs in the data that a method's assumptions fail.

Each check returns a list that holds its message, or is empty if it found nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from censel._core.dense import quadratic_form
from censel._core.equations.risk_sets import LogRankEquations
from censel._core.order.ordering import Ordering
from censel._inference.distributions import ChiSquare
from censel._numbers import TINY
from censel._sample.continuation import consecutive_rows
from censel._sample.sample import Sample
from censel._sample.thinning import thinned
from censel._study_design import bounds_of
from censel._types import Flags, Floats
from censel._warnings import VISIBLE

_ENOUGH_ROWS = 50_000
"""A subsample of this size shows any failure that is large enough to warn of."""
_ENOUGH_EVENTS = 2000
"""Such a subsample keeps at least so many events, or all of them."""

# Follow-up is open-ended if its last subjects are nearly all censored. Looking at fewer of them
# would raise false alarms by chance, and looking at more would miss a cut-off in a small sample.
_LAST_SUBJECTS = 10
_EVENTS_AMONG_LAST = 2
"""Follow-up is open-ended with fewer events than this among the `_LAST_SUBJECTS`,"""
_VERY_LAST_SUBJECTS = 4
"""or with none among so many."""
_SURVIVORS = 0.05
"""Least squares is visibly biased if this share of the subjects outlives an open-ended follow-up.
`benchmarks/run_hard.py` counts the false alarms of this check and the next."""

_SIGNIFICANT = 0.005
"""The p-value below which censoring is taken to depend on the covariates."""
_MATERIAL = 0.1
"""The covariates must also give the log hazard of censoring at least this standard deviation, so
that a large sample does not warn of a trifle."""
_RIDGE = 1e-10
"""This share of the covariates' variance is added to the test's, which can be singular."""
_SMALLEST_PVALUE_SHOWN = 1e-99

POOR_OVERLAP = 0.2
"""Risk sets overlap poorly if delayed entry leaves less than this share of the information."""

_REMEDY = 'Use method="gehan" or "buckley-james", which do not need this'


def short_follow_up(sample: Sample, title: str) -> list[str]:
    """Check that follow-up reaches the longest times, as weighting by censoring needs.

    It does not if the last few subjects are nearly all censored, while many have yet to fail. The
    sample is in order of time within its censoring strata.
    """
    counts = sample.counts_or_ones()
    bounds = bounds_of(sample.design.censoring_strata)
    if bounds is None:
        bounds = np.array([0, sample.n])
    open_ended = _is_open_ended(sample, counts, bounds)

    survivors = 0.0
    for first, end in zip(bounds[:-1][open_ended], bounds[1:][open_ended], strict=True):
        at_risk = counts[first:end][::-1].cumsum()[::-1]
        hazard = sample.event[first:end] * counts[first:end] / at_risk
        survival = np.prod(1 - hazard[at_risk > _VERY_LAST_SUBJECTS - 1])
        survivors += at_risk[0] * survival / counts.sum()
    if survivors <= _SURVIVORS:
        return []
    return [
        f"Follow-up ends while about {survivors:.0%} of subjects have yet to have the event. The "
        f"{title} method needs it to reach the longest times, and is biased otherwise. {_REMEDY}."
    ]


def _is_open_ended(sample: Sample, counts: Floats, bounds: NDArray[np.intp]) -> Flags:
    """Say for each censoring stratum whether its last subjects are nearly all censored."""
    # Each stratum's last rows, backwards. A short stratum repeats its first row, which counts once.
    last = np.maximum(bounds[1:, None] - np.arange(1, _LAST_SUBJECTS + 1), bounds[:-1, None])
    is_repeat = np.diff(last, prepend=-1) == 0
    events = np.where(is_repeat, 0.0, sample.event[last] * counts[last])
    n_later = counts[last].cumsum(axis=1) - counts[last]
    among_very_last = events.sum(axis=1, where=n_later < _VERY_LAST_SUBJECTS)
    among_last = events.sum(axis=1, where=n_later < _LAST_SUBJECTS)
    return (among_very_last == 0) | (among_last < _EVENTS_AMONG_LAST)


def dependent_censoring(sample: Sample, title: str, names: Sequence[str]) -> list[str]:
    """Test by log rank whether censoring depends on the covariates, within its strata."""
    if sample.n > _ENOUGH_ROWS:
        sample = sample.take(np.arange(0, sample.n, math.ceil(sample.n / _ENOUGH_ROWS)))
    swapped = replace(sample, event=1 - sample.event)  # a censoring is now the event
    if not swapped.n_events:
        return []
    layout = swapped.layout.with_strata(sample.design.censoring_strata)
    equations = LogRankEquations(swapped.ordering(layout))
    equations.move(np.zeros(sample.p))
    mean = equations.mean()
    variance = equations.variance() + _RIDGE * sample.covariance
    statistic = equations.n * quadratic_form(variance, mean)
    pvalue = ChiSquare(sample.p).pvalue(statistic)
    # Beyond its degrees of freedom, the statistic is about the censorings times the variance of
    # their log hazard.
    is_material = statistic - sample.p > _MATERIAL**2 * swapped.n_events
    if not (pvalue < _SIGNIFICANT and is_material):
        return []
    name = names[int(np.argmax(mean**2 / variance.diagonal()))]
    return [
        f"Censoring depends on the covariates, above all on {name!r} (log-rank p = "
        f"{max(pvalue, _SMALLEST_PVALUE_SHOWN):.1g}). The {title} method needs it not to, and is "
        f"biased otherwise. {_REMEDY}, or pass censoring_strata=."
    ]


def small_strata(sample: Sample, largest_effect: float) -> list[str]:
    """Check that the Buckley-James method does not visibly shrink the slopes.

    It counts each stratum's largest residual as an event, even if it is censored. In small strata
    that shrinks the slopes by roughly the share censored over a stratum's size. ``largest_effect``
    is the largest slope, in standard errors.
    """
    design = sample.design
    if not design.strata_are_units:
        return []
    n_subjects = sample.n_counted if design.subject is None else len(np.unique(design.subject))
    censored = max(1 - sample.n_events / n_subjects, 0.0)
    shrinkage = censored * sample.n_units / n_subjects
    if shrinkage * largest_effect <= VISIBLE:
        return []
    return [
        "The strata are small, and the Buckley-James method takes the largest time of each as an "
        f"event. With {censored:.0%} censored, that can shrink the slopes by about "
        f'{shrinkage:.0%}. Use method="gehan" or "logrank", which do not.'
    ]


def missing_subject(changing: Sequence[str], transform: str) -> str:
    """Say that these covariates change between consecutive rows which subject= does not join."""
    remedy = "pass that column as subject="
    if transform == "identity":
        remedy += ', with transform="log"'
    listed = ", ".join(map(repr, changing))
    return (
        f"The rows of each cluster follow one another in time, and {listed} "
        "changes between them. Each row is taken as a subject of its own, who has had those "
        f"covariates since time zero. If they are episodes of one subject, {remedy}."
    )


def poor_overlap(sample: Sample, slopes: Floats, names: Sequence[str]) -> list[str]:
    """Check that delayed entry leaves the groups at risk together, at zero and at the estimate."""
    if sample.design.entry is None:
        return []
    shares = overlap(sample, [slopes, np.zeros(sample.p)])
    poor = [repr(name) for name, share in zip(names, shares, strict=True) if share < POOR_OVERLAP]
    if not poor:
        return []
    return [
        f"Subjects who differ in {', '.join(poor)} are "
        "seldom at risk together, because of when they entered. The equations can then be "
        "near zero far from the truth. Keep to the times at which all groups are observed."
    ]


def overlap(sample: Sample, points: Sequence[Floats]) -> Floats:
    """Return each covariate's share of the log-rank information that delayed entry leaves.

    It is the least share at any of the slopes in ``points``, and falls to zero as subjects with
    different values cease to be at risk together. A row that follows another of the same subject
    does not count as a delayed entry.
    """
    if sample.n > _ENOUGH_ROWS and not sample.design.pools_subjects:
        gap = sample.n / _ENOUGH_ROWS
        event_gap = min(gap, sample.n_events / _ENOUGH_EVENTS)
        sample = thinned(sample, event_gap=event_gap, censored_gap=gap)

    undelayed = None
    successions = consecutive_rows(sample)
    if successions is not None:
        assert sample.design.entry is not None
        undelayed = np.full(sample.n, -np.inf)
        undelayed[successions.after] = sample.design.entry[successions.after]
        if np.array_equal(undelayed, sample.design.entry):
            return np.ones(sample.p)

    def information(ordering: Ordering, slopes: Floats) -> Floats:
        equations = LogRankEquations(ordering)
        equations.move(slopes)
        terms = ordering.by_row(equations.influence())
        return np.average(terms**2, axis=0, weights=sample.design.mass)

    without_delay = sample.layout._replace(entry=undelayed)
    whole = information(sample.ordering(without_delay), np.zeros(sample.p))
    ordering = sample.ordering()
    least = np.min([information(ordering, slopes) for slopes in points], axis=0)
    return least / (whole + TINY)

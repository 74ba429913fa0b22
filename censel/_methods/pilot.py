"""The subsample on which the solver takes its first steps in a large sample."""

from __future__ import annotations

import numpy as np

from censel._inference.effort import LEAST_CENSORED_KEPT
from censel._sample.sample import Sample
from censel._sample.thinning import thinned

_WIDEST_GAP = 16
"""At least one event in so many is kept. The pilot estimate is then within about four of the whole
sample's standard errors, where its slope still holds."""
_LEAST_EVENTS = 1000
_EVENTS_PER_COVARIATE = 30
"""With fewer events in the subsample, its estimate and slope would be too rough to steer by."""
_LEAST_SAVING = 3
"""A subsample repays its own fit only if the whole sample has so many times its subjects."""
_LEAST_SAVING_IN_ROWS = 2
"""A pilot has its own pilot, so each must also have far fewer rows, for the chain to end."""
_SUBJECTS_PER_STRATUM = 50
"""If thinning would leave fewer in each stratum, too few pairs would remain to compare. Whole
strata are then sampled instead."""


def pilot_subsample(sample: Sample) -> Sample | None:
    """Return a systematic subsample that is enough for a pilot estimate, if a small one is."""
    n_with_event, n_censored = _count_subjects(sample)
    n_subjects = n_with_event + n_censored
    event_gap, censored_gap = _gaps(n_with_event, n_censored, n_covariates=sample.p)
    if _LEAST_SAVING * (n_with_event / event_gap + n_censored / censored_gap) > n_subjects:
        return None

    strata, bounds = sample.design.strata, sample.layout.bounds
    n_strata = 1 if bounds is None else len(bounds) - 1
    if strata is not None and n_subjects < _SUBJECTS_PER_STRATUM * censored_gap * n_strata:
        subsample = sample.take(np.flatnonzero(strata % event_gap == 0))
    else:
        subjects_per_row = int(sample.n_counted / sample.n)
        subsample = thinned(
            sample.with_design(cluster=None),
            event_gap=event_gap * subjects_per_row,
            censored_gap=censored_gap * subjects_per_row,
        )
    if subsample.n > 0 and _LEAST_SAVING_IN_ROWS * subsample.n < sample.n:
        return subsample
    return None


def _count_subjects(sample: Sample) -> tuple[int, int]:
    """Count the distinct subjects with an event and without. Thinning keeps a subject whole."""
    subject = sample.design.subject
    if subject is None:
        has_event = sample.event > 0
    else:
        is_present = np.bincount(subject) > 0
        has_event = np.bincount(subject, sample.event)[is_present] > 0
    n_with_event = int(np.count_nonzero(has_event))
    return n_with_event, len(has_event) - n_with_event


def _gaps(n_with_event: int, n_censored: int, *, n_covariates: int) -> tuple[int, int]:
    """Decide to keep one in how many subjects with an event, and one in how many censored.

    The censored carry less information, so about as many of them are kept as there are events.
    """
    events_wanted = max(_LEAST_EVENTS, _EVENTS_PER_COVARIATE * n_covariates)
    event_gap = min(max(n_with_event // events_wanted, 1), _WIDEST_GAP)

    censored_wanted = min(max(n_with_event, LEAST_CENSORED_KEPT), events_wanted)
    censored_per_event = max(n_censored // max(n_with_event, 1), 1)
    censored_gap = min(n_censored // censored_wanted, _WIDEST_GAP * censored_per_event)
    # A multiple of the events' gap gives the censored whole counts in the subsample.
    return event_gap, max(censored_gap // event_gap, 1) * event_gap

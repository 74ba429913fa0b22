"""Systematic subsamples, for work that does not need every subject."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from censel._sample.sample import Sample
from censel._types import Floats


def thinned(sample: Sample, *, event_gap: float, censored_gap: float) -> Sample:
    """Keep one in every ``event_gap`` subjects with an event, and likewise of the censored.

    Counts restore the share of each kind. The sample's units must be single subjects.
    """
    event_gap = max(event_gap, 1)
    censored_gap = max(censored_gap, 1)
    if event_gap == censored_gap == 1:
        return sample
    unit, copies = sample.design.unit, sample.design.copies
    has_event = sample.event.view(bool) if unit is None else np.bincount(unit, sample.event) > 0

    # How many subjects each unit stands for in the subsample; zero if it is left out.
    counts = np.zeros(len(has_event), np.float32 if copies is None else float)
    for is_member, gap in ((has_event, event_gap), (~has_event, censored_gap)):
        members = np.flatnonzero(is_member)
        if copies is None:
            middles, sizes = _middles_of_runs(len(members), gap)
            counts[members[middles]] = sizes
        else:
            counts[members] = _to_multiples(copies[members], gap)
    if unit is not None:
        counts = counts[unit]

    rows = np.flatnonzero(counts > 0)
    kept = counts[rows].astype(float) / event_gap
    return sample.take(rows).with_design(counts=None if (kept == 1).all() else kept)


def _middles_of_runs(size: int, gap: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Cut ``size`` positions into runs of about ``gap``, and return their middles and lengths."""
    edges = (np.arange(int(size / gap) + 1) * gap).astype(np.intp)
    return (edges[1:] + edges[:-1]) // 2, np.diff(edges)


def _to_multiples(copies: Floats, gap: float) -> Floats:
    """Round counts to multiples of ``gap``, carrying each remainder on to the next count."""
    if gap == 1:
        return copies
    running_total = np.rint(np.cumsum(copies) / gap) * gap
    return np.diff(np.floor(running_total), prepend=0)

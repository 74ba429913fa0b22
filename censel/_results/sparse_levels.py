"""Finding the levels of factors and binary covariates that hold only a few events.

The statistics estimate the variance of a level's coefficient from the scatter within that level.
With one subject they see no scatter, so the interval is narrow where it should be widest.
"""

from __future__ import annotations

import numpy as np

from censel._frontend.formula.encoder import Encoder
from censel._sample.sample import Sample
from censel._types import Flags, Floats

_FEW_EVENTS = 5
"""A factor level with fewer events is named in the summary. It is a rule of thumb, and changes no
number."""
_SCREENED_ROWS = 64
"""So many rows are enough to rule out most continuous covariates without a pass over them all."""
_VALUE_DECIMALS = 9
"""Rounding to these removes the floating-point error left by standardising a column."""


def sparse_level_notes(sample: Sample, encoder: Encoder) -> list[str]:
    """Write a note that names the factor levels with few events, or none if there are none."""
    screened = sample.x[:: 1 + sample.n // _SCREENED_ROWS]
    is_extreme = (screened == screened.min(axis=0)) | (screened == screened.max(axis=0))
    may_be_binary = is_extreme.all(axis=0)

    sparse_terms = []
    findings = []
    for term, positions in encoder.terms.items():
        columns = list(positions)
        if not may_be_binary[columns].all():
            continue
        found = _sparse_levels_of(term, sample, encoder)
        if found:
            sparse_terms.append(term)
            findings += found

    if not findings:
        return []
    return [
        f"Fewer than {_FEW_EVENTS} events in a level of: {', '.join(sparse_terms)}. Such a level "
        "makes its intervals and p-values unreliable, so merge it with another: "
        f"{'; '.join(findings)}."
    ]


def _sparse_levels_of(term: str, sample: Sample, encoder: Encoder) -> list[str]:
    """Describe the sparse levels of one term, if its columns are all indicators."""
    columns = list(encoder.terms[term])
    x = sample.x[:, columns]
    is_high = x == x.max(axis=0)
    is_low = x == sample.lowest[columns]
    if not (is_high | is_low).all():
        return []

    names = [encoder.names[column] for column in columns]
    if term in encoder.baselines:
        names.append(f"{term} = {encoder.baselines[term]}")
    elif names == [term]:  # a numeric covariate with two values
        (column,) = columns
        values = np.array([x.max(), x.min()]) / sample.scale[column] + sample.shift[column]
        names = [f"{term} = {_show_value(value)}" for value in values.tolist()]
    else:
        names.append(f"the baseline of {term}")

    return [
        f"{name} has {n_events:.0f}"
        for name, n_events in zip(names, _events_by_level(sample, is_high), strict=True)
        if n_events > 0 and round(n_events) < _FEW_EVENTS
    ]


def _events_by_level(sample: Sample, in_level: Flags) -> Floats:
    """Count the events in each column's level, and then those in the baseline."""
    event_rows = np.flatnonzero(sample.event)
    counts = sample.design.counts
    n_subjects = np.ones(len(event_rows)) if counts is None else counts[event_rows]

    in_level = in_level[event_rows]
    in_baseline = ~in_level.any(axis=1)
    return np.append(n_subjects @ in_level, n_subjects @ in_baseline)


def _show_value(value: float) -> str:
    return f"{round(value, _VALUE_DECIMALS):z.6g}"

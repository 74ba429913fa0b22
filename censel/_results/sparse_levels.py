"""The levels of binary covariates and factors that hold only a few events.

A level's own scatter is all that the statistics know of its error, so with one subject they see
none, and the interval is narrow where it should be widest.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from censel._results.fit import Fit

_FEW_EVENTS = 5


def sparse_levels(fit: Fit) -> list[str]:
    """A note that names them, if there are any."""
    sample, encoder, sparse, named = fit._model.observed_sample(), fit._encoder, [], []
    some = sample.x[:: 1 + sample.n // 64]
    binary = ((some == some.min(axis=0)) | (some == some.max(axis=0))).all(axis=0)
    for term, columns in encoder.terms.items():
        if not binary[list(columns)].all():
            continue
        x, events = sample.x[:, list(columns)], np.flatnonzero(sample.event)
        high = x == x.max(axis=0)
        if not (high | (x == sample.lowest[list(columns)])).all():
            continue
        copies = (
            np.ones(len(events)) if sample.design.counts is None else sample.design.counts[events]
        )
        counts = [*(copies @ high[events]), copies @ ~high[events].any(axis=1)]
        levels = [fit.names[j] for j in columns]
        if term in encoder.baselines:
            levels.append(f"{term} = {encoder.baselines[term]}")
        elif levels == [term]:
            j = columns[0]
            values = np.array([x.max(), x.min()]) / sample.scale[j] + sample.shift[j]
            levels = [f"{term} = {round(value, 9) + 0:.6g}" for value in values.tolist()]
        else:
            levels.append(f"the baseline of {term}")
        found = [
            f"{level} has {count:.0f}"
            for level, count in zip(levels, counts, strict=True)
            if 0 < count < _FEW_EVENTS - 0.5
        ]
        named += found
        sparse += [term] * bool(found)
    if not sparse:
        return []
    return [
        f"Fewer than {_FEW_EVENTS} events in a level of: {', '.join(sparse)}. Such a level makes "
        f"its intervals and p-values unreliable, so merge it with another: {'; '.join(named)}."
    ]

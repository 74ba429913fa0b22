"""The fit as it would be if the censored had left their bins at another point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from censel._frontend.transforms import apply_transform, inverse_transform
from censel._methods.base import Method, Solution
from censel._sample.continuation import consecutive_rows
from censel._sample.sample import Sample
from censel._types import Floats

STEP_TAKEN = 0.5
"""The share of the way to the other reading that `towards_other_reading` goes."""
_INSIDE = 1e-13  # of a time: enough to keep one at the end of a bin in that bin


def towards_other_reading(sample: Sample, other_reading: Floats) -> Sample:
    """The sample after `STEP_TAKEN` of the change that `Rounding.other_reading` describes.

    The censored move earlier. The whole change could take them to time zero, and would then mislead
    about the first-order effect. Only that effect's size is of interest, which is the same in
    either direction.
    """
    ends, shifts = other_reading
    leaves = sample.event == 0
    if (pairs := consecutive_rows(sample)) is not None:
        leaves[pairs[0]] = False
    rows = np.flatnonzero(leaves)
    times = inverse_transform(sample.y[rows], sample.transform)
    bins = np.minimum(ends.searchsorted(times - _INSIDE * np.abs(times)), len(ends) - 1)
    moved = times - STEP_TAKEN * shifts[bins]
    if sample.transform != "identity":
        moved = np.maximum(moved, (1 - STEP_TAKEN) * times)
    y = sample.y.copy()
    y[rows] = np.minimum(apply_transform(moved, sample.transform), y[rows])
    if sample.design.entry is not None:
        y = np.maximum(y, sample.design.entry)
    return replace(sample, y=y)


def shift_in_slopes(method: Method, solution: Solution, other_reading: Floats) -> float:
    """The most standard errors by which that reading moves a slope, by one Newton step."""
    if method.weighs_by_censoring:
        # These methods divide by the share not yet censored, which the last bin's move would take
        # to zero. They warn of a follow-up that ends there anyway, and need their rows in order.
        ends, shifts = other_reading
        other_reading = np.array([ends, np.r_[shifts[:-1], 0.0]])
        other = towards_other_reading(solution.sample, other_reading).in_order_of_time()
    else:
        other = towards_other_reading(solution.sample, other_reading)
    return method.largest_shift(solution, other) / STEP_TAKEN
